"""Hold sound between its uneven arrival and a card that takes it by a clock of its own."""

import math
import threading
from collections import deque

import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.playback.fades import Seam

# What should be left when more arrives, and the most that may be.
CUSHION_S, MOST_S = 0.06, 1.0
# The least that was left within WINDOW_S is steered to the cushion over STEER_S, inaudibly.
WINDOW_S, STEER_S, MOST_TRIM = 3.0, 15.0, 0.003


class JitterBuffer:
    """One thread puts, and another takes. Sound should be resampled to play at `speed`."""

    def __init__(self, sample_rate: float) -> None:
        self._rate, self._seam, self._lock = sample_rate, Seam(sample_rate), threading.Lock()
        self._held: AnyArray = np.zeros(0)
        self._lefts: deque[tuple[float, float]] = deque()
        self._starts_at: float | None = None
        self.speed = 1.0

    def put(self, samples: AnyArray, now: float) -> None:
        with self._lock:
            if len(self._held) > MOST_S * self._rate:
                self._held, self._starts_at = self._held[:0], None
                self._seam.cut()
            if self._starts_at is None:
                self._starts_at = now + CUSHION_S
                self._lefts.clear()
            else:
                self._steer(len(self._held) / self._rate, now)
            self._held = np.concatenate([self._held, samples])

    def take(self, count: int, now: float) -> tuple[AnyArray, bool]:
        """So many samples, and whether any are sound."""
        with self._lock:
            if now < (math.inf if self._starts_at is None else self._starts_at):
                return self._seam.silence(count), False
            samples, self._held = self._seam.sound(self._held[:count]), self._held[count:]
            if len(samples) < count:
                self._starts_at = None
                samples = np.concatenate([samples, self._seam.silence(count - len(samples))])
            return samples, True

    def _steer(self, left_s: float, now: float) -> None:
        self._lefts.append((now, left_s))
        while self._lefts[0][0] < now - WINDOW_S:
            self._lefts.popleft()
        surplus_s = min(left for _, left in self._lefts) - CUSHION_S
        self.speed = 1 + min(max(surplus_s / STEER_S, -MOST_TRIM), MOST_TRIM)
