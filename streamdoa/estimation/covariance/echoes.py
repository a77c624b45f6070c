"""Tell the modes that a source sheds, as it moves or echoes, from other transmitters."""

import numpy as np

from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.covariance import stat
from streamdoa.estimation.covariance.decomposition_kernel import ECHO_SHARE, Decomposition
from streamdoa.estimation.covariance.waveforms import LAGS

SAME_BAND = 0.45


def set_echoes_aside(groups: Complexes, found: Decomposition, model_error: float) -> Integers:
    """Move behind the independent modes the faint ones that the strongest source sheds.

    A source that moves sheds its own waveform times a ramp, and an echo is that waveform delayed.
    Returns how many signal modes are left in front.
    """
    signals = found.stats[:, stat.SIGNALS].astype(np.int64)
    if len(rows := np.flatnonzero(found.stats[:, stat.MAY_ECHO])) == 0:
        return signals
    ranks, modes = signals.copy(), np.arange(found.values.shape[1])
    is_faint = (modes < signals[:, None]) & (found.values < model_error**2 * found.values[:, :1])
    count = int(signals[rows].max())
    beams = found.vectors[rows, :count].conj() * found.gains[rows, None]
    waves = groups[rows] @ beams.transpose(0, 2, 1) / np.sqrt(found.values[rows, None, :1])
    is_echo = np.zeros((len(rows), len(modes)), bool)
    is_echo[:, :count] = is_faint[rows, :count] & _follow_the_first(waves)
    order = np.argsort(is_echo + 2 * (modes >= signals[rows, None]), axis=1, kind="stable")
    found.values[rows] = np.take_along_axis(found.values[rows], order, axis=1)
    found.vectors[rows] = np.take_along_axis(found.vectors[rows], order[..., None], axis=1)
    ranks[rows] -= is_echo.sum(axis=1)
    return ranks


def _follow_the_first(waves: Complexes) -> AnyArray:
    """Whether each waveform, shape (results, snapshots, modes), is the first ramped or delayed."""
    first, ramp = waves[..., 0], np.linspace(-1, 1, waves.shape[1])
    moves = _predicted_share(waves, [first, first * ramp, first * ramp**2]) > ECHO_SHARE
    delayed = [np.roll(first, lag, axis=1) for lag in range(-LAGS, LAGS + 1)]
    echoes = _predicted_share(waves, delayed) > ECHO_SHARE
    # Delays make a filter, which could also pick out a transmitter of another frequency.
    spectra = np.abs(np.fft.fft(waves, axis=1))
    spectra /= np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-300)
    shares_the_band = np.sum(spectra * spectra[..., :1], axis=1) ** 2 > SAME_BAND
    return np.asarray(moves | (echoes & shares_the_band))


def _predicted_share(waves: Complexes, predictors: list[Complexes]) -> Floats:
    basis = np.linalg.qr(np.stack(predictors, axis=2)[:, LAGS:-LAGS])[0]
    middle = waves[:, LAGS:-LAGS]
    explained = np.sum(np.abs(basis.conj().transpose(0, 2, 1) @ middle) ** 2, axis=1)
    return np.asarray(explained / np.maximum(np.sum(np.abs(middle) ** 2, axis=1), 1e-300))
