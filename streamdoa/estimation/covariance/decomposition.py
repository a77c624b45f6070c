"""The modes of batches of covariances, with their looks and their noise."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from streamdoa.compiler.pinned import pin
from streamdoa.estimation.checks import Complexes, Floats, Integers
from streamdoa.estimation.covariance.decomposition_kernel import LOOKS_STEP, Summariser, summarise
from streamdoa.estimation.covariance.eigensolver import ROUNDING, new_eigen
from streamdoa.estimation.covariance.rank import Counter, new_evening
from streamdoa.estimation.covariance.waveforms import new_waveforms
from streamdoa.estimation.covariance.weighting import FIGURES, FLOOR, LOOKS, NOISE_SCALE
from streamdoa.estimation.estimates import LARGEST_VALUE

# White noise's largest eigenvalue passes (√looks + √dimensions + this)² once in some thousands.
EDGE_DEVIATIONS, REST_CHANCE = 0.9, 0.01
# The chance that Gaussian noise has a snapshot in its group that passes for an impulse.
IMPULSE_CHANCE = 0.02
# With more sensors than this, and than snapshots, an SVD is quicker than the covariance.
SVD_SENSORS = 32


class Modes(NamedTuple):
    """R = Σ level·v·vᴴ, strongest first. There are min(snapshots, sensors) modes."""

    levels: Floats  # (results, modes)
    vectors: Complexes  # (results, modes, sensors)


class Summary(NamedTuple):
    """As `Spectra` has them. `gains` are what evened each sensor's noise out."""

    eigen: Modes
    gains: Floats
    moduli: Floats
    figures: Floats


class Wariness(NamedTuple):
    margin: float
    clips_impulses: bool
    evens_noise: bool
    model_error: float


class Summaries:
    """For one thread, and one number of snapshots."""

    def __init__(self, sensors: int, snapshots: int, has_samples: bool, wary: Wariness) -> None:
        self._shape = modes, _ = min(snapshots, sensors), sensors
        self._snapshots = snapshots
        self._is_given = not has_samples or sensors > max(snapshots, SVD_SENSORS)
        steps = math.ceil(math.log(snapshots, LOOKS_STEP)) if has_samples else 0
        looks = np.maximum(snapshots / LOOKS_STEP ** np.arange(steps + 1), 1)
        clips = has_samples and wary.clips_impulses and snapshots >= 2 * sensors
        held = modes if self._is_given else sensors
        work = Summariser(
            new_waveforms(snapshots * has_samples, sensors, modes),
            new_eigen(sensors, held),
            Counter(_edges(looks, sensors, modes), float(wary.margin)),
            new_evening(sensors, held),
            looks,
            self._is_given,
            _impulse_limit(snapshots, sensors) if clips else 0.0,
            wary.evens_noise,
            float(wary.model_error**2),
        )
        self._work = pin(work)

    def of_snapshots(self, groups: Complexes) -> Summary:
        """`groups` has shape (results, snapshots, sensors). Its impulses are scaled down."""
        size = len(groups)
        if not self._is_given:
            empty = np.zeros((size, self._shape[0])), np.zeros((size, *self._shape), np.complex128)
            return self._summary(groups, Modes(*empty), np.empty(size))
        with np.errstate(all="ignore"):
            powers = np.mean(np.abs(groups) ** 2, axis=(1, 2))
        _, sizes, vectors = np.linalg.svd(_at_unit(groups, powers, 0.5), full_matrices=False)
        levels = np.maximum(sizes**2, ROUNDING * sizes[:, :1] ** 2) / self._snapshots
        return self._summary(groups, Modes(levels, np.ascontiguousarray(vectors)), powers)

    def of_covariances(self, matrices: Complexes, precision: float) -> Summary:
        powers = matrices.diagonal(axis1=1, axis2=2).real.mean(axis=1)
        eigen = _eigen(_at_unit(matrices, powers, 1), self._shape[0], max(ROUNDING, precision))
        return self._summary(np.empty((0, 0, 0), np.complex128), eigen, powers)

    def _summary(self, groups: Complexes, eigen: Modes, powers: Floats) -> Summary:
        """The first level is NaN where the input is not finite, and 0 where it is silent."""
        gains, moduli = np.ones((2, len(powers), self._shape[1]))
        figures = np.zeros((len(powers), FIGURES))
        figures[:, LOOKS], figures[:, NOISE_SCALE] = self._snapshots, 1
        summarise(groups, self._work, *eigen, powers, gains, moduli, figures)
        powers[~(powers <= LARGEST_VALUE**2)] = np.nan
        eigen.levels[:] *= powers[:, None]
        figures[:, FLOOR] *= powers
        return Summary(eigen, gains, moduli, figures)


def _at_unit(matrices: Complexes, powers: Floats, exponent: float) -> Complexes:
    """What is not finite, or is silent, becomes the identity."""
    units = np.tile(np.eye(*matrices.shape[1:], dtype=np.complex128), (len(matrices), 1, 1))
    is_usable = ((powers > 1e-290) & (powers <= LARGEST_VALUE**2))[:, None, None]
    scales = np.where(is_usable, powers[:, None, None], 1) ** exponent
    return np.asarray(np.divide(matrices, scales, out=units, where=is_usable))


def _eigen(matrices: Complexes, modes: int, rounding: float) -> Modes:
    levels, vectors = np.linalg.eigh(matrices)
    levels = np.maximum(levels, rounding * levels[:, -1:])[:, ::-1][:, :modes]
    return Modes(
        levels.copy(), np.ascontiguousarray(vectors.transpose(0, 2, 1)[:, ::-1][:, :modes])
    )


def _edges(looks: Floats, sensors: int, modes: int) -> Floats:
    above = np.arange(modes - 1)
    rows, columns = looks[:, None] - above, sensors - above
    edge = (np.sqrt(np.maximum(rows, 1)) + np.sqrt(columns) + EDGE_DEVIATIONS) ** 2
    rest = gammaincinv(np.maximum((rows - 1) * (columns - 1), 0.5), REST_CHANCE)
    # With few looks, the last modes of oversampled data are empty whatever the scene.
    return np.where(rows > np.maximum(above, 1), edge / rest, np.inf)


def _impulse_limit(snapshots: int, sensors: int) -> float:
    others = gammainccinv(snapshots - sensors, 0.9)
    return float(gammainccinv(sensors, IMPULSE_CHANCE / snapshots) / others)


def unwhitened_sources(
    eigen: Modes, ranks: Integers, floors: Floats, whitener: Complexes
) -> tuple[Integers, Modes, Floats]:
    """The results that have sources, as if only those were there, in white noise.

    That noise is as far below the weakest source as in the whitened data. The last array tells how
    many times louder the real noise is.
    """
    rows = np.flatnonzero((ranks > 0) & (floors > 1e-290))
    levels, modes = eigen.levels[rows] / floors[rows, None], eigen.levels.shape[1]
    powers = np.where(np.arange(modes) < ranks[rows, None], levels - 1, 0)
    waves = eigen.vectors[rows] @ np.linalg.inv(whitener).T
    found = _eigen((waves.transpose(0, 2, 1) * powers[:, None]) @ waves.conj(), modes, 0)
    last = np.arange(len(rows)), ranks[rows] - 1
    loss = np.maximum(powers[last] / found.levels[last], 1)
    return (
        rows,
        found._replace(levels=(found.levels + 1 / loss[:, None]) * floors[rows, None]),
        loss,
    )
