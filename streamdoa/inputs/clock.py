"""The host's time of each sample in a stream that carries no times."""

import math

# Arrivals count as caught up once they have gained less than GAIN_S on the clock for SETTLE_S.
GAIN_S, SETTLE_S, MAX_SETTLE_S = 0.01, 0.25, 3.0
# Samples that were awaited and are this late may follow a loss.
SUSPECT_S = 0.25
# A source is live if its lateness changes by less than STEADY_S from one window to the next.
WINDOW_S, STEADY_S = 2.0, 0.05
# An error above STEP_S is stepped out. A smaller one fades over SLEW_S, with no jitter.
STEP_S, SLEW_S, MAX_SLEW = 0.1, 10.0, 1e-3


class SampleClock:
    """Times count samples, and are steered by when the samples arrive.

    No sample arrives before it is taken, so the least late arrival shows the true time. That needs
    the source to have caught up, since a backlog makes every arrival late: while `is_settling`,
    read on, and stamp nothing. A source that never catches up is a file, and is left unsteered.
    """

    def __init__(self, sample_rate: float, now_ns: int) -> None:
        self._rate, self._base_ns, self._base_place, self._slew = sample_rate, now_ns, 0, 0.0
        self._is_set = False
        self._begin_settling(now_ns)

    def time_ns(self, place: int) -> int:
        elapsed_s = (place - self._base_place) * (1 + self._slew) / self._rate
        return self._base_ns + round(elapsed_s * 1e9)

    def hear(self, now_ns: int, arrived: int, was_awaited: bool) -> None:
        """`arrived` snapshots have come in all. Only a read that had to wait got fresh ones."""
        late_s = (now_ns - self.time_ns(arrived)) / 1e9
        if was_awaited and late_s > SUSPECT_S and not self.is_settling:
            self._begin_settling(now_ns)
        if self.is_settling:
            self._settle(now_ns, arrived, late_s)
        elif was_awaited:
            self._steer(now_ns, arrived, late_s)

    def stop_settling(self, now_ns: int) -> None:
        """Keep the times as they are."""
        self.is_settling, self._is_set, self._since_ns = False, True, now_ns
        self._least_s = self._earlier_least_s = math.inf

    def _begin_settling(self, now_ns: int) -> None:
        self.is_settling, self._since_ns, self._gained_ns = True, now_ns, now_ns
        self._least_s = self._least_at_gain_s = math.inf

    def _settle(self, now_ns: int, arrived: int, late_s: float) -> None:
        self._least_s = min(self._least_s, late_s)
        if late_s < self._least_at_gain_s - GAIN_S:
            self._least_at_gain_s, self._gained_ns = late_s, now_ns
        was_only_delayed = self._is_set and late_s < STEP_S
        if was_only_delayed or abs(now_ns - self._since_ns) > MAX_SETTLE_S * 1e9:
            self.stop_settling(now_ns)
        elif now_ns - self._gained_ns > SETTLE_S * 1e9:
            self._move(arrived, self._least_s, self._slew)
            self.stop_settling(now_ns)

    def _steer(self, now_ns: int, arrived: int, late_s: float) -> None:
        self._least_s = least_s = min(self._least_s, late_s)
        if abs(now_ns - self._since_ns) < WINDOW_S * 1e9:  # The host's clock may be set back.
            return
        step_s = slew = 0.0
        if abs(least_s - self._earlier_least_s) < STEADY_S:
            if abs(least_s) > STEP_S:
                step_s = least_s
            else:
                slew = min(max(least_s / SLEW_S, -MAX_SLEW), MAX_SLEW)
        self._move(arrived, step_s, slew)
        self._since_ns, self._least_s, self._earlier_least_s = now_ns, math.inf, least_s - step_s

    def _move(self, place: int, step_s: float, slew: float) -> None:
        if step_s or slew != self._slew:
            self._base_ns = self.time_ns(place) + round(step_s * 1e9)
            self._base_place, self._slew = place, slew
