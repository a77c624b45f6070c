"""The one rule for how a frame follows the one before it in its stream."""

import math
from dataclasses import dataclass, field

from streamdoa.limits import MAX_TIME_NS
from streamdoa.wire.frames import Frame, Join
from streamdoa.wire.journey import Aid, Journey
from streamdoa.wire.samples import SampleType

# Measured rates and frequencies jitter. Real changes are far larger than these shares.
RATE_TOLERANCE, FREQUENCY_TOLERANCE = 1e-3, 1e-5
# A stamp from the host's clock may be this late, besides the frame's own length.
HOST_JITTER_S = 0.05
# One from the sample clock may be this far off, besides two samples.
SAMPLE_CLOCK_JITTER_S = 1e-4


def differs(stated: float | None, known: float | None, tolerance: float) -> bool:
    """A value that is not stated is no evidence of a change."""
    return stated is not None and known is not None and abs(stated - known) > tolerance * known


def is_on_time(late_s: float, sample_rate: float) -> bool:
    """For a stamp from the sample clock."""
    return abs(late_s) <= SAMPLE_CLOCK_JITTER_S + 2 / sample_rate


@dataclass(slots=True)
class Outside:
    """Whether the settings or gpsd give streams a location, and what gpsd says now."""

    is_located: bool = False
    gpsd: Aid | None = None


@dataclass(slots=True)
class Continuity:
    """What one stream's next frame must be to follow on."""

    outside: Outside = field(default_factory=Outside)
    frames: int = 0
    seq: int = 0
    offset: int | None = None
    kind: SampleType | None = None
    sensors: int = 0
    sample_rate: float | None = None
    frequency: float | None = None
    heading_deg: float | None = None
    states_heading: bool = False
    journey: Journey | None = None  # With a location, this holds the heading instead.
    positions_m: tuple[tuple[float, ...], ...] | None = None
    clocked: bool = False
    last_ns: int = 0
    # Time is reckoned from here, so that many short pauses add up to one.
    anchor_ns: int = 0
    since_anchor: int = 0

    def place(self, frame: Frame, is_later_part: bool = False) -> Join:
        """Set the frame's `join` and `number`, and take the jitter out of its rate and
        frequency.
        """
        frame.join = join = self._join(frame, is_later_part)
        frame.number, self.frames = self.frames, self.frames + 1
        if frame.sensors != self.sensors:  # What another array stated does not hold for this one.
            self.forget_what_was_stated()
        elif join is Join.GAP and (frame.seq or 0) < self.seq - 1 and self._is_located(frame):
            self._forget_the_place()
        self.positions_m = frame.positions_m
        self.seq, self.kind, self.sensors = (frame.seq or 0) + 1, frame.kind, frame.sensors
        self.offset = None if frame.offset is None else frame.offset + frame.snapshots
        if self.journey or frame.location or self.outside.is_located:
            self._travel(frame)
        elif frame.states_heading:
            self.heading_deg, self.states_heading = frame.heading_deg, True
        elif self.states_heading:  # A compass may report less often than frames come.
            frame.heading_deg, frame.states_heading = self.heading_deg, True
        if frame.frequency or self.frequency:
            frame.frequency = self.frequency = _steady(
                frame.frequency, self.frequency, FREQUENCY_TOLERANCE
            )
        if frame.sample_rate:
            frame.sample_rate = self.sample_rate = _steady(
                frame.sample_rate, self.sample_rate, RATE_TOLERANCE
            )
            self._keep_time(frame)
        return join

    def pass_over(self, frames: int) -> None:
        """Count so many of one snapshot each, which follow on and state nothing new.

        A pause is then not told from FOLLOWS. Only separation asks, and it takes no runs.
        """
        self.frames, self.seq = self.frames + frames, self.seq + frames
        self.offset = None if self.offset is None else self.offset + frames

    def steady_times_ns(self) -> tuple[int, int]:
        """The earliest and the latest time at which a repeat of the last frame means the same."""
        low, high = self.journey.steady_times_ns() if self.journey else (0, MAX_TIME_NS)
        return max(low, 0), min(high, MAX_TIME_NS)

    def forget_what_was_stated(self) -> None:
        self.frequency = None
        self._forget_the_place()

    def _forget_the_place(self) -> None:
        self.heading_deg, self.states_heading, self.journey = None, False, None

    def _is_located(self, frame: Frame) -> bool:
        held = self.journey and self.journey.location
        return bool(held or frame.location or self.outside.is_located)

    def _travel(self, frame: Frame) -> None:
        if self.journey and self.journey.is_over(frame.t_ns, frame.location):
            self._forget_the_place()
        journey = self.journey = self.journey or Journey(self.heading_deg, self.states_heading)
        stated = (
            math.nan if frame.states_heading and frame.heading_deg is None else frame.heading_deg
        )
        place = journey.follow(frame.t_ns, frame.location, stated, self.outside.gpsd)
        frame.location, frame.heading_deg, frame.heading_trouble = place
        frame.states_heading = journey.states_heading

    def _join(self, frame: Frame, is_later_part: bool) -> Join:
        if self.kind is None:
            return Join.START
        if frame.offset is None or self.offset is None:
            if frame.seq != self.seq and not is_later_part:
                return Join.GAP
        elif frame.offset != self.offset:
            return Join.GAP
        if (
            frame.kind is not self.kind
            or frame.sensors != self.sensors
            or frame.positions_m != self.positions_m
            or (frame.sample_rate and differs(frame.sample_rate, self.sample_rate, RATE_TOLERANCE))
            or (frame.frequency and differs(frame.frequency, self.frequency, FREQUENCY_TOLERANCE))
        ):
            return Join.CHANGE
        if frame.sample_rate and self.sample_rate:
            return self._join_in_time(frame, self.sample_rate)
        return Join.FOLLOWS

    def _join_in_time(self, frame: Frame, rate: float) -> Join:
        late_s = (frame.t_ns - self.anchor_ns) / 1e9 - self.since_anchor / rate
        if frame.clocked and self.clocked:
            return Join.FOLLOWS if is_on_time(late_s, rate) else Join.GAP
        slack_s = HOST_JITTER_S + frame.snapshots / rate
        # Early is no sign of anything: a file may be sent faster than it was recorded.
        stepped_back = (self.last_ns - frame.t_ns) / 1e9 > slack_s
        return Join.PAUSE if late_s > slack_s or stepped_back else Join.FOLLOWS

    def _keep_time(self, frame: Frame) -> None:
        if frame.clocked or frame.join is not Join.FOLLOWS or not self.since_anchor:
            self.anchor_ns, self.since_anchor = frame.t_ns, 0
        self.since_anchor += frame.snapshots
        self.clocked, self.last_ns = frame.clocked, frame.t_ns


def _steady(stated: float | None, known: float | None, tolerance: float) -> float | None:
    return stated if known is None or differs(stated, known, tolerance) else known
