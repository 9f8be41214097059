"""A numba type for `LANES` floats in vector registers.

On rows this short, a loop spends more on its checks than on its arithmetic. `load` takes lanes
from a contiguous row and `store` puts them back; neither checks that the row is long enough.
In between, ``+ - * /``, ``abs``, ``max`` and ``math.copysign`` work lane by lane, and a float
stands for itself in all lanes.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import compact

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes("lanes")


def _is_row(kind: Any) -> bool:
    return kind in (types.float64[::1], types.Array(types.float64, 1, "C", readonly=True))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    one = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    compact(builder)
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(data, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, row: Any) -> Any:
    """Return the first lanes of a row."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=8)

    return (_LANES(row), generate) if _is_row(row) else None


@intrinsic
def store(_: Any, row: Any, lanes: Any) -> Any:
    """Write the first lanes of a row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        builder.store(_spread(builder, values[1]), address, align=8)

    fits = row == types.float64[::1] and lanes in (_LANES, types.float64)
    return (types.void(row, lanes), generate) if fits else None


@intrinsic
def repeated(_: Any, number: Any) -> Any:
    """Return a float in all lanes."""
    return _LANES(types.float64), lambda _, builder, __, values: _spread(builder, values[0])


@intrinsic
def where_above(_: Any, first: Any, second: Any, yes: Any, no: Any) -> Any:
    """Return `yes` in the lanes where `first` is greater than `second`, and `no` in the others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), *values[2:])

    return _LANES(_LANES, _LANES, _LANES, _LANES), generate


def any_above(first: Any, second: Any) -> bool:
    """Say whether `first` is greater in some lane."""
    raise TypeError("any_above works only inside a kernel")


def all_below(first: Any, second: Any) -> bool:
    """Say whether `first` is less in every lane; a NaN is not."""
    raise TypeError("all_below works only inside a kernel")


def _define(function: Any, formula: Callable[..., Any], result: Any = _LANES) -> None:
    """Teach a function of two operands to take lanes, and to emit ``formula(builder, a, b)``."""
    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]
    type_callable(function)(lambda _: lambda a, b: result if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(function, *pair)(
            lambda _, do, __, values: formula(do, *(_spread(do, each) for each in values))
        )


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR] * len(values)), f"llvm.{name}.v{LANES}f64"
    return builder.call(get_or_insert_function(builder.module, kind, name), values)


def _flags_are(builder: Any, flags: Any, relation: str, pattern: int) -> Any:
    bits = builder.bitcast(flags, ir.IntType(LANES))
    return builder.icmp_unsigned(relation, bits, bits.type(pattern))


for _functions, _formula in (
    ((operator.add, operator.iadd), lambda do, a, b: do.fadd(a, b, flags=_FUSED)),
    ((operator.sub, operator.isub), lambda do, a, b: do.fsub(a, b, flags=_FUSED)),
    ((operator.mul,), lambda do, a, b: do.fmul(a, b, flags=_FUSED)),
    ((operator.truediv,), lambda do, a, b: do.fdiv(a, b)),
    ((max,), lambda do, a, b: do.select(do.fcmp_ordered(">", b, a), b, a)),
    ((math.copysign,), lambda do, a, b: _call(do, "copysign", a, b)),
):
    for _function in _functions:
        _define(_function, _formula)
_define(
    any_above, lambda do, a, b: _flags_are(do, do.fcmp_ordered(">", a, b), "!=", 0), types.boolean
)
_define(
    all_below, lambda do, a, b: _flags_are(do, do.fcmp_ordered("<", a, b), "==", -1), types.boolean
)
type_callable(abs)(lambda _: lambda a: _LANES if a == _LANES else None)
lower_builtin(abs, _LANES)(lambda _, do, __, values: _call(do, "fabs", *values))
