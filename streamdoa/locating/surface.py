"""The ground, on which every place is a point of three coordinates in metres."""

from abc import ABC, abstractmethod

import numpy as np
import pymap3d
from numpy.typing import ArrayLike

from streamdoa.estimation.checks import Floats
from streamdoa.wire.fixes import LAT_LON, METRES

_WGS84 = pymap3d.Ellipsoid.from_name("wgs84")
_RADII = np.array([_WGS84.semimajor_axis, _WGS84.semimajor_axis, _WGS84.semiminor_axis])


class Surface(ABC):
    """A place is the pair of numbers that `keys` names."""

    keys: tuple[str, str]
    # A node that strays no further than this has not moved, and no emitter is further than that.
    jitter_m: float
    farthest_m: float

    @abstractmethod
    def points(self, places: ArrayLike) -> Floats: ...

    @abstractmethod
    def places(self, points: Floats) -> Floats: ...

    @abstractmethod
    def axes(self, points: Floats) -> tuple[Floats, Floats]:
        """The unit vectors east and north at each."""

    @abstractmethod
    def grounded(self, points: Floats) -> Floats:
        """Dropped to the surface, so that a straight line becomes a line of bearing."""

    def moved(self, points: Floats, offsets: Floats) -> Floats:
        """By metres east and north."""
        east, north = self.axes(points)
        return self.grounded(points + offsets[..., :1] * east + offsets[..., 1:] * north)

    def as_map(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.keys, self.places(point).tolist(), strict=True))

    def bearings(self, origins: Floats, target: Floats) -> Floats:
        east, north = (np.sum((target - origins) * axis, -1) for axis in self.axes(origins))
        return np.asarray(np.degrees(np.arctan2(east, north)))


class Plane(Surface):
    keys, jitter_m, farthest_m = METRES, 1e-3, np.inf

    def points(self, places: ArrayLike) -> Floats:
        return np.asarray(places, np.float64) @ np.eye(2, 3)

    def places(self, points: Floats) -> Floats:
        return points[..., :2]

    def axes(self, points: Floats) -> tuple[Floats, Floats]:
        east, north, _ = np.eye(3)
        return np.broadcast_to(east, points.shape), np.broadcast_to(north, points.shape)

    def grounded(self, points: Floats) -> Floats:
        return points


class Earth(Surface):
    """Points are taken from its centre, so poles and the date line are like any other place."""

    keys, jitter_m, farthest_m = LAT_LON, 12.0, 1e7

    def points(self, places: ArrayLike) -> Floats:
        lat, lon = np.moveaxis(np.asarray(places, np.float64), -1, 0)
        return np.stack(pymap3d.geodetic2ecef(lat, lon, 0 * lat, _WGS84), -1).astype(np.float64)

    def places(self, points: Floats) -> Floats:
        return np.stack(pymap3d.ecef2geodetic(*np.moveaxis(points, -1, 0), _WGS84)[:2], -1)

    def axes(self, points: Floats) -> tuple[Floats, Floats]:
        up, meridian = points / _RADII**2, np.arctan2(points[..., 1], points[..., 0])
        up /= np.linalg.norm(up, axis=-1, keepdims=True)
        east = np.stack([-np.sin(meridian), np.cos(meridian), np.zeros_like(meridian)], -1)
        return east, np.cross(up, east).astype(np.float64)

    def grounded(self, points: Floats) -> Floats:
        on_it: Floats = points / np.linalg.norm(points / _RADII, axis=-1, keepdims=True)
        return on_it


def towards(bearing_deg: ArrayLike) -> Floats:
    """Unit offsets east and north."""
    angle = np.radians(bearing_deg)
    return np.stack([np.sin(angle), np.cos(angle)], -1)


def extent(points: Floats) -> float:
    """About the greatest distance between two of them."""
    edge = points[np.argmax(np.sum((points - points[0]) ** 2, axis=1))]
    return float(np.linalg.norm(points - edge, axis=1).max())


def usual_extent(points: Floats) -> float:
    """The same, but for a few that lie far off, as a mistyped place does."""
    usual = 4 * float(np.median(np.linalg.norm(points - np.median(points, axis=0), axis=1)))
    # Rounding alone parts the points of one place.
    return min(extent(points), usual if usual > 1e-3 else np.inf)
