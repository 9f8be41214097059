"""Kernels that are called without a look at the types of their arguments.

numba takes five microseconds to recognise a few named tuples of arrays, which is more than most
kernels of a time step then need. These go straight to the machine code of their first call. So
they must always get the same types: arrays that the package made, and numbers of one kind.
"""

from typing import Any

from .jit import INTERPRETED, Function, lean


def direct(function: Function) -> Function:
    """Compile a lean kernel that has one signature."""
    compiled: Any = lean(function)
    if INTERPRETED:
        return compiled
    ordinary = type(compiled)

    def first(self: Any, *arguments: object) -> object:  # noqa: ANN401
        result = ordinary.__call__(self, *arguments)
        if len(self.signatures) == 1:
            own.__call__ = staticmethod(self.get_overload(self.signatures[0]))  # type: ignore[method-assign]
        return result

    compiled.__class__ = own = type("Direct", (ordinary,), {"__call__": first})
    return compiled
