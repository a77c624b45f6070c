"""What snapshots show in time that their covariance does not: oversampling, impulses and echoes."""

import numpy as np
from scipy.special import gammainccinv

from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.covariances import Eigen, decompose

# The chance that Gaussian noise has a snapshot in its group that passes for an impulse.
IMPULSE_CHANCE = 0.02
# A correlation in time counts from this many times the square that chance gives it.
CORRELATED = 6.0
# A faint mode is an echo of the strongest if that one's waveform predicts this much of its own.
ECHO_SHARE, ECHO_LEAST_LOOKS, SAME_BAND = 0.5, 20, 0.45


def looks_in(groups: Complexes, eigen: Eigen, clips: bool) -> tuple[Complexes, Eigen, Floats]:
    """How many independent snapshots of Gaussian noise each group is worth.

    With `clips`, impulses are first scaled down, which changes `groups` and `eigen`.
    """
    _, snapshots, n = groups.shape
    noise = _noise_waveforms(groups, eigen)
    if snapshots < 2 * n:  # Too few to tell a stray snapshot from the shape of the covariance.
        sizes = np.sum(np.abs(groups) ** 2, axis=2)
    else:
        sizes = np.sum(
            noise.view(np.float64) ** 2 * np.repeat(eigen.levels, 2, axis=1)[:, None], axis=2
        )
        weights = _impulse_weights(sizes / snapshots, n) if clips else np.ones(sizes.shape)
        if len(rows := np.flatnonzero(weights.min(axis=1) < 1)):
            groups[rows] *= np.sqrt(weights[rows, :, None])
            eigen.levels[rows], eigen.vectors[rows] = again = decompose(groups[rows])
            noise[rows] = _noise_waveforms(groups[rows], again)
            sizes[rows] = np.sum(np.abs(noise[rows]) ** 2 * again.levels[:, None], axis=2)
    return groups, eigen, np.maximum(_even_looks(sizes, n) / _correlation_length(noise), 1)


def _noise_waveforms(groups: Complexes, eigen: Eigen) -> Complexes:
    """Each mode's waveform over its level, which all but removes the strong ones."""
    levels = eigen.levels
    if groups.shape[1] < 2 * groups.shape[2]:  # The last modes are then small by chance.
        levels = np.maximum(levels, levels[:, levels.shape[1] // 2 :].mean(axis=1, keepdims=True))
    return np.asarray(groups @ (eigen.vectors.conj() / levels[..., None]).transpose(0, 2, 1))


def _impulse_weights(leverage: Floats, sensors: int) -> Floats:
    """Scale each snapshot until it is no further from the others than Gaussian noise would be.

    `leverage` is its share of the covariance along itself. The snapshots of a burst lie along each
    other, so none has much of it.
    """
    snapshots = leverage.shape[1]
    others = gammainccinv(snapshots - sensors, 0.9)
    limit = gammainccinv(sensors, IMPULSE_CHANCE / snapshots) / others
    allowed = limit * np.maximum(1 - leverage, 1e-12) / np.maximum(leverage, 1e-300)
    return np.asarray(np.minimum(1, allowed))


def _even_looks(sizes: Floats, sensors: int) -> Floats:
    """Snapshots of unequal size count as fewer, by their kurtosis."""
    snapshots = sizes.shape[1]
    kurtosis = snapshots * np.sum(sizes**2, axis=1) / sizes.sum(axis=1) ** 2 / (1 + 1 / sensors)
    chance = 3 / (sensors * np.sqrt(snapshots))
    return np.asarray(snapshots / np.maximum(kurtosis - chance, 1))


def _correlation_length(waveforms: Complexes) -> Floats:
    """Σ|ρ(τ)|² over all lags: how many snapshots make one look. Lags double while ρ lasts."""
    results, snapshots, _ = waveforms.shape
    by_mode = np.sum(waveforms.view(np.float64) ** 2, axis=1).reshape(results, -1, 2).sum(axis=2)
    energy = by_mode.sum(axis=1)
    chance = np.sum(by_mode**2, axis=1) / energy**2 / snapshots
    length, rows, lag = np.ones(results), np.arange(results), 1
    while len(rows) and lag < snapshots / 2:
        early, late = waveforms[:, :-lag].reshape(len(rows), 1, -1), waveforms[:, lag:]
        square = (
            np.abs(early.conj() @ late.reshape(len(rows), -1, 1))[:, 0, 0] ** 2 / energy[rows] ** 2
        )
        lasts = square > CORRELATED * chance[rows]
        # This lag stands for those up to half way to its neighbours, on both sides of zero.
        length[rows] += lasts * 2 * square * max(1, 0.75 * lag) * snapshots / (snapshots - lag)
        rows, waveforms, lag = rows[lasts], waveforms[lasts], 2 * lag
    return length


def set_echoes_aside(
    groups: Complexes,
    gains: Floats,
    eigen: Eigen,
    signals: Integers,
    looks: Floats,
    model_error: float,
) -> Integers:
    """Move behind the independent modes the faint ones that the strongest source sheds.

    A source that moves sheds its own waveform times a ramp, and an echo is that waveform delayed.
    Returns how many signal modes are left in front.
    """
    ranks, places = signals.copy(), np.arange(eigen.levels.shape[1])
    is_faint = (places < signals[:, None]) & (eigen.levels < model_error**2 * eigen.levels[:, :1])
    rows = np.flatnonzero(is_faint.any(axis=1) & (looks >= ECHO_LEAST_LOOKS))
    if len(rows) == 0:
        return ranks
    count = int(signals[rows].max())
    beams = eigen.vectors[rows, :count].conj() * gains[rows, None]
    waves = groups[rows] @ beams.transpose(0, 2, 1)
    is_echo = np.zeros((len(rows), len(places)), bool)
    is_echo[:, :count] = is_faint[rows, :count] & _follow_the_first(waves)
    order = np.argsort(is_echo + 2 * (places >= signals[rows, None]), axis=1, kind="stable")
    eigen.levels[rows] = np.take_along_axis(eigen.levels[rows], order, axis=1)
    eigen.vectors[rows] = np.take_along_axis(eigen.vectors[rows], order[..., None], axis=1)
    ranks[rows] -= is_echo.sum(axis=1)
    return ranks


def _follow_the_first(waves: Complexes) -> AnyArray:
    """Whether each waveform, shape (results, snapshots, modes), is the first ramped or delayed."""
    first, ramp = waves[..., 0], np.linspace(-1, 1, waves.shape[1])
    moves = _predicted_share(waves, [first, first * ramp, first * ramp**2]) > ECHO_SHARE
    echoes = (
        _predicted_share(waves, [np.roll(first, lag, axis=1) for lag in range(-2, 3)]) > ECHO_SHARE
    )
    # Delays make a filter, which could also pick out a transmitter of another frequency.
    spectra = np.abs(np.fft.fft(waves, axis=1))
    spectra /= np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-300)
    return np.asarray(
        moves | (echoes & (np.sum(spectra * spectra[..., :1], axis=1) ** 2 > SAME_BAND))
    )


def _predicted_share(waves: Complexes, predictors: list[Complexes]) -> Floats:
    basis, middle = np.linalg.qr(np.stack(predictors, axis=2)[:, 2:-2])[0], waves[:, 2:-2]
    explained = np.sum(np.abs(basis.conj().transpose(0, 2, 1) @ middle) ** 2, axis=1)
    return np.asarray(explained / np.maximum(np.sum(np.abs(middle) ** 2, axis=1), 1e-300))
