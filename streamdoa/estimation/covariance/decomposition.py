"""The eigendecomposition of covariances, with the number of signals and the level of the noise."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from streamdoa.compiler.pinned import pin
from streamdoa.estimation.batches import SMALLEST_ENERGY
from streamdoa.estimation.checks import Complexes, Floats
from streamdoa.estimation.covariance import stat
from streamdoa.estimation.covariance.decomposition_kernel import (
    BRACKET_RATIO,
    Decomposition,
    DecompositionWork,
    decompose_batch,
)
from streamdoa.estimation.covariance.eigensolver import ROUNDING, new_eigen
from streamdoa.estimation.covariance.rank import RankTest, new_equaliser
from streamdoa.estimation.covariance.waveforms import new_waveforms
from streamdoa.estimation.estimates import LARGEST_VALUE

# White noise's largest eigenvalue passes (√snapshots + √dimensions + this)² once in some thousands.
EDGE_DEVIATIONS, REST_CHANCE = 0.9, 0.01
# The chance that Gaussian noise has a snapshot in its group that passes for an impulse.
IMPULSE_CHANCE = 0.02
# With more sensors than this, and than snapshots, an SVD is quicker than the covariance.
SVD_SENSORS = 32


class NoiseHandling(NamedTuple):
    margin: float  # From `noise_margin`.
    clips_impulses: bool
    equalises: bool
    model_error: float


class Decomposer:
    """For one thread, and one number of snapshots."""

    def __init__(
        self, sensors: int, snapshots: int, has_samples: bool, noise: NoiseHandling
    ) -> None:
        self._shape = modes, _ = min(snapshots, sensors), sensors
        self._snapshots = snapshots
        self._is_given = not has_samples or sensors > max(snapshots, SVD_SENSORS)
        brackets = math.ceil(math.log(snapshots, BRACKET_RATIO)) if has_samples else 0
        effective = np.maximum(snapshots / BRACKET_RATIO ** np.arange(brackets + 1), 1)
        clips = has_samples and noise.clips_impulses and snapshots >= 2 * sensors
        held = modes if self._is_given else sensors
        work = DecompositionWork(
            new_waveforms(snapshots * has_samples, sensors, modes),
            new_eigen(sensors, held),
            RankTest(_edges(effective, sensors, modes), float(noise.margin)),
            new_equaliser(sensors, held),
            effective,
            self._is_given,
            _impulse_limit(snapshots, sensors) if clips else 0.0,
            noise.equalises,
            float(noise.model_error**2),
        )
        self._work = pin(work)

    def of_snapshots(self, groups: Complexes) -> Decomposition:
        """`groups` has shape (results, snapshots, sensors). Its impulses are scaled down."""
        if not self._is_given:
            shape = len(groups), *self._shape
            return self._decomposed(groups, np.zeros(shape[:2]), np.zeros(shape, np.complex128))
        with np.errstate(all="ignore"):
            powers = np.mean(np.abs(groups) ** 2, axis=(1, 2))
        _, sizes, vectors = np.linalg.svd(_at_unit(groups, powers, 0.5), full_matrices=False)
        values = np.maximum(sizes**2, ROUNDING * sizes[:, :1] ** 2) / self._snapshots
        return self._decomposed(groups, values, np.ascontiguousarray(vectors), powers)

    def of_covariances(self, matrices: Complexes, precision: float) -> Decomposition:
        powers = matrices.diagonal(axis1=1, axis2=2).real.mean(axis=1)
        eigen = strongest_modes(
            _at_unit(matrices, powers, 1), self._shape[0], max(ROUNDING, precision)
        )
        return self._decomposed(np.empty((0, 0, 0), np.complex128), *eigen, powers)

    def _decomposed(
        self, groups: Complexes, values: Floats, vectors: Complexes, powers: Floats | None = None
    ) -> Decomposition:
        moduli, stats = np.ones((len(values), self._shape[1])), np.zeros((len(values), stat.COUNT))
        if powers is not None:
            stats[:, stat.POWER] = powers
        found = Decomposition(values, vectors, moduli.copy(), moduli, stats)
        decompose_batch(groups, self._work, *found)
        return found


def _at_unit(matrices: Complexes, powers: Floats, exponent: float) -> Complexes:
    """What is not finite, or is silent, becomes the identity."""
    units = np.tile(np.eye(*matrices.shape[1:], dtype=np.complex128), (len(matrices), 1, 1))
    is_usable = ((powers > SMALLEST_ENERGY) & (powers <= LARGEST_VALUE**2))[:, None, None]
    scales = np.where(is_usable, powers[:, None, None], 1) ** exponent
    return np.asarray(np.divide(matrices, scales, out=units, where=is_usable))


def strongest_modes(matrices: Complexes, modes: int, rounding: float) -> tuple[Floats, Complexes]:
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, rounding * values[:, -1:])[:, ::-1][:, :modes]
    return values.copy(), np.ascontiguousarray(vectors.transpose(0, 2, 1)[:, ::-1][:, :modes])


def _edges(effective: Floats, sensors: int, modes: int) -> Floats:
    """The most that white noise's largest mode is over the sum of those below it.

    The shape is (brackets, modes − 1). With r snapshots and c sensors left beside the stronger
    modes:

        the largest is near the Marchenko–Pastur edge, (√r + √c)²
        the sum has the distribution Gamma((r − 1)·(c − 1))
    """
    above = np.arange(modes - 1)
    rows, columns = effective[:, None] - above, sensors - above
    edge = (np.sqrt(np.maximum(rows, 1)) + np.sqrt(columns) + EDGE_DEVIATIONS) ** 2
    rest = gammaincinv(np.maximum((rows - 1) * (columns - 1), 0.5), REST_CHANCE)
    # With few snapshots, the last modes of oversampled data are empty whatever the scene.
    return np.where(rows > np.maximum(above, 1), edge / rest, np.inf)


def _impulse_limit(snapshots: int, sensors: int) -> float:
    others = gammainccinv(snapshots - sensors, 0.9)
    return float(gammainccinv(sensors, IMPULSE_CHANCE / snapshots) / others)
