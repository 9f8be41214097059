"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .cache import keep

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

EPS = float(np.finfo(float).eps)
# Stands for the scale of a component that is exactly zero, so that 0 / scale is 0.
TINY = 1e-290
# The cores, unless the user or a pool of workers has set NUMBA_NUM_THREADS.
THREADS: int = numba.config.NUMBA_NUM_THREADS

# Fused multiply-add is the only liberty taken: NaN and infinity must keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# Without numba's reference counts, code compiles and is called in about half the time.
_UNCOUNTED = {"_nrt": False}


def kernel(function: Function, **options: bool) -> Function:
    """Compile on first use, and cache the result wherever a folder is writable."""
    chosen = {"_nrt": True, "no_cfunc_wrapper": True, **_OPTIONS, **options}
    compiled = numba.njit(**chosen)(function)
    keep(compiled)
    return cast(Function, compiled)


def lean(function: Function) -> Function:
    """Compile a kernel that makes no array, but writes into those that it is given.

    On a small mesh, returning an array costs more than filling it. On a large one, NumPy's arrays
    get huge pages, and so far fewer page faults than numba's.
    """
    return kernel(function, **_UNCOUNTED)


def helper(function: Function) -> Function:
    """Compile a lean function that only other kernels call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options, **_UNCOUNTED, **_OPTIONS)(function))


def compact(builder: Any) -> None:
    """Keep LLVM from unrolling and vectorising the loops of the function being built.

    On short loops that gains nothing, and takes a quarter of the time to compile.
    """
    builder.function.attributes.add("optsize")


@intrinsic
def scratch(_: Any, shape: Any) -> Any:
    """Return floats on the stack: for small shapes only, and outside the loops of its function."""
    kind = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        compact(builder)
        lengths = [builder.extract_value(values[0], axis) for axis in range(kind.ndim)]
        item = context.get_constant(types.intp, 8)
        size = context.get_constant(types.intp, 1)
        strides: list[Any] = []
        for length in reversed(lengths):
            strides.insert(0, builder.mul(size, item))
            size = builder.mul(size, length)
        data = builder.alloca(context.get_data_type(types.float64), size)
        data.align = 64
        array = context.make_array(kind)(context, builder)
        layout = {"shape": lengths, "strides": strides, "itemsize": item}
        context.populate_array(array, data=data, meminfo=None, **layout)
        return array._getvalue()

    return kind(types.UniTuple(types.intp, kind.ndim)), generate
