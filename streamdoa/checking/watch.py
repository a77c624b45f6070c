"""The quick check that a node and `process` make now and then, for the cause `setup`."""

import threading
import time

import numpy as np

from streamdoa.checking.excerpt import Excerpt
from streamdoa.limits import MIB
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.segmenter import Segment

BLOCKS, SNAPSHOTS, MOST_BYTES = 8, 1024, 4 * MIB
# After a look it rests this many times as long, which bounds its share of one core.
REST = 50
# An excerpt that fills slowly is judged after this long, as it is.
PATIENCE_S = 5.0


class Watch:
    """Any thread may use it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._excerpt, self._due, self._begun = Excerpt(BLOCKS, SNAPSHOTS, MOST_BYTES), 0.0, 0.0

    def offer(self, segments: list[Segment], is_last: bool = False) -> Excerpt | None:
        """An excerpt, once one is due and ready. It must then be given to `look`."""
        if (now := time.monotonic()) < self._due:
            return None
        with self._lock:
            excerpt = self._excerpt
            self._begun = self._begun if excerpt.segments else now
            excerpt.add(segments if now >= self._due else [])
            is_ready = excerpt.is_full or is_last or now > self._begun + PATIENCE_S
            if not (excerpt.segments and is_ready):
                return None
            self._excerpt, self._due = Excerpt(BLOCKS, SNAPSHOTS, MOST_BYTES), np.inf
        return excerpt

    def look(self, excerpt: Excerpt, planner: Planner) -> str | None:
        """The cause's text; empty if the data agree, and None if they cannot tell."""
        started, stated = time.monotonic(), planner.stated
        try:
            places = excerpt.segments[0].frame.positions_m
            if planner.takes_positions and places != (stated and stated.positions_m):
                return None  # That stream has an array of its own.
            found = excerpt.judge(planner.setup, is_quick=True).verdict()
        finally:
            self._due = time.monotonic() + REST * (time.monotonic() - started)
        if not found.faults:
            return "" if np.isfinite(found.misfit) else None
        return (
            f"The data do not agree with the settings. {found.faults[0].text} "
            "Run `streamdoa check` with these settings for the remedy."
        )
