"""What is wrong at a node now, for its status and its log."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from streamdoa.logs import LimitedLog, log
from streamdoa.node.ledger import Ledger
from streamdoa.pipeline.causes import of_the_input, of_the_results

NAMES = (
    "rejected",
    "zeros",
    "silent",
    "clipping",
    "overdrive",
    "no_signal",
    "poor_fit",
    "building",
    "setup",
    "card",
    "separation",
    "location",
    "heading",
)
# A plan that takes longer than this to build is worth a word.
SLOW_BUILD_S = 1.0
# Results are judged over this many statuses.
LASTING = 3
QUIET_NOTICE_S = 600.0
_REMEDIES = {
    "sensors": "Check --sensors and --channels.",
    "size": "Check --sensors, and the sender's dtype.",
    "not_msgpack": "For GNU Radio, give --input-format gnuradio.",
}


class _Counts(NamedTuple):
    rejected: int
    results: int
    empty: int
    sources: int
    doubted: int


class Causes:
    def __init__(self) -> None:
        self._history = deque([_Counts(0, 0, 0, 0, 0)], LASTING + 1)
        self._log = LimitedLog(60)
        self._next_notice = 0.0
        self.current: dict[str, str] = {}
        self.watched: dict[str, Callable[[], str]] = {}

    def update(
        self,
        ledger: Ledger,
        looks: list[dict[str, Any]],
        dead: tuple[int, ...],
        building_s: float,
        setup: str,
    ) -> None:
        sources = sum(count * results for count, results in ledger.source_counts.items())
        now = _Counts(
            sum(ledger.rejected.values()),
            ledger.results,
            ledger.source_counts.get(0, 0),
            sources,
            ledger.doubted,
        )
        self._history.append(now)
        recent = _Counts(*(new - old for new, old in zip(now, self._history[0], strict=True)))
        found = {"setup": setup} if setup else {}
        found |= {name: text for name, trouble in self.watched.items() if (text := trouble())}
        if recent.rejected and (error := ledger.last_rejection):
            found["rejected"] = (
                f"Frames are rejected: {error}. {_REMEDIES.get(error.cause, '')}".strip()
            )
        if building_s > SLOW_BUILD_S:
            found["building"] = (
                "Some frames wait while an estimator is built for what they state. A kernel's "
                "first use compiles it, which can take 30 s."
            )
        for look in looks:
            found |= of_the_input(look, dead)
        if len(self._history) > LASTING and "zeros" not in found:
            found |= of_the_results(*recent[1:])
        for name in found.keys() - self.current.keys() - {"rejected", "no_signal", "card"}:
            self._log.warning(name, found[name])
        if (
            "no_signal" in found.keys() - self.current.keys()
            and time.monotonic() > self._next_notice
        ):
            self._next_notice = time.monotonic() + QUIET_NOTICE_S
            log.info(found["no_signal"])
        self.current = found
