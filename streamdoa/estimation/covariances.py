"""The eigenvectors of batches of covariances: which stand above the noise, and how even that is."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.estimates import LARGEST_VALUE

# Eigenvalues below this share of the largest are rounding.
ROUNDING = 1e-12
# White noise's largest eigenvalue passes (√looks + √dimensions + this)² once in some thousands.
EDGE_DEVIATIONS, REST_CHANCE = 0.9, 0.01
# A fainter mode may be one of the many of a glowing sky or of coupled noise. Beams judge those.
LEAST_SIGNAL = 2.0
# A sensor's noise counts as unequal from this ratio on, besides what sampling explains.
UNEVEN, CHANCE_DEVIATIONS = 1.25, 3.0
# A quiet sensor more likely has a low gain than little noise, so it is not trusted much more than
# the others. Below this share of their noise it is dead.
MOST_TRUST, DEAD = 1.4, 0.03


class Eigen(NamedTuple):
    """R = Σ level·v·vᴴ, strongest first. There are min(snapshots, sensors) modes."""

    levels: Floats  # (results, modes)
    vectors: Complexes  # (results, modes, sensors)


def of_snapshots(groups: Complexes) -> tuple[Complexes, Eigen, Floats]:
    """The groups at unit power, their modes, and the powers: NaN where a value is not finite."""
    parts = groups.view(np.float64).reshape(len(groups), -1)
    with np.errstate(invalid="ignore", over="ignore", under="ignore"):
        powers = np.einsum("ij,ij->i", parts, parts) / groups[0].size
        powers[~(powers <= LARGEST_VALUE**2)] = np.nan
        usable = powers > 1e-290
        groups = groups * np.where(usable, powers, 1)[:, None, None] ** -0.5
    groups[~usable] = np.eye(*groups.shape[1:])
    return groups, decompose(groups), powers


def decompose(groups: Complexes) -> Eigen:
    _, snapshots, sensors = groups.shape
    if snapshots >= sensors:
        return _eigen(groups.transpose(0, 2, 1) @ groups.conj() / snapshots, sensors, ROUNDING)
    _, sizes, vectors = np.linalg.svd(groups, full_matrices=False)
    levels = sizes**2 / snapshots
    return Eigen(np.maximum(levels, ROUNDING * levels[:, :1]), np.ascontiguousarray(vectors))


def of_covariances(matrices: Complexes, snapshots: int, precision: float) -> tuple[Eigen, Floats]:
    powers = matrices.diagonal(axis1=1, axis2=2).real.mean(axis=1)
    powers[~(powers <= LARGEST_VALUE**2)] = np.nan
    units = np.tile(np.eye(matrices.shape[1], dtype=np.complex128), (len(matrices), 1, 1))
    np.divide(matrices, powers[:, None, None], out=units, where=powers[:, None, None] > 0)
    return _eigen(units, snapshots, max(ROUNDING, precision)), powers


def _eigen(matrices: Complexes, modes: int, rounding: float) -> Eigen:
    levels, vectors = np.linalg.eigh(matrices)
    levels = np.maximum(levels, rounding * levels[:, -1:])[:, ::-1][:, :modes]
    return Eigen(
        levels.copy(), np.ascontiguousarray(vectors.transpose(0, 2, 1)[:, ::-1][:, :modes])
    )


def count_signals(levels: Floats, sensors: int, looks: Floats, margin: float) -> Integers:
    """Up to the last mode that stands further above those below it than noise's largest would."""
    steps, step_of = np.unique(looks, return_inverse=True)
    above = np.arange(levels.shape[1] - 1)
    rows, columns = steps[:, None] - above, sensors - above
    edge = (np.sqrt(np.maximum(rows, 1)) + np.sqrt(columns) + EDGE_DEVIATIONS) ** 2
    rest = gammaincinv(np.maximum((rows - 1) * (columns - 1), 0.5), REST_CHANCE)
    ratios = np.maximum(margin * edge / rest, LEAST_SIGNAL / (levels.shape[1] - 1 - above))
    # With few looks, the last modes of oversampled data are empty whatever the scene.
    ratios = np.where(rows > np.maximum(above, 1), ratios, np.inf)
    below = np.cumsum(levels[:, :0:-1], axis=1)[:, ::-1]
    stands_out = levels[:, :-1] > ratios[step_of] * below
    return np.asarray((stands_out * (above + 1)).max(axis=1, initial=0))


def noise_floors(levels: Floats, signals: Integers) -> Floats:
    return np.asarray(levels.mean(axis=1, where=np.arange(levels.shape[1]) >= signals[:, None]))


def unwhitened_sources(
    eigen: Eigen, ranks: Integers, floors: Floats, whitener: Complexes
) -> tuple[Integers, Eigen, Floats]:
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


def even_out_noise(
    eigen: Eigen, signals: Integers, looks: Floats, margin: float, gains: Floats, moduli: Floats
) -> None:
    """Where sensors differ in noise, scale them alike, if that leaves no more signals to explain.

    What the other sensors cannot predict of one is its own noise: 1 / (R⁻¹)ₘₘ. It changes its
    arguments: `gains` gets the scaling, and `moduli` what a plane wave then looks like.
    """
    n = eigen.vectors.shape[2]
    if eigen.levels.shape[1] < n:
        return
    shares = np.abs(eigen.vectors) ** 2
    own = 1 / np.einsum("rms,rm->rs", shares, 1 / eigen.levels)
    rows = np.flatnonzero(
        (looks >= 2 * n) & _looks_uneven(own, shares, eigen.levels, signals, looks)
    )
    if len(rows) == 0:
        return
    own, looks = own[rows], looks[rows]
    vectors = eigen.vectors[rows]
    matrices = (vectors.transpose(0, 2, 1) * eigen.levels[rows, None]) @ vectors.conj()
    powers = matrices.diagonal(0, 1, 2).real
    is_dead = (powers < DEAD * np.median(powers, axis=1, keepdims=True)) & (
        own < DEAD * np.median(own, axis=1, keepdims=True)
    )
    first = _evened(matrices, own, is_dead)
    strong = count_signals(first.levels, n, looks, 2 * margin)
    own = own * np.maximum(1 - _leverage(np.abs(first.vectors) ** 2, first.levels, strong), 0.05)
    own = _beyond_chance(own, looks - n + 1)
    second = _evened(matrices, own, is_dead)
    found = count_signals(second.levels, n, looks, margin)
    is_better = (found <= signals[rows]) & ((n - strong) ** 2 >= n + strong)
    typical = np.median(own, axis=1, keepdims=True)
    scaling = np.sqrt(typical / own)
    rows = rows[is_better]
    eigen.levels[rows], eigen.vectors[rows] = (
        (second.levels * typical)[is_better],
        second.vectors[is_better],
    )
    signals[rows], gains[rows] = found[is_better], scaling[is_better]
    moduli[rows] = np.where(is_dead, 0, np.minimum(scaling, MOST_TRUST))[is_better]


def _beyond_chance(noise: Floats, looks: Floats) -> Floats:
    """Differences that sampling explains are none: heeding them would only weigh sensors
    wrongly.
    """
    typical = np.median(noise, axis=1, keepdims=True)
    logs = np.log(noise / typical)
    kept = np.maximum(1 - CHANCE_DEVIATIONS**2 / np.maximum(looks[:, None] * logs**2, 1e-9), 0)
    return np.asarray(typical * np.exp(logs * kept))


def _leverage(shares: Floats, levels: Floats, signals: Integers) -> Floats:
    """How much of each sensor the signal modes take up."""
    is_signal = np.arange(levels.shape[1]) < signals[:, None]
    weights = is_signal * (1 - noise_floors(levels, signals)[:, None] / levels)
    return np.asarray(np.einsum("rms,rm->rs", shares, weights))


def _looks_uneven(
    own: Floats, shares: Floats, levels: Floats, signals: Integers, looks: Floats
) -> AnyArray:
    """Whether one sensor makes up a mode by itself, or the noise beside the modes is unequal."""
    n, leverage = own.shape[1], _leverage(shares, levels, signals)
    noise = own * (1 - leverage)
    spread = noise.max(axis=1) > noise.min(axis=1) * UNEVEN * np.exp(6 / np.sqrt(looks))
    return np.asarray(spread | (leverage.max(axis=1) > 0.35 + 0.65 * signals / n))


def _evened(matrices: Complexes, noise: Floats, is_dead: AnyArray) -> Eigen:
    scaling = np.where(is_dead, 0, noise**-0.5)
    scaled = matrices * scaling[:, :, None] * scaling[:, None]
    return _eigen(scaled + is_dead[:, None] * np.eye(noise.shape[1]), noise.shape[1], ROUNDING)
