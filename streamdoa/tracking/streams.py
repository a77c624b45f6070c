"""The `tracks` message, for any number of streams. Each channel of a stream is tracked apart."""

from typing import Any

from streamdoa.limits import MAX_STREAMS
from streamdoa.tracking.tracker import Tracker
from streamdoa.wire.locations import PAIRS
from streamdoa.wire.packing import VERSION
from streamdoa.wire.results import Result

Origin = tuple[str, float | None]


def origin_of(result: Result) -> Origin:
    return result["stream"], result.get("frequency")


def labels_of(origin: Origin) -> dict[str, Any]:
    return {"stream": origin[0]} | ({} if origin[1] is None else {"frequency": origin[1]})


class StreamTrackers:
    def __init__(self, acceleration: float | None = None) -> None:
        self._acceleration = acceleration
        self._trackers: dict[Origin, Tracker] = {}
        self._news: dict[Origin, tuple[int, Result]] = {}

    def update(self, result: Result, t_ns: int | None = None) -> Tracker:
        origin = origin_of(result)
        # Put back at the end, so that the stream silent for longest is the first to go.
        tracker = self._trackers.pop(origin, None) or Tracker(self._acceleration)
        self._trackers[origin] = tracker
        if len(self._trackers) > MAX_STREAMS:
            oldest = next(iter(self._trackers))
            del self._trackers[oldest]
            self._news.pop(oldest, None)
        t_ns = result["t_ns"] if t_ns is None else t_ns
        self._news[origin] = t_ns, result
        tracker.feed(result, t_ns)
        return tracker

    def each(self) -> list[tuple[Origin, Tracker]]:
        return list(self._trackers.items())

    def take_news(self) -> list[dict[str, Any]]:
        """A message for each that has had a result since the last call."""
        news, self._news = self._news, {}
        return [
            {
                "v": VERSION,
                **labels_of(origin),
                "t_ns": t_ns,
                **{key: result[key] for key in (*PAIRS, "name") if key in result},
                "tracks": [track.as_map() for track in self._trackers[origin].tracks],
            }
            for origin, (t_ns, result) in news.items()
        ]
