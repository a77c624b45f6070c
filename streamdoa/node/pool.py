"""Worker threads whose jobs come back in the order they went in."""

import threading
from collections import deque
from collections.abc import Callable
from queue import SimpleQueue

from streamdoa.errors import ServiceError
from streamdoa.node.jobs import Job
from streamdoa.pipeline.segmenter import Segment

# Long enough that handing a job over costs little, short enough to keep results flowing.
JOB_SECONDS = 0.004
# Work this brief is done on the spot: waking a worker and being woken by it can take longer.
INLINE_SECONDS = 0.001
MAX_JOB_RESULTS = 4096
# The last job says little of the next, as when silence ends. No scene should take longer than this.
WORST_JOB_SECONDS = 0.25


class Pool:
    def __init__(
        self, run: Callable[[Job], None], workers: int, wake: Callable[[], None], worst_s: float
    ) -> None:
        self.expect(worst_s)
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

    def expect(self, worst_s: float) -> None:
        """The most that one result may take."""
        self._most_results = min(MAX_JOB_RESULTS, int(WORST_JOB_SECONDS / worst_s))

    def has_room(self) -> bool:
        return len(self._jobs) < 2 * len(self._threads)

    def job_results(self) -> int:
        """How many results the next job should hold."""
        return max(1, min(int(JOB_SECONDS / self._seconds_a_result), self._most_results))

    def submit(self, segments: list[Segment], more_waiting: bool) -> None:
        job = Job(segments)
        alone = not self._jobs and not more_waiting
        self._jobs.append(job)
        is_brief = (
            alone and sum(p.results for p in segments) * self._seconds_a_result < INLINE_SECONDS
        )
        if is_brief and all(c.estimator.is_built for each in segments for c in each.plan.channels):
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

    def stuck_for(self, now: float) -> float:
        """Seconds since the oldest unfinished job was begun. Raises if a worker has died."""
        if not all(thread.is_alive() for thread in self._threads):
            raise ServiceError("a worker thread died")
        return next((now - job.begun for job in self._jobs if job.begun and not job.done), 0.0)

    def close(self) -> None:
        for _ in self._threads:
            self._queue.put(None)

    def _work(self) -> None:
        while job := self._queue.get():
            self._run(job)
            job.done = True
            self._wake()
