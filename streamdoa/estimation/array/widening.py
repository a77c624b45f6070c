"""The errors of a bearing that no fit can show: they come of how well the response is known."""

from dataclasses import replace

import numpy as np

from streamdoa.estimation.array.angles import unit_vectors, wrap_degrees
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.estimates import Estimates

# A bearing this near the end of a known sector was stopped by it.
EDGE_DEG = 0.05


def widened(array: SensorArray, found: Estimates) -> Estimates:
    """With those errors in `doa_std_deg`."""
    return _with_calibration_error(array, _with_overshoot(array, found)) if array.widens else found


def _with_overshoot(array: SensorArray, found: Estimates) -> Estimates:
    """A source at the edge of what is known may lie beyond: as far as its `fit` falls short."""
    low, high = array.known_sector_deg or (-180, 180)
    if high - low >= 360 or found.doa_std_deg is None or found.fit is None:
        return found
    from_middle = wrap_degrees(found.doa_deg - array.offset_deg - (low + high) / 2)
    is_at_edge = np.abs(from_middle) > (high - low) / 2 - EDGE_DEG
    if not is_at_edge.any():
        return found
    azimuths, deviations = found.doa_deg[is_at_edge], found.doa_std_deg.copy()
    speeds = array.response.lengths(unit_vectors(azimuths, 0), unit_vectors(azimuths + 90, 0))
    beyond = np.degrees(np.arccos(np.sqrt(found.fit[is_at_edge])) / np.maximum(speeds, 1e-6))
    deviations[is_at_edge] = np.minimum(np.hypot(deviations[is_at_edge], beyond), 180)
    return replace(found, doa_std_deg=deviations)


def _with_calibration_error(array: SensorArray, found: Estimates) -> Estimates:
    if array.bearing_errors_deg is None or found.doa_std_deg is None:
        return found
    steps = np.rint((found.doa_deg - array.offset_deg) * (len(array.bearing_errors_deg) / 360))
    errors = array.bearing_errors_deg.take(np.nan_to_num(steps).astype(int), mode="wrap")
    return replace(found, doa_std_deg=np.minimum(np.hypot(found.doa_std_deg, errors), 180))
