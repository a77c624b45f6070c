"""Ideal samples as a receiver would deliver them."""

from dataclasses import dataclass

import numpy as np

from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import AnyArray


@dataclass(frozen=True)
class Wiring:
    """`channels` are the array's places in a stream that is `width` channels wide."""

    array: SensorArray
    channels: tuple[int, ...] | None = None
    width: int | None = None

    def delivered(self, ideal: AnyArray) -> AnyArray:
        samples = self.array.as_delivered(ideal)
        if self.channels is None:
            return np.ascontiguousarray(samples)
        wide = np.zeros((len(samples), self.width or max(self.channels) + 1), samples.dtype)
        wide[:, self.channels] = samples
        return wide
