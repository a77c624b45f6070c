"""Wideband signals, by masks and a Wiener filter for each track.

1. `spectrogram.py` cuts the samples into long cells, and keeps the last few seconds.
2. Each track's direction says how much each cell looks like that source. Summed over a frame's
   bins, this tells how active the source is then.
3. `mask_kernel.py` learns from those two how each source really sounds in each bin, echoes and
   all, and gives its mask and its covariance.
4. A Wiener filter from `bin_filters.py` takes each source out, and its mask quietens the rest.
   Steady sources share every cell, so masks cannot part them. They get Capon's beams instead.
"""

import math

import numpy as np
from scipy import fft

from streamdoa.compiler.tables import padded, table_of
from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.band import chosen_block_s
from streamdoa.estimation.wideband.cell_model import CellModel, abs2, adjoint, unit
from streamdoa.estimation.wideband.wideband_estimator import WidebandEstimator
from streamdoa.separation.bin_filters import capon_filters, wiener_filters
from streamdoa.separation.histories import Histories
from streamdoa.separation.mask_kernel import Cells, Fit, fitted
from streamdoa.separation.reference import reference_sensor
from streamdoa.separation.size_limit import require_room
from streamdoa.separation.spectrogram import HOPS, Spectrogram, kept_bins

# A cell should outlast a room's early echoes: for speech it is 160 ms. It is this share of a usual
# block, but cuts a band into no more than so many bins, and spans so many crossings of the array.
CELL_BLOCKS, MOST_BINS, CROSSINGS = 0.32, 3200, 6
# A step is half a usual block. With this look-ahead, a sample waits a little less than one block.
LOOK_AHEAD_BLOCKS = 0.36
# The frames that are learnt from: 5 s for speech. Their weight in a filter falls by e over half.
FRAMES, FADING_FRAMES = 128, 64
# A source's direct sound, over all else that it brings to a sensor.
STRENGTH = 12.0
# The densities' power n would trust the model too much. It is cut to this, and then to a share.
MOST_POWER, LEARNT_POWER_SHARE = 8, 0.75
# Below this share of the band's top, directions tell little, so bins get a second round of fitting.
LOW_SHARE = 0.2
# No source is ruled out of a frame.
LEAST_ACTIVITY = 1e-3
# After the filter, a mask applies with this floor and power. More would distort the source.
LEAST_MASK, MASK_POWER = 0.1, 0.4
# A dead sensor is raised as if it had this gain.
LEAST_GAIN = 0.01
# A bin's mean over its floor is at most about 6 for steady noise, and far more for speech. It is
# judged at this quantile of the bins.
STEADY_TO_CHANGING, LIVELIEST = (7.0, 12.0), 0.95
# A source that has lost its track is followed for this many steps more, in case it resumes.
LINGER_STEPS = 12


class Masking:
    """A `Demixer`. The classes of a fit are the background, and then its `_ids`."""

    def __init__(
        self, estimator: WidebandEstimator, is_complex: bool, look_ahead_s: float | None
    ) -> None:
        rate, (low, high), array = estimator.sample_rate, estimator.band, estimator.array
        block_s, n = chosen_block_s(estimator.band, array.crossing_s), len(array.live_channels)
        cell_s = max(
            min(CELL_BLOCKS * block_s, MOST_BINS / (high - low)), CROSSINGS * array.crossing_s
        )
        hop = fft.next_fast_len(max(round(cell_s * rate / HOPS), 2), real=True)
        self.step = max(round(block_s * rate / 2), hop)
        self.overlap, self.linger = max(self.step // 16, 1), LINGER_STEPS * self.step
        wanted = round((look_ahead_s or LOOK_AHEAD_BLOCKS * block_s) * rate)
        self.look_ahead = max(wanted, HOPS * hop + self.overlap)
        slots = padded(max(FRAMES, (self.step + self.look_ahead) // hop + 2 * HOPS), np.float32)
        bins, offsets = kept_bins(hop, rate, estimator.band, is_complex)
        require_room(len(bins) * (slots * (8 * n + 60) + 120 * n * n))  # For a few sources.
        self._heard = Spectrogram(hop, bins, slots, n, is_complex)
        hertz, top = estimator.carrier + offsets, estimator.carrier + high
        self._model = CellModel(array.response, np.maximum(hertz / top, 1e-4), None, 0.0)
        self._wavelength_m, self._is_patterned = estimator.wavelength_m, array.pattern is not None
        self._in_band = (low <= offsets) & (offsets <= high) & (hertz > 0)
        self._rounds = 1 + (hertz < LOW_SHARE * top).astype(np.int64)
        # Each octave has the same say in who is active.
        votes = np.divide(1, hertz, where=self._in_band, out=np.zeros(len(hertz)))
        self._votes = (votes / votes.sum()).astype(np.float32)
        self.restart()

    def restart(self) -> None:
        self._heard.restart()
        self._fit: Fit | None = None
        self._ids, self._fitted_frames = list[int](), 0
        self._affinities = np.ones((1, *self._heard.shape), np.float32)

    def hear(self, samples: AnyArray) -> None:
        self._heard.hear(samples)

    def signals(self, tracks: Histories, start: int, stop: int) -> AnyArray:
        heard, (scales, reference) = self._heard, self._scales()
        cells = self._cells(tracks, scales, (start + stop) / 2)
        self._fit = fit = fitted(cells, self._fit)
        self._ids, self._fitted_frames = list(tracks), heard.frames
        slots = heard.holding(start, stop)
        masks = fit.masks.reshape(-1, *heard.shape)[1:, :, slots].swapaxes(1, 2)
        whitened = self._whitened(scales, slots)
        to_sensor = self._model.colourer[..., reference] / scales[:, reference, None]
        sources = (whitened @ wiener_filters(fit.covariances, to_sensor)).T
        sources *= np.maximum(masks, LEAST_MASK) ** MASK_POWER
        if steadiness := self._steadiness(cells.loudness.reshape(heard.shape)):
            beams = (whitened @ capon_filters(fit.covariances, cells.priors[:, 1:], to_sensor)).T
            sources += steadiness * (beams - sources)
        highest_masks = masks[..., 3 * masks.shape[2] // 4 :].mean(axis=2)
        return heard.samples(sources, highest_masks, start, stop)

    def _scales(self) -> tuple[Floats, int]:
        """What makes the sensors equally loud, and each bin near 1, with the shape (bins, sensors).

        And the sensor to give the signals for.
        """
        levels = self._heard.powers.mean(axis=1, keepdims=True) + 1e-60
        powers = np.median((self._heard.powers / levels)[self._in_band], axis=0)
        gains = np.ones_like(powers) if self._is_patterned else np.maximum(powers**0.5, LEAST_GAIN)
        return 1 / (gains * np.sqrt(levels)), reference_sensor(powers)

    def _whitened(self, scales: Floats, slots: AnyArray) -> AnyArray:
        """Shape (bins, slots, sensors)."""
        return self._model.whitened(self._heard.cells(slots) * scales[:, None].astype(np.float32))

    def _cells(self, tracks: Histories, scales: Floats, middle: float) -> Cells:
        """To fit for a piece about the sample `middle`."""
        heard, n, beams = self._heard, self._model.sensors, self._beams(tracks)
        power = min(n, MOST_POWER)
        self._update_affinities(list(tracks), scales, beams)
        frames = heard.frames - 1 - (heard.frames - 1 - np.arange(heard.slots)) % heard.slots
        recency = np.exp(-np.abs(frames + 1 - HOPS / 2 - middle / heard.hop) / FADING_FRAMES)
        priors = np.pad(adjoint(beams) * math.sqrt(STRENGTH * n), ((0, 0), (1, 0), (0, 0)))
        return Cells(
            heard.table,
            heard.loudness().reshape(1, -1),
            self._affinities.reshape(len(tracks) + 1, -1),
            np.asarray(scales[..., None] * self._model.whitener, np.complex64, order="C"),
            np.asarray(priors, np.complex128, order="C"),
            self._activities(list(tracks), power),
            table_of(recency[None], np.float32),
            self._rounds,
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

    def _update_affinities(self, ids: list[int], scales: Floats, beams: AnyArray) -> None:
        """Old frames keep theirs, so that a source is found in them where it was then."""
        heard, n = self._heard, self._model.sensors
        if ids != self._ids:
            rows = [1 + self._ids.index(name) if name in self._ids else 0 for name in ids]
            self._affinities = self._affinities[[0, *rows]]
        # A direction is known only at the end of its block, so the last step is done again.
        recent = heard.frames - self._fitted_frames + self.step // heard.hop
        slots = heard.latest(recent if set(ids) <= set(self._ids) else heard.slots)
        along = abs2(unit(self._whitened(scales, slots)) @ beams).transpose(2, 0, 1)
        peak = 1 + STRENGTH * n
        fresh = peak ** (-1 / n) / (1 - along * (1 - 1 / peak))
        for name, kept, new in zip(ids, self._affinities[1:], fresh, strict=True):
            renewed = np.s_[-recent:] if name in self._ids else np.s_[:]
            kept[:, slots[renewed]] = new[:, renewed]

    def _activities(self, ids: list[int], power: int) -> AnyArray:
        """From the last fit, if that had the same sources. In other frames, by their directions."""
        heard = self._heard
        activities, unknown = np.zeros((len(ids) + 1, heard.slots), np.float32), heard.slots
        if self._fit is not None and ids == self._ids:
            activities[:] = self._votes @ self._fit.shares.reshape(-1, *heard.shape)
            unknown = heard.frames - self._fitted_frames
        slots = heard.latest(unknown)
        shares = self._affinities[..., slots] ** power
        activities[:, slots] = self._votes @ (shares / shares.sum(axis=0))
        return activities + np.float32(LEAST_ACTIVITY)

    def _steadiness(self, loudness: AnyArray) -> float:
        """1 if the whole band is steady, and 0 if some of it comes and goes."""
        means = loudness[self._in_band, : self._heard.frames].mean(axis=1)
        return float(np.interp(np.quantile(means, LIVELIEST), STEADY_TO_CHANGING, (1, 0)))
