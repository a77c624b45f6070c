"""A track's range. Its inverse is filtered, because that is what a wavefront's curvature tells."""

import math

# Relative to itself, a range wanders this much in a second, and more as the source moves sideways.
WANDER = 0.1
# A detection this many deviations away shows that the source has moved.
JUMP = 2.0
# The range is stated while this share of recent detections tell one.
LEAST_TOLD = 0.4
# Beyond these, in metres, squares of the inverse would overflow or vanish.
NEAREST, FARTHEST = 1e-9, 1e15


class RangeFilter:
    __slots__ = ("_inverse", "_told", "_usual_variance", "_variance")

    def __init__(self) -> None:
        self._inverse, self._variance, self._usual_variance, self._told = 0.0, 0.0, 0.0, 0.0

    def predict(self, dt: float, rate_deg_s: float) -> None:
        sideways = math.radians(rate_deg_s) * dt
        self._variance += self._inverse**2 * (WANDER**2 * dt + sideways**2 / 4)

    def correct(self, range_m: float, std_m: float, weight: float) -> None:
        """Both are NaN for a detection that does not tell."""
        tells = NEAREST < range_m < FARTHEST and std_m < FARTHEST
        was_stated = self._told >= LEAST_TOLD
        self._told += weight * (tells - self._told)
        if not tells:
            return
        inverse, variance = 1 / range_m, (max(std_m / range_m, 1e-6) / range_m) ** 2
        if not was_stated:
            self._inverse, self._variance, self._usual_variance = inverse, variance, variance
            return
        offset = inverse - self._inverse
        self._variance = max(self._variance, (offset / JUMP) ** 2 - variance)
        gain = self._variance / (self._variance + variance)
        self._inverse = (1 - gain) * self._inverse + gain * inverse  # It cannot cancel to 0.
        self._variance *= 1 - gain
        self._usual_variance += gain * (variance - self._usual_variance)

    def stated(self) -> tuple[float, float]:
        """The range and its deviation, or NaN twice."""
        # Echoes and gains bend a wavefront steadily, so their error does not average out.
        deviation = math.sqrt(max(self._variance, self._usual_variance))
        if self._told < LEAST_TOLD:
            return math.nan, math.nan
        return 1 / self._inverse, deviation / self._inverse**2
