"""Worker threads whose jobs come back in the order they went in."""

import threading
import time
from collections import deque
from collections.abc import Callable
from queue import SimpleQueue

from streamdoa.errors import ServiceError
from streamdoa.node.jobs import Job
from streamdoa.pipeline.segmenter import Piece

# Long enough that handing a job over costs little, short enough to keep results flowing.
JOB_SECONDS = 0.004
# Work this brief is done on the spot: waking a worker and being woken by it would take longer.
INLINE_SECONDS = 0.0003
MAX_JOB_RESULTS = 4096


class Pool:
    def __init__(self, run: Callable[[Job], None], workers: int, wake: Callable[[], None]) -> None:
        self._run, self._wake = run, wake
        self._queue: SimpleQueue[Job | None] = SimpleQueue()
        self._jobs: deque[Job] = deque()
        self._seconds_a_result = JOB_SECONDS  # Until measured.
        # Daemons, so that a hung one cannot keep the process from exiting.
        self._threads = [
            threading.Thread(target=self._work, name=f"worker-{number}", daemon=True)
            for number in range(workers)
        ]
        for thread in self._threads:
            thread.start()

    def __len__(self) -> int:
        return len(self._jobs)

    def has_room(self) -> bool:
        return len(self._jobs) < 2 * len(self._threads)

    def job_results(self) -> int:
        """How many results the next job should hold."""
        return max(1, min(int(JOB_SECONDS / self._seconds_a_result), MAX_JOB_RESULTS))

    def submit(self, pieces: list[Piece], more_waiting: bool) -> None:
        job = Job(pieces, time.monotonic())
        alone = not self._jobs and not more_waiting
        self._jobs.append(job)
        if alone and sum(p.results for p in pieces) * self._seconds_a_result < INLINE_SECONDS:
            self._run(job)
            job.done = True
        else:
            self._queue.put(job)

    def finished(self) -> Job | None:
        """The oldest job, if it is done."""
        if not self._jobs or not self._jobs[0].done:
            return None
        job = self._jobs.popleft()
        if job.source_counts:
            measured = max(job.seconds / len(job.source_counts), 1e-7)
            self._seconds_a_result += 0.5 * (measured - self._seconds_a_result)
        return job

    def frames(self) -> int:
        return sum(piece.ends_frame for job in self._jobs for piece in job.pieces)

    def stuck_for(self, now: float) -> float:
        """Seconds since the oldest unfinished job was submitted. Raises if a worker has died."""
        if not all(thread.is_alive() for thread in self._threads):
            raise ServiceError("a worker thread died")
        return next((now - job.submitted for job in self._jobs if not job.done), 0.0)

    def close(self) -> None:
        for _ in self._threads:
            self._queue.put(None)

    def _work(self) -> None:
        while job := self._queue.get():
            self._run(job)
            job.done = True
            self._wake()
