"""The wideband estimator, for a block of samples. Start here.

A cell is one frequency bin of one short frame. Few cells hold more than one source, so each is a
snapshot that votes for a direction. The steps:

1. `stft.py` cuts the block into cells, and `cell_model.py` whitens them for a diffuse background.
2. `onset_cells.py` keeps the cells where a sound begins, which `onsets.py` finds, since the first
   to arrive comes the direct way.
3. `mixture.py` models those as a mixture of background and sources. Sources enter one at a time.
   `proposals.py` suggests their `places.py`, from a grid or, on a wide array and for near sources,
   from `pair_search.py`. `climbing.py` then moves each to the top of its beam.
4. `sources.py` runs steps 2 and 3, tells sources from `reflections.py`, and so decides the count.
   If one steady source fills the block, it takes that out and searches once more. In a long block,
   `steady.py` adds sources that are too weak for that.
5. `wideband_report.py` gives each source's power, deviations, `fit`, significance and distance.
   `lobes.py` widens the deviation of one that a sparse array leaves ambiguous.

The arithmetic is compiled, on the `lane_vectors.py` that `lane_model.py` gives. Other kernels are
in `choosing.py`, `likelihood.py`, `wavefronts.py`, `box_scores.py` and `confining.py`.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.array.angles import angles_deg
from streamdoa.estimation.array.geometry import SPEED_OF_LIGHT, SensorArray
from streamdoa.estimation.array.noise import NoiseSpectrum
from streamdoa.estimation.array.sizes import Unsaid
from streamdoa.estimation.array.widening import widened
from streamdoa.estimation.checks import AnyArray, Complexes
from streamdoa.estimation.defaults import FALSE_ALARM, MODEL_ERROR, SPEED_OF_SOUND
from streamdoa.estimation.directions.size_limits import check_aperture
from streamdoa.estimation.estimates import INVALID, LARGEST_VALUE, Estimate, Estimates
from streamdoa.estimation.method import Output
from streamdoa.estimation.remembering import remembering
from streamdoa.estimation.wideband import wideband_report as report
from streamdoa.estimation.wideband.band import carrier_of, checked_band, is_broad
from streamdoa.estimation.wideband.direction_grid import DirectionGrid
from streamdoa.estimation.wideband.lane_model import LaneModel
from streamdoa.estimation.wideband.lane_vectors import Vectors
from streamdoa.estimation.wideband.mixture import Source
from streamdoa.estimation.wideband.places import Places
from streamdoa.estimation.wideband.sources import WidebandSearch
from streamdoa.estimation.wideband.stft import BINS, Stft, bins_for
from streamdoa.estimation.wideband.warming import warm_up_kernels

FIELDS = ("doa_deg", "power", "magnitude", "doa_std_deg", "fit", "significance")
ELEVATION_FIELDS, RANGE_FIELDS = ("elevation_deg", "elevation_std_deg"), ("range_m", "range_std_m")
DEFAULT_MAX_SOURCES, MAX_SOURCES, MAX_SENSORS = 8, 32, 128
# Bins × sensors × directions: 64 MB.
MAX_ENTRIES, MOST_DIRECTIONS = 1 << 23, 1200
# Bins × sensors²: 128 MB for each table of whitening.
MAX_WHITENING = 1 << 24
# Weak steady sources are sought in a block of this many seconds, or else of this many frames. That
# takes time, so an array of more sensors than the third needs more, by the square of their ratio.
LONG_S, LONG_FRAMES, USUAL_SENSORS = 1.0, 500, 16
LEAST_FRAMES = 12
_IN_AIR = Unsaid(SPEED_OF_SOUND)


class _Tables(NamedTuple):
    stft: Stft
    model: LaneModel
    search: WidebandSearch


class WidebandEstimator:
    """Counts the sources in blocks of sound or other wideband samples, and finds their directions.

    Threads may share an estimator.

    Args:
        positions_m: A row of (x, y) or (x, y, z) in metres for each channel, or a `SensorArray`
            that was given in metres. Such an array keeps its wiring, but its frequency is not used.
        sample_rate: The samples a second in each channel.
        band: The (low, high) frequencies to use, in Hz.
        speed: The speed of the waves in m/s. The default is that of sound in air, unless the array
            was given another speed of sound.
        elevation_deg, sector_deg: The (low, high) angles to search, as for `Estimator`.
        max_sources: The most sources in one result, up to 32. The default is min(sensors, 8).
        false_alarm: A bound on the chance that a block of white or diffuse noise yields a source.
        model_error: How strong an echo may be without counting as a source, from 0 to 1. Raise it
            in a hard room, and give 0 in a free field.
        noise: A recording of the background alone, of shape (samples, channels). Its steady sources
            are cancelled.
        frequency: For complex samples, the receiver's centre frequency in Hz. `band` may then be
            given as offsets from it.
        range_m: The (low, high) distances to search, in metres. Results then have distances too.
            The high end may be infinite.
    """

    method = "wideband"
    worst_case_s = 0.2  # About the longest that a block takes, as for `Estimator`.

    def __init__(
        self,
        positions_m: ArrayLike | SensorArray,
        sample_rate: float,
        band: ArrayLike,
        speed: float = _IN_AIR,
        elevation_deg: ArrayLike | None = None,
        sector_deg: ArrayLike | None = None,
        max_sources: int | None = None,
        false_alarm: float = FALSE_ALARM,
        model_error: float = MODEL_ERROR,
        noise: ArrayLike | NoiseSpectrum | None = None,
        frequency: float | None = None,
        range_m: ArrayLike | None = None,
    ) -> None:
        self.sample_rate = checks.positive_number("sample_rate", sample_rate)
        if speed is _IN_AIR and isinstance(positions_m, SensorArray):
            speed = _speed_of_sound_at(positions_m)
        speed, self.carrier = checks.positive_number("speed", speed), carrier_of(frequency)
        self.band = checked_band(band, self.sample_rate, self.carrier)
        top = self.carrier + self.band[1]
        if isinstance(positions_m, SensorArray):
            self.array = replace(positions_m.at_wavelength(speed / top), frequency=top)
        else:
            self.array = SensorArray.from_metres(positions_m, top, speed)
        check_aperture(self.array, sector_deg, is_broad(self.band, self.carrier))
        sensors = len(self.array.live_channels)
        checks.whole_number("the number of sensors", sensors, 2, MAX_SENSORS)
        self._false_alarm = checks.chance("false_alarm", false_alarm)
        self._model_error = checks.share("model_error", model_error)
        wanted = min(sensors, DEFAULT_MAX_SOURCES) if max_sources is None else max_sources
        self.max_sources = checks.whole_number("max_sources", wanted, 1, MAX_SOURCES)
        self._bins = bins_for(self.band, self.array.crossing_s)
        if self._bins * sensors**2 > MAX_WHITENING:
            raise ValueError(
                f"{sensors} sensors that a wave takes {self.array.crossing_s:.2g} s to cross need "
                f"{self._bins:,} bins, and the limit is {MAX_WHITENING // sensors**2:,}: narrow "
                "the band, or check the units of the array's size"
            )
        most = min(MAX_ENTRIES // (BINS * sensors), MOST_DIRECTIONS)
        grid = DirectionGrid.of(self.array, sector_deg, elevation_deg, most)
        self.range_m, self.wavelength_m = _checked_range(range_m), speed / top
        least_range = self.range_m and self.range_m[0] / self.wavelength_m
        self._places = Places(grid, self.array.response, least_range)
        box, has_elevation = grid.box, grid.has_elevation
        self.sector_deg = box.sector_deg
        self.elevation_deg = box.elevation_deg if has_elevation else None
        self.grid_deg = angles_deg(grid.directions)[0]
        self._fields = FIELDS + ELEVATION_FIELDS * has_elevation + RANGE_FIELDS * bool(self.range_m)
        self._noise = (
            noise if noise is None or isinstance(noise, NoiseSpectrum) else self._quiet(noise)
        )
        self._tables = remembering(self._new_tables, 2)

    @property
    def table_bytes(self) -> int:
        """Internal: about the memory that it keeps: each bin's beams and whitening."""
        sensors = len(self.array.live_channels)
        beams = len(self.grid_deg) * (self._places.grid.coarseness <= 1)
        return 8 * self._bins * sensors * (beams + 4 * sensors)

    def estimate(self, samples: ArrayLike) -> Estimate:
        """Return the `Estimate` of one block of `samples`, of shape (samples, channels)."""
        return self.estimate_many(self._checked("samples", samples)[None])[0]

    def estimate_many(self, blocks: ArrayLike, *, mark_invalid: bool = False) -> Estimates:
        """Return `Estimates`, with one for each of `blocks`, of shape (blocks, samples, channels).

        A block with NaN or infinity raises ValueError, or gets a `count` of -1 if `mark_invalid` is
        set.
        """
        given = checks.numbers("blocks", blocks)
        if given.ndim != 3:
            raise ValueError(
                f"blocks must have shape (blocks, samples, channels), not {given.shape}"
            )
        output = Output.for_results(len(given), len(self._fields), self.max_sources)
        output.sources[:], output.counts[:], output.noise_power[:] = np.nan, 0, 0
        for row, block in enumerate(given):
            self._estimate(self.as_ideal(self._checked("each block", block)), output, row)
            if output.counts[row] == INVALID and not mark_invalid:
                raise ValueError(
                    f"block {row} holds NaN, infinity or values beyond {LARGEST_VALUE:g}"
                )
        return widened(self.array, output.estimates(self._fields))

    def __repr__(self) -> str:
        return (
            f"<WidebandEstimator: {self.array.sensors} sensors at {self.sample_rate:g} Hz, band "
            f"{self.band[0]:g} to {self.band[1]:g} Hz, up to {self.max_sources} sources>"
        )

    def warm_up(self, samples: int | None = None) -> None:
        """Compile the kernels in advance, and prepare for blocks of `samples` rows."""
        warm_up_kernels()
        self._places.confined(self._places.far[0])
        if samples is not None:
            self._tables(samples)

    def _estimate(self, samples: AnyArray, output: Output, row: int) -> None:
        tables, size = self._tables(len(samples)), float(np.abs(samples).max())
        if not size <= LARGEST_VALUE:
            output.counts[row] = INVALID
        elif size > 1e-140:  # At unit size, single precision can neither overflow nor vanish.
            cells = Vectors.of_spectra(tables.stft.spectra(samples / size), tables.stft.indices)
            whitened = tables.model.whitened_vectors(cells.table)
            sources = tables.search.sources(cells, whitened)
            powers, noise = report.powers(tables.model, cells, whitened, sources)
            output.counts[row], output.noise_power[row] = len(sources), noise * size**2
            described = map(self._described, sources, powers * size**2)
            for slot, fields in enumerate(sorted(described, key=lambda each: each["doa_deg"])):
                output.sources[:, row, slot] = [fields[name] for name in self._fields]

    def _described(self, source: Source, power: float) -> dict[str, Any]:
        places, moves = self._places, report.errors(self._places, source)
        fields: dict[str, Any] = {
            "power": power,
            "magnitude": math.sqrt(self.array.sensors * power),
            "fit": source.fit,
            "significance": report.significance(source, places),
        }
        fields["doa_deg"], fields["elevation_deg"] = report.angles_of(source.place.tolist())
        spreads = report.deviations_deg(places, source, moves)
        fields["doa_std_deg"], fields["elevation_std_deg"] = spreads
        if self.range_m:
            found = report.distance(
                source.place, moves, *np.divide(self.range_m, self.wavelength_m)
            )
            fields["range_m"], fields["range_std_m"] = np.multiply(found, self.wavelength_m)
        return fields

    def _new_tables(self, samples: int) -> _Tables:
        response, top = self.array.response, self.carrier + self.band[1]
        stft = Stft.design(self.sample_rate, self.band, samples, self.array.crossing_s)
        crossing = self.array.crossing_s * self.sample_rate / len(stft.window)
        scales = (self.carrier + stft.offsets) / top
        model = LaneModel(response, scales, self._noise_in(stft), crossing)
        frames = stft.frames_in(samples)
        length = max(samples / self.sample_rate / LONG_S, frames / LONG_FRAMES)
        is_long = frames >= LEAST_FRAMES and length >= max(model.sensors / USUAL_SENSORS, 1) ** 2
        limits = self._false_alarm, self._model_error, self.max_sources, is_long
        return _Tables(stft, model, WidebandSearch(model, self._places, *limits))

    def _quiet(self, noise: ArrayLike) -> AnyArray:
        samples = self.as_ideal(self._checked("noise", noise))
        if not 0 < float(np.abs(samples).max(initial=0)) <= LARGEST_VALUE:
            raise ValueError("noise must be finite, and not all zeros")
        return samples

    def _noise_in(self, stft: Stft) -> Complexes | None:
        if self._noise is None:
            return None
        if isinstance(self._noise, NoiseSpectrum):
            return self._noise.for_bins(self.array, stft.offsets)
        if len(self._noise) < (needed := len(stft.window) * 2 * self._noise.shape[1]):
            raise ValueError(f"noise must last at least {needed / self.sample_rate:.2g} s")
        cells = stft.cells(self._noise / np.abs(self._noise).max()).astype(np.complex128)
        return np.asarray(cells.transpose(0, 2, 1) @ cells.conj())

    def _checked(self, name: str, samples: ArrayLike) -> AnyArray:
        given = checks.numbers(name, samples)
        if given.ndim != 2 or given.shape[1] != self.array.sensors:
            raise ValueError(
                f"{name} must have shape (samples, {self.array.sensors}), not {given.shape}"
            )
        if not np.iscomplexobj(given) and self.band[0] < 0:
            raise ValueError(
                f"for real samples, band must lie from 0 to {self.sample_rate / 2:g} Hz"
            )
        return given if given.dtype.kind in "fc" else given.astype(np.float64)

    def as_ideal(self, samples: AnyArray) -> AnyArray:
        """Internal: rows of input channels as the ideal array's working sensors would give them."""
        if self.array.gains is not None and not np.iscomplexobj(samples):
            raise ValueError(
                "a calibration holds at one frequency, so it does not suit real wideband samples"
            )
        return self.array.as_ideal(samples)


def _speed_of_sound_at(array: SensorArray) -> float:
    """An array has the speed of light unless it was given one, so that tells nothing."""
    if array.positions_m is None or array.frequency is None:
        return SPEED_OF_SOUND
    speed = array.frequency * float(np.abs(array.positions_m).max() / np.abs(array.xyz).max())
    return float(f"{speed:.12g}") if speed < SPEED_OF_LIGHT / 2 else SPEED_OF_SOUND


def _checked_range(range_m: ArrayLike | None) -> tuple[float, float] | None:
    if range_m is None:
        return None
    ends = checks.numbers("range_m", range_m, "iuf")
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1]:
        raise ValueError(
            f"range_m must be (low, high) in metres, rising from 0 or more, not {range_m!r}"
        )
    return float(ends[0]), float(ends[1])
