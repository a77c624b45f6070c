"""A pinned array, as kernels see it: one pointer, to its address and its shape.

It has `len`, `shape`, `itemsize` and entries, whose indices cannot be negative. Numba's own arrays
take many times the code for each of those, which lengthens both the first start and every call.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global

WORD = ir.IntType(64)


class OneVectorWide(np.ndarray[Any, Any]):
    """A table whose rows are one vector each, of any length. Kernels are compiled for that."""


class View(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, ndim: int, row_shape: tuple[int, ...] = ()) -> None:
        """`row_shape` is that of a `OneVectorWide` table."""
        self.dtype, self.ndim, self.row_shape = dtype, ndim, row_shape
        super().__init__(f"{dtype}x{ndim}{row_shape or ''}")


class PointerModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


def word(builder: Any, base: Any, index: int) -> Any:
    value = builder.load(builder.gep(base, [WORD(index)], inbounds=True) if index else base)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def address(context: Any, builder: Any, kind: Any, array: Any, index: list[Any]) -> Any:
    """Of an entry of a `View`, or of one of Numba's arrays."""
    if not isinstance(kind, View):
        proxy = context.make_array(kind)(context, builder, array)
        return cgutils.get_item_pointer(context, builder, kind, proxy, index)
    place = index[0]
    for axis in range(1, kind.ndim):
        size = WORD(kind.row_shape[axis - 1]) if kind.row_shape else word(builder, array, 1 + axis)
        row = builder.mul(place, size, flags=["nsw"])
        place = builder.add(row, index[axis], flags=["nsw"])
    data = builder.inttoptr(word(builder, array, 0), context.get_data_type(kind.dtype).as_pointer())
    return builder.gep(data, [place], inbounds=True)


def _index_for(kind: Any, index: Any) -> Any:
    if not isinstance(kind, View):
        return None
    if kind.ndim == 1:
        return types.intp if isinstance(index, types.Integer) else None
    is_whole = isinstance(index, types.BaseTuple) and len(index) == kind.ndim
    return types.UniTuple(types.intp, kind.ndim) if is_whole else None


def _entry(context: Any, builder: Any, kind: View, view: Any, index: Any) -> Any:
    places = [index] if kind.ndim == 1 else cgutils.unpack_tuple(builder, index, kind.ndim)
    return address(context, builder, kind, view, places)


class _Indexing(AbstractTemplate):  # type: ignore[misc]
    """Of a get or a set."""

    def generic(self, args: Any, _: Any) -> Any:
        kind, index, *value = args
        whole = _index_for(kind, index)
        return whole and (types.none if value else kind.dtype)(kind, whole, *value)


class _Shape(AttributeTemplate):  # type: ignore[misc]
    key = View

    def resolve_itemsize(self, kind: View) -> Any:
        return types.intp

    def resolve_shape(self, kind: View) -> Any:
        return types.UniTuple(types.intp, kind.ndim)


def _get(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return builder.load(_entry(context, builder, call.args[0], *values))


def _set(context: Any, builder: Any, call: Any, values: Any) -> Any:
    value = context.cast(builder, values[2], call.args[2], call.args[0].dtype)
    builder.store(value, _entry(context, builder, call.args[0], *values[:2]))
    return context.get_dummy_value()


def _shape(context: Any, builder: Any, kind: View, view: Any) -> Any:
    return cgutils.pack_array(builder, [word(builder, view, 1 + a) for a in range(kind.ndim)])


extending.register_model(View)(PointerModel)
for _access in (operator.getitem, operator.setitem):
    infer_global(_access)(_Indexing)
extending.type_callable(len)(
    lambda context: lambda kind: types.intp if isinstance(kind, View) else None
)
extending.infer_getattr(_Shape)
extending.lower_builtin(operator.getitem, View, types.Any)(_get)
extending.lower_builtin(operator.setitem, View, types.Any, types.Any)(_set)
extending.lower_builtin(len, View)(
    lambda context, builder, call, values: word(builder, values[0], 1)
)
extending.lower_getattr(View, "shape")(_shape)
extending.lower_getattr(View, "itemsize")(
    lambda context, builder, kind, view: WORD(kind.dtype.bitwidth // 8)
)
