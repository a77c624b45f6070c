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
# More samples than this may need a long filter to be designed first.
INLINE_BYTES = 1 << 20


class Pool:
    """Work is sized by the time that it would take at worst, since each plan has its own cost."""

    def __init__(self, run: Callable[[Job], None], workers: int, wake: Callable[[], None]) -> None:
        self._run, self._wake = run, wake
        self._queue: SimpleQueue[Job | None] = SimpleQueue()
        self._jobs: deque[Job] = deque()
        self._share_of_worst = 100.0  # What jobs really take. It starts high, until measured.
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

    def job_seconds(self) -> float:
        """How long the next job may take at worst."""
        return min(JOB_SECONDS / self._share_of_worst, WORST_JOB_SECONDS)

    def submit(self, segments: list[Segment], more_waiting: bool) -> None:
        job = Job(segments, sum([each.count * each.plan.worst_case_s for each in segments]))
        alone = not self._jobs and not more_waiting
        self._jobs.append(job)
        if alone and job.worst_s * self._share_of_worst < INLINE_SECONDS and _is_light(segments):
            self._run(job)
            job.done = True
        else:
            self._queue.put(job)

    def finished(self) -> Job | None:
        """The oldest job, if it is done."""
        if not self._jobs or not self._jobs[0].done:
            return None
        job = self._jobs.popleft()
        if job.source_counts and job.worst_s:
            measured = max(job.seconds / job.worst_s, 1e-4)
            self._share_of_worst += 0.5 * (measured - self._share_of_worst)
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


def _is_light(segments: list[Segment]) -> bool:
    """Whether nothing slow has to be made for them. An estimator may have been let go."""
    return all(
        each.plan.is_ready and len(each.data) + len(each.carried) < INLINE_BYTES
        for each in segments
        if each.count
    )
