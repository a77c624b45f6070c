"""Published pieces of signals, gathered into steps."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdoa.estimation.checks import AnyArray


class Channel(NamedTuple):
    """Its signals share one axis of offsets, and one series of ids."""

    stream: str
    frequency: float | None

    def __str__(self) -> str:
        return f"'{self.stream}'" + (f" at {self.frequency:.10g} Hz" if self.frequency else "")


class Piece(NamedTuple):
    """Its samples are shares of full scale."""

    channel: Channel
    id: int
    offset: int
    sample_rate: float
    samples: AnyArray
    doa_deg: float
    bearing_deg: float | None
    is_last: bool

    @classmethod
    def of(cls, message: dict[str, Any]) -> "Piece":
        samples = message["samples"] / (_number(message, "full_scale") or 1)
        return cls(
            Channel(message["stream"], _number(message, "frequency")),
            message["id"],
            message["offset"],
            message["sample_rate"],
            np.where(np.isfinite(samples), samples, 0),
            message["doa_deg"],
            _number(message, "bearing_deg"),
            bool(message.get("is_last")),
        )

    def is_in_step_with(self, other: "Piece") -> bool:
        return self._span == other._span and self.id != other.id

    @property
    def _span(self) -> tuple[object, ...]:
        return self.channel, self.offset, len(self.samples), self.sample_rate

    def __str__(self) -> str:
        compass = "" if self.bearing_deg is None else f" (compass {self.bearing_deg:.0f}°)"
        return f"{self.id} at {self.doa_deg:.0f}°{compass}"


# The pieces of all live sources for one span of time, by id.
Step = dict[int, Piece]


def _number(message: dict[str, Any], key: str) -> float | None:
    value = message.get(key)
    return value if isinstance(value, int | float) and math.isfinite(value) else None
