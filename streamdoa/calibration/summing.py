"""The covariance of a recording, which calibration and measured noise both start from."""

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.estimates import LARGEST_VALUE


class CovarianceSum:
    """Σ y·yᴴ over the working channels, in sensor order. Memory does not grow with the data."""

    def __init__(self, array: SensorArray) -> None:
        self._array, self._channels = array, array.live_channels
        self._sum = np.zeros((len(self._channels),) * 2, np.complex128)
        self.snapshots = 0

    def add(self, snapshots: ArrayLike) -> None:
        """Add `snapshots` of shape (snapshots, channels). Rows that are not finite are skipped."""
        live = rows_of(self._array, snapshots)[:, self._channels].astype(np.complex128)
        live = live[(np.abs(live) < LARGEST_VALUE).all(axis=1)]
        self._sum += live.T @ live.conj()
        self.snapshots += len(live)


def rows_of(array: SensorArray, snapshots: ArrayLike) -> AnyArray:
    rows = np.atleast_2d(checks.numbers("snapshots", snapshots))
    if rows.ndim != 2 or rows.shape[1] != array.sensors:
        raise ValueError(
            f"snapshots must have shape (snapshots, {array.sensors}), not {rows.shape}"
        )
    return rows
