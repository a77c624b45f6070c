"""Run files through the pipeline, and hand back the outcomes in order."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from streamdoa.errors import InputError
from streamdoa.logs import log
from streamdoa.offline.executors import Workers
from streamdoa.offline.reading import Reader, open_readers
from streamdoa.offline.tasks import Order, Outcome, run
from streamdoa.pipeline.setup import Setup, has_shape

if TYPE_CHECKING:
    from streamdoa.estimation.estimator import Estimator

# Starting local workers takes about a second, so less work than this is done here.
WORTH_WORKERS_S = 1.5


def outcomes(
    paths: list[Path], order: Order, workers: Workers, remote: bool
) -> Iterator[tuple[Reader, float, Outcome]]:
    """Each range's reader, the share of all the work that is done, and its outcome."""
    estimators: dict[Setup, Estimator] = {}
    waiting: deque[tuple[Reader, float, Callable[[], Outcome]]] = deque()
    started, hand_out = None, remote
    for number, reader in enumerate(_until_failure(open_readers(paths, order.setup, order.file))):
        if isinstance(reader, InputError):  # What the files before it gave is not lost.
            yield from (_awaited(*each) for each in waiting)
            raise reader
        if reader.setup not in estimators:
            # It also fills Numba's cache, before each worker would compile the same kernel.
            estimators = {reader.setup: reader.setup.warm_estimator()}
        yield reader, number / len(paths), _introduce(reader)
        for part in reader.ranges():
            share = (number + part.stop / reader.size) / len(paths)
            if hand_out:
                waiting.append((reader, share, workers.submit(order, part)))
                if len(waiting) > 2 * workers.count:
                    yield _awaited(*waiting.popleft())
                continue
            started = started or time.monotonic()
            yield reader, share, run(order, part, reader, estimators[reader.setup])
            remaining_s = (time.monotonic() - started) * (1 / share - 1)
            hand_out = workers.count > 1 and remaining_s > WORTH_WORKERS_S
    while waiting:
        yield _awaited(*waiting.popleft())


def _until_failure(readers: Iterator[Reader]) -> Iterator[Reader | InputError]:
    try:
        yield from readers
    except InputError as error:
        yield error


def _introduce(reader: Reader) -> Outcome:
    shape = "" if has_shape(reader.setup.array) else ", taken as a half-wavelength line"
    log.info("%s: %s%s", reader.path, reader.summary, shape)
    for note in reader.notes:
        log.info("%s: %s", reader.path, note)
    return Outcome(problems=[f"{reader.path}: {fault}" for fault in reader.faults])


def _awaited(
    reader: Reader, share: float, wait: Callable[[], Outcome]
) -> tuple[Reader, float, Outcome]:
    return reader, share, wait()
