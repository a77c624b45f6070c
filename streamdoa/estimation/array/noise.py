"""Noise that is not white: a measured covariance, and the margin behind `noise_error`."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.response import Response
from streamdoa.estimation.checks import Complexes, Floats

# No direction is taken to be quieter than this share of the mean, which may be a lucky measurement.
QUIETEST = 1e-4
# Crosstalk joins neighbours only, so it does not shrink with the array. It counts as shared among
# at least this many sensors.
LEAST_SHARING = 8
# Diffuse noise is far commoner than shared noise: this many times as much of it is allowed.
DIFFUSE_PER_SHARED, MOST_DIFFUSE = 10, 0.9


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """Wideband noise: the input channels' covariance at each offset from the carrier, in Hz.

    If it `is_conjugated`, the samples were, before their transform.
    """

    offsets: Floats
    covariances: Complexes
    is_conjugated: bool = False
    origin: str = "noise"

    def __str__(self) -> str:
        return self.origin

    def for_bins(self, array: SensorArray, offsets: Floats) -> Complexes:
        """Of the ideal array's working sensors. Each bin takes the nearest that was measured."""
        gaps, (low, high) = np.abs(offsets[:, None] - self.offsets), self.offsets[[0, -1]]
        if gaps.min(axis=1).max() > 2 * np.diff(self.offsets).max(initial=0):
            raise ValueError(f"{self} was measured from {low:g} to {high:g} Hz, short of the band")
        if self.is_conjugated != array.conjugate:
            raise ValueError(f"{self} was measured with conjugate = {self.is_conjugated}")
        plain = replace(array, conjugate=False)
        if array.conjugate and array.gains is not None:
            plain = plain.calibrated(array.gains.conj())
        nearest = self.covariances[gaps.argmin(axis=1)]
        return np.array([ideal_covariance(plain, self.origin, each) for each in nearest])


def ideal_covariance(array: SensorArray, name: str, covariance: ArrayLike) -> Complexes:
    """A covariance of the input channels, as the ideal array's working sensors would give it."""
    matrix, live = checks.numbers(name, covariance), array.live_channels
    if matrix.shape != (array.sensors, array.sensors):
        raise ValueError(f"{name} must have shape {(array.sensors,) * 2}, not {matrix.shape}")
    matrix = checks.finite_complexes(name, matrix[np.ix_(live, live)])
    size = np.abs(matrix).max()
    if np.abs(matrix - matrix.conj().T).max() > 1e-3 * size:
        raise ValueError(f"{name} is not Hermitian, so it is no mean of y·yᴴ")
    if np.linalg.eigvalsh(matrix)[0] < -1e-3 * size * len(matrix):
        raise ValueError(f"{name} has a negative eigenvalue, so it is no mean of y·yᴴ")
    if (gains := array.channel_gains) is not None:
        matrix = matrix / np.outer(gains[live], gains[live].conj())
    matrix = (matrix + matrix.conj().T) / 2
    return np.asarray(matrix.conj() if array.conjugate else matrix, np.complex128)


def whitening_matrix(array: SensorArray, noise: ArrayLike) -> Complexes:
    """W = (R / mean eigenvalue)^(−½), for the noise's covariance R of shape (sensors, sensors).

    It makes that noise white, and leaves its mean power as it is.
    """
    levels, vectors = np.linalg.eigh(ideal_covariance(array, "noise", noise))
    if levels[-1] <= 0:
        raise ValueError("noise is all zeros")
    shares = np.maximum(levels / levels.mean(), QUIETEST)
    return np.asarray((vectors / np.sqrt(shares)) @ vectors.conj().T)


def noise_margin(response: Response, noise_error: float, is_measured: bool) -> float:
    """How many times as strong noise may be in one beam as it is in the others.

    A share `noise_error` of each sensor's noise may be common to all, and so add up in one beam.
    Unless the noise was measured, some may also be diffuse, which close sensors hear alike.
    """
    n = len(response.positions)
    shared = 1 + noise_error * max(n, LEAST_SHARING)
    if is_measured:
        return shared
    diffuse = min(DIFFUSE_PER_SHARED * noise_error, MOST_DIFFUSE)
    levels = 1 - diffuse + diffuse * np.linalg.eigvalsh(response.diffuse_coherence())
    return max(shared, float(np.max(levels[1:] * np.arange(1, n) / np.cumsum(levels)[:-1])))
