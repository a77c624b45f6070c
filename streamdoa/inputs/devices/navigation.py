"""Where an array is and which way it faces, from gpsd's reports."""

import math
from collections import deque
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.wire.journey import Aid
from streamdoa.wire.locations import DEGREES, STALE_S, Location, location_of

# A receiver that stands still reports a random track. This speed, for this long, is driving.
DRIVING_M_S, DRIVING_S = 2.0, 3.0
# The track is up to a second old, so in a bend it is this many degrees behind.
TURNING_DEG_S = 5.0
# A turn is measured over this long, since over less the track's noise would look like one.
TURN_S = 1.0
# A vehicle that stops keeps its heading. One that creeps this far may have turned.
CREPT_M = 15.0
# A parked receiver's speed passes this only now and then, and with a track that jumps about.
CREEPING_M_S, STEADY_DEG = 0.4, 45.0
# It has turned if it creeps this far on a track this far from its heading, or this far aside.
ASTRAY_M, ASTRAY_DEG, ASIDE_M = 1.5, 10.0, 2.5
# An array that drives this far from its first fix is no fixed station.
MOVED_M = 100.0
# A fix whose own estimate of its error is larger than this is a guess.
VAGUE_M = 200.0

_NO_REPORT = Location.lost("gpsd reports no position. Check that it has found its receiver.")
_NO_FIX = Location.lost("gpsd's receiver has no fix. Give its antenna a view of the sky.")
_STALE = Location.lost(f"gpsd's fix is stale: it has reported no new one for {STALE_S:g} s.")
_VAGUE = Location.lost(
    f"gpsd's fix may be over {VAGUE_M:g} m off. Give its antenna a view of the sky."
)
_MOVED = Location.lost(
    "gpsd says that the array has driven off, but --heading-deg says that it never turns. Leave "
    "that out, and give --mounting-offset-deg if +x does not point forward. If it stands again, "
    "reload with its new heading."
)
_NOT_DRIVING = (
    f"gpsd has no compass, and its track counts only after {DRIVING_S:g} s at {DRIVING_M_S:g} m/s. "
    "For an array that stands still, give --heading-deg."
)
_MAY_HAVE_TURNED = (
    "gpsd has no compass, and the vehicle may have turned since its track last counted. "
    f"Drive straight for {DRIVING_S:g} s."
)
_TURNING = "gpsd has no compass, and its track lags in a bend."


class Reading(NamedTuple):
    """Without a `heading_deg`, `heading_trouble` says why."""

    location: Location
    heading_deg: float | None
    heading_trouble: str
    has_moved: bool

    def aid(self, has_fixed_heading: bool) -> Aid:
        settled = _MOVED if self.has_moved else self.location
        return Aid(
            self.location,
            self.heading_deg,
            self.heading_trouble,
            settled if has_fixed_heading else None,
        )


class _Course(NamedTuple):
    track_deg: float
    time_s: float
    since_s: float


class _Creep:
    """An unbroken spell of movement, for as long as a heading is only held."""

    def __init__(self, start: Location, time_s: float) -> None:
        self._start, self._time_s, self._speed = start, time_s, 0.0
        self._astray_deg: float | None = None  # The last track, if it was astray.
        self._driven_m = self._astray_m = 0.0

    def leaves(
        self, heading_deg: float, here: Location, speed: float, track: float | None, time_s: float
    ) -> bool:
        step_m = min(speed, self._speed) * max(time_s - self._time_s, 0)
        if track is not None and _apart(track, heading_deg) <= ASTRAY_DEG:
            track = None
        last, self._astray_deg = self._astray_deg, track
        is_steady = track is not None and last is not None and _apart(track, last) < STEADY_DEG
        self._astray_m = self._astray_m + step_m if is_steady else 0.0
        self._driven_m, self._time_s, self._speed = self._driven_m + step_m, time_s, speed
        (east, north), ahead = self._start.offset_to(here), math.radians(heading_deg)
        aside_m = abs(east * math.cos(ahead) - north * math.sin(ahead))
        return self._astray_m > ASTRAY_M or min(aside_m, self._driven_m) > ASIDE_M


class Navigator:
    """`now` is in seconds on a monotonic clock."""

    def __init__(self) -> None:
        self._location, self._located_at, self._receiver = _NO_REPORT, -math.inf, None
        self._fix_time_s: float | None = None
        self._compass_deg, self._compass_at = 0.0, -math.inf
        self._course: _Course | None = None
        self._track: tuple[float, Location] | None = None  # The last good one, and where it was.
        self._recent: deque[_Course] = deque(maxlen=100)
        self._creep: _Creep | None = None
        self._is_turning = self._has_driven = self._has_moved = False
        self._first: Location | None = None

    def take(self, report: dict[str, Any], now: float) -> None:
        if report["class"] == "ATT" and (heading := _number(report, "heading")) is not None:
            self._compass_deg, self._compass_at = heading % 360, now
        elif report["class"] == "TPV":
            self._take_fix(report, now)

    def settle(self) -> None:
        """The array stands here from now on."""
        self._first, self._has_moved = self._location if self._location.key else None, False

    def reading(self, now: float, link_trouble: str = "") -> Reading:
        location = self._location
        if now - self._located_at > STALE_S:
            location = _STALE if location.key else location
        if link_trouble and not location.key:
            location = Location.lost(link_trouble)
        heading = self._track[0] if self._track and location.key else None
        if now - self._compass_at <= STALE_S:
            heading = self._compass_deg
        slow = _MAY_HAVE_TURNED if self._has_driven else _NOT_DRIVING
        trouble = "" if heading is not None else _TURNING if self._is_turning else slow
        return Reading(location, heading, trouble, self._has_moved)

    def _take_fix(self, report: dict[str, Any], now: float) -> None:
        here = location_of(DEGREES, [report.get("lat"), report.get("lon")])
        is_fresh = now - self._located_at <= STALE_S
        if is_fresh and report.get("device") != self._receiver:
            return  # A compass or a second receiver.
        if report.get("mode") not in (2, 3):
            self._location, self._located_at = _NO_FIX, -math.inf
        elif (_number(report, "eph", 1e300) or 0) > VAGUE_M:
            self._location, self._located_at = _VAGUE, -math.inf
        elif here.key:
            time_s = _time_of(report)
            if time_s is None or time_s != self._fix_time_s:
                self._located_at, self._fix_time_s = now, time_s or self._fix_time_s
            if not is_fresh:  # It may have turned meanwhile.
                self._course = self._track = None
            self._location, self._receiver = here, report.get("device")
            self._first = self._first or here
            self._follow(report, here, time_s or now)

    def _follow(self, report: dict[str, Any], here: Location, time_s: float) -> None:
        speed, track, last = _number(report, "speed"), _number(report, "track"), self._course
        if speed is not None and speed < DRIVING_M_S:
            self._course, self._is_turning = None, False
            self._follow_slowly(here, speed, track, time_s)
        elif speed is not None and track is not None and not (last and time_s == last.time_s):
            last = last if last and last.time_s < time_s else _Course(track, time_s, time_s)
            self._course = _Course(track, time_s, last.since_s)
            self._is_turning = self._turn_deg_s(self._course) > TURNING_DEG_S
            is_driving = time_s - last.since_s >= DRIVING_S
            if is_driving:
                self._has_driven = True
                self._has_moved |= _metres(self._first or here, here) > MOVED_M
                self._track = None if self._is_turning else (track % 360, here)
                self._creep = None
            elif self._track and _apart(track, self._track[0]) > ASTRAY_DEG:
                self._track = None  # It pulls away in another direction.
        # Some receivers report a second's position before its track.
        if self._track and not self._is_under_way(time_s):
            self._track = self._track if _metres(self._track[1], here) <= CREPT_M else None

    def _turn_deg_s(self, course: _Course) -> float:
        recent = self._recent
        if course.time_s == course.since_s:
            recent.clear()
        recent.append(course)
        while len(recent) > 1 and course.time_s - recent[1].time_s >= TURN_S:
            recent.popleft()
        seconds = max(course.time_s - recent[0].time_s, TURN_S)
        return _apart(course.track_deg, recent[0].track_deg) / seconds

    def _follow_slowly(
        self, here: Location, speed: float, track: float | None, time_s: float
    ) -> None:
        if self._track is None or speed < CREEPING_M_S:
            self._creep = None
            return
        self._creep = self._creep or _Creep(here, time_s)
        if self._creep.leaves(self._track[0], here, speed, track, time_s):
            self._track = None

    def _is_under_way(self, time_s: float) -> bool:
        return self._course is not None and time_s - self._course.time_s <= STALE_S


def _apart(one_deg: float, other_deg: float) -> float:
    return abs(wrap_degrees(one_deg - other_deg))


def _number(report: dict[str, Any], key: str, most: float = 1e6) -> float | None:
    value: Any = report.get(key)
    return float(value) if type(value) in (int, float) and abs(value) < most else None


def _time_of(report: dict[str, Any]) -> float | None:
    with suppress(KeyError, TypeError, ValueError):
        return datetime.fromisoformat(report["time"]).timestamp()
    return None


def _metres(one: Location, other: Location) -> float:
    return math.hypot(*one.offset_to(other))
