"""Batches into results, on a thread of this process or on a cluster's worker."""

import copy
import warnings
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from streamdoa.offline.readers import open_reader
from streamdoa.offline.reading import Batch, Range, Reader, ReadSettings
from streamdoa.pipeline.processor import by_plan, process
from streamdoa.wire.results import Results


@dataclass
class BatchOutput:
    results: list[Results] = field(default_factory=list)
    snapshots: int = 0
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def run_batch(batch: Batch, reader: Reader) -> BatchOutput:
    found = [process(segments) for segments in by_plan(batch.segments)]
    for results in found:
        for row in np.flatnonzero(results.estimates.count < 0):
            batch.problems += reader.unusable(results.labels.stream[row], results.labels.seq[row])
    return BatchOutput(found, batch.snapshots, batch.problems, batch.notes)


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
