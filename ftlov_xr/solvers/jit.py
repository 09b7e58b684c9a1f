"""The one place for Numba's flags."""

from collections.abc import Callable
from typing import Any

import numba

from ftlov_xr.solvers.cache import cache_for
from ftlov_xr.solvers.compile_clock import timed

# No fastmath: results must not depend on which loops the compiler chose to vectorise.
# Compiled code never allocates, so reference counting is off: it would cost an atomic operation for every slice.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point from Python, and keep it on disk if anywhere is writable."""
    dispatcher = numba.njit(**_FLAGS)(function)
    dispatcher._cache = cache_for(function)
    dispatcher.compile = timed(dispatcher.compile)
    return dispatcher


def helper(function: Callable[..., Any], **flags: Any) -> Any:
    """Compile a function that only kernels call.

    It gets no wrapper for Python, which can take longer to compile than its body.
    """
    dispatcher = shared(function, no_cpython_wrapper=True, **flags)

    def refuse(*arguments: Any) -> None:
        raise TypeError(f"Only kernels can call {function.__name__}. From Python, call kernel(...) of its py_func.")

    # Numba would jump to the missing wrapper.
    dispatcher._compile_for_args = refuse
    dispatcher._insert = lambda *arguments: None
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a scalar function that must vanish into its caller's loop for that to vectorise."""
    return helper(function, forceinline=True)


def shared(function: Callable[..., Any], **flags: Any) -> Any:
    """Compile a function that both kernels and Python call."""
    return numba.njit(**_FLAGS, **flags)(function)
