"""The latest from a node or a locator, how old it is, and why there may be nothing to pass on."""

import math
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamdoa.settings.bridging import BridgeSettings
from streamdoa.text import printable
from streamdoa.tracking.streams import Origin, origin_of
from streamdoa.tracking.tracker import Track, Tracker
from streamdoa.transport.subscriber import WHICH_PORT

MOST_CHANNELS, LONGEST_NAME = 64, 100
# A node sends its status each second, and a locator its fixes.
SILENCE_S = 3.0

Place = tuple[float, float]


def label(name: Any) -> str:
    """A name on one line, with only characters that XML allows."""
    return printable(str(name)[:LONGEST_NAME]).strip()


def on_earth(point: Any) -> Place | None:
    is_pair = isinstance(point, list | tuple) and len(point) == 2
    if not is_pair or not all(type(each) in (int, float) for each in point):
        return None
    return (point[0], point[1]) if abs(point[0]) <= 90 and abs(point[1]) <= 180 else None


class Arrival(NamedTuple):
    message: dict[str, Any]
    at: float

    @property
    def age_s(self) -> float:
        return time.monotonic() - self.at

    @property
    def lag_s(self) -> float:
        """How far its own time is behind this machine's clock."""
        return float(time.time_ns() - self.message["t_ns"]) / 1e9

    @property
    def place(self) -> Place | None:
        return on_earth(self.message.get("location"))

    @property
    def is_mappable(self) -> bool:
        return self.place is not None and "heading_deg" in self.message


class Sighting(NamedTuple):
    """A track as it was at the last result that hit it, whose place and time go with it."""

    track: Track
    result: Arrival


@dataclass
class Channel:
    number: int  # No two that are held have the same.
    tracker: Tracker
    latest: Arrival
    # The last result that had a source, a place and a heading.
    bearing: Arrival | None = None
    sightings: dict[int, Sighting] = field(default_factory=dict)

    def add(self, result: Arrival) -> None:
        self.latest = result
        if result.message["count"] and result.is_mappable:
            self.bearing = result
        self.tracker.feed(result.message)
        known = self.sightings | {each.id: Sighting(each, result) for each in self.tracker.seen}
        self.sightings = {t.id: known[t.id] for t in self.tracker.tracks if t.id in known}


class News:
    """One thread adds to it. Others may read `channels`, which is replaced and never resized."""

    def __init__(self, endpoint: str, settings: BridgeSettings, acceleration: float | None) -> None:
        self.endpoint, self.settings, self._acceleration = endpoint, settings, acceleration
        self.channels: dict[Origin, Channel] = {}
        self.fixes: Arrival | None = None
        self._status: Arrival | None = None
        self._passed_over: Arrival | None = None
        self._heard_at = -math.inf

    def add(self, topic: str, message: dict[str, Any]) -> None:
        self._heard_at = time.monotonic()
        arrival = Arrival(message, self._heard_at)
        if topic == "status":
            self._status = arrival
        elif topic == "fixes":
            self.fixes = arrival
        elif self.settings.only_stream in (None, message["stream"]) and self.is_chosen(message):
            self._channel_of(arrival).add(arrival)
        else:
            self._passed_over = arrival

    def is_chosen(self, entry: dict[str, Any]) -> bool:
        span, frequency = self.settings.only_hz, entry.get("frequency")
        return span is None or (frequency is not None and span[0] <= frequency <= span[1])

    def is_recent(self, arrival: Arrival) -> bool:
        return arrival.age_s <= self.settings.fresh_for

    def is_fresh(self, arrival: Arrival) -> bool:
        """By its own time too: what has only just come may have waited, or be a replay."""
        return self.is_recent(arrival) and abs(arrival.lag_s) <= self.settings.fresh_for

    def live_channels(self) -> list[Channel]:
        return [each for each in self.channels.values() if self.is_recent(each.latest)]

    def node_setting(self, name: str) -> Any:
        settings = self._status and self._status.message.get("settings")
        return settings.get(name) if isinstance(settings, dict) else None

    def node_name(self, result: Arrival | None) -> str:
        name = (result and result.message.get("name")) or self.node_setting("name")
        return label(name or "") or "streamdoa"

    def causes(self) -> dict[str, str]:
        """Why no output has anything to say."""
        if time.monotonic() - self._heard_at > SILENCE_S:
            advice = f"start it, or {WHICH_PORT}. For fixes, give the locator's --output"
            return {"input": f"nothing comes from {self.endpoint}: {advice}"}
        if self.fixes and self.fixes.age_s <= SILENCE_S:
            if any(map(self.is_chosen, self.fixes.message["fixes"])):
                return {}
            if self.fixes.message["fixes"]:
                return {"choice": "--only-hz leaves out every fix"}
            return {"fixes": f"the locator has no fix{_its_causes(self.fixes)}"}
        if live := self.live_channels():
            if any(each.sightings or each.latest.message["count"] for each in live):
                return {}
            return {"sources": f"the node hears no source{_its_causes(self._status)}"}
        if self._passed_over and self.is_recent(self._passed_over):
            stream, frequency = origin_of(self._passed_over.message)
            at = "of no known frequency" if frequency is None else f"at {frequency:.9g} Hz"
            such = f"such as that of the stream '{label(stream)}' {at}"
            return {"choice": f"--only-stream or --only-hz leaves out every result, {such}"}
        return {"results": f"the node has no results{_its_causes(self._status)}"}

    def map_causes(self) -> dict[str, str]:
        """Why results that come cannot go on a map."""
        causes = {}
        for result in (each.latest for each in self.live_channels()):
            if result.place is None:
                causes["location"] = (
                    "results have no latitude and longitude, so their bearings are held back: give "
                    "the node --location or --gpsd, or wait for its GPS to have a fix"
                )
            if "heading_deg" not in result.message:
                causes["heading"] = (
                    "results have no heading, so their bearings are held back: give the node "
                    "--heading-deg, or with a GPS and no compass, start moving"
                )
            causes |= self.clock_causes(result)
        return causes

    def clock_causes(self, arrival: Arrival) -> dict[str, str]:
        lag_s = arrival.lag_s - arrival.age_s
        if abs(lag_s) <= self.settings.fresh_for:
            return {}
        side = "behind" if lag_s > 0 else "ahead of"
        return {
            "clock": f"messages are stamped {abs(lag_s):.0f} s {side} this machine's clock, "
            "so they are held back: set the clocks, or raise --fresh-for"
        }

    def _channel_of(self, result: Arrival) -> Channel:
        origin = origin_of(result.message)
        if origin not in self.channels:
            kept, number = dict(self.channels), len(self.channels)
            if number == MOST_CHANNELS:
                number = kept.pop(min(kept, key=lambda each: kept[each].latest.at)).number
            self.channels = kept | {origin: Channel(number, Tracker(self._acceleration), result)}
        return self.channels[origin]


def _its_causes(arrival: Arrival | None) -> str:
    causes = arrival and arrival.message.get("causes")
    texts = list(causes.values())[:4] if isinstance(causes, dict) else []
    return "".join(f"; {printable(str(text)[:500])}" for text in texts)
