"""The status message."""

import time
from typing import Any

from streamdoa import __version__
from streamdoa.logs import log
from streamdoa.node.ledger import Ledger
from streamdoa.wire.packing import VERSION

INTERVAL_S = 1.0


class StatusMaker:
    """Intervals and ages are on the monotonic clock, so a step of the wall clock changes none."""

    def __init__(self, stale_after_s: float) -> None:
        self._stale_after_s = stale_after_s
        self._started = self._last_made = self._due = time.monotonic()
        self._last_results, self._was_stale = 0, False

    def is_due(self, now: float) -> bool:
        if now < self._due:
            return False
        self._due = max(self._due + INTERVAL_S, now + INTERVAL_S / 2)
        return True

    def freshness(self, now: float, last_frame: float | None) -> dict[str, Any]:
        age = None if last_frame is None else now - last_frame
        return {"input_age_s": age, "stale": age is None or age > self._stale_after_s}

    def message(self, totals: dict[str, Any], ledger: Ledger) -> dict[str, Any]:
        now = time.monotonic()
        rate = (ledger.results - self._last_results) / max(now - self._last_made, 1e-3)
        self._last_made, self._last_results = now, ledger.results
        self._log_staleness(totals["stale"] and now - self._started > self._stale_after_s)
        median, tail = ledger.take_recent_latency()
        return {
            "v": VERSION,
            "version": __version__,
            "t_ns": time.time_ns(),
            "uptime_s": now - self._started,
            "results_per_s": rate,
            "latency_median_s": median,
            "latency_p99_s": tail,
            **totals,
        }

    def _log_staleness(self, stale: bool) -> None:
        if stale and not self._was_stale:
            log.warning("the input is stale: no good frame for %g s", self._stale_after_s)
        elif self._was_stale and not stale:
            log.info("frames are arriving")
        self._was_stale = stale


def summary(totals: dict[str, Any]) -> str:
    names = ("received", "processed", "rejected", "dropped", "missed")
    return ", ".join(f"{totals[name]} {name}" for name in names)
