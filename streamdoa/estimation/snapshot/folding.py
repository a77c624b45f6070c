"""Fold an array that is symmetric about its centre, so that the screen's algebra is real.

Opposite sensors m and m′ have conjugate responses. So y = u + √−1·v, where u and v have that
symmetry too, and half the sensors tell all of them. Each is a sum of responses with real
amplitudes, and their inner products are real. A fit then takes a third of the arithmetic.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined
from streamdoa.compiler.tables import scaled
from streamdoa.estimation import batches
from streamdoa.estimation.array.response import Response
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers

# In wavelengths. Single precision does not resolve the phase of this.
TOLERANCE = 1e-7


class Fold(NamedTuple):
    """Each kept sensor, with the one opposite. One at the centre is opposite to itself."""

    sensors: Integers
    opposites: Integers
    scales: Floats  # √2 for a sensor that stands for two, and otherwise 1.
    is_folded: bool  # If not, all the sensors are kept.


def fold_of(response: Response) -> Fold:
    positions, sensors = response.positions, np.arange(len(response.positions))
    misses = np.linalg.norm(positions[:, None] + positions, axis=2)
    opposites = misses.argmin(axis=1)
    is_symmetric = misses.min(axis=1).max() < TOLERANCE and (opposites[opposites] == sensors).all()
    if response.pattern is not None or not is_symmetric:
        return Fold(sensors, sensors, np.ones(len(sensors)), False)
    kept = sensors[sensors <= opposites]
    return Fold(kept, opposites[kept], np.where(kept == opposites[kept], 1, np.sqrt(2)), True)


@inlined
def load_folded(fold: Fold, snapshots: Complexes, first: int, count: int, table: AnyArray) -> None:
    """A snapshot into each lane at unit energy: y, or u and then v. Other lanes get zeros."""
    rows = len(fold.sensors)
    for row in range(len(table)):
        lanes.store(table, row, 0, lanes.zeros(table))
    for lane in range(count):
        energy = batches.energy_of(snapshots, first + lane)
        is_usable = batches.SMALLEST_ENERGY <= energy <= batches.LARGEST_ENERGY
        factor = (0.5 if fold.is_folded else 1.0) / math.sqrt(energy)
        for row in range(rows * is_usable):
            scale = factor * fold.scales[row]
            own = scaled(lanes.item(snapshots, first + lane, fold.sensors[row]), scale)
            if fold.is_folded:
                other = scaled(lanes.item(snapshots, first + lane, fold.opposites[row]), scale)
                table[rows + row, 0, lane] = own.imag + other.imag
                table[rows + row, 1, lane] = other.real - own.real
                own += other.conjugate()
            table[row, 0, lane], table[row, 1, lane] = own.real, own.imag
