"""What the monitor knows. One thread feeds it, and others take views of it."""

import math
import threading
import time
from typing import Any

from streamdoa.monitor.history import CELL_DEG, ROWS, SPANS_S, History, decibels, doubts
from streamdoa.monitor.hunt import Hunt
from streamdoa.monitor.signal import causes_in, channel_name, location_in, look_in, settings_in
from streamdoa.text import csv_cell
from streamdoa.transport.subscriber import Subscriber

MAX_STREAMS = 32
# Results of one stream that may wait to be shown: some hundredths of a second's work.
BACKLOG = 2000
# A node sends its status each second.
NODE_SILENCE_S, DEFAULT_STALE_S = 3.0, 3.0
_FIGURES = (
    "received",
    "processed",
    "rejected",
    "dropped",
    "missed",
    "results_per_s",
    "latency_median_s",
    "latency_p99_s",
)


class Board:
    def __init__(self, acceleration: float | None = None) -> None:
        self._lock, self._acceleration = threading.Lock(), acceleration
        self._streams: dict[str, History] = {}
        self._status: dict[str, Any] = {}
        self._started = time.monotonic()
        self._status_at = -math.inf
        self._hunt = Hunt()

    def follow(self, subscriber: Subscriber, stop: threading.Event) -> None:
        while not stop.is_set():
            if message := subscriber.receive(0.1):
                self.add(*message)

    def add(self, topic: str, message: dict[str, Any]) -> None:
        with self._lock:
            now = time.monotonic() - self._started
            if topic == "status":
                self._status, self._status_at = message, now
            elif topic == "fixes":
                self._hunt.add(message, now)
            else:
                name = self._name_of(message)
                if history := self._streams.get(name) or self._admit(name, now):
                    history.add(message, now)

    def _name_of(self, result: dict[str, Any]) -> str:
        """A stream's further channels are named by their frequencies."""
        stream, frequency = result["stream"], result.get("frequency")
        first = self._streams.get(stream)
        return (
            stream
            if first is None or first.latest.get("frequency") == frequency
            else channel_name(stream, frequency)
        )

    def view(self, stream: str | None, span_s: int) -> dict[str, Any]:
        """Everything that the page shows, for one stream; by default the first live one."""
        with self._lock:
            now = time.monotonic() - self._started
            name = stream if stream in self._streams else self._default_stream(now)
            history = History() if name is None else self._streams[name]
            age = None if name is None else now - history.last_seen
            return {
                "state": self._state(now, age),
                "now_s": now,
                "unix_s": time.time(),
                "streams": list(self._streams),
                "stream": name,
                "stream_cell": csv_cell(name or ""),  # For the export.
                "age_s": age,
                "node": {key: _number(self._status.get(key)) for key in _FIGURES},
                "sector_deg": self._sector(),
                "spans_s": SPANS_S,
                "span_s": span_s,
                "row_s": span_s / ROWS,
                "cell_deg": CELL_DEG,
                "rows": history.rows(span_s, now),
                "detections": list(history.latest.get("doa_deg", [])),
                "trail": list(history.trail),
                "elevation_deg": self._elevations() if "elevation_deg" in history.latest else None,
                "has_range": "range_m" in history.latest,
                "name": str(self._setting("name") or "")[:200],
                "settings": settings_in(self._status),
                "causes": causes_in(self._status) if now - self._status_at < NODE_SILENCE_S else [],
                "signal": look_in(self._status, history.latest),
                "channel": channel_name("", history.latest.get("frequency")).lstrip(" ·"),
                "heading_deg": history.latest.get("heading_deg"),
                "location": location_in(history.latest),
                "has_node": self._has_node,
                "map": self._hunt.view(now),
                "doubtful": doubts(history.latest),
                "tracks": [
                    t.as_map() | {"power_db": decibels(t.power), "doubtful": t.is_doubtful}
                    for t in history.tracker.tracks
                ],
            }

    @property
    def _has_node(self) -> bool:
        return bool(self._streams) or self._status_at > -math.inf

    def _default_stream(self, now: float) -> str | None:
        live = (
            name for name, each in self._streams.items() if self._is_fresh(now - each.last_seen)
        )
        latest = max(self._streams, key=lambda name: self._streams[name].last_seen, default=None)
        return next(live, latest)

    def _is_fresh(self, age: float) -> bool:
        return age < (_number(self._setting("stale_after")) or DEFAULT_STALE_S)

    def _admit(self, stream: str, now: float) -> History | None:
        if len(self._streams) >= MAX_STREAMS:
            oldest = min(self._streams, key=lambda name: self._streams[name].last_seen)
            if now - self._streams[oldest].last_seen < SPANS_S[0]:
                return None
            del self._streams[oldest]
        return self._streams.setdefault(stream[:1024], History(self._acceleration))

    def _setting(self, name: str) -> Any:
        settings = self._status.get("settings")
        return settings.get(name) if isinstance(settings, dict) else None

    def _state(self, now: float, age: float | None) -> str:
        """ "live", "stale" (a node, but no fresh results), "down" or "waiting" (no node yet).

        Without a node it is the locator's state, which may also be "silent".
        """
        if not self._has_node:
            return self._hunt.state(now)
        fresh = age is not None and self._is_fresh(age)
        if self._status_at == -math.inf:
            return "live" if fresh else "down"
        silent = now - self._status_at > NODE_SILENCE_S and (age is None or age > 1)
        if self._status.get("state") in ("stopped", "stalled") or silent:
            return "down"
        return "live" if fresh else "stale"

    def _sector(self) -> list[float]:
        sector = self._setting("sector_deg")
        if isinstance(sector, list) and len(sector) == 2:
            low, high = map(_number, sector)
            if low is not None and high is not None and 0 < high - low <= 360 and abs(low) <= 720:
                return [low, high]
        return [-180, 180]

    def _elevations(self) -> list[float]:
        ends = self._setting("elevation_deg")
        if isinstance(ends, list) and len(ends) == 2:
            low, high = map(_number, ends)
            if low is not None and high is not None and -90 <= low < high <= 90:
                return [low, high]
        return [-90, 90]


def _number(value: Any) -> float | None:
    return value if type(value) in (int, float) and math.isfinite(value) else None
