"""The one rule for where a stream's array is and which way it faces.

What the frames state comes first, then the settings' heading, and then gpsd.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from streamdoa.wire.frames import Frame
from streamdoa.wire.locations import (
    DEGREES,
    METRES,
    NO_FIX,
    NO_FIX_YET,
    STALE,
    STALE_S,
    Location,
    in_force,
)

# An array has moved once it is this many metres away. A receiver that stands still wanders less.
ELSEWHERE_M = {DEGREES: 25.0, METRES: 2.0}
# After a silence this long, a frame without its stream's location is from another sender.
OTHER_SENDER_S = 60.0

_LOST = "The frames say that the heading is not known, as in a bend of a drive without a compass."
_STALE = f"The frames' heading is stale: the array moves, and none has stated it for {STALE_S:g} s."
_UNSTATED = "The array moves, so its frames must state the heading, or gpsd must give it."


class Aid(NamedTuple):
    """What gpsd says. With --heading-deg, `settled` is the location of an array that goes by it."""

    location: Location
    heading_deg: float | None
    heading_trouble: str
    settled: Location | None


class Place(NamedTuple):
    """Without a `heading_deg`, `heading_trouble` says why, unless --heading-deg is the remedy."""

    location: Location | None
    heading_deg: float | None
    heading_trouble: str = ""


@dataclass(slots=True)
class Journey:
    """`heading_deg` and `location` are what the frames have stated, for as long as that holds."""

    heading_deg: float | None = None
    states_heading: bool = False
    location: Location | None = None
    _location_ns: int = 0
    _heading_ns: int = 0
    _last_ns: int = 0
    _start: Location | None = None
    _headed_at: Location | None = None
    _has_moved: bool = False
    _loss: str = ""  # Why a heading that the frames once gave is gone.

    def is_over(self, t_ns: int, location: Location | None) -> bool:
        is_late = abs(t_ns - self._last_ns) > OTHER_SENDER_S * 1e9
        return is_late and self.location is not None and location is None

    def steady_times_ns(self) -> tuple[int, int]:
        """Between these times, nothing that held for the last frame goes stale."""
        reach, clocks = int(STALE_S * 1e9), (self._last_ns, self._location_ns, self._heading_ns)
        running = [each for each in clocks if abs(each - self._last_ns) <= reach]
        return max(running) - reach, min(running) + reach

    def follow(
        self, t_ns: int, location: Location | None, heading_deg: float | None, gpsd: Aid | None
    ) -> Place:
        """For a frame that states these. A heading of NaN says that it is not known."""
        self._hold_location(t_ns, location)
        is_aided = self.location is None or self.location.trouble == NO_FIX_YET.trouble
        here = gpsd.location if gpsd and is_aided else self.location
        self._hold_heading(t_ns, heading_deg)
        if here and here.key:
            self._move_to(here, t_ns)
        if self.heading_deg is not None:
            return Place(here, self.heading_deg)
        trouble = self._loss or (_LOST if self.states_heading and self._has_moved else "")
        if gpsd is None:
            return Place(here, None, trouble or (_UNSTATED if self._has_moved else ""))
        if gpsd.settled and not trouble:
            return Place(gpsd.settled if is_aided else here, None)
        return Place(
            here, gpsd.heading_deg, gpsd.heading_trouble and (trouble or gpsd.heading_trouble)
        )

    def _hold_location(self, t_ns: int, stated: Location | None) -> None:
        held, self._last_ns = self.location, t_ns
        if stated:
            is_first = held is None or held.trouble == NO_FIX_YET.trouble
            self.location = NO_FIX_YET if is_first and stated.trouble == NO_FIX.trouble else stated
            self._location_ns = t_ns
        elif held and held.key and abs(t_ns - self._location_ns) > STALE_S * 1e9:
            self.location = STALE

    def _hold_heading(self, t_ns: int, stated: float | None) -> None:
        if stated is None:
            return
        self.states_heading, self._heading_ns, self._headed_at = True, t_ns, None
        if not math.isnan(stated):
            self.heading_deg = stated
        elif self.heading_deg is not None:
            self.heading_deg, self._loss = None, _LOST

    def _move_to(self, here: Location, t_ns: int) -> None:
        self._start, self._headed_at = self._start or here, self._headed_at or here
        self._has_moved = self._has_moved or is_elsewhere(self._start, here)
        is_old = self.heading_deg is not None and abs(t_ns - self._heading_ns) > STALE_S * 1e9
        if is_old and is_elsewhere(self._headed_at, here):
            self.heading_deg, self._loss = None, _STALE


def place_of(frame: Frame, fixed: Location | None, fixed_heading_deg: float | None) -> Place:
    """With what the settings say. Their heading is no use once the frames show a moving array."""
    heading_deg, trouble = frame.heading_deg, frame.heading_trouble
    if heading_deg is None and not (frame.states_heading and trouble):
        heading_deg = fixed_heading_deg
    return Place(in_force(frame.location, fixed), heading_deg, trouble * (heading_deg is None))


def is_elsewhere(one: Location, other: Location) -> bool:
    return one.key != other.key or math.hypot(*one.offset_to(other)) > ELSEWHERE_M[one.key]
