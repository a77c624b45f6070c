"""The modes of a covariance, weighted as each step of `subspace_fit.py` needs them.

A fit takes rows of data. Here row i is √wᵢ·vᵢ, for the eigenvector vᵢ and a weight wᵢ. With wᵢ = λᵢ
that fit is the same as one of all the snapshots.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import complex_table
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.covariance import stat
from streamdoa.estimation.covariance.decomposition_kernel import Decomposition
from streamdoa.estimation.fitting.gauss_newton import Fit

# Two more places in `Modes.stats`: the energy of a wave of modulus 1, and the most that a mode may
# stand above the noise in a fit.
RESPONSE, CAP = stat.COUNT, stat.COUNT + 1
# From this many snapshots on, the least eigenvalue keeps near its bound.
STEADY_SNAPSHOTS = 40


class Modes(NamedTuple):
    """One covariance of a `Decomposition`, in tables."""

    vectors: AnyArray
    values: Floats
    weights: Floats  # The energy that each mode has in `Fit.data`.
    stats: Floats
    sensors: int


def new_modes(modes: int, sensors: int) -> Modes:
    vectors = complex_table(modes, sensors, np.float64)
    return Modes(vectors, np.zeros(modes), np.zeros(modes), np.zeros(stat.COUNT + 2), sensors)


@inlined
def take(modes: Modes, fit: Fit, batch: Decomposition, index: int, cap: float) -> None:
    for mode in range(len(modes.values)):
        modes.values[mode] = batch.values[index, mode]
        for sensor in range(modes.sensors):
            value = batch.vectors[index, mode, sensor]
            modes.vectors[mode, 0, sensor], modes.vectors[mode, 1, sensor] = value.real, value.imag
    energy = 0.0
    for sensor in range(modes.sensors):
        energy += batch.moduli[index, sensor] ** 2
    for sensor in range(modes.sensors):
        fit.moduli[0, sensor] = batch.moduli[index, sensor] / math.sqrt(energy)
    for column in range(stat.COUNT):
        modes.stats[column] = batch.stats[index, column]
    modes.stats[RESPONSE], modes.stats[CAP] = energy, cap


@inlined
def excess(modes: Modes, mode: int) -> float:
    """λ/σ² − 1: how far a mode stands above the noise's level σ²."""
    return float(max(modes.values[mode] / modes.stats[stat.NOISE_FLOOR] - 1.0, 1e-9))


@inlined
def sampling_error(modes: Modes, mode: int) -> float:
    """The variance that noise gives each entry of a mode: (1 + e) / (N·e²).

    Here e is its excess times max(1, sensors / modes).
    """
    ratio = excess(modes, mode) * max(1.0, modes.sensors / len(modes.values))
    return float((1.0 + ratio) / (ratio * ratio * modes.stats[stat.SNAPSHOTS]))


@inlined
def quiet_energy(modes: Modes) -> float:
    """What noise alone puts in one beam of the capped modes, if faint sources swell the floor.

    White noise's least eigenvalue lies above (1 − √(sensors / snapshots))² of its level.
    """
    last, effective, edge = len(modes.values) - 1, modes.stats[stat.SNAPSHOTS], 1.0
    if effective >= max(2 * modes.sensors, STEADY_SNAPSHOTS):
        edge = (1.0 - math.sqrt(modes.sensors / effective)) ** 2
    share = min(1.0, modes.values[last] / (edge * modes.stats[stat.NOISE_FLOOR]))
    floor = modes.weights[last] * modes.stats[stat.NOISE_FLOOR] / modes.values[last]
    return float(share * floor * len(modes.values) / modes.sensors)


@inlined
def _shrinkage(modes: Modes, mode: int) -> float:
    """A mode keeps this share of its excess, which then stays below the cap."""
    return float(1.0 / (1.0 + excess(modes, mode) / modes.stats[CAP]))


@step
def load_signal(modes: Modes, fit: Fit, rank: int, by_strength: bool) -> None:
    """The first `rank` modes alone."""
    for mode in range(rank):
        modes.weights[mode] = excess(modes, mode) * _shrinkage(modes, mode) if by_strength else 1.0
    fit.snapshots[0] = 1.0
    _load(modes, fit, rank)


@step
def load_capped(modes: Modes, fit: Fit, rank: int) -> None:
    """All the modes, with w = 1 + e / (1 + e/cap) for a signal of excess e, and λ/σ² for noise.

    A mode that is no source of its own shrinks as the strongest does, which shed it.
    """
    for mode in range(len(modes.values)):
        modes.weights[mode] = modes.values[mode] / modes.stats[stat.NOISE_FLOOR]
        if mode < modes.stats[stat.SIGNALS]:
            shrinkage = _shrinkage(modes, mode if mode < rank else 0)
            modes.weights[mode] = 1.0 + excess(modes, mode) * shrinkage
    # A strong mode's direction is known far better than its capped weight suggests.
    fit.snapshots[0] = modes.stats[stat.SNAPSHOTS] / (len(modes.values) * _shrinkage(modes, 0))
    _load(modes, fit, len(modes.values))


@inlined
def _load(modes: Modes, fit: Fit, rows: int) -> None:
    total = 0.0
    for mode in range(rows):
        total += modes.weights[mode]
    fit.rows[0] = rows
    for mode in range(rows):
        modes.weights[mode] /= total
        size = math.sqrt(modes.weights[mode])
        for at in range(0, fit.data.shape[2], lanes.lane_count(fit.data)):
            lanes.store(fit.data, mode, at, lanes.load(modes.vectors, mode, at) * size)
