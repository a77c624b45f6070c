"""Where ranges run: in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from streamdoa.errors import InputError, ServiceError, require
from streamdoa.logs import log
from streamdoa.memory import collect_garbage_rarely
from streamdoa.offline.reading import Range
from streamdoa.offline.tasks import Order, Outcome, run_remotely
from streamdoa.pipeline.setup import with_positions_read
from streamdoa.transport.link import is_exposed

CONNECT_TIMEOUT_S = 10


@dataclass(frozen=True)
class Workers:
    """`submit` returns a function that waits for the outcome."""

    submit: Callable[[Order, Range], Callable[[], Outcome]]
    count: int


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """Processes, because writing results as text holds the GIL. They start when first needed."""
    # Each worker has a core of its own, so BLAS threads would only compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield Workers(lambda order, part: pool.submit(run_remotely, order, part).result, count)
    except BrokenProcessPool:
        raise ServiceError(
            "a worker process died, perhaps for lack of memory: try fewer --workers"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_garbage_rarely()

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    distributed = require("distributed", "dask", "--scheduler")
    if is_exposed(address if "://" in address else f"tcp://{address}"):
        log.warning("%s is reached without encryption; Dask offers tls:// addresses", address)
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    except OSError:
        raise ServiceError(f"no Dask scheduler answers at {address}") from None

    def submit(order: Order, part: Range) -> Any:
        # Workers have another working directory.
        calibration = order.setup.array.calibration
        array = replace(
            with_positions_read(order.setup.array),
            calibration=calibration and calibration.absolute(),
        )
        order = replace(order, setup=replace(order.setup, array=array))
        # One opaque function, or Dask would take the dataclasses apart in search of futures.
        task = partial(run_remotely, order, replace(part, path=part.path.absolute()))
        return client.submit(task, pure=False).result

    with client:
        threads = sum(client.nthreads().values())
        if threads == 0:
            log.info("waiting for a worker to join %s", address)
        try:
            yield Workers(submit, max(1, threads))
        except (distributed.KilledWorker, CancelledError, ImportError) as error:
            raise ServiceError(
                f"the cluster failed; its workers need this streamdoa and the files: {error}"
            ) from None
