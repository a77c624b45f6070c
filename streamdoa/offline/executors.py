"""Where the work runs: on threads of this process, or on a Dask cluster."""

import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from streamdoa.errors import InputError, ServiceError, require
from streamdoa.logs import log
from streamdoa.offline.reading import Batch, Reader, ReadSettings
from streamdoa.offline.tasks import BatchOutput, run_batch, run_range
from streamdoa.transport.link import is_exposed

CONNECT_TIMEOUT_S = 10

# How far into its file a task reaches, and a function that waits for its output.
Task = tuple[int, Callable[[], list[BatchOutput]]]


@dataclass(frozen=True)
class Workers:
    """`submit` hands a file out one task at a time, as it is iterated."""

    submit: Callable[[ReadSettings, Reader], Iterator[Task]]
    count: int


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """Threads: the kernels hold no lock, and one copy of everything suits a small computer."""
    pool = ThreadPoolExecutor(count)

    def submit(settings: ReadSettings, reader: Reader) -> Iterator[Task]:
        def run(batch: Batch) -> list[BatchOutput]:
            return [replace(run_batch(batch, reader), segments=batch.segments)]

        for batch in reader.batches(reader.whole()):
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

    def submit(settings: ReadSettings, reader: Reader) -> Iterator[Task]:
        if reader.is_live:
            raise InputError("a cluster cannot read a pipe: leave out --scheduler")
        run_id = uuid.uuid4().hex
        for part in reader.ranges():
            anywhere = replace(part, path=part.path.absolute())  # Workers run in another folder.
            # One opaque function, or Dask would take the dataclasses apart in search of futures.
            task = partial(run_range, settings, run_id, anywhere)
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
