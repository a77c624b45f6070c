"""Hand a NamedTuple of arrays to a kernel as one pointer.

Numba passes a tuple by value, up to eleven words for each array in it, at every call. With the
kernels' workspaces that slows every inner call, and costs 10 µs at each call from Python.
A pinned tuple is laid out once as 64-bit words, and kernels read its fields, its class's whole
numbers and its `method`s as usual. Tuples of different classes may so stand in for one another.
"""

import functools
import inspect
import struct
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    overload_method,
    register_model,
    unbox,
)

from streamdoa.estimation.kernels.jit import INLINED_OPTIONS, Function

Bundle = TypeVar("Bundle", bound=NamedTuple)
_WORD = ir.IntType(64)


class _Pinned:
    def __init__(self, bundle: Any) -> None:
        words: list[int] = []
        self._numba_type_ = _lay_out(bundle, words)
        self._keep_alive = bundle, np.array(words, np.int64)
        self.address = self._keep_alive[1].ctypes.data


def pin(bundle: Bundle) -> Bundle:
    """`bundle` as an argument for kernels. It holds C-ordered arrays, scalars and other bundles."""
    return cast(Bundle, _Pinned(bundle))


class _PinnedType(types.Type):  # type: ignore[misc]
    def __init__(self, owner: type, fields: dict[str, tuple[Any, int]]) -> None:
        self.owner, self.fields = owner, fields  # Name to type and first word.
        layout = ",".join(f"{field}:{kind}" for field, (kind, _) in fields.items())
        super().__init__(f"{owner.__name__}{zlib.crc32(layout.encode()):08x}")


def method(function: Function) -> Function:
    """A method for kernels. Those of one name have the same parameters in every class."""
    _offer(function.__name__, tuple(inspect.signature(function).parameters))
    return function


@functools.cache
def _offer(name: str, parameters: tuple[str, ...]) -> None:
    def choose(kind: _PinnedType, *_: Any) -> Callable[..., Any] | None:
        return getattr(kind.owner, name, None)

    plain = inspect.Parameter.POSITIONAL_OR_KEYWORD
    cast(Any, choose).__signature__ = inspect.Signature(
        [inspect.Parameter(p, plain) for p in parameters]
    )
    overload_method(_PinnedType, name, strict=False, jit_options=INLINED_OPTIONS)(choose)


def _lay_out(value: Any, words: list[int]) -> Any:
    """Append `value` to `words`, and return its Numba type."""
    if isinstance(value, tuple):
        start, fields = len(words), {}
        for name, field in cast(Any, value)._asdict().items():
            offset = len(words) - start
            fields[name] = _lay_out(field, words), offset
        return _PinnedType(type(value), fields)
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        words += [value.ctypes.data, *value.shape]
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, float):
        words += struct.unpack("q", struct.pack("d", value))
        return types.float64
    words.append(int(value))
    return types.boolean if isinstance(value, bool) else types.int64


class _PinnedModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _PinnedType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _PinnedType

    def generic_resolve(self, kind: _PinnedType, name: str) -> Any:
        if name in kind.fields:
            return kind.fields[name][0]
        return types.int64 if type(getattr(kind.owner, name, None)) is int else None


def _unbox(kind: _PinnedType, pinned: Any, boxer: Any) -> Any:
    number = boxer.pyapi.object_getattr_string(pinned, "address")
    address = boxer.pyapi.long_as_voidptr(number)
    boxer.pyapi.decref(number)
    return NativeValue(boxer.builder.bitcast(address, _WORD.as_pointer()))


def _read_field(context: Any, builder: Any, kind: _PinnedType, base: Any, name: str) -> Any:
    if name not in kind.fields:
        return _WORD(getattr(kind.owner, name))
    field, offset = kind.fields[name]

    def word(index: int) -> Any:
        value = builder.load(builder.gep(base, [_WORD(offset + index)], inbounds=True))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(field, _PinnedType):
        return builder.gep(base, [_WORD(offset)], inbounds=True)
    if isinstance(field, types.Array):
        return _array(context, builder, field, word(0), [word(1 + i) for i in range(field.ndim)])
    if field == types.float64:
        return builder.bitcast(word(0), ir.DoubleType())
    return context.cast(builder, word(0), types.int64, field)


def _array(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    model = context.data_model_manager[kind]
    strides = [_WORD(kind.dtype.bitwidth // 8)]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    members = {
        "nitems": functools.reduce(builder.mul, shape),
        "itemsize": strides[-1],
        "data": builder.inttoptr(address, context.get_data_type(kind.dtype).as_pointer()),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    array = context.get_constant_null(kind)
    for name, member in members.items():
        array = model.set(builder, array, member, name)
    return array


register_model(_PinnedType)(_PinnedModel)
infer_getattr(_Fields)
unbox(_PinnedType)(_unbox)
lower_getattr_generic(_PinnedType)(_read_field)
