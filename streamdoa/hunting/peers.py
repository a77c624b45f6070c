"""What is known of the node behind one connection, and what is wrong with it."""

import math
from typing import Any

from streamdoa.wire.results import Result

# A node sends its status each second.
SILENCE_S = 4.0
# A result may be this late, beyond the length of its window, or this early.
CLOCK_TOLERANCE_S = 5.0
MAX_WINDOW_S = 600.0
# A node's own faults that make its bearings wrong, and so the fix.
PASSED_ON = ("poor_fit", "setup")
MAX_NAME, MAX_TEXT = 100, 300


class Peer:
    """Its times are those of the monotonic clock, unless they are called `unix_s`."""

    def __init__(self, address: str, now: float) -> None:
        self.address, self.name, self.heard_at = address, "", now
        self.has_spoken = self.has_stopped = self._is_stale = False
        self._told: dict[Any, Any] = {}
        self._complaints: dict[str, tuple[str, float]] = {}
        self._stamped_s, self._window_s = math.inf, math.inf
        self.usable_at = -math.inf

    @property
    def title(self) -> str:
        return f"{self.name} at {self.address}" if self.name else f"the node at {self.address}"

    def hear(self, status: dict[str, Any] | None, now: float) -> None:
        self.has_spoken, self.heard_at = True, now
        if status is not None:
            self._is_stale = status.get("stale") is True
            self.has_stopped = status.get("state") == "stopped"
            told = status.get("causes")
            self._told = told if isinstance(told, dict) else {}

    def is_silent(self, now: float) -> bool:
        return now - self.heard_at > SILENCE_S

    def age_of(self, result: Result, unix_s: float, now: float) -> float:
        """Where the node's clock is off, a result is as old as its arrival."""
        stamped_s: float = result["t_ns"] / 1e9
        # A result has the time of its window's start. The steps between them show its length.
        if stamped_s > self._stamped_s:
            self._window_s = min(stamped_s - self._stamped_s, MAX_WINDOW_S)
        elif self._window_s == math.inf and unix_s - stamped_s > MAX_WINDOW_S:
            self._window_s = 0.0
        self._stamped_s, late_s = stamped_s, unix_s - stamped_s
        if -CLOCK_TOLERANCE_S <= late_s <= CLOCK_TOLERANCE_S + self._window_s:
            return max(late_s, 0.0) if late_s <= CLOCK_TOLERANCE_S else 0.0
        self.complain(
            "clock",
            f"the times of {self.title} are {duration(abs(late_s))} "
            f"{'behind' if late_s > 0 else 'ahead of'} ours, so they are shifted to their "
            "arrival: set the clocks, unless it replays a recording or its results are held up",
            now,
        )
        return 0.0

    def lacks(self, what: str, remedy: str, now: float) -> None:
        """A location or a heading. The node's own status may say why."""
        if now - self.usable_at < SILENCE_S:  # A car has no heading in a bend.
            return
        why = str(self._told.get(what, remedy))[:MAX_TEXT]
        self.complain(what, f"{self.title} gives no {what}. {why}", now)

    def complain(self, cause: str, text: str, now: float) -> None:
        """It stands until the next result is overdue."""
        window_s = self._window_s if self._window_s < math.inf else 0
        self._complaints[cause] = text, now + SILENCE_S + window_s

    def causes(self, now: float) -> dict[str, str]:
        if not self.is_silent(now):
            idle = {"idle": f"{self.title} gets no good frames"} if self._is_stale else {}
            doubts = {
                name: f"{self.title} says: {str(self._told[name])[:MAX_TEXT]}"
                for name in PASSED_ON
                if name in self._told
            }
            return (
                idle
                | doubts
                | {name: text for name, (text, end) in self._complaints.items() if now < end}
            )
        if self.has_spoken:
            how = "was stopped, and has been" if self.has_stopped else "has been"
            return {"silent": f"{self.title} {how} silent for {duration(now - self.heard_at)}"}
        return {
            "silent": f"nothing has come from {self.address}: unless that node is still starting, "
            "check that this is its --output"
        }


def name_in(fields: dict[str, Any]) -> str:
    name = fields.get("name")
    return name[:MAX_NAME] if isinstance(name, str) else ""


def duration(seconds: float) -> str:
    for unit, size in (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"
