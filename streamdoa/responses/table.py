"""A table of responses, from a chamber, a solver or a SOFA file, and the pattern that it gives.

What is interpolated is each response over its plane wave, which changes far more slowly.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from streamdoa.estimation.array.angles import angles_deg
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.response import mean_square_one, phasors, scales_of
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.responses.arcs import arcs_of
from streamdoa.responses.frequencies import brackets
from streamdoa.responses.phases import aligned, shared_turns

# Sets of frequencies whose interpolators are kept. Wideband uses three.
MOST_KEPT = 4


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """Attributes:
    responses: shape (frequencies, directions, sensors).
    directions: unit vectors.
    frequencies: in Hz, ascending; or one NaN.
    telling: which of those tells best where the sensors are.
    positions: x, y and z in wavelengths at that frequency, if the file states them.
    speed: of the waves in m/s, if the file implies it.
    """

    origin: str
    responses: AnyArray
    directions: Floats
    frequencies: Floats
    telling: int
    positions: Floats | None
    speed: float | None = None
    _kept: dict[bytes, Any] = field(default_factory=dict, repr=False)

    def __str__(self) -> str:
        return self.origin

    @property
    def frequency(self) -> float | None:
        """That of `positions`."""
        hertz = float(self.frequencies[self.telling])
        return None if math.isnan(hertz) else hertz

    @cached_property
    def arcs_deg(self) -> list[tuple[float, float]]:
        """The ranges of azimuth without a hole, the widest first."""
        level = self.directions[np.abs(self.directions[:, 2]) < 0.9999]
        return arcs_of(angles_deg(level)[0])

    @cached_property
    def elevation_deg(self) -> tuple[float, float]:
        heights = np.round(angles_deg(self.directions)[1], 2)
        return float(heights.min()), float(heights.max())

    @cached_property
    def phase_centres(self) -> Floats:
        """The positions whose plane waves turn most as the table does, from one direction on."""
        steps = self.directions[self._neighbours] - self.directions[:, None]
        turns = self._between_neighbours(np.zeros((self.responses.shape[2], 3)))
        turns = aligned(turns, np.ones(turns.shape[2])).reshape(-1, turns.shape[2])
        sizes, steps = np.abs(turns).T[..., None] ** 0.5, 2 * np.pi * steps.reshape(-1, 3)
        # A line's table says nothing across the line, and a ring's nothing of heights.
        slopes = np.linalg.pinv(sizes * steps, 1e-3) @ (sizes * np.angle(turns).T[..., None])
        return np.asarray(np.round(slopes[..., 0] - slopes[..., 0].mean(axis=0), 6))

    def smoothness(self, positions: Floats) -> float:
        """From 0 to 1: how alike neighbours are, once over the plane waves of these positions."""
        return float(np.mean(np.abs(self._between_neighbours(positions).mean(axis=2)) ** 2))

    @cached_property
    def centres(self) -> Floats:
        """The positions that it is interpolated about."""
        known = [each for each in (self.positions, self.phase_centres) if each is not None]
        return max(known, key=self.smoothness)

    def applied_to(self, array: SensorArray) -> SensorArray:
        """Raises ValueError."""
        if (sensors := self.responses.shape[2]) != array.sensors:
            raise ValueError(f"{self} has {sensors} sensors, and the array {array.sensors}")
        pattern = TablePattern(self, array.own_xyz, array.frequency)
        return array.with_pattern(pattern, self.arcs_deg[0], self.elevation_deg)

    def over_plane_waves(self, directions: Floats, frequencies: Floats) -> AnyArray:
        """Shaped as a `Pattern` is. The plane waves are those of `centres`."""
        from streamdoa.estimation.directions.sky import Box
        from streamdoa.responses.interpolation import Interpolator  # Loads much of SciPy.

        before, after, shares = places = brackets(self.frequencies, frequencies)
        if (interpolator := self._kept.get(key := np.array(places).tobytes())) is None:
            if len(self._kept) >= MOST_KEPT:
                self._kept.clear()
            box = Box(self.arcs_deg[0], self.elevation_deg)
            inside = box.contains(self.directions, 0.01) | (np.abs(self.directions[:, 2]) > 0.9999)
            values = np.stack(list(map(self._between_frequencies, before, after, shares)), axis=1)
            interpolator = Interpolator(self.directions[inside], values[inside], box)
            self._kept[key] = interpolator
        return np.asarray(interpolator(directions).swapaxes(0, 1))

    def _between_frequencies(self, before: int, after: int, share: float) -> AnyArray:
        low, high = (self._residual(each, self.centres) for each in (before, after))
        turns = shared_turns(low, high)
        high = aligned(high * np.exp(-1j * turns), low)
        return np.asarray((low + share * (high - low)) * np.exp(1j * share * turns))

    def _residual(self, at: int, positions: Floats) -> AnyArray:
        cycles = self.directions @ positions.T * scales_of(self.frequencies[at], self.frequency)
        return np.asarray(mean_square_one(self.responses[at]) * phasors(-cycles))

    @cached_property
    def _neighbours(self) -> AnyArray:
        from scipy.spatial import KDTree

        count = 2 if self.elevation_deg[0] == self.elevation_deg[1] else 6
        nearest = KDTree(self.directions).query(
            self.directions, min(count + 1, len(self.directions))
        )
        return np.asarray(nearest[1][:, 1:])

    def _between_neighbours(self, positions: Floats) -> AnyArray:
        """Each sensor's step to each neighbouring direction, as a complex factor."""
        residual = self._residual(self.telling, positions)
        return np.asarray(residual[:, None].conj() * residual[self._neighbours])


class TablePattern:
    """A `Pattern`, for sensors at `positions` in wavelengths at `frequency`."""

    def __init__(self, table: ResponseTable, positions: Floats, frequency: float | None) -> None:
        self._table, self._positions, self._frequency = table, positions, frequency

    def __call__(self, directions: Floats, frequencies: Floats) -> AnyArray:
        table, outer = self._table, np.multiply.outer
        cycles = outer(scales_of(frequencies, table.frequency), directions @ table.centres.T)
        cycles -= outer(scales_of(frequencies, self._frequency), directions @ self._positions.T)
        return np.asarray(table.over_plane_waves(directions, frequencies) * phasors(cycles))
