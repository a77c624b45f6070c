"""Ids: a proven track gets that of a lost one, or a fresh one, or waits to show which."""

from collections import deque

from streamdoa.tracking import identity
from streamdoa.tracking.filters import Filter

MAX_TRACKS = 64
# A track without an id is given up at this many misses.
MISSES_TO_ABANDON = 4
# One that may be a lost track waits at most this long, or two results, to show how it moves.
LONGEST_WAIT_S = 1.2


class Roster:
    """Its methods take the live tracks as `filters`, and remove from them one that is replaced.

    Attributes:
        ended: the latest tracks to end, each after the time at which it did.
        named_late: for each id that this result gave after a wait, how long that was.
    """

    def __init__(self, hold_s: float) -> None:
        self.ended: deque[tuple[float, Filter]] = deque(maxlen=MAX_TRACKS)
        self.named_late: dict[int | None, float] = {}
        self._hold_s, self._clock_s, self._next_id = hold_s, 0.0, 1

    @property
    def lost(self) -> list[Filter]:
        """The tracks of `ended`, as a new list."""
        return [old for _, old in self.ended]

    def advance(self, dt: float) -> None:
        self._clock_s, self.named_late = self._clock_s + dt, {}
        while self.ended and self._clock_s - self.ended[0][0] >= self._hold_s:
            self.ended.popleft()
        for _, old in self.ended:
            old.unheard_s += dt

    def retire(self, old: Filter) -> None:
        self.ended.append((self._clock_s, old))

    def name(self, new: Filter, filters: list[Filter], may_wait: bool = True) -> None:
        lost = self.lost
        same = [old for old in lost if identity.has_returned(old, new)]
        if new.agility.is_learnt:
            lost += [old for old in filters if old.id is not None]
            same += [old for old in lost if identity.has_moved_on(old, new)]
            is_waiting = new.waits_since_s is not None
            if is_waiting and any(identity.was_passed_by(new, old) for old in lost):
                filters.remove(new)
                return
            if may_wait and not same and _must_wait(new, lost):
                new.waits_since_s = new.waits_since_s if is_waiting else self._clock_s
                return
        if same:
            self._succeed(min(same, key=lambda old: identity.distance(old, new)), new, filters)
        else:
            new.id, self._next_id = self._next_id, self._next_id + 1
        if new.waits_since_s is not None:
            self.named_late[new.id] = self._clock_s - new.waits_since_s

    def continue_another(self, new: Filter, filters: list[Filter]) -> None:
        """Give it an id only if a live track has moved on to it."""
        moved = [old for old in filters if old.id is not None and identity.has_moved_on(old, new)]
        if moved:
            self._succeed(min(moved, key=lambda old: identity.distance(old, new)), new, filters)

    def _succeed(self, old: Filter, new: Filter, filters: list[Filter]) -> None:
        ended_s = self._clock_s
        if old in filters:
            filters.remove(old)
        else:
            ended_s = next(time for time, each in self.ended if each is old)
            self.ended.remove((ended_s, old))
        new.agility.inherit(old.agility, abs(new.heard_rate - old.heard_rate))
        new.id, new.age = old.id, old.age + self._clock_s - ended_s


def _must_wait(new: Filter, lost: list[Filter]) -> bool:
    is_early = new.age + new.step_s < LONGEST_WAIT_S or new.hits + new.misses < 2
    if not is_early or new.misses >= MISSES_TO_ABANDON - 1:
        return False
    return any(identity.may_yet_tell(old, new) for old in lost)
