"""Publish finished jobs, and tell the ledger what became of their frames."""

import time
from collections import Counter

import msgpack

from streamdoa import limits
from streamdoa.node.jobs import Job
from streamdoa.node.ledger import Ledger
from streamdoa.node.separating import Separating
from streamdoa.separation.separation import tracks_after
from streamdoa.settings.service import NodeSettings
from streamdoa.tracking.streams import StreamTrackers
from streamdoa.transport.curve import Curve
from streamdoa.transport.outlet import Outlet
from streamdoa.wire.packing import MessageError
from streamdoa.wire.results import DOA, PACKED, TRACKS, PackedColumns, encode_packed
from streamdoa.wire.signals import SIGNAL

# Messages queued for each subscriber. A result is at most 1 kB with the default max_sources.
RESULT_QUEUE, PACKED_QUEUE, LOSSLESS_BULKY_QUEUE = 50_000, 5_000, 16
BULKY_QUEUE_BYTES = 64 * limits.MIB


class Sender:
    """Holds one job while a lossless subscriber is full."""

    def __init__(
        self,
        outlet: Outlet,
        ledger: Ledger,
        packed: bool,
        acceleration: float | None,
        separating: Separating | None,
    ) -> None:
        self._outlet, self._ledger, self._separating = outlet, ledger, separating
        self._topic = PACKED if packed else DOA
        self._job: Job | None = None
        # Of the frame in progress, which may span jobs.
        self._parts: list[PackedColumns] = []
        self._failure: MessageError | None = None
        self._verdicts: list[MessageError | None] = []  # For each frame that the job ends.
        self._trackers = StreamTrackers(acceleration)
        self.last_progress = time.monotonic()
        self.has_unsent_signals = False  # Whether a subscriber was too full for the last of them.

    @property
    def is_blocked(self) -> bool:
        return self._job is not None

    def send(self, job: Job) -> None:
        self._job = job
        if job.failures or job.by_segment or self._failure or self._parts:
            self._gather(job)
        else:
            self._verdicts = [None for segment in job.segments if segment.ends_frame]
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
            self._job, self._verdicts = None, []

    def send_tracks(self) -> None:
        """The tracks of each stream that has had results since the last call."""
        if not self.is_blocked:
            self._outlet.send_all(TRACKS, list(map(msgpack.packb, self._trackers.take_news())))

    def send_signals(self) -> None:
        payloads = self._separating.payloads if self._separating else None
        self.has_unsent_signals = False
        while payloads:
            if not self._outlet.send_all(SIGNAL, [payloads[0]], weighed_from=0):
                self.has_unsent_signals = True
                return
            payloads.popleft()
            self.last_progress = time.monotonic()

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
                self._verdicts.append(self._failure)
                self._parts, self._failure = [], None

    def _settle(self, job: Job) -> None:
        ledger, arrivals = self._ledger, Counter[float]()
        last_segments = (segment for segment in job.segments if segment.ends_frame)
        for segment, failure in zip(last_segments, self._verdicts, strict=True):
            if failure is not None:  # Of a run, only the message that completed the window.
                ledger.reject(segment.frame.stream, failure)
            if processed := segment.messages - (failure is not None):
                arrivals[segment.frame.arrived] += processed
        for arrived, frames in arrivals.items():
            ledger.note_processed(frames, self.last_progress - arrived)
        ledger.note_results(job.source_counts, job.doubted)
        if self._separating is None:
            for result in job.maps:
                self._trackers.update(result)
        else:
            self._separating.offer(job.segments, tracks_after(job.maps, self._trackers))


def open_outlet(settings: NodeSettings, curve: Curve | None) -> Outlet:
    # Packed results and signals have no small bound, so a slow reader's queue is bounded in bytes.
    is_bulky = settings.packed or settings.separate
    depth = PACKED_QUEUE if settings.packed else RESULT_QUEUE
    if is_bulky and settings.lossless:
        depth = LOSSLESS_BULKY_QUEUE
    weighed = is_bulky and not settings.lossless
    return Outlet(
        settings.output,
        bind=not settings.output_connect,
        lossless=settings.lossless,
        queue_messages=depth,
        queue_bytes=BULKY_QUEUE_BYTES if weighed else None,
        curve=curve,
        heartbeats=weighed and settings.packed,
    )
