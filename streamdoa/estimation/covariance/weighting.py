"""The eigenvectors of a covariance, weighted in the ways that the joint search needs."""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import complex_table
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.fitting.gauss_newton import Fit

# Rows of `Spectra.penalties`. An addition has PROMISE if it shrinks the RSS by that factor.
SIGNIFICANCE, WEIGHT, PROMISE = range(3)
# Columns of `Spectra.figures`, and places in `Modes.figures`.
FLOOR, LOOKS, CAP, SIGNALS, NOISE_SCALE, MAY_ECHO, FIGURES = range(7)
# One more in `Modes.figures`: the energy of a wave of modulus 1.
RESPONSE = FIGURES
# From this many looks on, the least eigenvalue keeps near its bound.
STEADY_LOOKS = 40


class Spectra(NamedTuple):
    """A batch of covariances. The first axis of each array counts them.

    Attributes:
        vectors: (modes, sensors), of unit norm. Independent sources come first, strongest first.
        levels: (modes,), the eigenvalues; NaN first if the samples were not finite.
        ranks: how many modes are independent sources.
        moduli: (sensors,), each sensor's response after its noise was evened out.
        figures: the noise modes' mean level; the independent looks; the most that a mode may stand
            above that level; how many modes stand above it; what turns noise into input units; and
            whether a faint one may be an echo.
        penalties: (3, most sources + 1).
    """

    vectors: Complexes
    levels: Floats
    ranks: Integers
    moduli: Floats
    figures: Floats
    penalties: Floats


class Modes(NamedTuple):
    """The covariance in hand."""

    vectors: AnyArray
    levels: Floats
    weights: Floats  # The energy that each mode has in `Fit.data`.
    figures: Floats
    sensors: int


def new_modes(modes: int, sensors: int) -> Modes:
    vectors = complex_table(modes, sensors, np.float64)
    return Modes(vectors, np.zeros(modes), np.zeros(modes), np.zeros(FIGURES + 1), sensors)


@inlined
def take(modes: Modes, fit: Fit, spectra: Spectra, index: int) -> None:
    for mode in range(len(modes.levels)):
        modes.levels[mode] = spectra.levels[index, mode]
        for sensor in range(modes.sensors):
            value = spectra.vectors[index, mode, sensor]
            modes.vectors[mode, 0, sensor], modes.vectors[mode, 1, sensor] = value.real, value.imag
    energy = 0.0
    for sensor in range(modes.sensors):
        energy += spectra.moduli[index, sensor] ** 2
    for sensor in range(modes.sensors):
        fit.moduli[0, sensor] = spectra.moduli[index, sensor] / math.sqrt(energy)
    for figure in range(FIGURES):
        modes.figures[figure] = spectra.figures[index, figure]
    modes.figures[RESPONSE] = energy


@inlined
def excess(modes: Modes, mode: int) -> float:
    """How far a mode stands above the noise modes, in units of their level."""
    return float(max(modes.levels[mode] / modes.figures[FLOOR] - 1.0, 1e-9))


@inlined
def sampling_error(modes: Modes, mode: int) -> float:
    """The variance that noise gives each component of a mode's vector."""
    ratio = excess(modes, mode) * max(1.0, modes.sensors / len(modes.levels))
    return float((1.0 + ratio) / (ratio * ratio * modes.figures[LOOKS]))


@inlined
def quiet_energy(modes: Modes) -> float:
    """What noise alone puts in one beam of the compressed modes, if faint sources swell the floor.

    White noise's least eigenvalue lies above (1 − √(sensors / looks))² of its level.
    """
    last, looks, edge = len(modes.levels) - 1, modes.figures[LOOKS], 1.0
    if looks >= max(2 * modes.sensors, STEADY_LOOKS):
        edge = (1.0 - math.sqrt(modes.sensors / looks)) ** 2
    share = min(1.0, modes.levels[last] / (edge * modes.figures[FLOOR]))
    floor = modes.weights[last] * modes.figures[FLOOR] / modes.levels[last]
    return float(share * floor * len(modes.levels) / modes.sensors)


@inlined
def _shrinkage(modes: Modes, mode: int) -> float:
    return float(1.0 / (1.0 + excess(modes, mode) / modes.figures[CAP]))


@step
def load_signal(modes: Modes, fit: Fit, rank: int, by_strength: bool) -> None:
    """The first `rank` modes alone."""
    for mode in range(rank):
        modes.weights[mode] = excess(modes, mode) * _shrinkage(modes, mode) if by_strength else 1.0
    fit.snapshots[0] = 1.0
    _load(modes, fit, rank)


@step
def load_compressed(modes: Modes, fit: Fit, rank: int) -> None:
    """All of them. One that is no source of its own shrinks with the strongest, which shed it."""
    for mode in range(len(modes.levels)):
        modes.weights[mode] = modes.levels[mode] / modes.figures[FLOOR]
        if mode < modes.figures[SIGNALS]:
            shrinkage = _shrinkage(modes, mode if mode < rank else 0)
            modes.weights[mode] = 1.0 + excess(modes, mode) * shrinkage
    # A strong mode's direction is known far better than its compressed weight suggests.
    fit.snapshots[0] = modes.figures[LOOKS] / (len(modes.levels) * _shrinkage(modes, 0))
    _load(modes, fit, len(modes.levels))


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
