"""The wavefront of one source, from the channels' covariance.

That covariance is v·vᴴ plus a diagonal of noise. Only the off-diagonal part is fitted, so unequal
noise does not bias the wavefront v.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import Complexes, Floats, Integers

MIN_SNAPSHOTS = 10
# The power of whatever else is coherent across the array, relative to the source: -13 dB.
MAX_INTERFERENCE = 0.05
# A channel this far below the median (-20 dB) is broken, and correcting it would amplify noise.
DEAD_GAIN = 0.1
ITERATIONS = 100
MANY = "there is more than one source, or it or the phases moved"
WEAK = "the source is too weak; make it stronger, or use more snapshots"


class Wavefront(NamedTuple):
    """Attributes:
    wave: v, at any scale.
    snr: in each channel and one snapshot.
    variance: of each entry of `wave`, relative to its own size.
    interference: the power of a second source or of movement, relative to the source.
    """

    wave: Complexes
    snr: Floats
    variance: Floats
    interference: float


def wavefront_of(total: Complexes, snapshots: int) -> Wavefront:
    """From Σ y·yᴴ, which is not all zeros."""
    powers = np.maximum(total.diagonal().real, 1e-30 * total.diagonal().real.max())
    sizes = np.sqrt(powers)
    covariance = total / sizes / sizes[:, None]
    wave = _rank_one(covariance)
    signal = np.clip(np.abs(wave) ** 2, 1e-12, 1 - 1e-12)
    snr = signal / (1 - signal)
    variance = (1 + 1 / snr.sum()) / (snapshots * snr)
    return Wavefront(wave * sizes, snr, variance, _interference(covariance, wave, snapshots))


def refuse_dead(channels: Integers, sizes: Floats) -> None:
    if not sizes.any():
        raise InputError("calibration refused: every sample is zero")
    if dead := ",".join(map(str, channels[sizes <= DEAD_GAIN * np.median(sizes)])):
        raise InputError(
            f"calibration refused: no signal on channels {dead}; "
            f"give --dead-channels {dead}, or in the library wired(dead_channels=[{dead}])"
        )


def misfits(one: Complexes, other: Complexes) -> Floats:
    """The share of each wavefront that the other does not explain."""
    sizes = np.sum(np.abs(one) ** 2, axis=-1) * np.sum(np.abs(other) ** 2, axis=-1)
    overlaps = np.abs(np.sum(one.conj() * other, axis=-1)) ** 2
    return np.asarray(np.maximum(1 - overlaps / np.maximum(sizes, 1e-300), 0))


def _rank_one(covariance: Complexes) -> Complexes:
    """The v whose v·vᴴ fits the off-diagonal entries best."""
    off_diagonal = covariance - np.diag(covariance.diagonal())
    values, vectors = np.linalg.eigh(off_diagonal)
    n = len(values)
    wave: Complexes = vectors[:, -1] * math.sqrt(max(values[-1], 1e-12) * n / (n - 1))
    for _ in range(ITERATIONS):
        others = np.sum(np.abs(wave) ** 2) - np.abs(wave) ** 2
        wave = (wave + off_diagonal @ wave / np.maximum(others, 1e-12)) / 2
    return wave


def _interference(covariance: Complexes, wave: Complexes, snapshots: int) -> float:
    """The strongest pattern that the source leaves unexplained, less what noise would show."""
    rest = covariance - np.outer(wave, wave.conj())
    noise, ratio = float(np.abs(rest.diagonal()).mean()), len(wave) / snapshots
    np.fill_diagonal(rest, 0)
    by_chance = noise * (2 * math.sqrt(ratio) + ratio)  # The Marchenko–Pastur edge.
    return max(
        0.0, float(np.linalg.eigvalsh(rest)[-1] - by_chance) / float(np.vdot(wave, wave).real)
    )
