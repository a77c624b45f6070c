"""Tracks and events from a file's results."""

from typing import Any

from streamdoa.offline.replay import UNTIMED_FRAMES_PER_S
from streamdoa.tracking.events import Event, Events
from streamdoa.tracking.streams import StreamTrackers
from streamdoa.wire.results import Result


class Following:
    def __init__(self, acceleration: float | None) -> None:
        self._trackers, self._events = StreamTrackers(acceleration), Events(acceleration)
        self._results = 0

    def messages(self, results: list[Result], is_timed: bool) -> list[dict[str, Any]]:
        messages = []
        for result in results:
            self._trackers.update(result, self._time(result, is_timed))
            messages += self._trackers.take_news()
        return messages

    def events(self, results: list[Result], is_timed: bool) -> list[Event]:
        return [
            e for each in results for e in self._events.update(each, self._time(each, is_timed))
        ]

    def last_events(self) -> list[Event]:
        return self._events.finish()

    def _time(self, result: Result, is_timed: bool) -> int:
        nominal_ns = round(self._results * 1e9 / UNTIMED_FRAMES_PER_S)
        self._results += 1
        return int(result["t_ns"]) if is_timed else nominal_ns
