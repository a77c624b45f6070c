"""Batches into results, on a thread of this process or on a cluster's worker."""

import copy
import warnings
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from streamdoa.offline.readers import open_reader
from streamdoa.offline.reading import BATCH_WINDOWS, Batch, Range, Reader, ReadSettings
from streamdoa.pipeline.processor import by_plan, process
from streamdoa.wire.results import Results

# Ctrl-C waits for the batches under way.
WORST_BATCH_SECONDS = 2.0


@dataclass
class BatchOutput:
    results: list[Results] = field(default_factory=list)
    snapshots: int = 0
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def batch_windows(worst_case_s: float) -> int:
    return max(1, min(BATCH_WINDOWS, int(WORST_BATCH_SECONDS / worst_case_s)))


def run_batch(batch: Batch, reader: Reader) -> BatchOutput:
    found = [process(segments) for segments in by_plan(batch.segments)]
    for results in found:
        for row in np.flatnonzero(results.estimates.count < 0):
            batch.problems += reader.unusable(results.labels.stream[row], results.labels.seq[row])
    return BatchOutput(found, batch.snapshots, batch.problems, batch.notes)


def run_range(settings: ReadSettings, run_id: str, part: Range) -> list[BatchOutput]:
    """`run_id` keeps a worker from reusing an old run's files."""
    reader, windows = _opened(settings, run_id, part.path)
    part = replace(part, state=copy.deepcopy(part.state))  # A retried task starts afresh.
    return [run_batch(batch, reader) for batch in reader.batches(part, windows)]


@lru_cache(maxsize=1)
def _opened(settings: ReadSettings, run_id: str, path: Path) -> tuple[Reader, int]:
    reader = open_reader(path, settings)
    with warnings.catch_warnings(action="ignore"):  # The command has already shown them.
        return reader, batch_windows(reader.planner.warm_up().worst_case_s)
