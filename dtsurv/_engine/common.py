"""What every engine module needs: array types, the compiler and the solver's error."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

from .jit.cache import enable_caching

# NumPy's stubs lose the dtype in ordinary arithmetic, so these only inform the reader.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])


class ConvergenceError(RuntimeError):
    """A solver stopped short of the solution, so no estimate is returned."""

    __module__ = "dtsurv"


def _compile(function: _Function, **options: Any) -> _Function:
    # No fastmath by default: it would optimise the compensated sums away.
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    settings.update(options)
    dispatcher = numba.njit(**settings)(function)
    enable_caching(dispatcher)
    return cast(_Function, dispatcher)


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, and cache the code wherever that is possible."""
    return _compile(function)


def inner_kernel(function: _Function) -> _Function:
    """Compile a function that only other kernels call; leaving out the wrapper is quicker."""
    return _compile(function, no_cpython_wrapper=True)


def vector_kernel(function: _Function) -> _Function:
    """Compile a kernel whose sums may be reordered, so that they use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract"})


def inline_kernel(function: _Function) -> _Function:
    """Copy a function into its callers, so that they can pass it kernels and still be cached."""
    return _compile(function, inline="always")
