"""Tell a source's echoes and sidelobes from other sources, by what their beams hear over time.

An echo is never much louder than its source has just been in the same bin. A second talker is, in
the cells that it wins. A weaker steady source is not, but it neither sounds in step with the first
nor repeats its waveform.
"""

import math

import numpy as np
from scipy import fft

from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.wideband.cell_model import abs2
from streamdoa.estimation.wideband.onset_cells import Onsets

# An echo comes within this many frames. The first frames of a block have too little before them.
LAGS, FIRST_FRAMES = 3, 2
# A source's cells are on average e^this times louder in its own beam than lately in any other's.
# With few sensors they stand out less, by the second number over (sensors − 1)².
STANDS_OUT, FEW_SENSORS, WIDEST_LOG = 1.25, 0.75, 3.0
# The onsets of an echo correlate with its source's by this much.
IN_STEP = 0.2
# A delayed copy of the source explains this share of an echo's power, and this many times as much
# as chance would.
REPEATED, ABOVE_CHANCE = 0.06, 3.0
# Two beams of one wave have this much of the coherence that chance leaves open. Frames overlap, and
# so count this many times too much.
ONE_WAVE, FRAME_OVERLAP = 0.4, 1.5


def is_echo(onsets: Onsets, outputs: AnyArray, overlaps: AnyArray, shares: AnyArray) -> bool:
    """Whether the second of two components is the first one's.

    `outputs` are their beams', with the shape (2, frames, bins). `overlaps` are those beams' inner
    products in each bin, and `shares` the components' memberships.
    """
    source, other = outputs[0] - outputs[1] * overlaps, outputs[1] - outputs[0] * overlaps.conj()
    timed = np.flatnonzero(onsets.frames >= FIRST_FRAMES)
    bins, frames, weights = timed % onsets.model.columns, onsets.frames[timed], shares[1, timed]
    if weights.sum() > 0:
        earlier = np.maximum(frames - np.arange(1 + LAGS)[:, None], 0)
        lately = abs2(source[earlier, bins]).max(axis=0)
        rises = np.log((abs2(other[frames, bins]) + 1e-30) / (lately + 1e-30))
        least = STANDS_OUT - FEW_SENSORS / (onsets.model.sensors - 1) ** 2
        if weights @ np.clip(rises, -WIDEST_LOG, WIDEST_LOG) > least * weights.sum():
            return False
        if correlation(onsets, shares) > IN_STEP:
            return True
    by_bin = np.convolve(onsets.by_bin(shares[1]).sum(axis=1), np.ones(15))[7:-7]
    return repeats(outputs[0].T, other.T, by_bin, onsets.model.crossing, 1.0)


def is_one_wave(onsets: Onsets, outputs: AnyArray, share: AnyArray) -> bool:
    """Whether two beams hear one waveform in the bins where the second has this membership."""
    source, other = outputs.transpose(0, 2, 1)
    weights = onsets.by_bin(share).sum(axis=1)
    sizes = abs2(source).sum(axis=1) * abs2(other).sum(axis=1) + 1e-30
    coherence = abs2(np.sum(source * other.conj(), axis=1)) / sizes
    chance = FRAME_OVERLAP / source.shape[1]
    return bool(weights @ coherence > weights.sum() * (chance + ONE_WAVE * (1 - chance)))


def repeats(
    source: AnyArray, other: AnyArray, weights: AnyArray, crossing: float, own: float
) -> bool:
    """Whether a beam hears another's waveform again. Both have the shape (bins, frames).

    Bins count by their `weights`. Delays below `crossing`, which is a share of a frame, are mere
    leakage. `own` is the share of the other beam's power that stands above the background.
    """
    (bins, frames), weights = source.shape, weights / (weights.sum() + 1e-30)
    first, second = (
        x / np.sqrt(abs2(x).sum(axis=1, keepdims=True) + 1e-30) for x in (source, other)
    )
    lags = range(min(1 + LAGS, frames))
    spectra = [np.sum(second[:, lag:] * first[:, : frames - lag].conj(), axis=1) for lag in lags]
    coherence = abs2(
        fft.ifft(spectra * weights, length := fft.next_fast_len(3 * bins), norm="forward")
    )
    coherence[0, : math.ceil(crossing * length) + 3] = coherence[0, length // 2 :] = 0
    chance = math.log(coherence.size) * 2 * (weights @ weights) / frames
    return bool(coherence.max() > max(REPEATED * own, ABOVE_CHANCE * chance))


def correlation(onsets: Onsets, shares: AnyArray) -> float:
    """Of how much two components have of each frame."""
    if not (is_timed := onsets.frames >= FIRST_FRAMES).any():
        return 0.0
    frames = onsets.frames[is_timed] - FIRST_FRAMES
    one, other = (np.bincount(frames, each[is_timed]) for each in shares)
    return float(np.mean((one - one.mean()) * other) / (one.std() * other.std() + 1e-30))
