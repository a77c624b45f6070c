"""Tracks and events from a file's results."""

from typing import Any

from streamdoa.tracking.events import Event, Events
from streamdoa.tracking.streams import StreamTrackers
from streamdoa.wire.results import Result

# The pace at which a file without times is tracked, and replayed.
UNTIMED_FRAMES_PER_S = 100.0


class Following:
    """One set of trackers gives both, so their ids agree.

    `first_ns` is the earliest result's time. `is_timed` is whether all had times of their own.
    """

    def __init__(self, acceleration: float | None, tracks: bool, events: bool) -> None:
        self._events, self._wants_tracks = Events(acceleration) if events else None, tracks
        self._trackers = self._events.trackers if self._events else StreamTrackers(acceleration)
        self._results, self.first_ns, self.is_timed = 0, 0, True

    def follow(
        self, results: list[Result], is_timed: bool
    ) -> tuple[list[dict[str, Any]], list[Event]]:
        """The `tracks` message after each result, and the events that have ended, if wanted."""
        messages, events = [], []
        for result in results if self._wants_tracks or self._events else ():
            t_ns = self._time(result, is_timed)
            if self._events:
                events += self._events.update(result, t_ns)
            else:
                self._trackers.update(result, t_ns)
            if self._wants_tracks:
                messages += self._trackers.take_news()
        return messages, events

    def last_events(self) -> list[Event]:
        return self._events.finish() if self._events else []

    def _time(self, result: Result, is_timed: bool) -> int:
        t_ns = (
            int(result["t_ns"]) if is_timed else round(self._results * 1e9 / UNTIMED_FRAMES_PER_S)
        )
        self.first_ns = min(self.first_ns, t_ns) if self._results else t_ns
        self.is_timed &= is_timed
        self._results += 1
        return t_ns
