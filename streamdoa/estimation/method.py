"""What an estimation method is given, and what it must offer. `defaults.METHODS` lists them."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.checks import Complexes, Floats, Integers
from streamdoa.estimation.defaults import DEFAULT_MAX_SOURCES, MAX_INTEGRATE
from streamdoa.estimation.gic import GAMMAS, RESIDUALS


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

    def __post_init__(self) -> None:
        checks.one_of("gamma", self.gamma, GAMMAS)
        checks.one_of("residual", self.residual, RESIDUALS)
        if not 0 < checks.finite_number("false_alarm", self.false_alarm) < 1:
            raise ValueError(f"false_alarm must lie between 0 and 1, not {self.false_alarm!r}")
        if not 0 <= checks.finite_number("model_error", self.model_error) <= 1:
            raise ValueError(f"model_error must be from 0 to 1, not {self.model_error!r}")
        checks.whole_number("integrate", self.integrate, 1, MAX_INTEGRATE)

    def most_sources(self, sensors: int) -> int:
        if self.max_sources is not None:
            return checks.whole_number("max_sources", self.max_sources, 1, sensors - 1)
        return min(sensors // 2, DEFAULT_MAX_SOURCES)


class Output(NamedTuple):
    """Where results go. `sources` has shape (fields, results, max_sources)."""

    counts: Integers
    noise_power: Floats
    sources: Floats
    first: int  # The row that the batch's first result goes to.


class Method(Protocol):
    """Made by calling it with a `SensorArray` and `Options`. Threads share it.

    Attributes:
        fields: the names of the fields that it gives for each source, as `Output.sources` has them.
        grid_deg: its dictionary's directions.
        ambiguity: what to warn of, if the array cannot tell all those apart.
    """

    fields: tuple[str, ...]
    max_sources: int
    grid_deg: Floats
    sector_deg: tuple[float, float]
    ambiguity: str | None

    def run(self, snapshots: Complexes, output: Output) -> None:
        """A result for each `integrate` rows of the ideal array's working sensors."""
