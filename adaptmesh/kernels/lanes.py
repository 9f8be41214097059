"""Arithmetic on rows of `LANES` numbers, as vector instructions.

On rows this short, a loop spends more on its checks than on its arithmetic.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)


def _is_row(kind: Any) -> bool:
    return kind in (types.float64[::1], types.Array(types.float64, 1, "C", readonly=True))


def _lanewise(formula: Callable[..., Any]) -> Any:
    """Return the kernel ``target[:] = formula(target, first, second)``.

    The operands are contiguous rows of `LANES` floats, or single floats.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def address(kind: Any, value: Any) -> Any:
            data = context.make_array(kind)(context, builder, value).data
            return builder.bitcast(data, _VECTOR.as_pointer())

        def load(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return builder.load(address(kind, value), align=8)
            one = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))

        result = formula(builder, *map(load, signature.args, values))
        builder.store(result, address(signature.args[0], values[0]), align=8)

    def typed(_: Any, target: Any, first: Any, second: Any) -> Any:
        if _is_row(target) and all(
            _is_row(each) or each == types.float64 for each in (first, second)
        ):
            return types.void(target, first, second), generate
        return None

    return intrinsic(typed)


set_product = _lanewise(lambda do, _, first, second: do.fmul(first, second))
set_quotient = _lanewise(lambda do, _, first, second: do.fdiv(first, second))
subtract_product = _lanewise(
    lambda do, target, first, second: do.fsub(
        target, do.fmul(first, second, flags=_FUSED), flags=_FUSED
    )
)
add_product = _lanewise(
    lambda do, target, first, second: do.fadd(
        target, do.fmul(first, second, flags=_FUSED), flags=_FUSED
    )
)
