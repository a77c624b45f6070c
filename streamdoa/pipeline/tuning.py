"""Notice signals away from the frequency that the array is set up for."""

import numpy as np

from streamdoa.calibration.file import StoredCalibration
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.pipeline.array import measurements
from streamdoa.pipeline.setup import Setup

# A wavelength this far off moves a bearing at 45° by half a degree.
FREQUENCY_TOLERANCE = 0.01
# A response holds this far beyond the frequencies that it was measured at. Cables set the limit.
MEASURED_TOLERANCE = 0.005
# Across the band, the array's size may change by this many wavelengths, or by this share.
WIDEST_BAND = 0.25


def mistuning(setup: Setup, centre: float | None, is_real: bool) -> str | None:
    """What to warn of, if anything, when the data states this centre frequency."""
    expected, offset = setup.array.frequency, setup.front_end.lone_offset
    # Without an offset, real samples are filtered at the array's frequency itself.
    if not centre or (is_real and offset is None) or (tuned := centre + (offset or 0)) == expected:
        return None
    if not expected or setup.follows_frequency or abs(tuned / expected - 1) <= FREQUENCY_TOLERANCE:
        return None if setup.asks_for_wideband else unmeasured(setup, tuned, tuned)
    origin = "its shape is in wavelengths" if setup.is_tuned_by_data else "--frequency"
    return (
        f"the receiver reports {tuned:g} Hz but the array is set up for {expected:g} Hz "
        f"({origin}), so bearings may be wrong"
    )


def unmeasured(setup: Setup, low: float, high: float) -> str | None:
    """What to warn of, if a calibration or a table does not reach these frequencies."""
    for each in measurements(setup.array):
        first, last = each.frequencies[[0, -1]]
        # Each band of a wideband calibration reaches beyond its middle.
        reach = np.diff(each.frequencies).min(initial=last) * (low < high and first < last)
        slack = reach + MEASURED_TOLERANCE * first
        if low < first - slack or high > last + slack:
            where = f"measured at {in_hertz(first, last)}, and is used at {in_hertz(low, high)}"
            return f"{each} was {where}, so bearings may be wrong: measure it there too"
    if isinstance(stored := setup.array.calibration, StoredCalibration) and low == high:
        for below, above in stored.correction.wide_gaps():
            if below * (1 + MEASURED_TOLERANCE) < low < above * (1 - MEASURED_TOLERANCE):
                return (
                    f"the phases of {stored} turn too far from {in_hertz(below, above)} to be sure "
                    f"of them at {in_hertz(low)}, so bearings may be wrong: measure it there too"
                )
    return None


def in_hertz(*ends: float) -> str:
    size, unit = (1e6, "M") if max(ends) >= 1e6 else (1, "")
    return " to ".join(dict.fromkeys(f"{end / size:g}" for end in ends)) + f" {unit}Hz"


def too_wide(setup: Setup, array: SensorArray) -> str | None:
    bandwidth, frequency = setup.front_end.bandwidth, setup.array.frequency
    if not bandwidth or not frequency:
        return None
    widest = WIDEST_BAND * frequency / max(float(np.ptp(array.xyz, axis=0).max()), 1)
    if bandwidth <= widest:
        return None
    return (
        f"--bandwidth {bandwidth:g} is too wide to steer as one wavelength at {frequency:g} Hz, so "
        f"sources will split or shift: keep it under {widest:.2g}, or use --band in its place"
    )
