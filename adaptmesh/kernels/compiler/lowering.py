"""Short LLVM code for what kernels mostly do: count along ranges, and index contiguous arrays.

numba's own covers every case in three times as many instructions, and most of its time goes into
making, printing, parsing and shrinking those.
"""

from llvmlite.ir import Undefined, Value
from numba.core import cgutils, ir, types
from numba.core.lowering import Lower

# Where numba keeps these in the structure of an array.
_OWNER, _PARENT, _COUNT, _ITEMSIZE, _DATA, _SHAPE, _STRIDES = range(7)


class ShortLower(Lower):
    """Leaves all other statements to numba."""

    def lower_inst(self, statement: ir.Stmt) -> None:
        if isinstance(statement, ir.SetItem | ir.StaticSetItem):
            kind = self.typeof(statement.target.name)
            if (indices := self._indices(kind, statement)) and len(indices) == kind.ndim:
                address = self._address(statement.target, indices)
                value = self._cast_var(statement.value, kind.dtype)
                self.context.pack_value(self.builder, kind.dtype, value, address)
                return
        if self.context.enable_nrt or not isinstance(statement, ir.Del):
            super().lower_inst(statement)

    def lower_expr(self, result: types.Type, expression: ir.Expr) -> Value:
        operation, source = expression.op, expression._kws.get("value")
        kind = self.typeof(source.name) if isinstance(source, ir.Var) else types.none
        if operation in ("getitem", "static_getitem"):
            indices = self._indices(kind, expression)
            if indices and result == kind.dtype:
                address = self._address(source, indices)
                return self.context.unpack_value(self.builder, result, address)
            if indices and result == kind.copy(ndim=kind.ndim - len(indices)):
                return self._view(source, indices, result)
        elif operation == "getattr" and expression.attr == "shape":
            if isinstance(kind, types.Array):
                return self.builder.extract_value(self.loadvar(source.name), _SHAPE)
        elif operation == "getiter" and kind == types.range_state64_type:
            return self._counter(self.loadvar(source.name), result)
        elif operation == "iternext" and kind == types.range_iter64_type:
            return self._next(self.loadvar(source.name), result)
        return super().lower_expr(result, expression)

    def _structure(self, kind: types.Type, *fields: Value) -> Value:
        whole = self.context.get_value_type(kind)(Undefined)
        for place, field in enumerate(fields):
            whole = self.builder.insert_value(whole, field, place)
        return whole

    def _counter(self, span: Value, kind: types.Type) -> Value:
        """Return the iterator of a range: where its count is kept, its stop, and its step."""
        start, stop, step = (self.builder.extract_value(span, field) for field in range(3))
        return self._structure(kind, cgutils.alloca_once_value(self.builder, start), stop, step)

    def _next(self, counter: Value, kind: types.Pair) -> Value:
        """Advance a `_counter`; return its count, and whether that is within the range."""
        do = self.builder
        place, stop, step = (do.extract_value(counter, field) for field in range(3))
        count = do.load(place)
        do.store(do.add(count, step, flags=("nsw",)), place)
        sides = (do.icmp_signed(relation, count, stop) for relation in "<>")
        within = do.select(do.icmp_signed(">", step, step.type(0)), *sides)
        return self._structure(kind, count, within)

    def _indices(self, array: types.Type, node: ir.Stmt | ir.Expr) -> list[tuple[Value, bool]]:
        """Return integer indices into a contiguous array, and whether each may be negative."""
        index = node.index if isinstance(node.index, ir.Var) else node.index_var
        if index is None or not (isinstance(array, types.Array) and array.layout == "C"):
            return []
        given, do = self.typeof(index.name), self.builder
        several = isinstance(given, types.BaseTuple)
        kinds = list(given) if several else [given]
        if not all(isinstance(kind, types.Integer) for kind in kinds):
            return []
        value = self.loadvar(index.name)
        values = cgutils.unpack_tuple(do, value) if several else [value]
        return [
            (
                self.context.cast(do, each, kind, types.intp),
                kind.signed and getattr(kind, "literal_value", -1) < 0,
            )
            for each, kind in zip(values, kinds, strict=True)
        ]

    def _address(self, variable: ir.Var, indices: list[tuple[Value, bool]]) -> Value:
        """Return the address of the first element under some leading indices."""
        do, array, offset = self.builder, self.loadvar(variable.name), None
        for axis in range(self.typeof(variable.name).ndim):
            length = do.extract_value(array, (_SHAPE, axis))
            offset = offset and do.mul(offset, length)
            if axis < len(indices):
                at, wraps = indices[axis]
                if wraps:
                    at = do.select(do.icmp_signed("<", at, at.type(0)), do.add(at, length), at)
                offset = do.add(offset, at) if offset else at
        return do.gep(do.extract_value(array, _DATA), [offset])

    def _view(self, variable: ir.Var, indices: list[tuple[Value, bool]], kind: types.Type) -> Value:
        """Return the part of an array under some leading indices."""
        do, array, count = self.builder, self.loadvar(variable.name), None
        view = self._structure(kind, *(do.extract_value(array, each) for each in (_OWNER, _PARENT)))
        view = do.insert_value(view, do.extract_value(array, _ITEMSIZE), _ITEMSIZE)
        view = do.insert_value(view, self._address(variable, indices), _DATA)
        for axis in range(kind.ndim):
            for field in (_STRIDES, _SHAPE):
                length = do.extract_value(array, (field, len(indices) + axis))
                view = do.insert_value(view, length, (field, axis))
            count = do.mul(count, length) if count else length
        view = do.insert_value(view, count, _COUNT)
        self.incref(kind, view)
        return view
