"""Samples into views: the coherence between the sensors, over short times and narrow bands."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.band import spans

# The band ends where the array is this many wavelengths across, which keeps the search small. It
# goes on to the second figure, if it would not span an octave and a half otherwise.
USUAL_APERTURE, MOST_APERTURE, LEAST_SPAN = 4.0, 12.0, 3.0
BANDS, LEAST_FRAMES, VIEW_FRAMES, MOST_VIEWS = 32, 60, 75, 6
# A cell this far below its frame's strongest holds only leakage.
LEAKAGE = 1e-6
ONSET_RISE = 4.0
# Tones have this share of their power in a hundredth of the band.
TONAL = 0.9
# At one frequency: the views, and the snapshots in each for every sensor.
STRETCHES, STRETCH_SNAPSHOTS = 24, 4
# A signal's eigenvalue is this many times the next. Views that share this much show the same.
CLEAR_GAP, ALIKE = 8.0, 0.9
# The sensors hear a lone source alike, to within this share.
EVEN = 0.15


class Sound(NamedTuple):
    """How wideband samples were taken, in Hz. `band` counts from the `carrier`."""

    sample_rate: float
    band: tuple[float, float]
    carrier: float = 0.0

    @property
    def spans_an_octave(self) -> bool:
        return spans(self.band, self.carrier, 2)


@dataclass(frozen=True)
class Evidence:
    """`views` has the shape (views, bands, sensors, sensors). `scales` are the bands' frequencies,
    as multiples of the array's. `nearest` is the least range of a source, in its wavelengths.
    """

    views: AnyArray
    scales: Floats
    nearest: float = np.inf

    @property
    def is_wideband(self) -> bool:
        return len(self.scales) > 1


def of_sound(samples: AnyArray, sound: Sound, frequency: float, aperture: float) -> Evidence | None:
    """The onsets of each stretch, which come the direct way, and last the reverberation of all.

    `aperture` is in wavelengths at `frequency`. None for tones, or too little band or time.
    """
    from streamdoa.estimation.wideband.stft import Stft  # Loads SciPy.

    rate, (low, high), carrier = sound
    crossing_s = aperture / frequency
    top = min(carrier + high, max(USUAL_APERTURE / crossing_s, LEAST_SPAN * (carrier + low)))
    if top * crossing_s > MOST_APERTURE:
        return None
    try:
        stft = Stft.design(rate, (low, high), len(samples) // 5, crossing_s)
    except ValueError:
        return None
    if _is_tones(samples[:, 0], rate, (low, high)):
        return None
    cells = stft.cells(samples / (np.abs(samples).max() or 1))
    levels = np.sum(cells.real**2 + cells.imag**2, axis=2)
    is_heard = levels > LEAKAGE * levels.max(axis=0)
    used = int(np.sum(carrier + stft.offsets <= top))
    if used < BANDS // 2 or cells.shape[1] < LEAST_FRAMES:
        return None
    pooled = max(1, used // BANDS)
    used -= used % pooled
    cells, levels = cells[:used], levels[:used] + np.float32(1e-30)
    rise = _rise(levels)
    onsets = 1 - 1 / (1 + np.minimum(rise / ONSET_RISE, 1e6) ** 2)
    weights = is_heard[:used] / levels
    count = int(np.clip(cells.shape[1] // VIEW_FRAMES, 1, MOST_VIEWS))
    parts = zip(*(np.array_split(x, count, axis=1) for x in (cells, onsets * weights)), strict=True)
    sums = np.array([_summed(part, weight, pooled) for part, weight in parts])
    tail = _summed(cells, weights / (1 + np.minimum(2 * rise, 1e6) ** 2), pooled)
    # A stretch with few onsets says little.
    shares = np.einsum("vfii->vf", sums).real
    trust = np.sqrt(shares / (shares.sum(axis=0) + 1e-30))[..., None, None]
    views = np.concatenate([trust * _coherence(sums), _coherence(tail)[None]])
    hertz = carrier + stft.offsets[:used].reshape(-1, pooled).mean(axis=1)
    return Evidence(views.astype(np.complex64), hertz / frequency, 4 * frequency / (carrier + high))


def _is_tones(channel: AnyArray, rate: float, band: tuple[float, float]) -> bool:
    """Their standing waves have any phases at all, and their leakage passes for a broad sound."""
    channel = channel[: 1 << len(channel).bit_length() - 1]
    hertz = np.fft.fftfreq(len(channel), 1 / rate)
    powers = np.abs(np.fft.fft(channel * np.hanning(len(channel)))) ** 2
    powers = np.sort(powers[(band[0] <= hertz) & (hertz <= band[1])])
    return bool(powers[-len(powers) // 100 :].sum() > TONAL * powers.sum())


def _rise(levels: AnyArray) -> AnyArray:
    """Of each cell, over its bin's steady level and what came before."""
    steady = np.quantile(levels, 0.2, axis=1, keepdims=True)
    before = np.maximum(np.roll(levels, 2, axis=1), np.roll(levels, 3, axis=1) / 2)
    return np.asarray(levels / (before + steady), np.float32)


def _summed(cells: AnyArray, weights: AnyArray, pooled: int) -> AnyArray:
    products = (cells * weights[..., None]).swapaxes(1, 2) @ cells.conj()
    return np.asarray(products.reshape(-1, pooled, *products.shape[1:]).sum(axis=1))


def _coherence(products: AnyArray) -> AnyArray:
    sizes = np.sqrt(np.einsum("...ii->...i", products).real) + 1e-15
    return np.asarray(products / sizes[..., None] / sizes[..., None, :])


def of_snapshots(snapshots: AnyArray) -> Evidence | None:
    """The projector on the signals of each stretch that has clear ones, and differs from the rest.

    None if there is no such stretch.
    """
    length = min(max(STRETCH_SNAPSHOTS * snapshots.shape[1], len(snapshots) // 200), len(snapshots))
    level = snapshots / (np.sqrt(np.mean(np.abs(snapshots) ** 2, axis=0)) + 1e-30)
    starts = np.unique(np.linspace(0, len(level) - length, STRETCHES).astype(int))
    signals = [_signals(level[start : start + length]) for start in starts]
    sizes = np.abs(level[:: max(1, len(level) // 256)])
    is_lone = np.median(sizes.std(axis=1) / (sizes.mean(axis=1) + 1e-30)) < EVEN
    if is_lone and sum(len(rows) == 1 for rows in signals) < len(signals) / 2:  # It jumps about.
        # The loudest of each stretch: where the source fades, a weaker one would bend its wave.
        stretches = (level[start : start + length] for start in starts)
        signals = [each[[np.abs(each).sum(axis=1).argmax()]] for each in stretches]
    views: list[AnyArray] = []
    for rows in filter(len, signals):
        if len(rows) == 1:  # The phases alone, which gains and patterns disturb least.
            rows = np.exp(1j * np.angle(rows)) / np.sqrt(rows.size)
        view = rows.T @ rows.conj()
        shared = (np.vdot(v, view).real / min(np.trace(v).real, len(rows)) for v in views)
        if max(shared, default=0) < ALIKE:
            views.append(view)
    return Evidence(np.array(views, np.complex64)[:, None], np.ones(1)) if views else None


def _signals(snapshots: AnyArray) -> AnyArray:
    """Orthonormal rows that span the clear ones, of which there may be none."""
    _, sizes, rows = np.linalg.svd(snapshots, full_matrices=False)
    powers = sizes[: snapshots.shape[1] // 2 + 1] ** 2 + 1e-6 * sizes[0] ** 2
    return np.asarray(
        rows[: 1 + max(np.flatnonzero(powers[:-1] > CLEAR_GAP * powers[1:]), default=-1)]
    )
