"""Where an array is, as frames and results state it."""

import math
from typing import Any, NamedTuple

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.estimation.estimates import FIELDS
from streamdoa.text import brief

DEGREES, METRES, HEADING = "location", "location_m", "heading_deg"
# Each key holds a pair. In `Estimates` and in tables, its two numbers are these columns.
PAIRS = {DEGREES: ("lat", "lon"), METRES: ("x_m", "y_m")}
PAIR_COLUMNS = frozenset(name for pair in PAIRS.values() for name in pair)
# Receivers report about once a second. In this time a car has gone 100 m.
STALE_S = 3.0
_METRES_A_DEGREE = 111_200
_LIMITS = {each.name: each.high for each in FIELDS}


class Location(NamedTuple):
    """`key` is one of PAIRS. If it is empty, the array is lost, and `trouble` says why."""

    key: str
    point: tuple[float, float]
    trouble: str = ""

    @classmethod
    def lost(cls, trouble: str) -> "Location":
        return cls("", (math.nan, math.nan), trouble)

    def offset_to(self, other: "Location") -> tuple[float, float]:
        """Metres east and north to one of the same kind. It is good to 1 % nearby, and quick."""
        first, second = other.point[0] - self.point[0], other.point[1] - self.point[1]
        if self.key == METRES:
            return first, second
        east_deg = wrap_degrees(second) * math.cos(math.radians(self.point[0]))
        return east_deg * _METRES_A_DEGREE, first * _METRES_A_DEGREE


STALE = Location.lost(f"The frames' location is stale: none has stated it for {STALE_S:g} s.")
NO_FIX = Location.lost("The frames say that their receiver has no fix.")
NO_FIX_YET = Location.lost(
    "The frames say that their receiver has no fix yet. If the array stands still, give --location."
)
NO_HEADING = "The heading is not known: give --heading-deg, or state it in the frames."


def in_force(stated: Location | None, fixed: Location | None) -> Location | None:
    """A stream that has lost its own location has none: it is not where the settings say."""
    return (fixed or stated) if stated is None or stated.trouble == NO_FIX_YET.trouble else stated


def is_point(key: str, value: Any) -> bool:
    return (
        type(value) is list
        and len(value) == 2
        and all(
            type(number) in (int, float) and abs(number) <= _LIMITS[name]
            for number, name in zip(value, PAIRS[key], strict=True)
        )
    )


def location_of(key: str, value: Any) -> Location:
    """A strange one costs the location, and never the samples."""
    is_nan = type(value) is list and any(each != each for each in value)
    if is_nan or (key == DEGREES and value == [0, 0]):  # Receivers without a fix say so.
        return NO_FIX
    if not is_point(key, value):
        wanted = "[latitude, longitude] in degrees" if key == DEGREES else "[east, north] in metres"
        return Location.lost(f"The frames' '{key}' must be {wanted}, not {brief(value)}.")
    return Location(key, (float(value[0]), float(value[1])))


def stated_location(fields: dict[Any, Any]) -> Location | None:
    stated = [location_of(key, fields[key]) for key in PAIRS if fields.get(key) is not None]
    if len(stated) > 1:
        return Location.lost(f"The frames state both '{DEGREES}' and '{METRES}': keep one.")
    return stated[0] if stated else None
