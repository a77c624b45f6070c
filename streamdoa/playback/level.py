"""Bring a signal to a level that can be heard. Microphones deliver speech far below full scale."""

import math

import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.playback.fades import crossfaded, fade_length

# The gain puts recent peaks at PEAK. It falls at once, and rises by e in RECOVERY_S.
PEAK, MOST_GAIN, RECOVERY_S = 0.5, 100.0, 10.0


class Leveller:
    def __init__(self) -> None:
        self._gain: float | None = None

    def levelled(self, samples: AnyArray, sample_rate: float) -> AnyArray:
        fitting = PEAK / max(float(np.abs(samples).max()), PEAK / MOST_GAIN)
        old = self._gain or fitting
        self._gain = min(old * math.exp(min(len(samples) / sample_rate / RECOVERY_S, 1)), fitting)
        length = min(fade_length(sample_rate), len(samples))
        return crossfaded(old * samples, self._gain * samples, length)
