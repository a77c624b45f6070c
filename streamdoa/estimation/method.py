"""What an estimation method is given, and what it must offer. `defaults.METHODS` lists them."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks, defaults
from streamdoa.estimation.checks import Complexes, Floats, Integers
from streamdoa.estimation.clars_gic.gic import GAMMAS, RESIDUALS
from streamdoa.estimation.estimates import Estimate, Estimates

Made = TypeVar("Made")
MOST_KEPT = 8


@dataclass(frozen=True)
class Options:
    """The arguments of `Estimator`, checked as far as they can be without the array."""

    grid_deg: ArrayLike | None
    sector_deg: ArrayLike | None
    max_sources: int | None
    gamma: int
    residual: str
    false_alarm: float
    model_error: float
    integrate: int
    noise_error: float
    noise: ArrayLike | None
    elevation_deg: ArrayLike | None

    def __post_init__(self) -> None:
        checks.one_of("gamma", self.gamma, GAMMAS)
        checks.one_of("residual", self.residual, RESIDUALS)
        checks.chance("false_alarm", self.false_alarm)
        checks.share("model_error", self.model_error)
        checks.share("noise_error", self.noise_error)
        checks.whole_number("integrate", self.integrate, 1, defaults.MAX_INTEGRATE)

    def most_sources(self, sensors: int, snapshots: int) -> int:
        if self.max_sources is not None:
            return checks.whole_number("max_sources", self.max_sources, 1, sensors - 1)
        if snapshots > 1:
            return min(sensors - 1, defaults.DEFAULT_MAX_INDEPENDENT)
        return min(sensors // 2, defaults.DEFAULT_MAX_SOURCES)


class Output(NamedTuple):
    """Where results go. `sources` has shape (fields, results, max_sources)."""

    counts: Integers
    noise_power: Floats
    sources: Floats
    first: int  # The row that the batch's first result goes to.

    @classmethod
    def for_results(cls, results: int, fields: int, max_sources: int) -> "Output":
        sources = np.empty((fields, results, max_sources))
        return cls(np.empty(results, np.int64), np.empty(results), sources, 0)

    def like(self, results: int) -> "Output":
        return self.for_results(results, len(self.sources), self.sources.shape[2])

    def put(self, rows: Integers, other: "Output") -> None:
        """Replace these results of the batch."""
        rows = self.first + rows
        self.counts[rows], self.noise_power[rows], self.sources[:, rows] = other[:3]

    def estimates(self, fields: tuple[str, ...]) -> Estimates:
        values = {"count": self.counts, "noise_power": self.noise_power}
        for plane, name in enumerate(fields):
            values[name] = self.sources[plane]
        return Estimates.of(values)

    def only_estimate(self, fields: tuple[str, ...]) -> Estimate:
        """As `estimates(fields)[0]`, of one valid result."""
        count = self.counts.item()
        values: dict[str, Any] = {"count": count, "noise_power": self.noise_power.item()}
        sources = self.sources[:, 0, :count]
        for plane, name in enumerate(fields):
            values[name] = sources[plane]
        return Estimate.of(values)


class Method(Protocol):
    """Made by calling it with a `SensorArray` and `Options`. Threads share it.

    Attributes:
        fields: the names of the fields that it gives for each source, as `Output.sources` has them.
        grid_deg: its dictionary's directions.
        ambiguity: what to warn of, if the array cannot tell all those apart.

    One that searches elevations also has `elevation_deg`, their range.
    """

    fields: tuple[str, ...]
    max_sources: int
    grid_deg: Floats
    sector_deg: tuple[float, float]
    ambiguity: str | None

    def run(self, snapshots: Complexes, output: Output) -> None:
        """A result for each `integrate` rows of the ideal array's working sensors."""


@runtime_checkable
class CovarianceMethod(Protocol):
    """A method that can also work from a covariance alone."""

    def from_covariances(self, matrices: Complexes, snapshots: int, precision: float) -> Estimates:
        """`precision` is the share of the largest entry below which values are rounding."""


class PerThread(threading.local):
    """Threads share a method's tables, and each has scratch space of its own."""

    def get(self, make: Callable[..., Made], *sizes: Hashable) -> Made:
        """What `make(*sizes)` gave this thread before, if it is still kept."""
        kept: dict[Any, Made] = vars(self)
        if (key := (make.__name__, *sizes)) not in kept:
            if len(kept) >= MOST_KEPT:
                kept.clear()
            kept[key] = make(*sizes)
        return kept[key]
