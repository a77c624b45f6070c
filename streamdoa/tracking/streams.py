"""The `tracks` message, for any number of streams."""

from typing import Any

from streamdoa.limits import MAX_STREAMS
from streamdoa.tracking.tracker import Tracker
from streamdoa.wire.packing import VERSION
from streamdoa.wire.results import Result


class StreamTrackers:
    def __init__(self) -> None:
        self._trackers: dict[str, Tracker] = {}
        self._news: dict[str, int] = {}

    def update(self, result: Result, t_ns: int | None = None) -> None:
        stream = result["stream"]
        # Put back at the end, so that the stream silent for longest is the first to go.
        self._trackers[stream] = tracker = self._trackers.pop(stream, None) or Tracker()
        if len(self._trackers) > MAX_STREAMS:
            oldest = next(iter(self._trackers))
            del self._trackers[oldest]
            self._news.pop(oldest, None)
        self._news[stream] = result["t_ns"] if t_ns is None else t_ns
        tracker.feed(result, self._news[stream])

    def take_news(self) -> list[dict[str, Any]]:
        """A message for each stream that has had a result since the last call."""
        news, self._news = self._news, {}
        return [
            {
                "v": VERSION,
                "stream": stream,
                "t_ns": t_ns,
                "tracks": [track.as_map() for track in self._trackers[stream].tracks],
            }
            for stream, t_ns in news.items()
        ]
