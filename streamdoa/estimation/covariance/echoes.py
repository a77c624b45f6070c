"""Tell the modes that a source sheds, as it moves or echoes, from other transmitters."""

import numpy as np

from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.batches import DOA, DOA_STD, FIT, POWER
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.covariance import stat
from streamdoa.estimation.covariance.decomposition_kernel import ECHO_SHARE, Decomposition
from streamdoa.estimation.covariance.waveforms import LAGS
from streamdoa.estimation.estimates import GOOD_FIT
from streamdoa.estimation.fitting.surface import ELEVATION, ELEVATION_STD
from streamdoa.estimation.method import Output

# An echo is resolved if it stands this many deviations from every other source.
APART = 3.0
# Of what an echo changes across the band, at least this share is in the levels.
LEVEL_SHARE = 0.15
SAME_BAND = 0.45


def set_echoes_aside(
    groups: Complexes, found: Decomposition, model_error: float
) -> tuple[Integers, Integers]:
    """Move behind the independent modes the faint ones that the strongest source sheds.

    A source that moves sheds its own waveform times a ramp, and an echo is that waveform delayed.
    Returns how many signal modes are left in front, and how many echoes come next. At least one
    result must be marked `stat.MAY_ECHO`.
    """
    signals = found.signals()
    ranks, echoes, modes = signals.copy(), 0 * signals, np.arange(found.values.shape[1])
    rows = np.flatnonzero(found.stats[:, stat.MAY_ECHO])
    is_faint = (modes < signals[:, None]) & (found.values < model_error**2 * found.values[:, :1])
    count = int(signals[rows].max())
    beams = found.vectors[rows, :count].conj() * found.gains[rows, None]
    waves = groups[rows] @ beams.transpose(0, 2, 1) / np.sqrt(found.values[rows, None, :1])
    is_shed, is_echo = np.zeros((2, len(rows), len(modes)), bool)
    moves, is_delayed = is_faint[rows, :count] & _follow_the_first(waves)
    is_shed[:, :count] = moves | is_delayed
    is_echo[:, :count] = is_delayed & ~moves & _vary_in_level(waves, found.vectors[rows, :count])
    kinds = 2 * is_shed - is_echo + 3 * (modes >= signals[rows, None])
    order = np.argsort(kinds, axis=1, kind="stable")
    found.values[rows] = np.take_along_axis(found.values[rows], order, axis=1)
    found.vectors[rows] = np.take_along_axis(found.vectors[rows], order[..., None], axis=1)
    ranks[rows] -= is_shed.sum(axis=1)
    echoes[rows] = is_echo.sum(axis=1)
    return ranks, echoes


def take_resolved(output: Output, rows: Integers, again: Output, model_error: float) -> None:
    """Put in the results that gave the echoes sources too, where those are clear.

    Elsewhere, each deviation widens by how far that would have moved its source.
    """
    before, after = output.sources[:, output.first + rows], again.sources
    gaps = _gaps_deg(before, after)
    shifts = np.fmin.reduce(gaps, axis=2)
    for field in _deviations(before):
        widened = np.minimum(np.hypot(before[field], np.nan_to_num(shifts)), 180)
        output.sources[field, output.first + rows] = widened
    is_clear = (again.counts > output.counts[output.first + rows]) & _are_distinct(after)
    # A weak echo's source was only to keep it from pulling the others.
    is_strong = after[POWER] >= model_error**2 * np.fmax.reduce(after[POWER], axis=1)[:, None]
    is_kept = is_strong | (gaps == shifts[..., None]).any(axis=1)
    order = np.argsort(~is_kept, axis=1, kind="stable")[None]
    kept = np.take_along_axis(np.where(is_kept, after, np.nan), order, axis=2)
    parts = is_kept.sum(axis=1)[is_clear], again.noise_power[is_clear], kept[:, is_clear]
    output.put(rows[is_clear], Output(*parts, 0))


def _are_distinct(sources: Floats) -> AnyArray:
    """For each result of `Output.sources`: whether all fit well, and stand apart."""
    spreads = np.hypot.reduce(sources[_deviations(sources)], axis=0)
    is_near = _gaps_deg(sources, sources) < APART * np.hypot(spreads[..., None], spreads[:, None])
    is_poor = sources[FIT] < GOOD_FIT
    return np.asarray(~np.triu(is_near, 1).any(axis=(1, 2)) & ~is_poor.any(axis=1))


def _deviations(sources: Floats) -> list[int]:
    return [field for field in (DOA_STD, ELEVATION_STD) if field < len(sources)]


def _gaps_deg(sources: Floats, others: Floats) -> Floats:
    """Between those of two `Output.sources`: shape (results, sources, others)."""
    one, other = (
        unit_vectors(each[DOA], each[ELEVATION] if len(each) > ELEVATION else 0)
        for each in (sources, others)
    )
    return np.degrees(np.arccos(np.clip(one @ other.transpose(0, 2, 1), -1, 1)))


def _follow_the_first(waves: Complexes) -> AnyArray:
    """Whether each waveform, shape (results, snapshots, modes), is the first ramped; or delayed."""
    first, ramp = waves[..., 0], np.linspace(-1, 1, waves.shape[1])
    moves = _predicted_share(waves, [first, first * ramp, first * ramp**2]) > ECHO_SHARE
    delayed = [np.roll(first, lag, axis=1) for lag in range(-LAGS, LAGS + 1)]
    echoes = _predicted_share(waves, delayed) > ECHO_SHARE
    # Delays make a filter, which could also pick out a transmitter of another frequency.
    spectra = np.abs(np.fft.fft(waves, axis=1))
    spectra /= np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-300)
    shares_the_band = np.sum(spectra * spectra[..., :1], axis=1) ** 2 > SAME_BAND
    return np.array([moves, echoes & shares_the_band])


def _vary_in_level(waves: Complexes, vectors: Complexes) -> AnyArray:
    """Whether each mode changes the first one's levels across the band, as an echo does.

    A wide band across the array, or channels that are out of step, change only its phases.
    """
    spectra = np.fft.fft(waves, axis=1)
    turns = np.exp(2j * np.pi * np.fft.fftfreq(waves.shape[1]))
    middle = np.abs(spectra[..., 0]) ** 2 @ turns
    offsets = (turns * np.exp(-1j * np.angle(middle))[:, None]).imag
    slopes = np.einsum("rf,rfm->rm", offsets * spectra[..., 0].conj(), spectra)
    changes = np.exp(1j * np.angle(slopes))[..., None] * vectors * vectors[:, :1].conj()
    in_level, in_all = (np.sum(part**2, axis=2) for part in (changes.real, np.abs(changes)))
    return np.asarray(in_level > LEVEL_SHARE * in_all)


def _predicted_share(waves: Complexes, predictors: list[Complexes]) -> Floats:
    basis = np.linalg.qr(np.stack(predictors, axis=2)[:, LAGS:-LAGS])[0]
    middle = waves[:, LAGS:-LAGS]
    explained = np.sum(np.abs(basis.conj().transpose(0, 2, 1) @ middle) ** 2, axis=1)
    return np.asarray(explained / np.maximum(np.sum(np.abs(middle) ** 2, axis=1), 1e-300))
