"""An array that stands or drives, and where it sees emitters."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.estimation.checks import Floats
from streamdoa.simulation.scenes import Source
from streamdoa.wire.locations import HEADING, METRES

Point = tuple[float, float]


@dataclass(frozen=True)
class Route:
    """It stands at its only point, or drives round them all again and again, with +x forward.

    Attributes:
        key: the frames' key for such points.
        heading_deg: of +x, while it stands.
    """

    key: str
    points: tuple[Point, ...]
    heading_deg: float = 0.0
    speed_m_s: float = 0.0

    @property
    def is_drive(self) -> bool:
        return len(self.points) > 1

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """The place and the heading at each time."""
        if not self.is_drive:
            return np.tile(self.points[0], (len(times), 1)), np.full(len(times), self.heading_deg)
        starts, legs, ends_m = self._legs
        driven = self.speed_m_s * times % ends_m[-1]
        leg = np.searchsorted(ends_m, driven, "right") - 1
        share = (driven - ends_m[leg]) / np.diff(ends_m)[leg]
        places = self._wrapped(starts[leg] + share[:, None] * legs[leg])
        return places, self._towards(places, places + 1e-4 * legs[leg])[0]

    def stated(self, second: float) -> dict[str, Any]:
        """The keys of a frame at that time."""
        places, headings = self.at(np.array([second]))
        return {self.key: places[0].tolist(), HEADING: float(headings[0])}

    def source(self, emitter: Point) -> Source:
        course = partial(self._doa_deg, emitter)
        return Source(float(course(np.zeros(1))[0]), course=course if self.is_drive else None)

    def _doa_deg(self, emitter: Point, times: Floats) -> Floats:
        places, headings = self.at(times)
        return wrap_degrees(headings - self._towards(places, np.array([emitter]))[0])

    @cached_property
    def _legs(self) -> tuple[Floats, Floats, Floats]:
        """Each one's start and its step, and the metres driven at each corner."""
        starts = np.array(self.points)
        ends = np.roll(starts, -1, axis=0)
        lengths = self._towards(starts, ends)[1]
        return starts, self._wrapped(ends - starts), np.concatenate([[0], np.cumsum(lengths)])

    def _wrapped(self, points: Floats) -> Floats:
        """Across the date line."""
        if self.key == METRES:
            return points
        return np.column_stack([points[:, 0], wrap_degrees(points[:, 1])])

    def _towards(self, places: Floats, targets: Floats) -> tuple[Floats, Floats]:
        """The compass bearings, and the distances in metres."""
        if self.key == METRES:
            east, north = (targets - places).T
        else:
            from pymap3d import geodetic2enu

            (lat, lon), (own_lat, own_lon) = targets.T, places.T
            east, north, _ = geodetic2enu(lat, lon, 0, own_lat, own_lon, 0)
        return np.degrees(np.arctan2(east, north)) % 360, np.hypot(east, north)
