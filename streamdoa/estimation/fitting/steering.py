"""Responses as they look once a measured noise has been made white."""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import step
from streamdoa.compiler.tables import complex_table, inner, table_of
from streamdoa.estimation.checks import AnyArray, Complexes


class Whitening(NamedTuple):
    columns: AnyArray  # Of the whitening matrix W, one a row. None at all if the noise is white.
    scratch: AnyArray


def whitening_of(matrix: Complexes | None, sensors: int) -> Whitening:
    columns = np.zeros((0, sensors), np.complex128) if matrix is None else matrix.T
    return Whitening(table_of(columns, np.float64), complex_table(1, sensors, np.float64))


@step
def whiten_response(
    whitening: Whitening, vectors: AnyArray, tangents: AnyArray, row: int, axes: int
) -> float:
    """a ← W·a at unit norm, and its derivatives alike. Returns ‖W·a‖²."""
    gain = 0.0
    for turn in range(axes + 1):
        table, place = (vectors, row) if turn == 0 else (tangents, row * axes + turn - 1)
        _multiply(whitening, table, place)
        if turn == 0:
            gain = inner(whitening.scratch, 0, whitening.scratch, 0).real
        for at in range(0, table.shape[2], lanes.lane_count(table)):
            lanes.store(table, place, at, lanes.load(whitening.scratch, 0, at) / math.sqrt(gain))
    return gain


@step
def _multiply(whitening: Whitening, table: AnyArray, row: int) -> None:
    for at in range(0, table.shape[2], lanes.lane_count(table)):
        summed = lanes.zeros(table)
        for sensor in range(len(whitening.columns)):
            summed += lanes.load(whitening.columns, sensor, at) * lanes.entry(table, row, sensor)
        lanes.store(whitening.scratch, 0, at, summed)
