"""The last few seconds of a stream as cells, and the way back from cells to samples."""

import math

import numpy as np
from scipy import fft

from streamdoa.compiler.tables import complex_table
from streamdoa.estimation.checks import AnyArray, Floats

# To a frame.
HOPS = 4
# Complex samples keep bins this share of the band's width beyond it. Real ones keep all below its
# top, and at least so many.
BAND_MARGIN, LEAST_BINS = 0.15, 1024
# This share of a bin's cells is taken to be steady noise alone.
QUIET_SHARE = 0.15


def kept_bins(
    hop: int, rate: float, band: tuple[float, float], is_complex: bool
) -> tuple[AnyArray, Floats]:
    """Their places in a frame's transform, and their frequencies in the samples."""
    offsets = (fft.fftfreq if is_complex else fft.rfftfreq)(HOPS * hop, 1 / rate)
    (low, high), margin = band, BAND_MARGIN * (band[1] - band[0])
    if is_complex:  # What lies outside the band is other transmitters.
        is_kept = (low - margin <= offsets) & (offsets <= high + margin)
    else:
        is_kept = (offsets <= high) | (np.arange(len(offsets)) < LEAST_BINS)
    return np.flatnonzero(is_kept), offsets[is_kept]


class Spectrogram:
    """Frame f ends with sample (f + 1)·hop − 1, and is kept in slot f modulo `slots`.

    Attributes:
        table: a complex row for each sensor, with the slots of bin 0, then of bin 1, and so on.
        powers: shape (bins, sensors), summed over about as many frames as are kept.
        frames: how many there have been.
    """

    def __init__(
        self, hop: int, bins: AnyArray, slots: int, sensors: int, is_complex: bool
    ) -> None:
        self.hop, self.slots, self.shape = hop, slots, (len(bins), slots)
        self._bins, self._length, self._is_complex = bins, HOPS * hop, is_complex
        turns = (np.arange(self._length) + 0.5) / self._length
        self._window = np.sin(np.pi * turns).astype(np.float32)
        self.table = complex_table(sensors, len(bins) * slots, np.float32)
        self._parts = self.table.reshape(sensors, 2, *self.shape)  # Real and imaginary.
        higher_bins = 0 if is_complex else self._length // 2 + 1 - len(bins)
        self._treble = np.zeros((slots, higher_bins), np.complex64)  # The first sensor's.
        self.restart()

    def restart(self) -> None:
        self.table[:], self.frames = 0, 0
        self._energies = np.zeros(self.shape)
        self.powers = np.zeros((len(self._bins), len(self.table)))
        self._unframed = np.zeros((self._length - self.hop, len(self.table)), np.float32)

    def hear(self, samples: AnyArray) -> None:
        """At least a hop of them."""
        rows = np.concatenate([self._unframed, samples])
        frames = np.lib.stride_tricks.sliding_window_view(rows, self._length, 0)[:: self.hop]
        self._unframed = rows[len(frames) * self.hop :]
        self.frames += len(frames)
        slots = self.latest(len(frames))
        offsets = frames @ (self._window / self._window.sum())  # A DC offset is no source.
        frames = (frames - offsets[..., None]) * self._window
        spectra = (fft.fft if self._is_complex else fft.rfft)(frames, norm="forward")
        self._treble[slots] = spectra[:, 0, spectra.shape[2] - self._treble.shape[1] :]
        spectra = spectra[..., self._bins]
        self._parts[:, 0, :, slots], self._parts[:, 1, :, slots] = spectra.real, spectra.imag
        powers = np.square(np.abs(spectra), dtype=np.float64)
        self._energies[:, slots] = powers.sum(axis=1).T
        self.powers = self.powers * math.exp(-len(frames) / self.slots) + powers.sum(axis=0).T

    def latest(self, count: int) -> AnyArray:
        """The slots of so many frames, or of all that are kept, from the oldest on."""
        return np.arange(self.frames - min(count, self.slots), self.frames) % self.slots

    def holding(self, start: int, stop: int) -> AnyArray:
        """The slots of the frames that hold these samples."""
        return np.arange(start // self.hop, (stop - 1) // self.hop + HOPS) % self.slots

    def cells(self, slots: AnyArray) -> AnyArray:
        """Shape (bins, slots, sensors)."""
        parts = self._parts.take(slots, axis=3).transpose(2, 3, 0, 1)
        return np.ascontiguousarray(parts).view(np.complex64)[..., 0]

    def loudness(self) -> AnyArray:
        """Shape (bins, slots): each cell's energy over its bin's noise floor."""
        heard = self._energies[:, : self.frames]
        rank = round(QUIET_SHARE * heard.shape[1])
        floors = np.partition(heard, rank, axis=1)[:, rank] + 1e-8 * heard.mean(axis=1) + 1e-300
        return np.asarray(self._energies / floors[:, None], np.float32)

    def samples(self, cells: AnyArray, treble_shares: AnyArray, start: int, stop: int) -> AnyArray:
        """A row for each source, from its cells in the frames that are `holding` these samples.

        `cells` have the shape (sources, frames, bins). `treble_shares`, of shape (sources, frames),
        share out the bins above those.
        """
        if self._is_complex:
            spectra = np.zeros((*cells.shape[:2], self._length), cells.dtype)
            spectra[..., self._bins] = cells
        else:
            treble = treble_shares[..., None] * self._treble[self.holding(start, stop)]
            spectra = np.concatenate([cells, treble], axis=2)
        frames = (fft.ifft if self._is_complex else fft.irfft)(spectra, norm="forward")
        sources, count, _ = frames.shape
        hops = np.zeros((sources, count + HOPS - 1, self.hop), frames.dtype)
        for number, part in enumerate(np.split(frames * (self._window * 2 / HOPS), HOPS, axis=2)):
            hops[:, number : number + count] += part
        first = self._length - self.hop + start % self.hop
        return hops.reshape(sources, -1)[:, first : first + stop - start]
