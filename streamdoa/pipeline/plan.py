"""What is done with a frame. A plan never changes, and travels with the work that it applies to."""

from collections.abc import Callable
from dataclasses import dataclass

from streamdoa.estimation.checks import Integers
from streamdoa.pipeline.estimators import LazyEstimator
from streamdoa.pipeline.narrowband import Narrowband
from streamdoa.wire.locations import Location
from streamdoa.wire.packing import MessageError


@dataclass(frozen=True)
class Windows:
    """Window i is the `span` snapshots from i × `hop` on. Its time is that of its `delay`th.

    With `integrate` = N, and a filter of length L that keeps one snapshot in D:

        input     (span, sensors)    span = (N - 1)·D + L,  hop = N·D,  delay = (L - 1) / 2
        filtered  (N, sensors)       at sample_rate / D
        result    one for each channel
    """

    hop: int = 1
    span: int = 1
    delay: int = 0

    @classmethod
    def of(cls, integrate: int, band: Narrowband | None) -> "Windows":
        step, length = (band.decimation, band.length) if band else (1, 1)
        return cls(integrate * step, (integrate - 1) * step + length, (length - 1) // 2)

    def snapshots_for(self, windows: int) -> int:
        return (windows - 1) * self.hop + self.span


@dataclass(frozen=True, eq=False)
class Channel:
    """One band of the input, or all of it, and the estimator that is steered for it."""

    band: Narrowband | None
    estimator: LazyEstimator
    frequency: float | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """It costs next to nothing until it is prepared, which can take seconds."""

    windows: Windows
    channels: tuple[Channel, ...]
    live_channels: Integers  # The input's channels that hold working sensors.
    removes_dc: bool
    is_wideband: bool = False  # Its estimator takes each window whole, as a block.
    heading_deg: float | None = None  # For frames that state none.
    finding: "Finding | None" = None
    is_covariance: bool = False  # Each window stands for one.
    location: Location | None = None  # For frames that state none.

    def prepare(self) -> None:
        """Build its estimators. Afterwards it `is_ready`, or has a `failure`."""
        for channel in self.channels:
            channel.estimator.prepare()

    @property
    def is_ready(self) -> bool:
        return None not in [channel.estimator.built for channel in self.channels]

    @property
    def failure(self) -> MessageError | None:
        return next(filter(None, (channel.estimator.failure for channel in self.channels)), None)

    @property
    def worst_case_s(self) -> float:
        """For one window."""
        return sum([channel.estimator.worst_case_s for channel in self.channels])


@dataclass(frozen=True)
class Finding:
    """For channels that are found in the data: `plan_with` gives the plan for their offsets."""

    bandwidth: float
    most: int
    live_channels: tuple[int, ...]
    plan_with: Callable[[tuple[float, ...]], Plan]
