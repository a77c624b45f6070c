"""Batches into output, on a thread of this process or on a cluster's worker."""

import copy
import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from streamdoa.offline.formats import result_lines
from streamdoa.offline.readers import ReadSettings, open_reader
from streamdoa.offline.reading import BATCH_WINDOWS, Batch, Range, Reader
from streamdoa.pipeline.processor import process
from streamdoa.pipeline.setup import Setup
from streamdoa.wire.results import Result

if TYPE_CHECKING:
    from streamdoa.estimation.estimator import Estimator

# Ctrl-C waits for the batches under way.
WORST_BATCH_SECONDS = 2.0


@dataclass(frozen=True)
class Request:
    """What is wanted of every batch. `run_id` keeps a worker from reusing an old run's files."""

    settings: ReadSettings
    output_format: str
    keep_maps: bool
    run_id: str


@dataclass
class BatchOutput:
    text: str = ""
    maps: list[Result] = field(default_factory=list)
    snapshots: int = 0
    source_counts: Counter[int] = field(default_factory=Counter)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def batch_windows(estimator: "Estimator") -> int:
    return max(1, min(BATCH_WINDOWS, int(WORST_BATCH_SECONDS / estimator.worst_case_s)))


def run_batch(
    request: Request, batch: Batch, reader: Reader, estimator: "Estimator"
) -> BatchOutput:
    results = process(estimator, batch.segments)
    output = BatchOutput(snapshots=batch.snapshots, problems=batch.problems, notes=batch.notes)
    counts = results.estimates.count.tolist()
    output.source_counts.update(counts)
    if output.source_counts.pop(-1, 0):
        for stream, seq, count in zip(
            results.labels.stream, results.labels.seq, counts, strict=True
        ):
            output.problems += reader.unusable(stream, seq) if count < 0 else []
    maps = results.maps()
    output.text = result_lines(maps, request.output_format) if request.output_format else ""
    output.maps = maps if request.keep_maps else []
    return output


def run_range(request: Request, part: Range) -> list[BatchOutput]:
    reader, estimator = _opened(request, part.path)
    part = replace(part, state=copy.deepcopy(part.state))  # A retried task starts afresh.
    batches = reader.batches(part, batch_windows(estimator))
    return [run_batch(request, batch, reader, estimator) for batch in batches]


@lru_cache(maxsize=1)
def _opened(request: Request, path: Path) -> tuple[Reader, "Estimator"]:
    reader = open_reader(path, request.settings)
    return reader, _estimator(reader.setup, request.run_id)


@lru_cache(maxsize=1)
def _estimator(setup: Setup, run_id: str) -> "Estimator":
    with warnings.catch_warnings(action="ignore"):  # The command has already shown them.
        return setup.new_estimator()
