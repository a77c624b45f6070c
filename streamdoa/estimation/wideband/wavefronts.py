"""The kernel that averages the wavefronts of a source's cells."""

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import kernel
from streamdoa.compiler.tables import Table, empty_table
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.wideband.lane_vectors import (
    LANES,
    LEAST_ENERGY,
    Vectors,
    as_complex,
    inner,
)


def aligned_sums(cells: Vectors, wave: Table, weights: Table) -> tuple[AnyArray, Table]:
    """Each cell y as ā∘y for the steering vector a, turned to one phase, and summed in each bin.

    The sums have the shape (sensors, columns). With them comes a row of how much each counts.
    """
    sums, counts = np.zeros(wave.shape, np.float32), np.empty((1, wave.shape[2]), np.float32)
    _sum_aligned(cells.table, wave, weights, empty_table(*wave.shape), sums, counts)
    return as_complex(sums), counts[0]


@kernel
def _sum_aligned(
    cells: Table, wave: Table, weights: Table, aligned: Table, sums: Table, counts: Table
) -> None:
    sensors = wave.shape[0]
    for at in range(0, wave.shape[2], LANES):
        count = lanes.zeros(counts)
        for cell in range(weights.shape[0]):
            along = inner(cells, cell, wave, 0, sensors, at)
            energy = lanes.zeros(counts) + LEAST_ENERGY
            for m in range(sensors):
                a = lanes.load(wave, m, at)
                value = lanes.load(cells, cell * sensors + m, at) * lanes.conj(a)
                value += along * ((1.0 - lanes.real_dot(a, a)) / sensors)  # Evens out a pattern.
                lanes.store(aligned, m, at, value)
                energy += lanes.real_dot(value, value)
            weight = lanes.conj(along) * (lanes.load(weights, cell, at) / energy)
            count += lanes.sqrt(lanes.real_dot(weight, weight))
            for m in range(sensors):
                part = lanes.load(aligned, m, at) * weight
                lanes.store(sums, m, at, lanes.load(sums, m, at) + part)
        lanes.store(counts, 0, at, count)
