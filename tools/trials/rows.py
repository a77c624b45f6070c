"""A row of the accuracy table."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Row:
    """`measure(method)` gives a figure, which for "refined" must lie from `low` to `high`.

    `beside` has a name and a measure for each rival, which gets a column of its own.
    """

    scene: str
    figure: str
    measure: Callable[[str], float]
    low: float = -np.inf
    high: float = np.inf
    has_grid: bool = True
    beside: dict[str, Callable[[], float]] = field(default_factory=dict)

    def target(self) -> str:
        if np.isfinite([self.low, self.high]).all():
            return f"{self.low:g} to {self.high:g}"
        if np.isfinite(self.low):
            return f"≥ {self.low:g}"
        return f"≤ {self.high:g}" if np.isfinite(self.high) else ""


def refined_row(scene, figure, measure, low=-np.inf, high=np.inf, beside=None):
    """For what only "refined" can do. `measure` takes no argument."""
    return Row(scene, figure, lambda method: measure(), low, high, False, beside or {})


def missed(rows):
    """Those with a target that "refined" does not meet."""
    figures = ((row, row.measure("refined")) for row in rows if row.target())
    return [(row.scene, row.figure, at) for row, at in figures if not row.low <= at <= row.high]
