"""What the monitor knows. One thread feeds it, and others take views of it."""

import math
import threading
import time
from collections import deque
from typing import Any

from streamdoa.monitor.history import CELL_DEG, ROWS, SPANS_S, History, decibels, doubts
from streamdoa.monitor.hunt import Hunt
from streamdoa.monitor.settings import array_in, settings_in
from streamdoa.monitor.signal import causes_in, is_starting, location_in, look_in
from streamdoa.text import channel_name, csv_cell, frequency_text
from streamdoa.transport.subscriber import Subscriber

MAX_STREAMS = 32
# Results of one stream that may wait to be shown: some hundredths of a second's work.
BACKLOG = 2000
# A node sends its status each second.
NODE_SILENCE_S, DEFAULT_STALE_S = 3.0, 3.0
# Frames that were lost within this many statuses make the node unhealthy.
RECENT_STATUSES = 10
_LOSSES = ("dropped", "rejected", "missed")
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
    """With `is_starting`, the page says so until the first status or fixes come."""

    def __init__(self, acceleration: float | None = None, is_starting: bool = False) -> None:
        self._lock, self._acceleration = threading.Lock(), acceleration
        self._streams: dict[str, History] = {}
        self._status: dict[str, Any] = {}
        self._started = time.monotonic()
        self._status_at = -math.inf
        self._starting_until = math.inf if is_starting else -math.inf
        self._losses = deque[list[float]](maxlen=RECENT_STATUSES + 1)
        self._hunt = Hunt()

    def follow(self, subscriber: Subscriber, stop: threading.Event) -> None:
        while not stop.is_set():
            if message := subscriber.receive(0.1):
                self.add(*message)

    def add(self, topic: str, message: dict[str, Any]) -> None:
        with self._lock:
            now = time.monotonic() - self._started
            self._starting_until = now + NODE_SILENCE_S if topic == "starting" else -math.inf
            if topic == "starting":
                self._status = {}
                self._losses.clear()
            elif topic == "status":
                self._status, self._status_at = message, now
                self._losses.append([_number(message.get(name)) or 0 for name in _LOSSES])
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
            rows = history.rows(span_s, now)  # First, since it brings the paths up to date.
            return {
                "state": self._state(now, None if name is None else history),
                "now_s": now,
                "unix_s": time.time(),
                "streams": list(self._streams),
                "stream": name,
                "stream_cell": csv_cell(name or ""),  # For the export.
                "age_s": age,
                "node": {key: _number(self._status.get(key)) for key in _FIGURES},
                "silent_input": self._text_of("input") if self._status.get("stale") else None,
                "losing": self._losing(),
                "sector_deg": self._sector(),
                "spans_s": SPANS_S,
                "span_s": span_s,
                "row_s": span_s / ROWS,
                "cell_deg": CELL_DEG,
                "rows": rows,
                "sources": [
                    each | {"power_db": decibels(each["power"])}
                    for each in history.paths.sources(span_s, now, self._is_fresh(history, now))
                ],
                "paths": history.paths.shown(span_s, now),
                "detections": list(history.latest.get("doa_deg", [])),
                "trail": [entry[:5] for entry in history.trail],
                "trail_heading_deg": [entry[5] for entry in history.trail],
                "elevation_deg": self._elevations() if "elevation_deg" in history.latest else None,
                "has_range": "range_m" in history.latest,
                "name": self._text_of("name"),
                "array": array_in(self._status),
                "flags": (flags := settings_in(self._status)),
                "settings": " ".join(flags),
                "causes": causes_in(self._status) if now - self._status_at < NODE_SILENCE_S else [],
                "signal": look_in(self._status, history.latest),
                "channel": frequency_text(history.latest.get("frequency")),
                "heading_deg": history.tracker.heading_deg,
                "line_deg": self._line_deg(history),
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
        live = (name for name, each in self._streams.items() if self._is_fresh(each, now))
        latest = max(self._streams, key=lambda name: self._streams[name].last_seen, default=None)
        return next(live, latest)

    def _is_fresh(self, history: History, now: float) -> bool:
        """While frames arrive, results that each take long to gather are not late."""
        patience_s = history.paths.patience_s if self._status.get("stale") is False else 0.0
        stale_s = _number(self._setting("stale_after")) or DEFAULT_STALE_S
        return now - history.last_seen < max(stale_s, patience_s)

    def _losing(self) -> list[str]:
        """The counters of lost frames that have lately grown."""
        first, last = (self._losses[0], self._losses[-1]) if self._losses else ([], [])
        return [name for name, old, new in zip(_LOSSES, first, last, strict=False) if new > old]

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

    def _text_of(self, setting: str) -> str:
        return str(self._setting(setting) or "")[:200]

    def _state(self, now: float, history: History | None) -> str:
        """ "live", "starting", "stale" (no fresh results), "down" or "waiting" (no node yet).

        Without a node it is the locator's state, which may also be "silent".
        """
        if now < self._starting_until:
            return "starting"
        if not self._has_node:
            return self._hunt.state(now)
        fresh = history is not None and self._is_fresh(history, now)
        if self._status_at == -math.inf:
            return "live" if fresh else "down"
        has_results = history is not None and now - history.last_seen <= 1
        silent = now - self._status_at > NODE_SILENCE_S and not has_results
        if self._status.get("state") in ("stopped", "stalled") or silent:
            return "down"
        if is_starting(self._status) and not fresh:
            return "starting"
        return "live" if fresh else "stale"

    def _line_deg(self, history: History) -> Any:
        """The compass direction of a line array. Results state it only beside a location."""
        heading, line = history.tracker.heading_deg, _number(self._setting("mirror_line_deg"))
        of_status = None if heading is None or line is None else (heading - line) % 180
        return history.latest.get("line_deg", of_status)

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
