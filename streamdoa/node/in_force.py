"""The settings in force. A node that was not told its sensors takes them from the first frame."""

from dataclasses import dataclass, replace
from typing import Any

from streamdoa.pipeline.array import counted, has_shape, stream_width
from streamdoa.pipeline.plan import AnyEstimator
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.setup import Setup
from streamdoa.settings import values
from streamdoa.settings.declare import plain_values
from streamdoa.wire.packing import bad_field, unpack_map

STAND_IN_SENSORS = 8

# Its sensors, and its payload.
FirstFrame = tuple[int, bytes]


@dataclass(frozen=True)
class InForce:
    """`planner` has what was `wanted`, completed from the first frame or else by a stand-in."""

    wanted: Setup
    first_frame: FirstFrame | None
    planner: Planner

    @classmethod
    def of(cls, wanted: Setup, first_frame: FirstFrame | None = None) -> "InForce":
        """Raises InputError."""
        setup = wanted
        if _lacks_sensors(wanted):
            setup = _inferred(wanted, *first_frame) if first_frame else _stand_in(wanted)
        planner = Planner(setup)
        planner.check_windows()
        return cls(wanted, first_frame, planner)

    @property
    def awaits_sensors(self) -> bool:
        return self.first_frame is None and _lacks_sensors(self.wanted)

    @property
    def stream_width(self) -> int | None:
        return None if self.awaits_sensors else stream_width(self.planner.setup.array)

    def described(self, estimator: AnyEstimator) -> dict[str, Any]:
        """For the status."""
        setup = self.planner.setup
        given = plain_values(setup.array, setup.estimator, setup.front_end)
        return given | {
            "sensors": None if self.awaits_sensors else self.planner.array.sensors,
            "sector_deg": estimator.sector_deg,
            "elevation_deg": estimator.elevation_deg,
            "max_sources": estimator.max_sources,
            "grid_deg": None if isinstance(given["grid_deg"], tuple) else given["grid_deg"],
            "directions": len(estimator.grid_deg),
        }

    def summary(self, estimator: AnyEstimator) -> str:
        if self.awaits_sensors:
            return f"the first frame's sensors, method {estimator.method}"
        heights = estimator.elevation_deg
        upward = ", elevation {:g}° to {:g}°".format(*heights) if heights else ""
        sector = "{:g}° to {:g}°".format(*estimator.sector_deg)
        return f"{self.planner.array.sensors} sensors, {sector}{upward}, method {estimator.method}"


def _lacks_sensors(setup: Setup) -> bool:
    return setup.array.sensors is None


def _stand_in(setup: Setup) -> Setup:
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


def _inferred(setup: Setup, sensors: int, payload: bytes) -> Setup:
    """Raises MessageError."""
    array, stated = replace(setup.array, sensors=sensors), unpack_map(payload).get("positions_m")
    if stated is None or has_shape(array):
        return replace(setup, array=array)
    try:
        if not isinstance(stated, list):  # Text could name a file.
            raise ValueError
        return replace(setup, array=counted(replace(array, positions_m=values.positions_m(stated))))
    except ValueError:
        raise bad_field(
            "positions_m", "a row of x, y and perhaps z for each sensor", stated
        ) from None
