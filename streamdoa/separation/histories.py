"""The tracks that get a signal, each with its recent past. Places count samples."""

from collections import deque

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.tracking.filters import SLOWEST
from streamdoa.tracking.tracker import Track

# A lost track this near to a live one is probably the same source, and would take half of it.
SAME_SOURCE_DEG = 25.0


class History:
    def __init__(self) -> None:
        self.states: deque[tuple[int, Track]] = deque()

    @property
    def latest(self) -> Track:
        return self.states[-1][1]

    def at(self, place: int) -> Track:
        """As it was first known after that."""
        return next((track for known, track in self.states if known >= place), self.latest)


class Histories(dict[int, History]):
    """By id."""

    def note(self, live: list[Track], place: int) -> None:
        for track in live:
            self.setdefault(track.id, History()).states.append((place, track))

    def forget(self, published: int, linger: int, live: list[Track]) -> None:
        """A source that stood still when its track ended may resume, so it stays for `linger`."""
        for name, history in list(self.items()):
            while len(history.states) > 1 and history.states[0][0] < published:
                history.states.popleft()
            last, track = history.states[-1]
            if last + linger * _may_resume(track, live) <= published:
                del self[name]


def _may_resume(lost: Track, live: list[Track]) -> bool:
    apart = [abs(wrap_degrees(lost.doa_deg - each.doa_deg)) for each in live]
    return abs(lost.rate_deg_s) < SLOWEST and min(apart, default=180) > SAME_SOURCE_DEG
