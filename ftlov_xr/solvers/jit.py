"""The one place for Numba's flags and its cache."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

# No fastmath: results must not depend on which loops the compiler chose to vectorise.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INTERNAL: dict[str, Any] = _FLAGS | {"no_cfunc_wrapper": True}


@cache
def _cache_folder() -> str:
    """A folder for this exact source, since Numba misses changes to callees in other files."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(numba.__version__.encode())
    for file in sorted(
        file for folder in ("model", "equations", "solvers") for file in (package / folder).rglob("*.py")
    ):
        digest.update(file.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    base = os.environ.get("NUMBA_CACHE_DIR") or user_cache
    return os.path.join(base, "ftlov_xr", digest.hexdigest()[:16])


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point from Python, and keep it on disk if anywhere is writable."""
    dispatcher = numba.njit(**_FLAGS)(function)
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, _cache_folder()
    with suppress(RuntimeError):
        dispatcher.enable_caching()
    config.CACHE_DIR = previous
    return dispatcher


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that kernels call.

    Compiled code never allocates, so reference counting is off: it would cost an atomic operation
    for every slice of a cell.
    """
    return numba.njit(**_INTERNAL)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a scalar function that must vanish into its caller's loop for that to vectorise."""
    return numba.njit(**_INTERNAL, forceinline=True)(function)
