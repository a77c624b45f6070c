"""Short real and complex vectors that Numba keeps in SIMD registers.

Numba's loop vectoriser spends most of a 90-element loop on set-up and remainders. These types say
outright what is a vector, and LLVM maps them to whatever the host has (AVX-512, AVX2, NEON).
They support + - * / with each other and with scalars.

A complex table is a real array of shape (rows, 2, width), real parts then imaginary parts, whose
width is a multiple of `lane_count`. `tables.py` makes them.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from streamdoa.compiler import views

# Single precision sweeps long rows, and two 512-bit registers hide the latency of its sums.
# Double precision sweeps short ones, where a wider vector would be mostly padding.
LANES_BY_BITS = {32: 32, 64: 8}
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# Single-precision values in one register, or in two of 128 bits.
REGISTER_LANES = 16 if "+avx512f" in _FEATURES else 8
_FLAGS = ("contract", "reassoc", "nsz")

Parts = tuple[Any, Any]  # LLVM vectors: real, and imaginary or None.


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, is_complex: bool, count: int = 0) -> None:
        self.element, self.is_complex = element, is_complex
        self.count = count or LANES_BY_BITS[element.bitwidth]
        scalar = ir.FloatType() if element.bitwidth == 32 else ir.DoubleType()
        self.vector = ir.VectorType(scalar, self.count)
        kind = "Complex" if is_complex else "Real"
        super().__init__(f"{kind}Lanes{element.bitwidth}x{self.count}")

    def real(self) -> "Lanes":
        return Lanes(self.element, False, self.count)

    def scalar(self) -> Any:
        if not self.is_complex:
            return self.element
        return types.complex64 if self.element.bitwidth == 32 else types.complex128


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(lanes.vector, 1 + lanes.is_complex))


register_model(Lanes)(_LanesModel)


def _lanes_of(table: Any) -> Lanes:
    row_shape = getattr(table, "row_shape", ())
    return Lanes(table.dtype, table.ndim == 3, *row_shape[-1:])


def _is_complex(kind: Any) -> bool:
    return kind.is_complex if isinstance(kind, Lanes) else isinstance(kind, types.Complex)


def _common(*kinds: Any) -> Lanes | None:
    vectors = [kind for kind in kinds if isinstance(kind, Lanes)]
    if not vectors or not all(isinstance(kind, Lanes | types.Number) for kind in kinds):
        return None
    return Lanes(vectors[0].element, any(map(_is_complex, kinds)), vectors[0].count)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    scalar = context.cast(builder, value, kind, lanes.element)
    first = builder.insert_element(lanes.vector(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, first, ir.VectorType(ir.IntType(32), lanes.vector.count)(None)
    )


def _unpack(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Parts:
    if not isinstance(kind, Lanes | types.Complex):
        return _broadcast(context, builder, value, kind, lanes), None
    parts = [builder.extract_value(value, i) for i in range(1 + _is_complex(kind))]
    if not isinstance(kind, Lanes):
        parts = [_broadcast(context, builder, p, kind.underlying_float, lanes) for p in parts]
    return parts[0], parts[1] if len(parts) == 2 else None


def _pack(builder: Any, parts: Parts) -> Any:
    return cgutils.pack_array(builder, [part for part in parts if part is not None])


def _elementwise(emit: Callable[..., Parts]) -> Callable[..., Any]:
    """Numba's code generator for `emit(builder, *operands)`, with scalars broadcast."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            _unpack(context, builder, value, kind, signature.return_type)
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return _pack(builder, emit(builder, *operands))

    return generate


def _llvm(builder: Any, name: str, result: Any, *operands: Any, flags: Any = ()) -> Any:
    vector = operands[-1].type
    bits = 32 if vector.element == ir.FloatType() else 64
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    function = cgutils.get_or_insert_function(
        builder.module, kind, f"llvm.{name}.v{vector.count}f{bits}"
    )
    return builder.call(function, operands, fastmath=flags)


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    real = builder.fadd(a[0], b[0], flags=_FLAGS)
    if a[1] is None or b[1] is None:
        return real, b[1] if a[1] is None else a[1]
    return real, builder.fadd(a[1], b[1], flags=_FLAGS)


def _subtract(builder: Any, a: Parts, b: Parts) -> Parts:
    return _add(builder, a, (builder.fneg(b[0]), None if b[1] is None else builder.fneg(b[1])))


def _multiply(builder: Any, a: Parts, b: Parts) -> Parts:
    def times(x: Any, y: Any) -> Any:
        return None if x is None or y is None else builder.fmul(x, y, flags=_FLAGS)

    by_real = times(a[0], b[0]), times(a[1], b[0])
    if b[1] is None:
        return by_real
    if a[1] is None:
        return by_real[0], times(a[0], b[1])
    return _add(builder, by_real, (builder.fneg(times(a[1], b[1])), times(a[0], b[1])))


def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    assert b[1] is None, "lanes divide by real values only"
    return builder.fdiv(a[0], b[0]), None if a[1] is None else builder.fdiv(a[1], b[0])


def _define_operator(symbols: tuple[Any, ...], emit: Callable[..., Parts]) -> None:
    for symbol in symbols:
        type_callable(symbol)(lambda context: lambda a, b: _common(a, b))
        for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(symbol, *kinds)(_elementwise(emit))


_define_operator((operator.add, operator.iadd), _add)
_define_operator((operator.sub, operator.isub), _subtract)
_define_operator((operator.mul, operator.imul), _multiply)
_define_operator((operator.truediv,), _divide)


def _primitive(definition: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(definition))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: list[Any]) -> Any:
    pointer = views.address(context, builder, kind, array, index)
    return builder.bitcast(pointer, _lanes_of(kind).vector.as_pointer())


def _row_addresses(context: Any, builder: Any, kind: Any, table: Any, row: Any, at: Any) -> Any:
    """Where the lanes of a real table (rows, width) or a complex one (rows, 2, width) lie."""
    indices = [[row, at]] if kind.ndim == 2 else [[row, row.type(part), at] for part in (0, 1)]
    return [_address(context, builder, kind, table, index) for index in indices]


@_primitive
def lane_count(typing: Any, table: Any) -> Any:
    count = _lanes_of(table).count
    return types.intp(table), lambda context, *_: context.get_constant(types.intp, count)


@_primitive
def load(typing: Any, table: Any, row: Any, at: Any) -> Any:
    """The lanes of a table's row from column `at` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _row_addresses(context, builder, table, *values)
        return cgutils.pack_array(builder, [builder.load(a, align=4) for a in addresses])

    return _lanes_of(table)(table, types.intp, types.intp), generate


@_primitive
def gather(typing: Any, table: Any, row: Any, columns: Any) -> Any:
    """As `load`, with a column for each lane. Those are whole numbers, held in real lanes."""
    lanes = Lanes(table.dtype, table.ndim == 3, columns.count)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count, number = lanes.vector.count, ir.IntType(32)
        at = builder.fptosi(builder.extract_value(values[2], 0), ir.VectorType(number, count))
        parts = []
        for start in _row_addresses(
            context, builder, table, values[0], values[1], values[1].type(0)
        ):
            first, part = (
                builder.bitcast(start, lanes.vector.element.as_pointer()),
                lanes.vector(None),
            )
            for lane in map(number, range(count)):
                value = builder.load(builder.gep(first, [builder.extract_element(at, lane)]))
                part = builder.insert_element(part, value, lane)
            parts.append(part)
        return cgutils.pack_array(builder, parts)

    return lanes(table, types.intp, columns), generate


@_primitive
def store(typing: Any, table: Any, row: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for part, address in enumerate(_row_addresses(context, builder, table, *values[:3])):
            builder.store(builder.extract_value(values[3], part), address, align=4)
        return context.get_dummy_value()

    if lanes != _lanes_of(table):
        return None
    return types.none(table, types.intp, types.intp, lanes), generate


@_primitive
def zeros(typing: Any, table: Any) -> Any:
    """Zero lanes of the kind that `table` holds."""
    lanes = _lanes_of(table)
    return lanes(table), lambda context, *_: context.get_constant_null(lanes)


@_primitive
def entry(typing: Any, table: Any, row: Any, column: Any) -> Any:
    """One value of a real or a complex table."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        scalar = context.get_value_type(table.dtype).as_pointer()
        addresses = _row_addresses(context, builder, table, *values)
        parts = [builder.load(builder.bitcast(address, scalar)) for address in addresses]
        return cgutils.make_anonymous_struct(builder, parts) if len(parts) == 2 else parts[0]

    return _lanes_of(table).scalar()(table, types.intp, types.intp), generate


@_primitive
def item(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """`array[row, column]`, without the cost of allowing for negative indices."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(views.address(context, builder, array, values[0], values[1:]), align=1)

    return array.dtype(array, types.intp, types.intp), generate


@_primitive
def prefetch(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Start to fetch `array[row, column]` from memory. It may lie beyond the end."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = views.address(context, builder, array, values[0], values[1:])
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
        to_read, into_any_cache, of_data = number(0), number(3), number(1)
        address = builder.bitcast(entry, cgutils.voidptr_t)
        builder.call(function, [address, to_read, into_any_cache, of_data])
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp), generate


@_primitive
def narrowed(typing: Any, table: Any, lanes: Any) -> Any:
    """Complex `lanes` as the kind that `table` holds: their real part if it is real."""
    emit = _elementwise(lambda builder, a: a if table.ndim == 3 else (a[0], None))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(context, builder, lanes(lanes), values[1:])

    return _lanes_of(table)(table, lanes), generate


@_primitive
def make_complex(typing: Any, real: Any, imaginary: Any) -> Any:
    emit = _elementwise(lambda builder, a, b: (a[0], b[0]))
    return Lanes(real.element, True, real.count)(real, imaginary), emit


@_primitive
def real(typing: Any, lanes: Any) -> Any:
    return lanes.real()(lanes), _elementwise(lambda builder, a: (a[0], None))


@_primitive
def imaginary(typing: Any, lanes: Any) -> Any:
    return lanes.real()(lanes), _elementwise(lambda builder, a: (a[1], None))


@_primitive
def conj(typing: Any, lanes: Any) -> Any:
    emit = _elementwise(lambda builder, a: (a[0], builder.fneg(a[1])) if lanes.is_complex else a)
    return lanes(lanes), emit


@_primitive
def turned(typing: Any, lanes: Any) -> Any:
    """Complex lanes times √−1."""
    return lanes(lanes), _elementwise(lambda builder, a: (builder.fneg(a[1]), a[0]))


@_primitive
def real_dot(typing: Any, left: Any, right: Any) -> Any:
    """Re(left · conj(right)) in each lane; with itself, the squared modulus."""

    def emit(builder: Any, a: Parts, b: Parts) -> Parts:
        real, imaginary = (_multiply(builder, (a[i], None), (b[i], None)) for i in (0, 1))
        return real if imaginary[0] is None else _add(builder, real, imaginary)

    return left.real()(left, right), _elementwise(emit)


@_primitive
def sqrt(typing: Any, lanes: Any) -> Any:
    emit = _elementwise(lambda builder, a: (_llvm(builder, "sqrt", a[0].type, a[0]), None))
    return lanes(lanes), emit


@_primitive
def nearest_integer(typing: Any, lanes: Any) -> Any:
    """Of values below 2²², or 2⁵¹ in double precision. Old processors have no vector `rint`."""

    def emit(builder: Any, a: Parts) -> Parts:
        shift = lanes.vector(1.5 * 2.0 ** (23 if lanes.element.bitwidth == 32 else 52))
        return builder.fsub(builder.fadd(a[0], shift), shift), None

    return lanes(lanes), _elementwise(emit)


@_primitive
def where_above(typing: Any, lanes: Any, limit: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` where `lanes > limit`, else (NaN too) `otherwise`."""

    def emit(builder: Any, a: Parts, b: Parts, yes: Parts, no: Parts) -> Parts:
        return builder.select(builder.fcmp_ordered(">", a[0], b[0]), yes[0], no[0]), None

    return lanes(lanes, limit, chosen, otherwise), _elementwise(emit)


@_primitive
def total(typing: Any, lanes: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        scalar = lanes.vector.element
        sums = [
            _llvm(builder, "vector.reduce.fadd", scalar, scalar(0.0), part, flags=_FLAGS)
            for part in _unpack(context, builder, values[0], lanes, lanes)
            if part is not None
        ]
        return cgutils.make_anonymous_struct(builder, sums) if lanes.is_complex else sums[0]

    return lanes.scalar()(lanes), generate


@_primitive
def largest(typing: Any, lanes: Any) -> Any:
    """The maximum over real lanes that hold no NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.extract_value(values[0], 0)
        return _llvm(builder, "vector.reduce.fmax", vector.type.element, vector, flags=("nnan",))

    return lanes.element(lanes), generate


@_primitive
def find(typing: Any, lanes: Any, wanted: Any) -> Any:
    """The first lane that equals `wanted`, or the lane count."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = _broadcast(context, builder, values[1], wanted, lanes)
        equal = builder.fcmp_ordered("==", builder.extract_value(values[0], 0), target)
        mask = builder.bitcast(equal, ir.IntType(lanes.vector.count))
        return builder.zext(builder.cttz(mask, cgutils.false_bit), cgutils.intp_t)

    return types.intp(lanes, wanted), generate
