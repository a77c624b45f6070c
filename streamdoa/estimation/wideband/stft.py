"""The short-time Fourier transform of a block. One bin of one frame is a cell, and a snapshot."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from streamdoa.estimation.checks import AnyArray, Floats

# For speech this many bins make frames of 32 ms, in which talkers seldom share a cell.
BINS = 208
# A frame is no longer than this share of the block, unless a wave needs it to cross the array.
BLOCK_SHARE, CROSSINGS = 1 / 8, 6
LEAST_BINS, LEAST_FRAMES = 4, 3
# With fewer crossings in a frame, far sensors share too little of the sound.
LEAST_CROSSINGS = 3.5


def bins_for(band: tuple[float, float], crossing_s: float) -> int:
    """About how many a long block gets."""
    return max(BINS, round(CROSSINGS * crossing_s * (band[1] - band[0])))


@dataclass(frozen=True, eq=False)
class Stft:
    """`offsets` are the band's frequencies in the samples, and `bins` their places in a DFT."""

    window: AnyArray
    bins: AnyArray
    offsets: Floats

    @classmethod
    def design(
        cls, sample_rate: float, band: tuple[float, float], samples: int, crossing_s: float
    ) -> "Stft":
        low, high = band
        wanted = min(BINS * sample_rate / (high - low), BLOCK_SHARE * samples)
        least_s = max(CROSSINGS * crossing_s, LEAST_BINS / (high - low))
        wanted = max(wanted, least_s * sample_rate)
        length = 2 * fft.next_fast_len(round(wanted / 2), real=True)
        if length > samples / 2:
            length = 2 * (samples // (LEAST_FRAMES + 1))
        if length < (needed := LEAST_CROSSINGS * crossing_s * sample_rate):
            if samples < round(needed):
                raise ValueError(
                    f"a block of {samples / sample_rate:g} s is too short for an array that a wave "
                    f"takes {crossing_s:.2g} s to cross: make it at least "
                    f"{1.05 * needed / sample_rate:.2g} s, or check the units of the array's size"
                )
            length = samples // 2 * 2
        step = sample_rate / max(length, 1)
        bins = np.arange(np.ceil(low / step), np.floor(high / step) + 1).astype(int)
        bins = bins[bins != 0]  # A DC offset is no source.
        if len(bins) < LEAST_BINS - 1:
            raise ValueError(
                f"a block of {samples / sample_rate:g} s is too short for a band {high - low:g} Hz "
                f"wide: make it at least {2 * LEAST_BINS / (high - low):.2g} s, or widen the band"
            )
        hann = np.sin(np.pi * np.arange(length) / length) ** 2
        return cls(hann.astype(np.float32), bins, bins * step)

    def cells(self, samples: AnyArray) -> AnyArray:
        """Shape (bins, frames, sensors). Its squares add up to the band's power in each frame."""
        return np.ascontiguousarray(self.spectra(samples).swapaxes(0, 1)[self.bins])

    def frames_in(self, samples: int) -> int:
        return 2 * samples // len(self.window) - 1

    @cached_property
    def indices(self) -> AnyArray:
        """The `bins`, with negative ones counted from the end of the DFT."""
        return np.asarray(self.bins % len(self.window))

    @cached_property
    def _unit_window(self) -> AnyArray:
        return np.asarray(self.window / math.sqrt(len(self.window) * np.sum(self.window**2)))

    def spectra(self, samples: AnyArray) -> AnyArray:
        """Shape (frames, all bins of the DFT, sensors)."""
        length, is_real = len(self.window), not np.iscomplexobj(samples)
        rows = np.ascontiguousarray(samples, np.float32 if is_real else np.complex64)
        window = (self._unit_window * math.sqrt(1 + is_real)).repeat(rows.shape[1])
        shape, hop = (self.frames_in(len(rows)), len(window)), len(window) // 2 * rows.itemsize
        frames = np.ndarray(shape, rows.dtype, rows, strides=(hop, rows.itemsize)) * window
        transform = fft.rfft if is_real else fft.fft
        return np.asarray(transform(frames.reshape(len(frames), length, -1), axis=1))
