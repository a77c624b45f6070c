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
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate

from streamdoa.compiler.jit import INLINED_OPTIONS, Function
from streamdoa.compiler.views import WORD, OneVectorWide, PointerModel, View, word

Bundle = TypeVar("Bundle", bound=NamedTuple)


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
    extending.overload_method(_PinnedType, name, strict=False, jit_options=INLINED_OPTIONS)(choose)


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
        row_shape = value.shape[1:] if isinstance(value, OneVectorWide) else ()
        return View(numba.from_dtype(value.dtype), value.ndim, row_shape)
    if isinstance(value, float):
        words += struct.unpack("q", struct.pack("d", value))
        return types.float64
    words.append(int(value))
    return types.boolean if isinstance(value, bool) else types.int64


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
    return extending.NativeValue(boxer.builder.bitcast(address, WORD.as_pointer()))


def _read_field(context: Any, builder: Any, kind: _PinnedType, base: Any, name: str) -> Any:
    if name not in kind.fields:
        return WORD(getattr(kind.owner, name))
    field, offset = kind.fields[name]
    if isinstance(field, _PinnedType | View):
        return builder.gep(base, [WORD(offset)], inbounds=True)
    if field == types.float64:
        return builder.bitcast(word(builder, base, offset), ir.DoubleType())
    return context.cast(builder, word(builder, base, offset), types.int64, field)


extending.register_model(_PinnedType)(PointerModel)
extending.infer_getattr(_Fields)
extending.unbox(_PinnedType)(_unbox)
extending.lower_getattr_generic(_PinnedType)(_read_field)
