"""A node that was not told its sensors takes them from the first good frame, as `process` does."""

from dataclasses import replace

from streamdoa.pipeline.setup import Setup, has_shape, with_positions_read
from streamdoa.settings import values
from streamdoa.wire.packing import bad_field, unpack_map

STAND_IN_SENSORS = 8


def lacks_sensors(setup: Setup) -> bool:
    return with_positions_read(setup.array).sensors is None


def stand_in(setup: Setup) -> Setup:
    """Without what depends on the number, to check the rest and compile the kernel meanwhile."""
    array = replace(
        setup.array,
        sensors=STAND_IN_SENSORS,
        channel_order=None,
        dead_channels=(),
        calibration=None,
    )
    if not has_shape(array) and (array.speed or setup.asks_for_wideband):
        array = replace(array, spacing_m=0.05)
    heights = setup.estimator.elevation_deg if has_shape(setup.array) else None
    estimator = replace(setup.estimator, elevation_deg=heights, noise=None, max_sources=None)
    return replace(setup, array=array, estimator=estimator)


def inferred(setup: Setup, sensors: int, payload: bytes) -> Setup:
    """Raises MessageError."""
    array, stated = replace(setup.array, sensors=sensors), unpack_map(payload).get("positions_m")
    if stated is None or has_shape(array):
        return replace(setup, array=array)
    try:
        if not isinstance(stated, list):  # Text could name a file.
            raise ValueError
        return replace(setup, array=replace(array, positions_m=values.positions_m(stated)))
    except ValueError:
        raise bad_field(
            "positions_m", "a row of x, y and perhaps z for each sensor", stated
        ) from None
