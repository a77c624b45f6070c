"""Why a node finds nothing, or should not be believed, in plain words and with a remedy."""

import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from streamdoa.logs import LimitedLog, log
from streamdoa.node.ledger import Ledger

NAMES = (
    "rejected",
    "zeros",
    "silent",
    "clipping",
    "overdrive",
    "no_signal",
    "poor_fit",
    "building",
)
# A plan that takes longer than this to build is worth a word.
SLOW_BUILD_S = 1.0
# Results are judged over this many statuses.
LASTING = 3
SILENT_DB, MOST_EMPTY, MOST_DOUBTED = 25.0, 0.95, 0.6
# In fewer snapshots, sources may happen to cancel at one sensor.
LEAST_SNAPSHOTS = 32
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

    def update(
        self, ledger: Ledger, looks: list[dict[str, Any]], dead: tuple[int, ...], building_s: float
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
        found = {}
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
            found |= _of_the_input(look, dead)
        if len(self._history) > LASTING and "zeros" not in found:
            found |= _of_the_results(recent)
        for name in found.keys() - self.current.keys() - {"rejected", "no_signal"}:
            self._log.warning(name, found[name])
        if (
            "no_signal" in found.keys() - self.current.keys()
            and time.monotonic() > self._next_notice
        ):
            self._next_notice = time.monotonic() + QUIET_NOTICE_S
            log.info(found["no_signal"])
        self.current = found


def _of_the_input(look: dict[str, Any], dead: tuple[int, ...]) -> dict[str, str]:
    if look["is_zero"]:
        return {"zeros": "Every sample is zero. Check that the receiver runs and is not muted."}
    levels = np.array(look["level_db"])
    depth = SILENT_DB if look["snapshots"] >= LEAST_SNAPSHOTS else 4 * SILENT_DB
    faults = {
        "silent": (
            np.flatnonzero(levels < np.median(levels) - depth).tolist(),
            "Silent: channel {0}. Check its cable, or give --dead-channels {0}.",
        ),
        "clipping": (
            look["clipped"],
            "Clipping: channel {0}. Lower the gain, and check the dtype.",
        ),
        "overdrive": (
            look["overdriven"],
            "The receiver reports overdrive on channel {0}. Lower its gain.",
        ),
    }
    found = {}
    for name, (channels, text) in faults.items():
        if listed := ",".join([str(channel) for channel in channels if channel not in dead][:32]):
            found[name] = text.format(listed)
    return found


def _of_the_results(recent: _Counts) -> dict[str, str]:
    if recent.empty > MOST_EMPTY * recent.results:
        return {
            "no_signal": "No signal stands above the threshold. If one is on, check the band, "
            "the shape and the receiver's sync, or give a larger --integrate."
        }
    if recent.doubted > MOST_DOUBTED * recent.sources:
        return {
            "poor_fit": "Bearings are doubtful: the fit is lastingly poor. Check the shape, the "
            "channel order and the receiver's sync; then calibrate, or give --elevation-deg."
        }
    return {}
