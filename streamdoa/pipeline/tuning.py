"""Notice signals away from the frequency that the array is set up for."""

import numpy as np

from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.pipeline.setup import Setup

# A wavelength this far off moves a bearing at 45° by half a degree.
FREQUENCY_TOLERANCE = 0.01
# Across the band, the array's size may change by this many wavelengths, or by this share.
WIDEST_BAND = 0.25


def mistuning(setup: Setup, centre: float | None, is_real: bool) -> str | None:
    """What to warn of, if anything, when the data states this centre frequency."""
    expected, offset = setup.array.frequency, setup.front_end.lone_offset
    # Without an offset, real samples are filtered at the array's frequency itself.
    if not centre or not expected or setup.follows_frequency or (is_real and offset is None):
        return None
    tuned = centre + (offset or 0)
    if abs(tuned - expected) <= FREQUENCY_TOLERANCE * expected:
        return None
    origin = "its shape is in wavelengths" if setup.is_tuned_by_data else "--frequency"
    return (
        f"the receiver reports {tuned:g} Hz but the array is set up for {expected:g} Hz "
        f"({origin}), so bearings may be wrong"
    )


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
