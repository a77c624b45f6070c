"""Gather one source's wavefronts from several known bearings."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.calibration import wavefront
from streamdoa.calibration.summing import rows_of
from streamdoa.errors import InputError
from streamdoa.estimation import checks
from streamdoa.estimation.array.angles import angles_deg, unit_vectors
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.response import mean_square_one, phasors
from streamdoa.estimation.checks import AnyArray, Complexes, Floats
from streamdoa.estimation.estimates import LARGEST_VALUE
from streamdoa.estimation.phrases import counted

# Bearings closer than this are gathered as one, which bounds the memory and the fit's time.
BIN_DEG, MAX_SENSORS = 5, 128
# Frequencies within this share of each other are one.
SAME_FREQUENCY = 1e-3
# A wavefront with more RMS error than this is left out. At most this share of the bearings may be.
MAX_UNCERTAINTY, MOST_LEFT_OUT = 0.15, 1 / 3
# A source must stand this many times as high as noise alone would.
ABOVE_CHANCE = 8
# Wideband: so many bins make a band, across which echoes average out.
BINS_A_BAND = 8
LEAST_OF_THE_BAND = 1 / 3

Place = tuple[int, int]


class Sightings(NamedTuple):
    """At one frequency, which may be NaN. A row for each bearing, by ascending azimuth.

    Attributes:
        directions: in the frame that the array had before it was mounted.
        waves: of the working sensors, each of mean square 1.
        expected: what the array's own response gives, for all its sensors.
        variances: of each entry of a wave.
    """

    frequency: float
    places: AnyArray
    directions: Floats
    waves: Complexes
    expected: Complexes
    variances: Floats

    def only(self, rows: AnyArray) -> "Sightings":
        columns: list[AnyArray] = [each[rows] for each in self[1:]]
        return Sightings(self.frequency, *columns)


@dataclass
class _Sum:
    """Over one bin's snapshots y, each divided by its plane wave: y·yᴴ, and direction × energy."""

    products: AnyArray
    towards: Floats
    snapshots: int = 0


def known_frequency(known: Iterable[float], frequency: float) -> float:
    """One of the `known`, if it is all but the same."""
    return next((f for f in known if abs(f - frequency) <= SAME_FREQUENCY * frequency), frequency)


class Sweep:
    """Collects snapshots of one source from several known directions, for `learn_response`.

    It keeps only sums, so its memory does not grow with the data.

    Args:
        array: The `SensorArray` to calibrate, of at most 128 sensors.
    """

    def __init__(self, array: SensorArray) -> None:
        checks.whole_number("the number of sensors in a sweep", array.sensors, 2, MAX_SENSORS)
        self.array = replace(array, gains=None)
        self.own = self.array.mounted(-array.offset_deg)
        self.is_wideband = self.is_splitter = False
        self._sums: dict[float, dict[Place, _Sum]] = defaultdict(dict)
        self.snapshots = 0

    def __repr__(self) -> str:
        bearings = {place for at in self._sums.values() for place in at}
        heard = f"{counted(self.snapshots, 'snapshot')} from {counted(len(bearings), 'bearing')}"
        several = f" at {len(self._sums)} frequencies" * (len(self._sums) > 1)
        return f"<Sweep: {self.array.sensors} sensors, {heard}{several}>"

    def add(
        self,
        snapshots: ArrayLike,
        doa_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        frequency: float | None = None,
    ) -> None:
        """Add snapshots of the source. A row that is not finite, or has a NaN angle, is skipped.

        Args:
            snapshots: The samples, of shape (snapshots, channels).
            doa_deg, elevation_deg: The source's true direction: one for all rows, or one for each.
            frequency: The source's frequency in Hz. The default is the array's.
        """
        rows, hertz = rows_of(self.array, snapshots), frequency or self.array.frequency or 0.0
        frequencies = np.array([known_frequency(self._sums, hertz)])
        directions = self._directions(doa_deg, elevation_deg, rows)
        self._gather(self.array.as_ideal(rows)[None], frequencies, directions)
        self.snapshots += int(np.isfinite(directions[:, 0]).sum())

    def add_cells(
        self,
        cells: AnyArray,
        frequencies: Floats,
        doa_deg: ArrayLike | None,
        elevation_deg: ArrayLike,
    ) -> None:
        """Internal: cells of shape (bins, frames, channels), with any `conjugate` undone.

        A `doa_deg` of None means a splitter.
        """
        from streamdoa.estimation.wideband.onsets import sharpest_onsets

        self.is_wideband, self.is_splitter = True, doa_deg is None
        directions = self._directions(0 if doa_deg is None else doa_deg, elevation_deg, cells[0])
        rows = replace(self.array, conjugate=False).as_ideal(
            rows_of(self.array, np.vstack(list(cells)))
        )
        cells = rows.reshape(*cells.shape[:2], -1)
        levels = np.nan_to_num(np.sum(np.abs(cells) ** 2, axis=2), posinf=0)
        self.snapshots += int(np.isfinite(directions[:, 0]).sum())
        weights = np.zeros(levels.shape)
        np.put_along_axis(weights, *sharpest_onsets(levels / max(levels.max(), 1e-300)), axis=1)
        for band in np.array_split(np.arange(len(cells)), math.ceil(len(cells) / BINS_A_BAND)):
            self._gather(
                cells[band] * np.sqrt(weights[band, :, None]), frequencies[band], directions
            )

    def spread(self) -> float:
        """Internal: the share of energy that each bin's wavefront leaves. Right labels lower it."""
        levels = [np.linalg.eigvalsh(s.products) for at in self._sums.values() for s in at.values()]
        return float(1 - np.sum(levels, axis=0)[-1] / np.sum(levels)) if np.any(levels) else 1.0

    def sightings(self) -> tuple[list[Sightings], list[str]]:
        """Internal: those of each usable frequency, and what was left out. Raises InputError."""
        totals = [
            each.products.diagonal().real for at in self._sums.values() for each in at.values()
        ]
        if not totals:
            raise InputError("calibration refused: no snapshot has a bearing")
        shares = [each / each.sum() for each in totals if each.any()] or totals
        wavefront.refuse_dead(self.array.live_channels, np.sqrt(np.sum(shares, axis=0)))
        found, notes = [], []
        for frequency, sums in sorted(self._sums.items()):
            sightings, faults = self._sightings_at(frequency, sums)
            if sightings is not None and len(faults) <= MOST_LEFT_OUT * len(sums):
                found.append(sightings)
                notes += [f"left out {fault}" for fault in faults if not self.is_wideband]
            elif not self.is_wideband:
                count = f"{len(faults)} of {len(sums)} bearings are of no use"
                raise InputError(f"calibration refused: {count}, such as {faults[0]}")
        if self.is_wideband and len(found) < max(2, LEAST_OF_THE_BAND * len(self._sums)):
            raise InputError(
                "calibration refused: the source stands out from noise and echoes in too little "
                "of the band. Bring it nearer, give the --band that it fills, or record several "
                "bearings"
            )
        return found, notes

    def expected(self, directions: Floats, frequency: float) -> Complexes:
        """Internal: the array's own response, for all its sensors."""
        return self.own.whole_response.steering(directions, self._scales(np.array(frequency)))

    def name_of(self, direction: Floats) -> str:
        """Internal: a direction as the user labelled it."""
        return f"{(angles_deg(direction)[0] + self.array.offset_deg) % 360:.1f}°"

    def _directions(self, doa_deg: ArrayLike, elevation_deg: ArrayLike, rows: AnyArray) -> Floats:
        azimuths = checks.numbers("doa_deg", doa_deg, "iuf") - self.array.offset_deg
        elevations = checks.numbers("elevation_deg", elevation_deg, "iuf")
        if {azimuths.shape, elevations.shape} - {(), (len(rows),)}:
            raise ValueError(f"give one direction, or one for each of {len(rows)} snapshots")
        if (np.abs(elevations) > 90).any():
            raise ValueError("elevation_deg must be from -90 to 90")
        with np.errstate(invalid="ignore"):
            return np.broadcast_to(unit_vectors(azimuths, elevations), (len(rows), 3))

    def _scales(self, frequencies: Floats) -> Floats:
        """A shape in wavelengths holds as it is, at each frequency."""
        if self.array.positions_m is None or self.array.frequency is None:
            return np.ones(frequencies.shape)
        return frequencies / self.array.frequency

    def _plane_waves(self, directions: Floats, frequencies: Floats) -> Complexes:
        leads = directions @ self.own.response.positions.T * (not self.is_splitter)
        return phasors(np.multiply.outer(self._scales(frequencies), leads))

    def _gather(self, ideal: AnyArray, frequencies: Floats, directions: Floats) -> None:
        is_good = (np.abs(ideal) < np.float64(LARGEST_VALUE)).all(axis=(0, 2))
        is_good &= np.isfinite(directions).all(1)
        if not is_good.any():
            return
        n, sums, directions = ideal.shape[2], self._sums[frequencies.mean()], directions[is_good]
        ideal = ideal[:, is_good] * self._plane_waves(directions, frequencies).conj()
        bins = np.floor(np.transpose(angles_deg(directions)) / BIN_DEG + 0.499).astype(int)
        bins[:, 0] %= 360 // BIN_DEG
        for place in np.unique(bins, axis=0):
            rows = (bins == place).all(axis=1)
            chosen = ideal[:, rows].reshape(-1, n)
            total = sums.setdefault(tuple(place), _Sum(np.zeros((n, n), complex), np.zeros(3)))
            total.products += chosen.T @ chosen.conj()
            total.towards += np.sum(np.abs(ideal[:, rows]) ** 2, axis=(0, 2)) @ directions[rows]
            total.snapshots += int(chosen.any(axis=1).sum())

    def _sightings_at(
        self, frequency: float, sums: dict[Place, _Sum]
    ) -> tuple[Sightings | None, list[str]]:
        rows, faults = [], []
        # A room's echoes differ from bearing to bearing, so leaving bearings out will judge them.
        allows_echoes = self.is_wideband and len(sums) > 1
        for place, total in sorted(sums.items()):
            if total.snapshots < wavefront.MIN_SNAPSHOTS:
                faults.append(
                    f"near {place[0] * BIN_DEG + self.array.offset_deg:g}°: too few snapshots"
                )
                continue
            seen = wavefront.wavefront_of(total.products, total.snapshots)
            wave, direction = (
                mean_square_one(seen.wave),
                total.towards / np.abs(total.towards).max(),
            )
            direction /= np.linalg.norm(direction)
            variance = float(np.mean(np.abs(wave) ** 2 * seen.variance))
            by_chance = math.sqrt(len(wave) / total.snapshots)
            if variance > MAX_UNCERTAINTY**2 or seen.snr.sum() < ABOVE_CHANCE * by_chance:
                faults.append(f"{self.name_of(direction)}: {wavefront.WEAK}")
            elif seen.interference > wavefront.MAX_INTERFERENCE and not allows_echoes:
                faults.append(f"{self.name_of(direction)}: {wavefront.MANY}")
            else:
                rows.append((place, direction, wave, variance))
        if not rows:
            return None, faults
        places, directions, waves, variances = map(np.array, zip(*rows, strict=True))
        waves = waves * self._plane_waves(directions, np.array(frequency))
        expected = self.expected(directions, frequency) ** (not self.is_splitter)
        return Sightings(
            frequency or math.nan, places, directions, waves, expected, variances
        ), faults
