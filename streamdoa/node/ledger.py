"""The account of every frame: each one received is processed, rejected or dropped, or pending."""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from streamdoa.logs import LimitedLog
from streamdoa.wire.packing import CAUSES, MessageError

LATENCY_BUCKETS_S = (
    1e-4,
    2.5e-4,
    5e-4,
    1e-3,
    2.5e-3,
    5e-3,
    0.01,
    0.025,
    0.05,
    0.1,
    0.25,
    0.5,
    1,
    2.5,
    5,
    10,
)
DROP_CAUSES = {
    "age": "overloaded: dropping the oldest frames, past --max-age",
    "queue": "overloaded: dropping the oldest frames, past --max-queue-mib",
    "shutdown": "{frames} frames were still waiting at shutdown, and are lost",
}


@dataclass
class Ledger:
    """Only its own methods change it, on the node's own thread."""

    received: int = 0
    processed: int = 0
    results: int = 0
    doubted: int = 0
    last_rejection: MessageError | None = None
    rejected: dict[str, int] = field(default_factory=lambda: dict.fromkeys(CAUSES, 0))
    dropped: dict[str, int] = field(default_factory=lambda: dict.fromkeys(DROP_CAUSES, 0))
    source_counts: Counter[int] = field(default_factory=Counter)
    latency_buckets: list[int] = field(default_factory=lambda: [0] * (len(LATENCY_BUCKETS_S) + 1))
    latency_sum_s: float = 0.0
    _recent: list[tuple[float, int]] = field(default_factory=list)
    _log: LimitedLog = field(default_factory=LimitedLog)

    @property
    def pending(self) -> int:
        return (
            self.received - self.processed - sum((*self.rejected.values(), *self.dropped.values()))
        )

    def totals(self) -> dict[str, Any]:
        return {
            "received": self.received,
            "processed": self.processed,
            "rejected": sum(self.rejected.values()),
            "dropped": sum(self.dropped.values()),
            "pending": self.pending,
            "results": self.results,
            "rejected_by_cause": dict(self.rejected),
            "dropped_by_cause": dict(self.dropped),
        }

    def receive(self, frames: int) -> None:
        self.received += frames

    def reject(self, stream: str, error: MessageError, frames: int = 1) -> None:
        self.rejected[error.cause] += frames
        self.last_rejection = error.with_traceback(None)
        self._log.warning(
            error.cause, f"rejected a frame of topic '{stream}' ({error.cause}): {error}"
        )

    def drop(self, cause: str, frames: int) -> None:
        if frames:
            self.dropped[cause] += frames
            self._log.warning(cause, DROP_CAUSES[cause].format(frames=frames))

    def note_results(self, source_counts: list[int], doubted: int = 0) -> None:
        self.doubted += doubted
        self.source_counts.update(source_counts)
        self.results += len(source_counts) - self.source_counts.pop(-1, 0)

    def note_processed(self, frames: int, latency_s: float) -> None:
        self.processed += frames
        self.latency_buckets[bisect_left(LATENCY_BUCKETS_S, latency_s)] += frames
        self.latency_sum_s += frames * latency_s
        self._recent.append((latency_s, frames))

    def take_recent_latency(self) -> tuple[float | None, float | None]:
        """The median and the 99th percentile since the last call."""
        recent, self._recent = sorted(self._recent), []
        if not recent:
            return None, None
        running = list(accumulate(frames for _, frames in recent))
        median, tail = (
            recent[bisect_left(running, share * running[-1])][0] for share in (0.5, 0.99)
        )
        return median, tail
