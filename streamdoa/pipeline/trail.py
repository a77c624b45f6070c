"""Where an array was while a stream's unfinished windows were heard."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.wire.journey import Place

# A source is smeared by a larger turn within a window, and may split in two.
MAX_TURN_DEG = 5.0
TURNED = (
    f"The array turns by over {MAX_TURN_DEG:g}° within a window. "
    "A smaller --integrate or --block loses less in a bend."
)


@dataclass(slots=True)
class Trail:
    """Positions count snapshots from the start of the frame in hand."""

    _starts: list[int] = field(default_factory=list)
    _places: list[Place] = field(default_factory=list)
    _origin: int = 0

    def enter(self, place: Place) -> None:
        """Of the frame in hand."""
        if not self._places or place != self._places[-1]:
            self._starts.append(self._origin)
            self._places.append(place)

    def is_steady_from(self, start: int) -> bool:
        return self._index(start) == len(self._places) - 1

    def place_of(self, start: int, span: int) -> Place:
        """At the window's middle. It has a heading only if that held throughout."""
        middle = self._places[self._index(start + span // 2)]
        stop = max(bisect_left(self._starts, self._origin + start + span), 1)
        turns = []
        for place in self._places[self._index(start) : stop]:
            if place.heading_deg is None or middle.heading_deg is None:
                why = place.heading_trouble or middle.heading_trouble
                return Place(middle.location, None, why)
            turns.append(wrap_degrees(place.heading_deg - middle.heading_deg))
        is_straight = max(turns) - min(turns) <= MAX_TURN_DEG
        return middle if is_straight else Place(middle.location, None, TURNED)

    def leave(self, snapshots: int, next_start: int) -> None:
        """At the end of the frame in hand."""
        passed = self._index(next_start)
        del self._starts[:passed], self._places[:passed]
        self._origin += snapshots

    def _index(self, position: int) -> int:
        return max(bisect_right(self._starts, self._origin + position) - 1, 0)
