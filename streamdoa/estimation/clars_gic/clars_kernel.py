"""The c-LARS path in correlation space, one Gram–Schmidt update a step.

Between knots, column j's correlation with the Lasso residual is e_j + λ·b_j, where e is the
correlation with the least-squares residual. Admitting a column adds one orthonormal vector u to the
active span, and both e and b change by a multiple of Xᴴu. `clars.py` has the plain version.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined
from streamdoa.compiler.tables import complex_table, real_table, scaled
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.clars_gic.clars import DEPENDENT_SHARE
from streamdoa.estimation.clars_gic.dictionary import (
    Dictionary,
    correlation,
    gram_lanes,
    load_probe,
)

# Rows of `Path.correlations`: e and b.
CORRELATION, SLOPE = range(2)
# Rows of `Path.columns`: each column's room, which is its energy outside the active span; its entry
# penalty, and 1 for real columns with 0 for padding.
ROOM, ENTRY, PRESENT = range(3)


class Path(NamedTuple):
    correlations: AnyArray
    basis: AnyArray  # Xᴴu for each step; real if the Gram matrix is.
    columns: AnyArray
    order: Integers
    pivots: Floats  # The norm of each entering column outside the span of the earlier ones.
    projections: Complexes  # uᴴy for each step.
    probe: AnyArray


def new_path(dictionary: Dictionary, steps: int) -> Path:
    dtype = dictionary.conjugate.dtype
    columns = real_table(3, dictionary.columns, dtype)
    columns[PRESENT, : dictionary.columns] = 1
    new_basis = real_table if dictionary.gram.ndim == 2 else complex_table
    return Path(
        complex_table(2, dictionary.columns, dtype),
        new_basis(steps, dictionary.columns, dtype),
        columns,
        np.zeros(steps, np.int64),
        np.zeros(steps),
        np.zeros(steps, np.complex128),
        complex_table(1, len(dictionary.parts), dtype),
    )


@inlined
def begin(dictionary: Dictionary, path: Path, snapshot: AnyArray) -> tuple[int, float]:
    """Start on row 0 of `snapshot`; return the first column and the first knot."""
    load_probe(dictionary, path.probe, snapshot, 0)
    highest = lanes.zeros(path.columns)
    for at in range(0, path.columns.shape[1], lanes.lane_count(path.columns)):
        leftover = correlation(dictionary, path.probe, at)
        lanes.store(path.correlations, CORRELATION, at, leftover)
        lanes.store(path.correlations, SLOPE, at, lanes.zeros(path.correlations))
        lanes.store(path.columns, ROOM, at, lanes.load(path.columns, PRESENT, at))
        penalty = lanes.sqrt(lanes.real_dot(leftover, leftover))
        lanes.store(path.columns, ENTRY, at, penalty)
        highest = lanes.where_above(penalty, highest, penalty, highest)
    return _next_to_enter(path, highest)


@inlined
def admit(
    dictionary: Dictionary, path: Path, k: int, column: int, knot: float
) -> tuple[int, float]:
    """Make `column` active number k at `knot`; return the next column and the next knot."""
    pivot = math.sqrt(path.columns[ROOM, column])
    projection = scaled(lanes.entry(path.correlations, CORRELATION, column), 1.0 / pivot)
    path.order[k], path.pivots[k], path.projections[k] = column, pivot, projection
    path.columns[ROOM, column] = 0.0
    turn = scaled(projection, 1.0 / knot)
    highest = lanes.zeros(path.columns)
    for at in range(0, path.columns.shape[1], lanes.lane_count(path.columns)):
        basis = _outside_span(dictionary, path, k, column, at) * (1.0 / pivot)
        lanes.store(path.basis, k, at, basis)
        leftover = lanes.load(path.correlations, CORRELATION, at) - basis * projection
        slope = lanes.load(path.correlations, SLOPE, at) + basis * turn
        room = lanes.load(path.columns, ROOM, at) - lanes.real_dot(basis, basis)
        lanes.store(path.correlations, CORRELATION, at, leftover)
        lanes.store(path.correlations, SLOPE, at, slope)
        lanes.store(path.columns, ROOM, at, room)
        # After the stores, so that fewer vectors are live: AVX2 has only 16 registers.
        penalty = lanes.where_above(room, DEPENDENT_SHARE, _entry_penalty(leftover, slope), 0.0)
        lanes.store(path.columns, ENTRY, at, penalty)
        highest = lanes.where_above(penalty, highest, penalty, highest)
    following, next_knot = _next_to_enter(path, highest)
    return following, min(next_knot, knot)


@inlined
def _outside_span(dictionary: Dictionary, path: Path, k: int, column: int, at: int) -> Any:
    remainder = gram_lanes(dictionary, column, at)
    for row in range(k):
        overlap = lanes.entry(path.basis, row, column).conjugate()
        remainder -= lanes.load(path.basis, row, at) * overlap
    return remainder


@inlined
def _entry_penalty(leftover: Any, slope: Any) -> Any:
    """The root λ of |e + λ·b| = λ, or 0 where there is none."""
    size, cross = lanes.real_dot(leftover, leftover), lanes.real_dot(leftover, slope)
    denominator = lanes.sqrt(cross * cross + (1.0 - lanes.real_dot(slope, slope)) * size) - cross
    return lanes.where_above(denominator, 0.0, size / denominator, 0.0)


@inlined
def _next_to_enter(path: Path, highest: Any) -> tuple[int, float]:
    knot = lanes.largest(highest)
    width = lanes.lane_count(path.columns)
    column = path.columns.shape[1] - 1
    for at in range(0, path.columns.shape[1], width):
        lane = lanes.find(lanes.load(path.columns, ENTRY, at), knot)
        column = min(column, at + lane if lane < width else column)
    return column, knot + 0.0  # In double precision, whatever the tables hold.


@inlined
def refit(path: Path, count: int) -> None:
    """Turn the first `count` projections into least-squares coefficients, in place."""
    for i in range(count - 1, -1, -1):
        value = path.projections[i]
        for j in range(i + 1, count):
            overlap = lanes.entry(path.basis, i, path.order[j]).conjugate()
            value -= overlap * path.projections[j]
        path.projections[i] = scaled(value, 1.0 / path.pivots[i])
