"""Separation on a thread of its own. It gets each job after its results have gone out."""

import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from streamdoa import limits
from streamdoa.errors import InputError
from streamdoa.node.builder import Builder
from streamdoa.pipeline.segmenter import Segment
from streamdoa.separation.separation import Separation, TracksAfter
from streamdoa.settings.service import NodeSettings
from streamdoa.wire.signals import Signal, encode_signal

# A lossless node reads on while less than this waits here.
LOSSLESS_BYTES = 2 * limits.MIB
# A stream has stopped when it is stale, and this many of its frames are overdue.
OVERDUE_FRAMES = 3
LOOK_UP_S, TROUBLE_LASTS_S = 0.2, 5.0
OVERLOAD = (
    "Separation cannot keep up, so the signals have gaps. Use fewer sensors or a narrower band. "
    "For a recording, give --lossless."
)


class _Work(NamedTuple):
    segments: list[Segment]
    tracks: TracksAfter
    offered: float
    bytes: int


class Separating:
    """For the loop to use. `wake` is called on the other thread, when there is news.

    Attributes:
        payloads: the messages that wait to be sent. The loop takes them from the left.
    """

    def __init__(self, settings: NodeSettings, builder: Builder, wake: Callable[[], None]) -> None:
        self._settings, self._builder, self._wake = settings, builder, wake
        self._separation = Separation(settings.look_ahead)
        self._queue, self._changed = deque[_Work](), threading.Condition()
        self._stop_times: dict[str, float] = {}  # When each stream will count as stopped.
        self._bytes = self._pieces = self._unseparated = 0
        self._trouble, self._trouble_ends = "", 0.0
        self._is_ending = False
        self.payloads = deque[bytes]()
        self._thread = threading.Thread(target=self._run, name="separation", daemon=True)
        self._thread.start()

    def offer(self, segments: list[Segment], tracks: TracksAfter) -> None:
        size = sum(each.frame.queued_bytes for each in segments if each.ends_frame)
        with self._changed:
            if not self._settings.lossless and self._is_behind():
                self._give_up([each for work in self._queue for each in work.segments], OVERLOAD)
                self._queue.clear()  # All of it, so that there is one gap and not many.
                self._bytes = 0
            self._queue.append(_Work(segments, tracks, time.monotonic(), size))
            self._bytes += size
            self._changed.notify()

    @property
    def has_room(self) -> bool:
        """For a lossless node."""
        return self._bytes < LOSSLESS_BYTES and not self.payloads

    @property
    def trouble(self) -> str:
        return self._trouble if time.monotonic() < self._trouble_ends else ""

    def totals(self) -> dict[str, int]:
        return {"signal_pieces": self._pieces, "unseparated_snapshots": self._unseparated}

    def end(self) -> bool:
        """Ask it to finish what it has. True once all of that has been taken."""
        with self._changed:
            self._is_ending = True
            self._changed.notify()
        return not self._thread.is_alive() and not self.payloads

    def _is_behind(self) -> bool:
        waited = time.monotonic() - self._queue[0].offered if self._queue else 0.0
        most_bytes = self._settings.max_queue_mib * limits.MIB
        return waited > self._settings.max_age or self._bytes > most_bytes

    def _give_up(self, segments: list[Segment], trouble: str) -> None:
        with self._changed:
            self._unseparated += sum(each.frame.snapshots for each in segments if each.ends_frame)
            self._trouble, self._trouble_ends = trouble, time.monotonic() + TROUBLE_LASTS_S

    def _run(self) -> None:
        while self._queue or not self._is_ending:
            if work := self._next():
                with self._builder.giving_way():
                    for segment in work.segments:
                        self._attempt([segment], partial(self._separate, segment, work.tracks))
            self._attempt([], self._finish_the_stopped)
        self._attempt([], self._separation.finish)
        self._wake()

    def _next(self) -> _Work | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._is_ending, LOOK_UP_S)
            if not self._queue:
                return None
            self._bytes -= (work := self._queue.popleft()).bytes
        if self._settings.lossless:
            self._wake()
        return work

    def _attempt(self, segments: list[Segment], make: Callable[[], list[Signal]]) -> None:
        try:
            payloads = list(map(encode_signal, make()))
        except InputError as error:
            return self._give_up(segments, f"There are no signals: {error}.")
        except Exception as error:  # Bearings go on, whatever happens here.
            self._separation = Separation(self._settings.look_ahead)
            return self._give_up(segments, f"Separation raised {error!r}, and has started anew.")
        if payloads:
            self._pieces += len(payloads)
            self.payloads += payloads
            self._wake()

    def _separate(self, segment: Segment, tracks: TracksAfter) -> list[Signal]:
        pieces, frame = self._separation.signals(segment, tracks), segment.frame
        if not self._settings.lossless:  # Such a node holds its own input up.
            overdue_s = OVERDUE_FRAMES * frame.snapshots / (frame.sample_rate or 1)
            patience_s = max(self._settings.stale_after, overdue_s)
            self._stop_times[frame.stream] = time.monotonic() + patience_s
        return pieces

    def _finish_the_stopped(self) -> list[Signal]:
        """Their last samples would otherwise wait for a look-ahead that never comes."""
        now = time.monotonic()
        stopped = [name for name, at in self._stop_times.items() if at < now and not self._queue]
        for name in stopped:
            del self._stop_times[name]
        return [piece for name in stopped for piece in self._separation.finish(name)]
