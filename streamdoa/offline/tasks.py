"""Batches into results, on a thread of this process or on a cluster's worker."""

import copy
import warnings
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from streamdoa.offline.readers import open_reader
from streamdoa.offline.reading import Batch, Range, Reader, ReadSettings
from streamdoa.pipeline.causes import of_the_input
from streamdoa.pipeline.levels import levels_of
from streamdoa.pipeline.processor import by_plan, process
from streamdoa.pipeline.segmenter import Segment
from streamdoa.wire.results import Results

STRETCHES, LOOKED_VALUES = 64, 1 << 13


@dataclass
class BatchOutput:
    results: list[Results] = field(default_factory=list)
    snapshots: int = 0
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    causes: dict[str, str] | None = None  # What is wrong with the input, if it was looked at.
    setup: str | None = None  # From `Watch.look`.
    heading_trouble: str = ""  # Of results with a location, as in a `Place`.
    segments: list[Segment] = field(default_factory=list)  # A cluster does not send them back.


def run_batch(batch: Batch, reader: Reader) -> BatchOutput:
    runs = by_plan(batch.segments)
    found = [process(segments) for segments in runs]
    trouble = max((run[-1].place.heading_trouble for run in runs if run[0].location), default="")
    for results in found:
        for row in np.flatnonzero(results.estimates.count < 0):
            batch.problems += reader.unusable(results.labels.stream[row], results.labels.seq[row])
    causes = _causes_in(batch.segments, reader.planner.array.dead_channels)
    if causes and "zeros" in causes and any(each.estimates.count.max() > 0 for each in found):
        causes = None  # The look fell between the sounds.
    excerpt = reader.watch.offer(batch.segments, is_last=batch.end == reader.size)
    setup = reader.watch.look(excerpt, reader.planner) if excerpt else None
    return BatchOutput(found, batch.snapshots, batch.problems, batch.notes, causes, setup, trouble)


def _causes_in(segments: list[Segment], dead: tuple[int, ...]) -> dict[str, str] | None:
    """From stretches all over the batch, of its first stream."""
    frames = [each.frame for each in segments[:: max(1, len(segments) // STRETCHES)]]
    if (
        not (frames := [each for each in frames if each.snapshots])
        or segments[0].plan.is_covariance
    ):
        return None
    kind, sensors = frames[0].kind, frames[0].sensors
    frames = [each for each in frames if (each.stream, each.kind) == (frames[0].stream, kind)]
    row, rows = sensors * kind.size, max(1, LOOKED_VALUES // (STRETCHES * sensors))
    stretches = [
        frame.data[start * row : (start + rows) * row]
        for frame in frames
        for start in range(
            0, frame.snapshots, max(rows, frame.snapshots * len(frames) // STRETCHES)
        )
    ]
    with np.errstate(all="ignore"):
        samples = np.nan_to_num(kind.decode(b"".join(stretches), sensors), posinf=0, neginf=0)
        return of_the_input(levels_of(samples, kind), dead)


def run_range(settings: ReadSettings, run_id: str, part: Range) -> list[BatchOutput]:
    """`run_id` keeps a worker from reusing an old run's files."""
    reader = _opened(settings, run_id, part.path)
    part = replace(part, state=copy.deepcopy(part.state))  # A retried task starts afresh.
    return [run_batch(batch, reader) for batch in reader.batches(part)]


@lru_cache(maxsize=1)
def _opened(settings: ReadSettings, run_id: str, path: Path) -> Reader:
    with warnings.catch_warnings(action="ignore"):  # The command has already shown them.
        reader = open_reader(path, settings)
        reader.planner.warm_up()
    return reader
