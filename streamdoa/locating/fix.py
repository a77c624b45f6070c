"""An emitter's place, and the number that it keeps."""

from dataclasses import asdict, dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from streamdoa.estimation.checks import Floats
from streamdoa.wire.fixes import place_text

# An emitter that is lost for less than this gets its number back.
KEPT_S, MOST_KEPT = 60.0, 64


@dataclass(frozen=True)
class Fix:
    """Where one emitter is.

    Attributes:
        id: The emitter's number, which it keeps while it is heard.
        lat, lon, x_m, y_m: Its place, in degrees or in metres east and north, whichever the nodes
            gave. The other pair is None.
        major_m, minor_m: The half axes of the ellipse that holds the emitter 95 times in 100.
        orientation_deg: The compass direction of the ellipse's long axis.
        ambiguous: True if the emitter may really be somewhere outside the ellipse.
        reason: Why it is ambiguous: "ghost" (the bearings may cross by chance), "mirror" (a line
            array's other side fits too) or "unbounded" (the distance is unknown). Otherwise None.
        frequency: The frequency of its channel in Hz, if that is known.
        nodes: The names of the nodes whose bearings point at it.
        region: The outline of where it probably is, as a list of points.
        t_ns: The time of the latest bearing behind it, in nanoseconds.
    """

    id: int
    major_m: float
    minor_m: float
    orientation_deg: float
    ambiguous: bool
    reason: str | None
    frequency: float | None
    nodes: list[str]
    region: list[list[float]]
    t_ns: int
    lat: float | None = None
    lon: float | None = None
    x_m: float | None = None
    y_m: float | None = None

    def as_map(self) -> dict[str, Any]:
        """Return the fields that apply as a dict, as the `fixes` message has them."""
        place = {key: getattr(self, key) for key in ("id", "lat", "lon", "x_m", "y_m")}
        return {key: value for key, value in (place | asdict(self)).items() if value is not None}

    def __repr__(self) -> str:
        place = place_text(self.as_map())
        doubt = f", ambiguous: {self.reason}" if self.ambiguous else ""
        return f"<Fix {self.id} at {place}, ± {self.major_m:.3g} by {self.minor_m:.3g} m{doubt}>"


@dataclass(frozen=True)
class _Known:
    point: Floats
    near_m: float
    time_s: float
    was_ambiguous: bool


class Numbering:
    """Of one channel's fixes. Channels share `numbers`."""

    def __init__(self, numbers: "count[int]") -> None:
        self._numbers = numbers
        self._known: dict[int, _Known] = {}

    def numbered(self, fixes: list[Fix], points: list[Floats], leeway_m: float) -> list[Fix]:
        """An emitter may have moved by `leeway_m` beyond its ellipse since it was last placed."""
        now = max((fix.t_ns / 1e9 for fix in fixes), default=-np.inf)
        pairs = sorted(
            (distance, index, number)
            for index, (fix, point) in enumerate(zip(fixes, points, strict=True))
            for number, old in self._known.items()
            if (distance := float(np.linalg.norm(point - old.point)))
            < fix.major_m + old.near_m + leeway_m
        )
        given: dict[int, int] = {}
        for _, index, number in pairs:
            if index not in given and number not in given.values():
                given[index] = number
        # Where rivals have become one fix again, it takes the eldest's number.
        for _, index, number in pairs:
            is_free = number not in given.values() and self._known[number].was_ambiguous
            if is_free and number < given[index]:
                given[index] = number
        fixes = [replace(f, id=given.get(i) or next(self._numbers)) for i, f in enumerate(fixes)]
        lost = [
            (number, old)
            for number, old in self._known.items()
            if number not in given.values() and old.time_s >= now - KEPT_S
        ]
        self._known = dict(lost[-MOST_KEPT:]) | {
            fix.id: _Known(point, fix.major_m, now, fix.ambiguous)
            for fix, point in zip(fixes, points, strict=True)
        }
        return fixes
