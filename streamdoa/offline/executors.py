"""Where the work runs: on threads of this process, or on a Dask cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from streamdoa.errors import InputError, ServiceError, require
from streamdoa.logs import log
from streamdoa.offline.reading import Batch, Reader
from streamdoa.offline.tasks import BatchOutput, Request, batch_windows, run_batch, run_range
from streamdoa.transport.link import is_exposed

if TYPE_CHECKING:
    from streamdoa.estimation.estimator import Estimator

CONNECT_TIMEOUT_S = 10

# How far into its file a task reaches, and a function that waits for its output.
Task = tuple[int, Callable[[], list[BatchOutput]]]


@dataclass(frozen=True)
class Workers:
    """`submit` hands a file out one task at a time, as it is iterated."""

    submit: Callable[[Request, Reader, "Estimator"], Iterator[Task]]
    count: int


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """Threads: the kernels hold no lock, and one copy of everything suits a small computer."""
    pool = ThreadPoolExecutor(count)

    def submit(request: Request, reader: Reader, estimator: "Estimator") -> Iterator[Task]:
        def run(batch: Batch) -> list[BatchOutput]:
            return [run_batch(request, batch, reader, estimator)]

        for batch in reader.batches(reader.whole(), batch_windows(estimator)):
            yield batch.end, pool.submit(run, batch).result

    try:
        yield Workers(submit, count)
    finally:
        pool.shutdown(cancel_futures=True)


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

    def submit(request: Request, reader: Reader, estimator: "Estimator") -> Iterator[Task]:
        # Workers have another working directory.
        settings = replace(request.settings, setup=reader.setup.with_absolute_paths())
        request = replace(request, settings=settings)
        for part in reader.ranges():
            # One opaque function, or Dask would take the dataclasses apart in search of futures.
            task = partial(run_range, request, replace(part, path=part.path.absolute()))
            yield part.stop, client.submit(task, pure=False).result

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
