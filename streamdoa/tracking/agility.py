"""How quickly a source's rate may change, learnt from how its detections drift off its track."""

import math

# In °/s a second: where every source starts and settles again, and the most that one is credited.
CALM, MOST_AGILE = 3.0, 50.0
SETTLING_S = 3.0
# Offsets are averaged over this time, in which noise cancels and a manoeuvre does not.
DRIFT_S = 0.1
# However fast or slow the results, one weighs from this to this much in that mean.
LIGHTEST_OFFSET, HEAVIEST_OFFSET = 0.02, 0.4
# A drift is a manoeuvre beyond this many deviations, and this much that multipath may explain.
SURPRISE, WANDER_DEG = 3.0, 0.3


class Agility:
    """`density` is the square of the acceleration. With one given, nothing is learnt."""

    __slots__ = ("_drift", "density", "is_learnt")

    def __init__(self, acceleration: float | None) -> None:
        self.is_learnt, self.density = acceleration is None, (acceleration or CALM) ** 2
        self._drift: complex = 0.0

    @property
    def excess(self) -> float:
        """The acceleration that was learnt, beyond a calm source's."""
        return math.sqrt(self.density) - CALM if self.is_learnt else 0.0

    def surprise(self, offset: complex, square: float, after_s: float) -> float:
        """Learn from a detection that is `square` deviations² off. Returns the drift, or 0."""
        if not self.is_learnt:
            return 0.0
        self.density = CALM**2 + (self.density - CALM**2) * math.exp(-after_s / SETTLING_S)
        weight = min(max(after_s / DRIFT_S, LIGHTEST_OFFSET), HEAVIEST_OFFSET)
        self._drift += weight * (offset - self._drift)
        drift = abs(self._drift)
        if square == 0:
            return 0.0
        limit = SURPRISE * abs(offset) / math.sqrt(square)
        if after_s >= DRIFT_S and abs(offset) > WANDER_DEG + limit:
            drift = abs(offset)
        elif drift < WANDER_DEG + limit * math.sqrt(weight / (2 - weight)):
            return 0.0
        span_s, self._drift = max(after_s, DRIFT_S), 0.0
        self._allow(drift / span_s, span_s)
        return drift

    def inherit(self, old: "Agility", change_deg_s: float) -> None:
        """From the track that lost this source, whose rate differed by this much."""
        if self.is_learnt:
            self.density = max(self.density, old.density)
            self._allow(change_deg_s, 1.0)

    def _allow(self, change_deg_s: float, within_s: float) -> None:
        """The source has shown that its rate can change by this much."""
        shown = change_deg_s**2 / max(within_s, DRIFT_S)
        self.density = max(self.density, min(shown, MOST_AGILE**2))
