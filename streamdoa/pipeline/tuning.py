"""Notice a receiver that is tuned away from the frequency that the array is set up for."""

from streamdoa.pipeline.setup import Setup

# A wavelength this far off moves a bearing at 45° by half a degree.
FREQUENCY_TOLERANCE = 0.01


def mistuning(setup: Setup, centre: float | None, is_real: bool) -> str | None:
    """What to warn of, if anything, when the data states this centre frequency."""
    expected, offset = setup.array.frequency, setup.front_end.center_offset
    # Without an offset, real samples are filtered at the array's frequency itself.
    if not centre or not expected or (is_real and offset is None):
        return None
    tuned = centre + (offset or 0)
    if abs(tuned - expected) <= FREQUENCY_TOLERANCE * expected:
        return None
    return (
        f"the receiver reports {tuned:g} Hz but the array is set up for {expected:g} Hz "
        "(--frequency), so bearings may be wrong"
    )
