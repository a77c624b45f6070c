"""What is done with a frame. A plan never changes, and travels with the work that it applies to."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from streamdoa.pipeline.narrowband import Narrowband

if TYPE_CHECKING:
    from streamdoa.estimation.estimator import Estimator
    from streamdoa.estimation.wideband.estimator import WidebandEstimator

AnyEstimator: TypeAlias = "Estimator | WidebandEstimator"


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


class LazyEstimator:
    """Built by the first worker that needs it, so that the node's loop never waits."""

    def __init__(self, build: Callable[[], AnyEstimator]) -> None:
        self._build, self._lock = build, threading.Lock()
        self._built: AnyEstimator | None = None

    @property
    def is_built(self) -> bool:
        return self._built is not None

    def get(self) -> AnyEstimator:
        if self._built is None:
            with self._lock:
                self._built = self._built or self._build()
        return self._built


@dataclass(frozen=True, eq=False)
class Channel:
    """One band of the input, or all of it, and the estimator that is steered for it."""

    band: Narrowband | None
    estimator: LazyEstimator
    frequency: float | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    windows: Windows
    channels: tuple[Channel, ...]
    removes_dc: bool
    is_wideband: bool = False  # Its estimator takes each window whole, as a block.
    heading_deg: float | None = None  # For frames that state none.
    finding: "Finding | None" = None
    is_covariance: bool = False  # Each window stands for one.


@dataclass(frozen=True)
class Finding:
    """For channels that are found in the data: `plan_with` gives the plan for their offsets."""

    bandwidth: float
    most: int
    plan_with: Callable[[tuple[float, ...]], Plan]
