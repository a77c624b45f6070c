"""Lanes from down a column of one of NumPy's complex arrays, which is how tables are filled."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamdoa.compiler import views
from streamdoa.compiler.lanes import Lanes


def _load_column(typing: Any, matrices: Any, index: Any, row: Any, column: Any) -> Any:
    """The lanes of `matrices[index, row:, column]`, which must be long enough to fill them."""
    lanes = Lanes(matrices.dtype.underlying_float, True)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def shuffled(two: list[Any], order: range) -> Any:
            mask = ir.VectorType(ir.IntType(32), len(order))(list(order))
            return builder.shuffle_vector(*two, mask)

        array, index, row, column = values
        pair, pieces = ir.VectorType(lanes.vector.element, 2).as_pointer(), []
        for lane in range(lanes.vector.count):
            place = [index, builder.add(row, row.type(lane)), column]
            entry = views.address(context, builder, matrices, array, place)
            pieces.append(builder.load(builder.bitcast(entry, pair), align=4))
        while len(pieces) > 2:
            both = range(2 * pieces[0].type.count)
            pieces = [shuffled(pieces[at : at + 2], both) for at in range(0, len(pieces), 2)]
        parts = (range(part, 2 * lanes.vector.count, 2) for part in (0, 1))
        return cgutils.pack_array(builder, [shuffled(pieces, part) for part in parts])

    return lanes(matrices, types.intp, types.intp, types.intp), generate


load_column = cast(Callable[..., Any], intrinsic(_load_column))
