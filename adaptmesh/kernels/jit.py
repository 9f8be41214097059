"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

EPS = float(np.finfo(float).eps)
# Stands for the scale of a component that is exactly zero, so that 0 / scale is 0.
TINY = 1e-290

# Fused multiply-add is the only liberty taken: NaN and infinity must keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Function) -> Function:
    """Compile on first use, and cache the result wherever a folder is writable."""
    try:
        compiled = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:  # numba found no folder for its cache
        compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))
