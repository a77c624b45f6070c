"""The inner loop of a matrix product in lanes, written so that it stays in registers.

Two complex lanes of single precision fill all of AVX2's registers. A loop of `load`, `*` and `+`
therefore spends most of its time on spilling them. This one takes a few lanes at a time.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamdoa.compiler import views
from streamdoa.compiler.lanes import Lanes

_PIECE = ir.VectorType(ir.FloatType(), 8)


def _piece(context: Any, builder: Any, kind: Any, table: Any, row: Any, at: Any) -> list[Any]:
    """Its real part, and of a complex table its imaginary part too."""
    indices = [[row, at]] if kind.ndim == 2 else [[row, row.type(part), at] for part in (0, 1)]
    addresses = (views.address(context, builder, kind, table, index) for index in indices)
    return [builder.load(builder.bitcast(each, _PIECE.as_pointer()), align=4) for each in addresses]


def _accumulate(builder: Any, sums: list[Any], left: list[Any], right: list[Any]) -> None:
    terms = [(0, left[0], right[0]), (1, left[1], right[0])]
    if len(right) == 2:
        terms += [(0, left[1], right[1]), (1, builder.fneg(left[0]), right[1])]
    for part, a, b in terms:
        product = builder.fmul(a, b, flags=("contract",))
        builder.store(
            builder.fadd(builder.load(sums[part]), product, flags=("contract",)), sums[part]
        )


def _joined(builder: Any, pieces: list[Any]) -> Any:
    while len(pieces) > 1:
        count = 2 * pieces[0].type.count
        both = ir.VectorType(ir.IntType(32), count)(list(range(count)))
        pieces = [
            builder.shuffle_vector(*pieces[n : n + 2], both) for n in range(0, len(pieces), 2)
        ]
    return pieces[0]


def _generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    left, first, stride, left_at, right, other, right_at, count = values
    starts = [count.type(at) for at in range(0, signature.return_type.vector.count, _PIECE.count)]
    sums = [[cgutils.alloca_once_value(builder, _PIECE(None)) for _ in range(2)] for _ in starts]
    with cgutils.for_range(builder, count) as loop:
        rows = builder.add(first, builder.mul(loop.index, stride)), builder.add(other, loop.index)
        for start, own in zip(starts, sums, strict=True):
            a = _piece(
                context, builder, signature.args[0], left, rows[0], builder.add(left_at, start)
            )
            b = _piece(
                context, builder, signature.args[4], right, rows[1], builder.add(right_at, start)
            )
            _accumulate(builder, own, a, b)
    parts = [_joined(builder, [builder.load(own[part]) for own in sums]) for part in (0, 1)]
    return cgutils.pack_array(builder, parts)


def _row_products(
    typing: Any,
    left: Any,
    first: Any,
    stride: Any,
    left_at: Any,
    right: Any,
    other: Any,
    right_at: Any,
    count: Any,
) -> Any:
    """Σ load(left, first + k·stride, left_at) · conj(load(right, other + k, right_at)).

    k runs up to `count`. Both tables have single precision, and `left` is complex.
    """
    if left.ndim != 3 or {left.dtype, right.dtype} != {types.float32}:
        return None
    whole = types.intp
    return Lanes(left.dtype, True)(left, whole, whole, whole, right, whole, whole, whole), _generate


row_products = intrinsic(_row_products)
