"""Latitude and longitude as metres east and north, on WGS84."""

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation.checks import Floats

_EQUATORIAL_RADIUS, _FLATTENING = 6_378_137.0, 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


def east_north(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
    """A row for each place, in the level plane at their middle.

    It works from the Earth's centre, so the date line is like any other meridian.
    """
    lat, lon = np.radians(np.array([latitude_deg, longitude_deg], np.float64))
    ups = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    normal_radii = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    places = normal_radii[:, None] * ups * [1, 1, 1 - _ECCENTRICITY_SQUARED]
    up = ups.sum(axis=0) / np.linalg.norm(ups.sum(axis=0))
    meridian = np.arctan2(up[1], up[0])
    east = np.array([-np.sin(meridian), np.cos(meridian), 0])
    level: Floats = (places - places.mean(axis=0)) @ np.column_stack([east, np.cross(up, east)])
    return level
