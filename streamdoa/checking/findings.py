"""What a check finds, and the flags that act on it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamdoa.settings.declare import flag_of
from streamdoa.settings.estimation import SHAPES, ArraySettings, StoredPositions


class Fault(NamedTuple):
    """`mends` has the `ArraySettings` that remove it, where some do."""

    text: str
    mends: dict[str, Any] | None = None


@dataclass
class Verdict:
    """`doubts` say what the data cannot tell. `misfit` is infinite if they tell nothing at all."""

    faults: list[Fault] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    misfit: float = np.inf
    width: int | None = None  # The number of channels, where the samples show another.

    @property
    def mends(self) -> dict[str, Any]:
        """A later fault's include the earlier ones' of the same name."""
        return {name: to for fault in self.faults for name, to in (fault.mends or {}).items()}


def named(channels: Any) -> str:
    *others, last = map(str, channels)
    return f"channels {', '.join(others)} and {last}" if others else f"channel {last}"


def resized(settings: ArraySettings, size: float) -> dict[str, Any]:
    name = next((name for name in SHAPES if getattr(settings, name) is not None), "spacing")
    given = getattr(settings, name) or 0.5
    values = np.multiply(given.points if isinstance(given, StoredPositions) else given, size)
    rows = values.tolist()
    value = tuple(map(tuple, rows)) if values.ndim == 2 else tuple(rows) if values.ndim else rows
    # A shape on the command line replaces a file's, and its --clockwise with it.
    return {name: value} | ({"clockwise": True} if settings.clockwise else {})


def flags(mends: dict[str, Any]) -> str:
    """As a shell takes them. An empty list has no flag."""
    return " ".join(flag_of(name) + _value(value) for name, value in mends.items() if value)


def _value(value: Any) -> str:
    if value is True:
        return ""
    if np.ndim(value) == 2:
        return "='" + ";".join(",".join(f"{x:.6g}" for x in point) for point in value) + "'"
    return " " + ",".join(f"{x:.6g}" for x in np.atleast_1d(value))
