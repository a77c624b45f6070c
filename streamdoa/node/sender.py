"""Publish finished jobs, and settle the account of their frames."""

import time
from collections import Counter
from collections.abc import Callable

import msgpack

from streamdoa.node.counters import Counters
from streamdoa.node.jobs import Job
from streamdoa.tracking.streams import StreamTrackers
from streamdoa.transport.outlet import Outlet
from streamdoa.wire.packing import MessageError
from streamdoa.wire.results import DOA, PACKED, TRACKS, Columns, encode_packed


class Sender:
    """Holds one job while a lossless subscriber is full."""

    def __init__(
        self,
        outlet: Outlet,
        counters: Counters,
        reject: Callable[[str, MessageError], None],
        packed: bool,
    ) -> None:
        self._outlet, self._counters, self._reject = outlet, counters, reject
        self._topic = PACKED if packed else DOA
        self._job: Job | None = None
        # Of the frame in progress, which may span jobs.
        self._parts: list[Columns] = []
        self._failure: MessageError | None = None
        self._outcomes: list[MessageError | None] = []
        self._trackers = StreamTrackers()
        self.last_progress = time.monotonic()

    @property
    def is_blocked(self) -> bool:
        return self._job is not None

    def frames(self) -> int:
        return len(self._outcomes)

    def send(self, job: Job) -> None:
        self._job = job
        if job.failures or job.by_segment or self._failure or self._parts:
            self._gather(job)
        else:
            self._outcomes = [None for segment in job.segments if segment.ends_frame]
        self.resume()

    def resume(self) -> None:
        job = self._job
        if job is None:
            return
        sent = self._outlet.send_all(self._topic, job.payloads)
        if sent or not job.payloads:
            self.last_progress = time.monotonic()
        del job.payloads[:sent]
        if not job.payloads:
            self._settle(job)
            self._job, self._outcomes = None, []

    def send_tracks(self) -> None:
        """The tracks of each stream that has had results since the last call."""
        if not self.is_blocked:
            self._outlet.send_all(TRACKS, list(map(msgpack.packb, self._trackers.take_news())))

    def _gather(self, job: Job) -> None:
        """Join the segments of each frame: one failure fails it, and packed results go out
        as one.
        """
        for number, segment in enumerate(job.segments):
            self._failure = self._failure or job.failures.get(number)
            if number in job.by_segment:
                self._parts.append(job.by_segment[number])
            if segment.ends_frame:
                if self._parts and self._failure is None:
                    job.payloads.append(encode_packed(self._parts))
                self._outcomes.append(self._failure)
                self._parts, self._failure = [], None

    def _settle(self, job: Job) -> None:
        counters, arrivals = self._counters, []
        last_segments = (segment for segment in job.segments if segment.ends_frame)
        for segment, failure in zip(last_segments, self._outcomes, strict=True):
            if failure is None:
                arrivals.append(segment.frame.arrived)
            else:
                self._reject(segment.frame.stream, failure)
        for arrived, frames in Counter(arrivals).items():
            counters.note_processed(frames, self.last_progress - arrived)
        counters.source_counts.update(job.source_counts)
        counters.results += len(job.source_counts) - counters.source_counts.pop(-1, 0)
        for result in job.maps:
            self._trackers.update(result)
