"""One range of a file into text. It runs in this process, in a local one, or on a Dask worker."""

import warnings
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from streamdoa.inputs.hints import FileSettings
from streamdoa.offline.formats import result_lines
from streamdoa.offline.reading import Range, Reader, open_reader
from streamdoa.pipeline.processor import process
from streamdoa.pipeline.setup import Setup
from streamdoa.wire.results import Result

if TYPE_CHECKING:
    from streamdoa.estimation.estimator import Estimator


@dataclass(frozen=True)
class Order:
    """What is wanted of every range. `token` keeps a worker from reusing an old run's files."""

    setup: Setup
    file: FileSettings
    output_format: str
    keep_maps: bool
    token: str


@dataclass
class Outcome:
    text: str = ""
    maps: list[Result] = field(default_factory=list)
    snapshots: int = 0
    source_counts: Counter[int] = field(default_factory=Counter)
    problems: list[str] = field(default_factory=list)


def run_remotely(order: Order, part: Range) -> Outcome:
    return run(order, part, *_opened(order, part.path))


def run(order: Order, part: Range, reader: Reader, estimator: "Estimator") -> Outcome:
    contents = reader.read(part)
    results = process(estimator, [piece for piece in contents.pieces if piece.results])
    outcome = Outcome(snapshots=contents.snapshots, problems=contents.problems)
    outcome.source_counts.update(results.estimates.count.tolist())
    if outcome.source_counts.pop(-1, 0) or not order.setup.new_segmenter().is_plain:
        for piece in contents.pieces:
            outcome.problems += reader.explain(piece, estimator.array.live_channels)
    maps = results.maps()
    outcome.text = result_lines(maps, order.output_format) if order.output_format else ""
    outcome.maps = maps if order.keep_maps else []
    return outcome


@lru_cache(maxsize=1)
def _opened(order: Order, path: Path) -> tuple[Reader, "Estimator"]:
    reader = open_reader(path, order.setup, order.file)
    return reader, _estimator(reader.setup, order.token)


@lru_cache(maxsize=1)
def _estimator(setup: Setup, token: str) -> "Estimator":
    with warnings.catch_warnings(action="ignore"):  # The command has already shown them.
        return setup.new_estimator()
