"""Wideband signals, by masks and a Wiener filter for each track.

1. The samples are cut into long cells, of which the last few seconds are kept.
2. Each track's direction says how much each cell looks like that source. Summed over a frame's
   bins, this tells how active the source is then.
3. `mask_kernel.py` learns from those two how each source really sounds in each bin, echoes and
   all, and gives its mask and its covariance.
4. A multichannel Wiener filter takes each source out of the cells, and its mask quietens the rest.
   Steady sources share every cell, so masks cannot part them. They get Capon's beams instead.
"""

import math

import numpy as np
from scipy import fft

from streamdoa.compiler.tables import complex_table, padded, table_of
from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.band import chosen_block_s
from streamdoa.estimation.wideband.cell_model import CellModel, abs2, adjoint, unit
from streamdoa.estimation.wideband.wideband_estimator import WidebandEstimator
from streamdoa.separation.bin_filters import capon_filters, wiener_filters
from streamdoa.separation.histories import Histories
from streamdoa.separation.mask_kernel import Cells, Fit, fitted

# A cell should outlast a room's early echoes: for speech it is 125 ms. It is a quarter of the usual
# block, but cuts a band into no more than so many bins, and spans so many crossings of the array.
MOST_BINS, CROSSINGS, HOPS = 2500, 6, 4
# Bins are fitted this share of the band's width beyond it. Real samples get at least this many,
# which for speech reach 8 kHz.
BAND_MARGIN, LEAST_BINS = 0.15, 1024
# A step is half a usual block. With this look-ahead, a sample waits a little less than one block.
LOOK_AHEAD_BLOCKS = 0.4
# The frames that are learnt from: 4 s for speech. Their weight in a filter falls by e over 2 s.
FRAMES, FADING_FRAMES = 128, 64
# A source's direct sound, over all else that it brings to a sensor.
STRENGTH = 12.0
# This share of a bin's cells is taken to be steady noise alone.
QUIET_SHARE = 0.15
# The densities' power n would trust the model too much. It is cut to this, and then to a share.
MOST_POWER, LEARNT_POWER_SHARE = 8, 0.75
# No source is ruled out of a frame, nor turned down by more than 10 dB after its filter.
LEAST_ACTIVITY, LEAST_MASK = 1e-3, 0.1
# A dead sensor is raised as if it had this gain.
LEAST_GAIN = 0.01
# A bin's mean over its floor is at most about 6 for steady noise, and far more for speech. It is
# judged at this quantile of the bins.
STEADY_TO_CHANGING, LIVELIEST = (7.0, 12.0), 0.95
# A source that has lost its track is followed for this many steps more, in case it resumes.
LINGER_STEPS = 12


class Masking:
    """A `Demixer`. Frame f ends with sample (f + 1)·hop − 1, and is kept in slot f modulo all."""

    def __init__(
        self, estimator: WidebandEstimator, is_complex: bool, look_ahead_s: float | None
    ) -> None:
        rate, (low, high), array = estimator.sample_rate, estimator.band, estimator.array
        block_s = chosen_block_s(estimator.band, array.crossing_s)
        cell_s = max(min(block_s / 4, MOST_BINS / (high - low)), CROSSINGS * array.crossing_s)
        self._hop = fft.next_fast_len(max(round(cell_s * rate / HOPS), 2), real=True)
        self._length = length = HOPS * self._hop
        self.step = max(round(block_s * rate / 2), self._hop)
        self.overlap, self.linger = max(self.step // 16, 1), LINGER_STEPS * self.step
        wanted = round((look_ahead_s or LOOK_AHEAD_BLOCKS * block_s) * rate)
        self.look_ahead = max(wanted, length + self.overlap)
        in_use = (self.step + self.look_ahead) // self._hop + 2 * HOPS
        self._slots = padded(max(FRAMES, in_use), np.float32)
        self._window = np.sin(np.pi * (np.arange(length) + 0.5) / length).astype(np.float32)
        self._is_complex, self._is_patterned = is_complex, array.pattern is not None
        offsets = (fft.fftfreq if is_complex else fft.rfftfreq)(length, 1 / rate)
        self._bins = _fitted_bins(offsets, estimator.band, is_complex)
        offsets = offsets[self._bins]
        hertz, top = estimator.carrier + offsets, estimator.carrier + high
        self._model = CellModel(array.response, np.maximum(hertz / top, 1e-4), None, 0.0)
        self._wavelength_m = estimator.wavelength_m
        self._in_band = (low <= offsets) & (offsets <= high) & (hertz > 0)
        # Each octave has the same say in who is active.
        votes = np.divide(1, hertz, where=self._in_band, out=np.zeros(len(hertz)))
        self._votes = (votes / votes.sum()).astype(np.float32)
        self._shape = len(offsets), self._slots
        self._spectra = complex_table(self._model.sensors, math.prod(self._shape), np.float32)
        unfitted = 0 if is_complex else length // 2 + 1 - len(offsets)
        self._treble = np.zeros((self._slots, unfitted), np.complex64)  # The first sensor's.
        self.restart()

    def restart(self) -> None:
        self._spectra[:] = 0
        self._energies = np.zeros(self._shape)
        self._powers = np.zeros((self._shape[0], self._model.sensors))
        self._unframed = np.zeros((self._length - self._hop, self._model.sensors), np.float32)
        self._frames = self._fitted_frames = 0
        self._ids: list[
            int
        ] = []  # Of the last fit. Its classes are the background, and then these.
        self._fit: Fit | None = None
        self._affinities = np.ones((1, *self._shape), np.float32)

    def hear(self, samples: AnyArray) -> None:
        rows = np.concatenate([self._unframed, samples])
        count = max((len(rows) - self._length) // self._hop + 1, 0)
        self._unframed = rows[count * self._hop :]
        if not count:
            return
        frames = np.lib.stride_tricks.sliding_window_view(rows, self._length, 0)[:: self._hop]
        transform = fft.fft if self._is_complex else fft.rfft
        spectra = transform(frames * self._window, norm="forward")
        slots, kept = self._slots_of(self._frames, self._frames + count), self._by_cell()
        self._treble[slots] = spectra[:, 0, spectra.shape[2] - self._treble.shape[1] :]
        spectra = spectra[..., self._bins].transpose(1, 2, 0)
        kept[:, 0, :, slots], kept[:, 1, :, slots] = (
            part.transpose(2, 0, 1) for part in (spectra.real, spectra.imag)
        )
        powers = np.square(np.abs(spectra), dtype=np.float64)
        self._energies[:, slots] = powers.sum(axis=0)
        self._powers = self._powers * math.exp(-count / FRAMES) + powers.sum(axis=2).T
        self._frames += count

    def signals(self, tracks: Histories, start: int, stop: int) -> AnyArray:
        frames = range(start // self._hop, (stop - 1) // self._hop + HOPS)
        scales = self._scales()
        cells = self._cells(tracks, scales, frames)
        self._fit = fit = fitted(cells, self._fit)
        self._fitted_frames, self._ids = self._frames, list(tracks)
        slots = self._slots_of(frames.start, frames.stop)
        masks = fit.masks.reshape(-1, *self._shape)[1:, :, slots].swapaxes(1, 2)
        spectra = self._widened(self._filtered(cells, fit, masks, scales, slots), masks, slots)
        first = start - (frames.start + 1) * self._hop + self._length
        return self._overlapped(spectra)[:, first : first + stop - start]

    def _slots_of(self, first: int, stop: int) -> AnyArray:
        return np.arange(first, stop) % self._slots

    def _by_cell(self) -> AnyArray:
        """The spectra's real and imaginary parts, with the shape (sensors, 2, bins, slots)."""
        return self._spectra.reshape(-1, 2, *self._shape)

    def _scales(self) -> Floats:
        """Shape (bins, sensors): what makes the sensors equally loud, and each bin near 1."""
        levels = self._powers.mean(axis=1, keepdims=True) + 1e-60
        gains = np.sqrt(np.median((self._powers / levels)[self._in_band], axis=0))
        gains = np.ones_like(gains) if self._is_patterned else np.maximum(gains, LEAST_GAIN)
        return np.asarray(1 / (gains * np.sqrt(levels)))

    def _whitened(self, scales: Floats, slots: AnyArray) -> AnyArray:
        """Shape (bins, slots, sensors)."""
        real, imaginary = self._by_cell()[..., slots].transpose(1, 2, 3, 0)
        return self._model.whitened((real + 1j * imaginary) * scales[:, None].astype(np.float32))

    def _cells(self, tracks: Histories, scales: Floats, frames: range) -> Cells:
        n, beams = self._model.sensors, self._beams(tracks)
        power = min(n, MOST_POWER)
        self._update_affinities(list(tracks), scales, beams)
        ages = (self._frames - 1 - np.arange(self._slots)) % self._slots
        apart = np.abs(self._frames - 1 - ages - (frames.start + frames.stop) / 2)
        priors = np.pad(adjoint(beams) * math.sqrt(STRENGTH * n), ((0, 0), (1, 0), (0, 0)))
        return Cells(
            self._spectra,
            self._loudness().reshape(1, -1),
            self._affinities.reshape(len(tracks) + 1, -1),
            np.asarray(scales[..., None] * self._model.whitener, np.complex64, order="C"),
            np.asarray(priors, np.complex128, order="C"),
            self._activities(list(tracks), power),
            table_of(np.exp(-apart / FADING_FRAMES)[None], np.float32),
            power,
            round(LEARNT_POWER_SHARE * power),
        )

    def _beams(self, tracks: Histories) -> AnyArray:
        places = np.zeros((len(tracks), 4))
        for place, history in zip(places, tracks.values(), strict=True):
            track = history.latest
            place[:3] = unit_vectors(track.doa_deg, track.elevation_deg or 0.0)
            place[3] = np.nan_to_num(self._wavelength_m / (track.range_m or math.inf))
        return self._model.beams(places)

    def _loudness(self) -> AnyArray:
        heard = self._energies[:, : self._frames]
        rank = round(QUIET_SHARE * heard.shape[1])
        floors = np.partition(heard, rank, axis=1)[:, rank] + 1e-8 * heard.mean(axis=1) + 1e-300
        return np.asarray(self._energies / floors[:, None], np.float32)

    def _update_affinities(self, ids: list[int], scales: Floats, beams: AnyArray) -> None:
        """Old frames keep theirs, so that a source is found in them where it was then."""
        if ids != self._ids:
            rows = [1 + self._ids.index(name) if name in self._ids else 0 for name in ids]
            self._affinities = self._affinities[[0, *rows]]
        # A direction is known only at the end of its block, so the last step is done again.
        recent = self._frames - self._fitted_frames + self.step // self._hop
        count = min(recent, self._slots) if set(ids) <= set(self._ids) else self._slots
        slots = self._slots_of(self._frames - count, self._frames)
        along = abs2(unit(self._whitened(scales, slots)) @ beams).transpose(2, 0, 1)
        n, peak = self._model.sensors, 1 + STRENGTH * self._model.sensors
        fresh = peak ** (-1 / n) / (1 - along * (1 - 1 / peak))
        for name, kept, new in zip(ids, self._affinities[1:], fresh, strict=True):
            renewed = np.s_[-recent:] if name in self._ids else np.s_[:]
            kept[:, slots[renewed]] = new[:, renewed]

    def _activities(self, ids: list[int], power: int) -> AnyArray:
        """From the last fit, if that had the same sources. In other frames, by their directions."""
        activities, first = np.zeros((len(ids) + 1, self._slots), np.float32), 0
        if self._fit is not None and ids == self._ids:
            activities[:] = self._votes @ self._fit.shares.reshape(-1, *self._shape)
            first = self._fitted_frames
        slots = self._slots_of(max(first, self._frames - self._slots), self._frames)
        shares = self._affinities[..., slots] ** power
        activities[:, slots] = self._votes @ (shares / shares.sum(axis=0))
        return activities + np.float32(LEAST_ACTIVITY)

    def _filtered(
        self, cells: Cells, fit: Fit, masks: AnyArray, scales: Floats, slots: AnyArray
    ) -> AnyArray:
        """Shape (sources, slots, bins): each source's cells at the first sensor."""
        whitened = self._whitened(scales, slots)
        to_sensor = self._model.colourer[..., 0] / scales[:, :1]
        sources = (whitened @ wiener_filters(fit.covariances, to_sensor)).T
        sources *= np.sqrt(np.maximum(masks, LEAST_MASK))
        if steadiness := self._steadiness(cells.loudness.reshape(self._shape)):
            beams = (whitened @ capon_filters(fit.covariances, cells.priors[:, 1:], to_sensor)).T
            sources += steadiness * (beams - sources)
        return np.asarray(sources)

    def _steadiness(self, loudness: AnyArray) -> float:
        """1 if the whole band is steady, and 0 if some of it comes and goes."""
        means = loudness[self._in_band, : self._frames].mean(axis=1)
        return float(np.interp(np.quantile(means, LIVELIEST), STEADY_TO_CHANGING, (1, 0)))

    def _widened(self, cells: AnyArray, masks: AnyArray, slots: AnyArray) -> AnyArray:
        """To all bins. A frame's treble is shared out as the highest of its fitted bins are."""
        if self._is_complex:
            spectra = np.zeros((*cells.shape[:2], self._length), cells.dtype)
            spectra[..., self._bins] = cells
            return spectra
        shares = masks[..., -(len(self._bins) // 4 + 1) :].mean(axis=2, keepdims=True)
        return np.concatenate([cells, shares * self._treble[slots]], axis=2)

    def _overlapped(self, spectra: AnyArray) -> AnyArray:
        """From the first frame's start."""
        transform = fft.ifft if self._is_complex else fft.irfft
        frames = transform(spectra, norm="forward") * (self._window * 2 / HOPS)
        sources, count, _ = frames.shape
        samples = np.zeros((sources, count + HOPS - 1, self._hop), frames.dtype)
        for part, hops in enumerate(np.split(frames, HOPS, axis=2)):
            samples[:, part : part + count] += hops
        return samples.reshape(sources, -1)


def _fitted_bins(offsets: Floats, band: tuple[float, float], is_complex: bool) -> AnyArray:
    margin = BAND_MARGIN * (band[1] - band[0])
    if is_complex:  # What lies outside the band is other transmitters.
        return np.flatnonzero((band[0] - margin <= offsets) & (offsets <= band[1] + margin))
    return np.flatnonzero((offsets <= band[1] + margin) | (np.arange(len(offsets)) < LEAST_BINS))
