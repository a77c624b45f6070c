"""Snapshots into a kernel, and results out of it."""

import math

import numpy as np

from streamdoa.compiler.jit import inlined
from streamdoa.compiler.tables import abs2, scaled
from streamdoa.estimation.checks import AnyArray, Complexes
from streamdoa.estimation.estimates import INVALID, LARGEST_VALUE
from streamdoa.estimation.method import Output

# Below this the powers would underflow, so the snapshot counts as silence.
SMALLEST_ENERGY = 1e-290
LARGEST_ENERGY = 1e6 * LARGEST_VALUE**2

# Every kernel's output starts with these fields. The constants are their indices.
FIRST_FIELDS = ("doa_deg", "power", "magnitude")
REFINED_FIELDS = (*FIRST_FIELDS, "doa_std_deg", "fit")
DOA, POWER, MAGNITUDE, DOA_STD, FIT = range(len(REFINED_FIELDS))


@inlined
def energy_of(snapshots: Complexes, row: int) -> float:
    energy = 0.0
    for sensor in range(snapshots.shape[1]):
        energy += abs2(snapshots[row, sensor])
    return energy


@inlined
def load_scaled(snapshots: Complexes, row: int, energy: float, table: AnyArray) -> None:
    """Copy a row at unit energy, so that single precision can neither overflow nor vanish."""
    factor = 1.0 / math.sqrt(energy)
    for sensor in range(snapshots.shape[1]):
        value = scaled(snapshots[row, sensor], factor)
        table[0, 0, sensor], table[0, 1, sensor] = value.real, value.imag


@inlined
def begin_result(output: Output, row: int, energy: float) -> bool:
    """Write a result without sources, or an invalid one. Returns whether there is more to find."""
    output.counts[row] = 0 if energy <= LARGEST_ENERGY else INVALID
    output.noise_power[row] = 0.0
    for plane in range(output.sources.shape[0]):
        for source in range(output.sources.shape[2]):
            output.sources[plane, row, source] = np.nan
    return SMALLEST_ENERGY <= energy <= LARGEST_ENERGY


@inlined
def insert_source(output: Output, row: int, doa_deg: float, power: float, sensors: int) -> int:
    """Add a source by ascending angle, and return its slot."""
    sources = output.sources
    slot = int(output.counts[row])
    output.counts[row] += 1
    while slot > 0 and sources[DOA, row, slot - 1] > doa_deg:
        for plane in range(sources.shape[0]):
            sources[plane, row, slot] = sources[plane, row, slot - 1]
        slot -= 1
    sources[DOA, row, slot] = doa_deg
    sources[POWER, row, slot] = power
    sources[MAGNITUDE, row, slot] = math.sqrt(sensors * power)
    return slot
