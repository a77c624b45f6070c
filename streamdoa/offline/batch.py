"""Run files through the pipeline, and hand back the output in order."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from streamdoa.errors import InputError
from streamdoa.inputs.files import as_one_array
from streamdoa.logs import log
from streamdoa.offline.executors import Workers
from streamdoa.offline.readers import NoFrames, open_readers
from streamdoa.offline.reading import Reader, ReadSettings
from streamdoa.offline.tasks import BatchOutput
from streamdoa.paths import is_pipe
from streamdoa.pipeline.description import array_line, array_warnings


class Progress(NamedTuple):
    share: float  # Of all the work.
    is_timed: bool  # Whether the file has times.


_Waiting = tuple[Progress, Callable[[], list[BatchOutput]]]


def outputs(
    paths: list[Path], settings: ReadSettings, workers: Workers, note_level: int = logging.INFO
) -> Iterator[tuple[Progress, BatchOutput]]:
    """How each file was understood is logged at `note_level`."""
    waiting: deque[_Waiting] = deque()

    def oldest(left: int) -> Iterator[tuple[Progress, BatchOutput]]:
        while len(waiting) > left:
            progress, wait = waiting.popleft()
            yield from ((progress, output) for output in wait())

    paths, companions = as_one_array(paths, settings.hints)
    settings = replace(settings, companions=companions)
    ahead = 0 if any(map(is_pipe, paths)) else 2 * workers.count
    tasks = _tasks(paths, settings, workers, note_level)
    while True:
        try:
            waiting.append(next(tasks))
        except StopIteration:
            break
        except InputError:  # What came before the fault is not lost.
            yield from oldest(0)
            raise
        yield from oldest(ahead)
    yield from oldest(0)


def _tasks(
    paths: list[Path], settings: ReadSettings, workers: Workers, note_level: int
) -> Iterator[_Waiting]:
    for number, reader in enumerate(open_readers(paths, settings)):
        if isinstance(reader, NoFrames) and len(paths) > 1:
            yield _problems(number / len(paths), [str(reader)])
            continue
        if isinstance(reader, InputError):
            raise reader
        _introduce(reader, note_level)
        yield _problems(number / len(paths), [f"{reader.path}: {fault}" for fault in reader.faults])
        for end, wait in workers.submit(settings, reader):
            yield Progress((number + end / reader.size) / len(paths), reader.is_timed), wait


def _problems(share: float, problems: list[str]) -> _Waiting:
    return Progress(share, True), lambda: [BatchOutput(problems=problems)]


def _introduce(reader: Reader, note_level: int) -> None:
    setup, estimator = reader.planner.setup, reader.planner.warm_up()
    log.info("%s: %s; the array: %s", reader.path, reader.summary, array_line(setup, estimator))
    for note in reader.notes:
        log.log(note_level, "%s: %s", reader.path, note)
    for warning in array_warnings(setup, estimator):
        log.warning("%s", warning)
