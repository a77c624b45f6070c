"""Tracks count their angles from north while there is a heading, so they turn with it."""

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.tracking.filters import Filter
from streamdoa.tracking.identity import RETURN_DEG
from streamdoa.tracking.roster import Roster


class Compass:
    """Without a heading, the array may turn at any time, and tracks turn with it unawares.

    Attributes:
        heading_deg: the heading that the tracks' angles rest on.
        is_across_a_bend: whether the latest result was the first to lack a heading. A bend may
            have smeared its sources.
    """

    def __init__(self) -> None:
        self.heading_deg: float | None = None
        self.is_across_a_bend, self._lost_deg = False, 0.0
        self._hits_at_the_loss: dict[Filter, int] = {}
        self._angles_at_the_loss: dict[int | None, float] = {}

    def follow(self, heading_deg: float | None, live: list[Filter], roster: Roster) -> list[Filter]:
        """Take a result's heading, and return the tracks whose bearings it must confirm.

        A track that only stood in for another is removed from `live`.
        """
        before_deg, is_lost = self.heading_deg, heading_deg is None and self.heading_deg is not None
        self.is_across_a_bend = is_lost and not self.is_across_a_bend
        if not self.is_across_a_bend:
            self.heading_deg = heading_deg
        if before_deg is not None and self.heading_deg is None:
            self._lose(before_deg, live + roster.lost)
        elif before_deg is None and heading_deg is not None:
            return self._regain(heading_deg, live, roster.lost)
        return []

    def _lose(self, heading_deg: float, filters: list[Filter]) -> None:
        self._lost_deg, self._hits_at_the_loss = heading_deg, {f: f.hits for f in filters}
        self._angles_at_the_loss = {f.id: f.angle for f in filters if f.id is not None}
        for each in filters:
            each.angle = wrap_degrees(each.angle + heading_deg)

    def _regain(self, heading_deg: float, live: list[Filter], ended: list[Filter]) -> list[Filter]:
        filters, before = live + ended, self._angles_at_the_loss
        heard = [each for each in filters if self._hits_at_the_loss.get(each) != each.hits]
        for each in filters:
            each.angle = wrap_degrees(
                each.angle - (heading_deg if each in heard else self._lost_deg)
            )
        places = {each.id: before[each.id] for each in filters if each.id in before}
        for each in heard:
            each.forget_motion()
            if not _has_taken_anothers_source(each, places):
                continue
            if each.id in places:
                each.angle = places[each.id]
            elif each in live:
                live.remove(each)
        return heard


def _has_taken_anothers_source(track: Filter, places: dict[int | None, float]) -> bool:
    near = [id for id, at in places.items() if abs(wrap_degrees(track.angle - at)) < RETURN_DEG]
    return bool(near) and track.id not in near
