"""`Locator`: it checks bearings, and sorts them by channel and node."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import Any

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.estimation.checks import finite_number, positive_number
from streamdoa.estimation.phrases import counted
from streamdoa.locating.channel import Channel, Findings
from streamdoa.locating.fix import Fix
from streamdoa.locating.log import Log
from streamdoa.locating.rays import lasting_bearings
from streamdoa.locating.surface import Earth, Plane, Surface
from streamdoa.locating.trail import Trail
from streamdoa.text import brief, printable

# A log is one node's bearings on one channel.
MOST_LOGS = 512
# Without a channel width, frequencies are one channel within this share, up to this many Hz.
SAME_SHARE, SAME_HZ = 1e-3, 3000.0
LATEST_S, FARTHEST_M = 9e9, 1e9
LAGGING_S = 60.0
_ASTRAY = "No bearing of {} points at a fix. Check the heading and the location, and for echoes."
_BEHIND = "The results of {} end {:.0f} s before the newest. If they should not, check the clocks."
_CROWDED = (
    f"At most {MOST_LOGS} pairs of a node and a channel are kept, so the bearings of {{}} "
    "were dropped. A node that moves should keep its name."
)


class Locator:
    """Finds where emitters are, from the bearings of several nodes or of one node that moves.

    Use it from one thread at a time.

    Args:
        site_error_deg: The standard deviation of the bearing error that does not average out while
            a node and an emitter stay in place, such as that of reflections.
        memory: Bearings are forgotten after this many seconds. None keeps all, in bounded space.
        max_range_m: The greatest distance from which a node can hear an emitter.
        channel_width: Frequencies within half of this, in Hz, count as one channel. The default is
            0.2 % of the frequency, and at most 6 kHz.
    """

    def __init__(
        self,
        site_error_deg: float = 3.0,
        memory: float | None = None,
        max_range_m: float | None = None,
        channel_width: float | None = None,
    ) -> None:
        with _as_input_error():
            self._site_deg = _within("site_error_deg", site_error_deg, 0, 60)
            self._memory_s = _limit("memory", memory)
            self._max_range_m = _limit("max_range_m", max_range_m)
            self._width = _limit("channel_width", channel_width)
        self._surface: Surface | None = None
        self._channels: list[Channel] = []
        self._trails: dict[str, Trail] = {}
        self._numbers, self._latest_s, self._dropped = count(1), -math.inf, 0
        self._dropped_at_s = -math.inf

    def __repr__(self) -> str:
        # It counts no fixes: finding them is slow, and forgets old bearings.
        names = f" ({_listed(list(self._trails))})" * bool(self._trails)
        nodes = counted(len(self._trails), "node") + names
        return f"<Locator: {nodes}, {counted(len(self._channels), 'channel')}>"

    def add(self, result: Mapping[str, Any], node: str | None = None) -> None:
        """Add a `result` that a node published, which needs a location and compass bearings.

        `node` names the node, in place of the result's own `name`.
        """
        name, bearings = result.get("name") if node is None else node, result.get("bearing_deg")
        given = {
            key: result[key] for key in ("location", "location_m") if result.get(key) is not None
        }
        if not given:
            raise InputError("the result has no location: give its node --location or --gpsd")
        with _as_input_error():
            if bearings is None and len(_sequence("doa_deg", result.get("doa_deg", ()))):
                raise ValueError("the result has no compass bearings: give its node a heading")
            bearings = _sequence("bearing_deg", () if bearings is None else bearings)
            stds = result.get("doa_std_deg")
            stds = (
                [None] * len(bearings)
                if stds is None
                else _sequence("doa_std_deg", stds, len(bearings))
            )
            pairs = (
                _sequence(key, given.get(key, (None, None)), 2)
                for key in ("location", "location_m")
            )
            self._add(
                name,
                finite_number("t_ns", result.get("t_ns")) / 1e9,
                _place(*(number for pair in pairs for number in pair)),
                list(zip(bearings, stds, strict=True)),
                result.get("frequency"),
                result.get("line_deg"),
            )

    def add_bearing(
        self,
        node: str,
        time_s: float,
        bearing_deg: float,
        *,
        lat: float | None = None,
        lon: float | None = None,
        x_m: float | None = None,
        y_m: float | None = None,
        frequency: float | None = None,
        std_deg: float | None = None,
        line_deg: float | None = None,
    ) -> None:
        """Add one compass bearing.

        Args:
            node: The name of the node that took it.
            time_s: When it was taken, in seconds.
            bearing_deg: The direction towards the emitter, clockwise from north.
            lat, lon, x_m, y_m: Where the node was, either in degrees or in metres east and north.
            frequency: The emitter's frequency in Hz.
            std_deg: The bearing's standard deviation. It can only widen the site error.
            line_deg: The compass direction of the axis of a line array, which cannot tell this
                bearing from its mirror image.
        """
        with _as_input_error():
            place = _place(lat, lon, x_m, y_m)
            self._add(node, time_s, place, [(bearing_deg, std_deg)], frequency, line_deg)

    def fixes(self, now_s: float | None = None) -> list[Fix]:
        """Return a list with a `Fix` for each emitter.

        `memory` counts back from the time `now_s`, or by default from the latest bearing.
        """
        return [fix for _, found in self._findings(now_s) for fix in found.fixes]

    def report(self, now_s: float | None = None) -> dict[str, Any]:
        """Return the whole `fixes` message as a dict. `now_s` is as for `fixes`.

        It has the fixes, the nodes, their bearings, and `causes`, which says why there is no fix.
        """
        findings, oldest = self._findings(now_s), self._oldest(now_s)
        causes = dict(self._causes(findings, oldest))
        self._trails = {
            name: each for name, each in self._trails.items() if each.latest[0] >= oldest
        }
        return {
            "v": 1,
            "t_ns": round(
                1e9 * (now_s if now_s is not None else self._latest_s if self._surface else 0)
            ),
            "fixes": [fix.as_map() for _, found in findings for fix in found.fixes],
            "nodes": [{"name": name} | each.as_map(oldest) for name, each in self._trails.items()],
            "bearings": [each for _, found in findings for each in found.bearings],
            "causes": causes,
        }

    def site_errors(
        self,
        *,
        lat: float | None = None,
        lon: float | None = None,
        x_m: float | None = None,
        y_m: float | None = None,
    ) -> dict[str, list[float]]:
        """Measure the nodes' errors against a beacon at `lat` and `lon`, or at `x_m` and `y_m`.

        It returns a dict from each node's name to a list, with an error for each place where the
        node stood. An error is that of the direction heard most there, in degrees clockwise.
        """
        with _as_input_error():
            surface, place = _place(lat, lon, x_m, y_m)
            self._require(surface)
        errors: dict[str, list[float]] = {}
        for channel in self._channels:
            if not (rows := channel.rows(self._oldest(None))):
                continue
            lasting = lasting_bearings(list(rows.values()), surface, self._site_deg)
            for name, heard in zip(rows, lasting, strict=True):
                true = surface.bearings(heard.point, surface.points(place))
                direct, mirrored = (
                    wrap_degrees(each - true) for each in (heard.bearing, heard.mirror())
                )
                nearer = np.where(np.abs(mirrored) < np.abs(direct), mirrored, direct)
                errors[name] = errors.get(name, []) + nearer.tolist()
        return {name: each for name, each in errors.items() if each}

    def _add(
        self,
        name: Any,
        time_s: Any,
        where: tuple[Surface, tuple[float, float]],
        bearings: list[tuple[Any, Any]],
        frequency: Any,
        line_deg: Any,
    ) -> None:
        """Nothing changes unless all is good."""
        if not isinstance(name, str) or not name:
            raise ValueError(f"the node's name must be some text, not {brief(name)}")
        time_s, (surface, place) = _within("time_s", time_s, -LATEST_S, LATEST_S), where
        checked = [(finite_number("bearing_deg", each), _deviation(std)) for each, std in bearings]
        frequency = None if frequency is None else finite_number("frequency", frequency)
        line = math.nan if line_deg is None else finite_number("line_deg", line_deg)
        self._require(surface)
        self._surface, self._latest_s = surface, max(self._latest_s, time_s)
        if name not in self._trails:
            if len(self._trails) >= MOST_LOGS:
                del self._trails[min(self._trails, key=lambda each: self._trails[each].latest)]
            self._trails[name] = Trail(surface)
        self._trails[name].add(time_s, place)
        for bearing, std in checked:
            self._log(name, frequency, surface).add(time_s, bearing, std, place, line)

    def _require(self, surface: Surface) -> None:
        if self._surface not in (None, surface):
            raise ValueError(
                "some places are in latitude and longitude, and some in metres: use one kind"
            )

    def _log(self, name: str, frequency: float | None, surface: Surface) -> Log:
        channel = min(
            self._channels, key=lambda each: _gap(each.frequency, frequency), default=None
        )
        if channel is None or _gap(channel.frequency, frequency) > self._same_hz(frequency):
            self._channels.append(channel := Channel(frequency, surface, self._numbers))
        if name not in channel.logs:
            if sum(len(each.logs) for each in self._channels) >= MOST_LOGS:
                self._drop_a_log(sparing=channel)
            channel.logs[name] = Log(surface)
        return channel.logs[name]

    def _drop_a_log(self, sparing: Channel) -> None:
        """The stalest of the node that has most, so that one which scans costs only itself."""
        logs = [(name, each) for each in self._channels for name in each.logs]
        held = Counter(name for name, _ in logs)
        name, its = min(logs, key=lambda log: (-held[log[0]], log[1].logs[log[0]].latest_s))
        del its.logs[name]
        self._channels = [each for each in self._channels if each.logs or each is sparing]
        self._dropped, self._dropped_at_s = self._dropped + 1, self._latest_s

    def _same_hz(self, frequency: float | None) -> float:
        is_told = self._width < math.inf
        return self._width / 2 if is_told else min(SAME_HZ, SAME_SHARE * abs(frequency or 0))

    def _oldest(self, now_s: float | None) -> float:
        with _as_input_error():
            now = self._latest_s if now_s is None else _within("now_s", now_s, -LATEST_S, LATEST_S)
        return now - self._memory_s

    def _findings(self, now_s: float | None) -> list[tuple[Channel, Findings]]:
        asked = self._oldest(now_s), self._site_deg, self._max_range_m
        findings = [(channel, channel.findings(*asked)) for channel in self._channels]
        self._channels = [channel for channel in self._channels if channel.logs]
        return [(channel, found) for channel, found in findings if channel.logs]

    def _causes(
        self, findings: list[tuple[Channel, Findings]], oldest_s: float
    ) -> Iterator[tuple[str, str]]:
        if not findings:
            yield (
                "no_fix",
                "No node has heard anything." if self._trails else "There are no bearings.",
            )
        elif failed := [(each, found.why_no_fix) for each, found in findings if found.why_no_fix]:
            texts = [
                f"{_heard_by(each)}: {why}" if len(findings) > 1 else why for each, why in failed
            ]
            more = [f"{len(texts) - 3} more channels have no fix."] if len(texts) > 3 else []
            if len(findings) > 1 and all(len(each.logs) == 1 for each, _ in findings):
                more += ["If these are one channel, give a larger --channel-width."]
            yield "no_fix", " ".join(texts[:3] + more + self._who_lags())
        if astray := sorted({name for _, found in findings for name in found.astray}):
            yield "astray", _ASTRAY.format(_listed(astray))
        if self._dropped and self._dropped_at_s >= oldest_s:
            yield "crowded", _CROWDED.format(self._dropped)

    def _who_lags(self) -> list[str]:
        ages = {name: self._latest_s - each.latest[0] for name, each in self._trails.items()}
        behind = [name for name, age in ages.items() if age > LAGGING_S]
        age = min((ages[name] for name in behind), default=0)
        return [_BEHIND.format(_listed(behind), age)] if behind else []


_EARTH, _PLANE = Earth(), Plane()


def _place(lat: Any, lon: Any, x_m: Any, y_m: Any) -> tuple[Surface, tuple[float, float]]:
    if (lat is None and lon is None) == (x_m is None and y_m is None):
        raise ValueError("a place is either lat and lon, or x_m and y_m")
    if x_m is None and y_m is None:
        return _EARTH, (_within("lat", lat, -90, 90), _within("lon", lon, -180, 360))
    return _PLANE, (
        _within("x_m", x_m, -FARTHEST_M, FARTHEST_M),
        _within("y_m", y_m, -FARTHEST_M, FARTHEST_M),
    )


def _within(name: str, value: Any, low: float, high: float) -> float:
    number = value if type(value) is float else finite_number(name, value)
    if not low <= number <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {value!r}")
    return number


def _limit(name: str, value: Any) -> float:
    return math.inf if value is None else positive_number(name, value)


def _deviation(value: Any) -> float:
    """Zero if it is unknown. One bearing that could be anywhere must not spoil a mean."""
    if value is None or value != value:
        return 0.0
    return 45.0 if value == math.inf else min(_within("std_deg", value, 0, math.inf), 45.0)


def _sequence(name: str, value: Any, length: int | None = None) -> Any:
    if not isinstance(value, list | tuple | np.ndarray) or length not in (None, len(value)):
        raise ValueError(f"{name} must be a list of {length or 'some'} numbers, not {brief(value)}")
    return value


def _gap(first: float | None, second: float | None) -> float:
    if first is None or second is None:
        return 0.0 if first is second else math.inf
    return abs(first - second)


def _heard_by(channel: Channel) -> str:
    where = "With no frequency" if channel.frequency is None else f"At {channel.frequency:,.0f} Hz"
    return f"{where}, heard by {_listed(list(channel.logs))}"


def _listed(names: list[str]) -> str:
    return printable(", ".join(names[:6])) + (f" and {len(names) - 6} more" if names[6:] else "")


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from None
