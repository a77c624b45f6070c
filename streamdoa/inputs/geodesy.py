"""Latitude and longitude as metres east and north, on WGS84."""

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation.checks import Floats


def east_north(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
    """A row for each place, in the level plane at their middle.

    It works from the Earth's centre, so the date line is like any other meridian.
    """
    import pymap3d  # Few arrays need it, and every start would wait for it.

    lat, lon = np.array([latitude_deg, longitude_deg], np.float64)
    places = np.array(pymap3d.geodetic2ecef(lat, lon, 0 * lat))
    middle = places.mean(axis=1, keepdims=True)
    level = pymap3d.uvw2enu(*(places - middle), *pymap3d.ecef2geodetic(*middle[:, 0])[:2])
    return np.column_stack(level[:2]).astype(np.float64)
