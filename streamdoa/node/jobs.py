"""A batch of segments, and the work that turns it into messages."""

import time
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from streamdoa.estimation.estimates import GOOD_FIT
from streamdoa.pipeline.finite import not_finite
from streamdoa.pipeline.processor import kind_of, process
from streamdoa.pipeline.segmenter import Segment
from streamdoa.wire.bulk import encode_results
from streamdoa.wire.packing import MessageError
from streamdoa.wire.results import PackedColumns, Result, Results


@dataclass(slots=True)
class Job:
    segments: list[Segment]
    worst_s: float = 0.0
    # A worker fills in the rest, and sets `done` last.
    begun: float | None = None
    payloads: list[bytes] = field(default_factory=list)
    maps: list[Result] = field(default_factory=list)
    by_segment: dict[int, PackedColumns] = field(default_factory=dict)  # For packed output.
    failures: dict[int, MessageError] = field(default_factory=dict)
    source_counts: list[int] = field(default_factory=list)
    doubted: int = 0  # Sources with a poor fit.
    seconds: float = 0.0
    done: bool = False


@dataclass(frozen=True)
class JobRunner:
    packed: bool
    keep_maps: bool
    name: str | None = None

    def __call__(self, job: Job) -> None:
        job.begun, started = time.monotonic(), time.thread_time()
        self._run(job)
        if any(job.segments[number].messages > 1 for number in job.failures):
            # Again, with the runs taken apart, so that only the culprit is lost.
            job.segments = [part for each in job.segments for part in each.by_message()]
            job.payloads, job.maps, job.source_counts, job.failures, job.doubted = [], [], [], {}, 0
            self._run(job)
        job.seconds = time.thread_time() - started

    def _run(self, job: Job) -> None:
        numbered = [(number, each) for number, each in enumerate(job.segments) if each.count]
        for _, run in groupby(numbered, lambda item: kind_of(item[1])):
            self._attempt(job, [number for number, _ in run])

    def _attempt(self, job: Job, numbers: list[int]) -> None:
        try:
            self._estimate(job, numbers)
        except Exception as error:
            if len(numbers) == 1:
                job.failures[numbers[0]] = MessageError("internal", f"a worker raised {error!r}")
                return
            for number in numbers:  # One by one, so that only the culprit is lost.
                self._attempt(job, [number])

    def _estimate(self, job: Job, numbers: list[int]) -> None:
        results = process([job.segments[number] for number in numbers]).named(self.name)
        counts = results.estimates.count.tolist()
        maps = results.maps() if self.keep_maps else []
        if not self.packed:
            job.payloads += encode_results(results, maps)
        if self.packed or min(counts) < 0:
            self._share_out(job, numbers, results, counts)
        job.maps += maps
        job.source_counts += counts
        if (fits := results.estimates.fit) is not None:
            job.doubted += int(np.count_nonzero(fits < GOOD_FIT))

    def _share_out(self, job: Job, numbers: list[int], results: Results, counts: list[int]) -> None:
        start = 0
        for number in numbers:
            segment = job.segments[number]
            stop = start + segment.results
            if min(counts[start:stop]) < 0:
                job.failures[number] = not_finite(segment.index + counts[start:stop].index(-1))
            elif self.packed:
                job.by_segment[number] = results.packed(start, stop)
            start = stop
