"""Join detections into tracks: a Kalman filter for each, from its birth to its end."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.estimation.phrases import counted, listed
from streamdoa.tracking import splits
from streamdoa.tracking.agility import CALM, Agility
from streamdoa.tracking.assignment import assign
from streamdoa.tracking.compass import Compass
from streamdoa.tracking.detections import Detection, detections_in, heading_of, is_doubtful
from streamdoa.tracking.filters import Filter, Track, filter_for, in_other_angles
from streamdoa.tracking.roster import MAX_TRACKS, MISSES_TO_ABANDON, Roster

__all__ = ["Track", "Tracker"]

# A track is confirmed by hits of this much significance, before it is given up: six plain ones.
# Noise at the default false-alarm rate does that about once in 10^10 results.
CONFIRMING = 6.0
# However significant, a doubtful source must show that it is steady, by this many hits.
DOUBTFUL_HITS = 3
# It ends when the share of results that hit it, averaged over `memory_s`, falls below this. One
# result weighs at most this much in that.
LEAST_HIT_SHARE, HEAVIEST_RESULT = 0.1, 0.5
# A longer step of the clock tells nothing about where a source went.
LONGEST_STEP_S = 2.0
# Tracks that will not pass through a beamwidth within this time are neighbours, not crossing.
LONGEST_CROSSING_S = 10.0
# A source's stray detections lie within this many beamwidths of it.
STRAY_WIDTHS = 2.0


class Heard(NamedTuple):
    """A track, and how long ago the first and the last of its new detections came."""

    track: Track
    first_s: float
    last_s: float


class _Initially(float):
    """An acceleration that a track only starts with. Releases promise a number as the default."""


_LEARNT = _Initially(CALM)


class Tracker:
    """Follows the sources in one stream of results over time, and gives each a lasting id.

    Args:
        acceleration: How much a source's rate may change in a second, as a standard deviation in
            °/s. If you leave it out, each track learns its own, starting from the default.
        memory_s: The time over which power is smoothed. A source that vanishes is dropped after
            about twice this time.
        hold_s: A dropped source gets its id back if it returns within this time.
    """

    def __init__(
        self, acceleration: float | None = _LEARNT, memory_s: float = 0.5, hold_s: float = 10.0
    ) -> None:
        self._acceleration = None if isinstance(acceleration, _Initially) else acceleration
        initial = CALM if acceleration is None else acceleration
        if not (0 < initial < math.inf and 0 < memory_s < math.inf):
            raise ValueError("acceleration and memory_s must be positive numbers")
        if not hold_s >= 0:
            raise ValueError("hold_s must be 0 or more")
        self._memory_s, self._roster = memory_s, Roster(hold_s)
        self._is_single, self._has_elevation = False, False
        self._compass = Compass()
        self._filters: list[Filter] = []
        self._last_ns: int | None = None

    def __repr__(self) -> str:
        angles = [f"{track.doa_deg:.1f}°" for track in self.tracks]
        where = f" at {listed(angles)}" * bool(angles)
        return f"<Tracker: {counted(len(angles), 'track')}{where}>"

    @property
    def tracks(self) -> list[Track]:
        """A list with each confirmed `Track`, by ascending `doa_deg`."""
        return self._listed(self._filters)

    @property
    def seen(self) -> list[Track]:
        """The confirmed tracks that were detected in the latest result."""
        filters = [] if self._compass.is_across_a_bend else self._filters
        return self._listed([each for each in filters if each.is_seen])

    @property
    def heading_deg(self) -> float | None:
        """Internal: the heading that the tracks' compass bearings rest on."""
        return self._compass.heading_deg

    def heard_within(self, seconds: float) -> set[int]:
        """Internal: the ids of the tracks that a result has hit in the last so many seconds."""
        return {f.id for f in self._filters if f.id is not None and f.unseen_s <= seconds}

    def heard(self) -> list[Heard]:
        """Internal: `seen`, and the tracks that have waited until now for their ids."""
        late = self._roster.named_late
        return self._heard([each for each in self._filters if each.is_seen or each.id in late])

    def finish(self) -> list[Heard]:
        """Internal: after the last result, the tracks that were still waiting for their ids."""
        self._roster.advance(0.0)
        for each in list(self._filters):
            if each.id is None and each.waits_since_s is not None:
                self._roster.name(each, self._filters, may_wait=False)
        return self._heard([each for each in self._filters if each.id in self._roster.named_late])

    def _heard(self, filters: list[Filter]) -> list[Heard]:
        late, unseen = self._roster.named_late, {each.id: each.unseen_s for each in filters}
        return [Heard(t, late.get(t.id, 0.0), unseen[t.id]) for t in self._listed(filters)]

    def _listed(self, filters: list[Filter]) -> list[Track]:
        tracks = [each.track() for each in filters if each.id is not None]
        if (heading := self._compass.heading_deg) is not None:
            tracks = [
                replace(t, doa_deg=wrap_degrees(t.doa_deg + heading), bearing_deg=-t.doa_deg % 360)
                for t in tracks
            ]
        return sorted(tracks, key=lambda track: track.doa_deg)

    def update(self, result: Any, t_ns: int | None = None) -> list[Track]:
        """Take the next result, and return `tracks`. The result is not changed.

        `result` is an `Estimate`, or a dict from a `Subscriber`. `t_ns` is its time in nanoseconds,
        which only an `Estimate` needs.
        """
        self.feed(result if isinstance(result, Mapping) else vars(result), t_ns)
        return self.tracks

    def feed(self, result: Mapping[str, Any], t_ns: int | None = None) -> None:
        """Take a `result` as a dict, with `t_ns` as for `update`, but do not list the tracks."""
        dt = self._elapsed(result.get("t_ns") if t_ns is None else t_ns)
        self._roster.advance(dt)
        unsure = self._compass.follow(heading_of(result), self._filters, self._roster)
        self._predict(dt)
        if self._compass.is_across_a_bend:
            return self._pass_over(result)
        detections, self._is_single = detections_in(result), result.get("significance") is None
        if (has_elevation := result.get("elevation_deg") is not None) != self._has_elevation:
            self._has_elevation = has_elevation
            others = {each: in_other_angles(each, detections) for each in self._filters}
            self._filters, unsure = list(others.values()), [others.get(f, f) for f in unsure]
        may_be_split = self._acceleration is None and not self._is_single and len(detections) > 1
        if may_be_split:
            splits.join_splits(detections, self._filters, dt)
        coasting = self._set_aside_merged(detections)
        pairs = assign([f for f in self._filters if f not in coasting], detections)
        weight = min(max(dt / self._memory_s, 1e-4), HEAVIEST_RESULT)
        for each in self._filters:
            if each in pairs:
                each.correct(detections[pairs[each]], weight)
            elif each in coasting:
                each.coast()
            seen = each in pairs or each in coasting
            each.misses += not seen
            each.is_seen, each.unseen_s = seen, each.unseen_s * (not seen)
            each.hit_share += weight * (seen - each.hit_share)
        for each in unsure:
            each.forget_motion()  # Its last step was the array's turn too.
            if each not in pairs:
                each.hit_share, each.misses = 0.0, MISSES_TO_ABANDON
        for number, detection in enumerate(detections):
            if number not in pairs.values() and len(self._filters) < MAX_TRACKS:
                self._filters.append(new := filter_for(detection, Agility(self._acceleration)))
                new.step_s = min(dt, LONGEST_STEP_S)
                if may_be_split:
                    new.needed_hits += splits.may_be_part(number, detections, pairs.values(), dt)
        for each in [each for each in self._filters if each.id is None]:
            self._judge(each)
        self._filters = [each for each in self._filters if self._survives(each)]

    def _predict(self, dt: float) -> None:
        for each in self._filters:
            each.predict(min(dt, LONGEST_STEP_S))
            if dt > LONGEST_STEP_S:
                each.age += dt - LONGEST_STEP_S
                each.unheard_s += dt - LONGEST_STEP_S

    def _pass_over(self, result: Mapping[str, Any]) -> None:
        """Its directions are no use, but it still tells whether anything sounds."""
        for each in self._filters:
            each.is_seen &= len(result["doa_deg"]) > 0
            each.unseen_s *= not each.is_seen

    def _elapsed(self, t_ns: int | None) -> float:
        if t_ns is None:
            raise ValueError("t_ns is needed for a result that carries no time")
        last, self._last_ns = self._last_ns, t_ns
        # A clock that steps back costs nothing.
        return 0.0 if last is None else min(max((t_ns - last) / 1e9, 0.0), 60.0)

    def _set_aside_merged(self, detections: list[Detection]) -> list[Filter]:
        """While two sources cross, the array sees one between them. Both coast past it."""
        coasting: list[Filter] = []
        confirmed = [each for each in self._filters if each.id is not None]
        for place, one in enumerate(confirmed):
            for other in confirmed[:place]:
                apart, width = one.offset(other), min(one.beamwidth, other.beamwidth)
                closing = abs(one.steady_rate - other.steady_rate)
                if abs(apart) > width or closing * LONGEST_CROSSING_S < width:
                    continue
                near = [d for d in detections if abs(one.offset(d) - apart / 2) < 1.5 * width]
                if near and (len(near) == 1 or abs(apart) < width / 2):
                    coasting += (one, other)
                    detections[:] = [d for d in detections if d not in near]
        return coasting

    def _judge(self, new: Filter) -> None:
        if new.significance < CONFIRMING or self._is_stray(new):
            return
        if new.hits >= (DOUBTFUL_HITS if is_doubtful(new.fit) else new.needed_hits):
            self._roster.name(new, self._filters)
        elif is_doubtful(new.fit) and new.agility.is_learnt and not self._is_single:
            # A doubtful source need not prove itself again each time that it turns.
            self._roster.continue_another(new, self._filters)

    def _survives(self, each: Filter) -> bool:
        if each.id is None:
            return each.misses < (1 if each.hits < each.needed_hits else MISSES_TO_ABANDON)
        if each.hit_share < LEAST_HIT_SHARE:
            self._roster.retire(each)
        return each.hit_share >= LEAST_HIT_SHARE

    def _is_stray(self, new: Filter) -> bool:
        """One snapshot can split or misplace a source, so beside a track it proves little."""
        if not self._is_single or new.hits >= CONFIRMING:
            return False
        confirmed = (each for each in self._filters if each.id is not None)
        return any(abs(each.offset(new)) < STRAY_WIDTHS * each.beamwidth for each in confirmed)
