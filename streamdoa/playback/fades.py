"""Joins that do not click."""

import numpy as np

from streamdoa.estimation.checks import AnyArray

FADE_S, FEWEST_SAMPLES = 0.01, 4


def fade_length(sample_rate: float) -> int:
    return max(round(FADE_S * sample_rate), FEWEST_SAMPLES)


def crossfaded(old: AnyArray | complex, new: AnyArray, length: int) -> AnyArray:
    """`new`, starting as `old`: samples of the same times, or one value that is held."""
    share = np.sin(np.pi / 2 * np.minimum(np.arange(1, len(new) + 1) / length, 1)) ** 2
    mixed: AnyArray = old * (1 - share) + new * share
    return mixed


class Seam:
    """Passes sound and silence, and fades from the last sample wherever they meet."""

    def __init__(self, sample_rate: float) -> None:
        self._length, self._is_cut = fade_length(sample_rate), True
        self._last: complex = 0.0

    def cut(self) -> None:
        """What comes next does not follow on."""
        self._is_cut = True

    def sound(self, samples: AnyArray) -> AnyArray:
        if len(samples):
            samples = crossfaded(self._last, samples, self._length) if self._is_cut else samples
            self._last, self._is_cut = samples[-1], False
        return samples

    def silence(self, count: int) -> AnyArray:
        self.cut()
        samples = self.sound(np.zeros(count))
        self.cut()
        return samples
