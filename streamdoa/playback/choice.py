"""Which source to hear."""

import math
from dataclasses import dataclass

import numpy as np

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.playback.pieces import Piece, Step

# Powers are averaged over LEVEL_S. The source that is heard stays for HOLD_S, and then until
# another has LOUDER times its power.
LEVEL_S, HOLD_S, LOUDER = 0.5, 1.0, 2.0
# It yields to one that is this much nearer to the wanted bearing than it has ever been itself.
NEARER_DEG = 5.0
TOLERANCE_DEG = 20.0


@dataclass(frozen=True)
class Wanted:
    """At most one of the first three is set. With none, the strongest source is wanted."""

    id: int | None = None
    doa_deg: float | None = None
    bearing_deg: float | None = None
    tolerance_deg: float = TOLERANCE_DEG
    stream: str | None = None
    frequency: float | None = None

    @property
    def is_by_direction(self) -> bool:
        return self.doa_deg is not None or self.bearing_deg is not None

    def takes_channel_of(self, piece: Piece) -> bool:
        stream, frequency = piece.channel
        return self.stream in (None, stream) and (
            self.frequency is None
            or (frequency is not None and abs(frequency - self.frequency) <= piece.sample_rate / 2)
        )

    def matches(self, piece: Piece) -> bool:
        if self.is_by_direction:
            return self.miss_deg(piece) <= self.tolerance_deg
        return self.id in (None, piece.id)

    def miss_deg(self, piece: Piece) -> float:
        if self.doa_deg is not None:
            return abs(wrap_degrees(piece.doa_deg - self.doa_deg))
        if self.bearing_deg is None or piece.bearing_deg is None:
            return math.inf
        return abs(wrap_degrees(piece.bearing_deg - self.bearing_deg))

    def __str__(self) -> str:
        near = f"a source within {self.tolerance_deg:g}° of"
        text = "a source" if self.id is None else f"source {self.id}"
        if self.doa_deg is not None:
            text = f"{near} {self.doa_deg:g}°"
        elif self.bearing_deg is not None:
            text = f"{near} compass {self.bearing_deg:g}°"
        text += "" if self.stream is None else f" of '{self.stream}'"
        return text + ("" if self.frequency is None else f" at {self.frequency:.10g} Hz")


class Chooser:
    """For the steps of one channel, until its ids start again."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self._last: Piece | None = None
        self._powers: dict[int, float] = {}
        self._held_s, self._least_miss_deg = 0.0, math.inf

    def choose(self, step: Step) -> Piece | None:
        held = self._held_in(step)
        matching = list(filter(self._wanted.matches, step.values()))
        pick = self._nearest if self._wanted.is_by_direction else self._strongest
        if (chosen := pick(matching, held) if matching else held) is None:
            return None
        if chosen is not held:
            self._held_s, self._least_miss_deg = 0.0, math.inf
        self._last = chosen
        self._held_s += len(chosen.samples) / chosen.sample_rate
        self._least_miss_deg = min(self._least_miss_deg, self._wanted.miss_deg(chosen))
        return chosen

    def _held_in(self, step: Step) -> Piece | None:
        """An id that returns far from where it fell silent may be another's, after a restart."""
        if (last := self._last) is None or (piece := step.get(last.id)) is None:
            return None
        is_near = abs(wrap_degrees(piece.doa_deg - last.doa_deg)) <= self._wanted.tolerance_deg
        return piece if is_near or piece.offset == last.offset + len(last.samples) else None

    def _nearest(self, pieces: list[Piece], held: Piece | None) -> Piece:
        best = min(pieces, key=self._wanted.miss_deg)
        is_nearer = self._wanted.miss_deg(best) < self._least_miss_deg - NEARER_DEG
        return best if held is None or is_nearer else held

    def _strongest(self, pieces: list[Piece], held: Piece | None) -> Piece:
        self._powers = powers = {piece.id: self._power_with(piece) for piece in pieces}
        best = max(pieces, key=lambda piece: powers[piece.id])
        if held and (self._held_s < HOLD_S or powers[best.id] <= LOUDER * powers[held.id]):
            return held
        return best

    def _power_with(self, piece: Piece) -> float:
        power = float(np.mean(np.abs(piece.samples) ** 2))
        kept = math.exp(-len(piece.samples) / piece.sample_rate / LEVEL_S)
        return kept * self._powers.get(piece.id, power) + (1 - kept) * power
