"""The one place for Numba's flags."""

from collections.abc import Callable
from typing import Any

import numba

from ftlov_xr.solvers.cache import cache_for
from ftlov_xr.solvers.compile_clock import timed

# No fastmath: results must not depend on which loops the compiler chose to vectorise.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point from Python, and keep it on disk if anywhere is writable."""
    dispatcher = numba.njit(**_FLAGS)(function)
    dispatcher._cache = cache_for(function)
    dispatcher.compile = timed(dispatcher.compile)
    return dispatcher


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that kernels call.

    Compiled code never allocates, so reference counting is off: it would cost an atomic operation
    for every slice of a cell.
    """
    return numba.njit(**_FLAGS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a scalar function that must vanish into its caller's loop for that to vectorise."""
    return numba.njit(**_FLAGS, forceinline=True)(function)
