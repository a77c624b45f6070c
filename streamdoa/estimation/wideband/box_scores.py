"""The kernel of `pair_search.py`: the most that boxes of places can reach, with boxes in lanes."""

import math
from typing import Any

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, kernel
from streamdoa.compiler.tables import Table, empty_table
from streamdoa.estimation.array.response import NEAREST
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.lane_vectors import LANES

LAGS_A_WAVELENGTH = 10


def box_scores(
    boxes: Table, positions: Floats, pairs: AnyArray, correlations: AnyArray
) -> tuple[AnyArray, int]:
    """For each column, the sum of the pairs' highest correlations over the box's delays.

    With them comes how many levels the widest box needs.

    Args:
        boxes: four rows for the middles, and four more for the edges along each axis.
        pairs: shape (pairs, 2), of sensors.
        correlations: shape (pairs, levels, lags): the highest over 2^level lags. The delay of 0 is
            in the middle.
    """
    scores, (_, levels, lags) = np.empty((1, boxes.shape[1]), np.float32), correlations.shape
    leads = empty_table(len(positions), len(boxes) // 4 * LANES)
    rows = correlations.reshape(len(pairs), -1)
    widest = _score(boxes, positions, pairs, rows, levels, lags, leads, scores)
    return scores[0], 1 + int(math.log2(widest) + 0.5)


@kernel
def _score(
    boxes: Table,
    positions: Floats,
    pairs: AnyArray,
    correlations: Table,
    levels: int,
    lags: int,
    leads: Table,
    scores: Table,
) -> Any:
    widest = lanes.zeros(scores)
    for at in range(0, boxes.shape[1], LANES):
        for sensor in range(leads.shape[0]):
            for point in range(leads.shape[1] // LANES):
                lead = _lead(boxes, 4 * point, at, positions, sensor)
                lanes.store(leads, sensor, point * LANES, lead * LAGS_A_WAVELENGTH)
        score = lanes.zeros(scores)
        for pair in range(pairs.shape[0]):
            first, second = lanes.item(pairs, pair, 0), lanes.item(pairs, pair, 1)
            delay = lanes.load(leads, first, 0) - lanes.load(leads, second, 0)
            width = lanes.zeros(scores) + 1.0
            for edge in range(LANES, leads.shape[1], LANES):
                half = lanes.load(leads, first, edge) - lanes.load(leads, second, edge) - delay
                width += half * lanes.where_above(half, 0.0, 2.0, -2.0)
            widest = lanes.where_above(width, widest, width, widest)
            span, row = lanes.zeros(scores) + 1.0, lanes.zeros(scores)
            for level in range(1, levels):  # The one whose span is nearest to the width.
                limit = (1 << level) * 0.5**0.5
                span = lanes.where_above(width, limit, 1 << level, span)
                row = lanes.where_above(width, limit, level * lags, row)
            start = lanes.nearest_integer(delay + (lags - span) * 0.5)
            start = lanes.where_above(start, 0.0, start, 0.0)
            start = lanes.where_above(start, lags - 1, lags - 1, start)
            score += lanes.gather(correlations, pair, row + start)
        lanes.store(scores, 0, at, score)
    return lanes.largest(widest)


@inlined
def _lead(places: Table, row: int, at: int, positions: Floats, sensor: int) -> Any:
    """As `Response.paths`, for the places in four rows from this one."""
    nearness, path = lanes.load(places, row + 3, at), lanes.zeros(places)
    for axis in range(3):
        offset = lanes.item(positions, sensor, axis)
        path += (lanes.load(places, row + axis, at) * 2.0 - nearness * offset) * offset
    square = 1.0 - nearness * path
    return path / (lanes.sqrt(lanes.where_above(square, NEAREST**2, square, NEAREST**2)) + 1.0)
