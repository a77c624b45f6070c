"""The one rule for how a frame follows the one before it in its stream."""

from dataclasses import dataclass

from streamdoa.wire.frames import Frame, Join
from streamdoa.wire.locations import STALE, STALE_S, Location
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
class Continuity:
    """What one stream's next frame must be to follow on."""

    frames: int = 0
    seq: int = 0
    offset: int | None = None
    kind: SampleType | None = None
    sensors: int = 0
    sample_rate: float | None = None
    frequency: float | None = None
    heading_deg: float | None = None
    states_heading: bool = False
    location: Location | None = None
    location_ns: int = 0  # The time of the frame that last stated it.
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
        self.positions_m = frame.positions_m
        self.seq, self.kind, self.sensors = (frame.seq or 0) + 1, frame.kind, frame.sensors
        self.offset = None if frame.offset is None else frame.offset + frame.snapshots
        if frame.states_heading:
            self.heading_deg, self.states_heading = frame.heading_deg, True
        elif self.states_heading:  # A compass may report less often than frames come.
            frame.heading_deg, frame.states_heading = self.heading_deg, True
        if frame.location:
            self.location, self.location_ns = frame.location, frame.t_ns
        elif self.location:
            is_stale = self.location.key and abs(frame.t_ns - self.location_ns) > STALE_S * 1e9
            frame.location = self.location = STALE if is_stale else self.location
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

    def forget_what_was_stated(self) -> None:
        self.frequency = self.heading_deg = self.location = None
        self.states_heading = False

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
