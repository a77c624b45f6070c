"""Frames into segments: runs of samples that any worker can turn into results on its own.

Positions count snapshots from the start of the frame in hand. Here `span` is 6 and `hop` is 4:

              tail   | frame                       |
    snapshot  -3 -2 -1  0  1  2  3  4  5  6  7  8  9
    window 0   =  =  =  =  =  =                        starts at `start`, here -3
    window 1               =  =  =  =  =  =            starts `hop` later
    window 2                           =  =  =  =  =   unfinished: it becomes the next tail

A window's time is that of the snapshot `delay` after its start, by the frame that holds that one.
"""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from streamdoa import limits
from streamdoa.estimation.checks import AnyArray
from streamdoa.pipeline.dc import DcEstimate, updated_dc
from streamdoa.pipeline.occupancy import Occupancy, key_of
from streamdoa.pipeline.plan import Finding, Plan, Windows
from streamdoa.pipeline.trail import TURNED, Trail
from streamdoa.wire.frames import Frame, Join
from streamdoa.wire.journey import Place, place_of
from streamdoa.wire.locations import Location
from streamdoa.wire.samples import Buffer

MAX_OFFSET_NS = 2**57
MAX_FINDING_STREAMS = 32


@dataclass(slots=True)
class Segment:
    """`count` whole windows that `frame` completes, in the bytes of `carried` and then `data`.

    Attributes:
        times: each window's, in Unix nanoseconds; None where all have the frame's.
        index: how many windows the frame completed before these.
        start: the first window's position, in snapshots from the frame's start.
        dc: each channel's offset, if it is to be taken out.
        earlier: the place of a window that began elsewhere, or with another heading.
        messages: how many it finishes, if it `ends_frame`. Each part of a run finishes its own.
    """

    frame: Frame
    data: Buffer
    count: int
    plan: Plan
    times: memoryview | None = None
    index: int = 0
    start: int = 0
    ends_frame: bool = True
    dc: AnyArray | None = None
    carried: Buffer = b""  # Kept apart, because joining would copy the whole frame.
    earlier: Place | None = None
    messages: int = 1

    @property
    def results(self) -> int:
        return self.count * len(self.plan.channels)

    def by_message(self) -> "list[Segment]":
        """In parts, in each of which only one message completes a window."""
        parts = [self]
        while self.frame.times is not None and parts[-1].count > 1:
            parts += parts.pop().split(1)
        return parts

    @property
    def heading_deg(self) -> float | None:
        stated = self.frame.heading_deg
        if self.frame.location or self.plan.location:
            return self.place.heading_deg
        return self.plan.heading_deg if stated is None else stated

    @property
    def location(self) -> Location | None:
        known = self.place.location if self.frame.location or self.plan.location else None
        return known if known and known.key else None

    @property
    def place(self) -> Place:
        return self.earlier or place_of(self.frame, self.plan.location, self.plan.heading_deg)

    @property
    def hop_bytes(self) -> int:
        return self.plan.windows.hop * self.frame.sensors * self.frame.kind.size

    def samples(self) -> Buffer:
        return b"".join((self.carried, self.data)) if self.carried else self.data

    def between(self, first: int, stop: int | None) -> tuple[Buffer, Buffer]:
        """`carried` and `data` for a run of the snapshots, counted from the first window's
        start.
        """
        row, kept = self.frame.sensors * self.frame.kind.size, len(self.carried)
        start, end = first * row, kept + len(self.data) if stop is None else stop * row
        fresh = memoryview(self.data)[max(start - kept, 0) : max(end - kept, 0)]
        return memoryview(self.carried)[start:end], fresh

    def split(self, count: int) -> tuple["Segment", "Segment"]:
        """The first `count` windows, and the rest."""
        windows = self.plan.windows
        passed = count * windows.hop
        head = replace(self, count=count, ends_frame=self.frame.times is not None)
        rest = replace(
            self, count=self.count - count, index=self.index + count, start=self.start + passed
        )
        head.carried, head.data = self.between(0, windows.snapshots_for(count))
        rest.carried, rest.data = self.between(passed, None)
        if self.times is not None:
            head.times, rest.times = self.times[:count], self.times[count:]
        if self.frame.times is not None:  # Only the first part's first window may take fewer.
            head.messages = passed if self.index else self.start + windows.snapshots_for(count)
            rest.messages -= head.messages
        return head, rest


@dataclass(slots=True)
class _Carry:
    """What one stream's next frame inherits."""

    windows: Windows
    row_bytes: int
    number: int = 0  # Of that frame.
    offset: int | None = None  # Of the next window's start, if frames state theirs.
    skip: int = 0  # Snapshots to pass before that.
    dc: DcEstimate | None = None
    trail: Trail | None = None  # Only with a location.
    tail: bytearray = field(default_factory=bytearray)
    times: "array[int]" = field(
        default_factory=lambda: array("q")
    )  # Of the windows that have begun.


class Segmenter:
    """Holds all the state that integration and the narrowband filter need between frames.

    A break in a stream discards its unfinished window. That counts in `resets`, its snapshots
    count in `discarded`, and `losses` says so until its owner takes them. `turns` counts the
    windows that lost their heading to a turn.
    """

    def __init__(self) -> None:
        self._carried: dict[str, _Carry] = {}
        self._occupancies: dict[str, Occupancy] = {}
        self._carried_bytes = 0
        self.resets = self.discarded = self.turns = 0
        self.losses: list[str] = []

    def cut(self, frame: Frame, plan_for: Callable[[Frame], Plan]) -> list[Segment]:
        """The windows that a message completes; at least one segment. Raises MessageError."""
        plan = plan_for(frame)
        own = self._segments(
            frame, plan if plan.finding is None else self._found(frame, plan.finding)
        )
        if frame.next_part is None:
            return own
        own[-1].ends_frame, rest = False, self.cut(frame.next_part, plan_for)
        for later in rest:
            later.index += own[-1].index + own[-1].count
        return own + rest

    def found_offsets(self, frame: Frame) -> tuple[float, ...]:
        """The channels that `auto` follows in this frame's stream now."""
        occupancy = self._occupancies.get(frame.stream)
        return occupancy.held if occupancy and occupancy.key[2] == frame.sample_rate else ()

    def _found(self, frame: Frame, finding: Finding) -> Plan:
        occupancy = self._occupancies.pop(frame.stream, None)
        if occupancy is None or occupancy.key != key_of(frame, finding):
            occupancy = Occupancy(frame, finding)
        self._occupancies[frame.stream] = occupancy
        if len(self._occupancies) > MAX_FINDING_STREAMS:
            del self._occupancies[next(iter(self._occupancies))]
        return finding.plan_with(occupancy.offsets(frame))

    def _segments(self, frame: Frame, plan: Plan) -> list[Segment]:
        windows = plan.windows
        if windows.span == 1 and not plan.removes_dc:
            timed = frame.times or (frame.sample_rate and frame.snapshots > 1)
            times = memoryview(_times(frame, 0, 1)) if timed else None
            return [
                Segment(frame, frame.data, frame.snapshots, plan, times, messages=frame.messages)
            ]
        carry = self._continued(frame, windows)
        start = carry.skip - len(carry.tail) // carry.row_bytes
        fresh = memoryview(frame.data)[carry.skip * carry.row_bytes :]
        count = max(0, (frame.snapshots - start - windows.span) // windows.hop + 1)
        carry.times += _times(
            frame, start + len(carry.times) * windows.hop + windows.delay, windows.hop
        )
        segment = Segment(frame, b"", count, plan, memoryview(carry.times[:count]), start=start)
        segment.messages = frame.messages
        if plan.removes_dc:
            carry.dc = updated_dc(carry.dc, frame, windows.span, plan.live_channels)
            segment.dc = carry.dc.mean if carry.dc else None
        if count:
            segment.carried, segment.data = memoryview(carry.tail), fresh
            carry.tail = bytearray().join(segment.between(count * windows.hop, None))
            segment.carried, segment.data = segment.between(0, windows.snapshots_for(count))
            del carry.times[:count]
        else:
            carry.tail += fresh
        self._keep(frame, carry, start + count * windows.hop)
        if frame.location or plan.location:
            carry.trail = carry.trail or Trail()
            return self._along(carry.trail, segment)
        carry.trail = None
        return [segment]

    def _along(self, trail: Trail, segment: Segment) -> list[Segment]:
        """Each window within which the array moved becomes a segment, with a place of its own."""
        windows, parts = segment.plan.windows, [segment]
        trail.enter(segment.place)
        while (last := parts[-1]).count and not trail.is_steady_from(last.start):
            moved, *rest = last.split(1) if last.count > 1 else [last]
            moved.earlier = trail.place_of(moved.start, windows.span)
            self.turns += moved.earlier.heading_trouble == TURNED
            parts[-1:] = moved, *rest
            if not rest:
                break
        trail.leave(segment.frame.snapshots, segment.start + segment.count * windows.hop)
        return parts

    def _continued(self, frame: Frame, windows: Windows) -> _Carry:
        fresh = _Carry(windows, frame.sensors * frame.kind.size)
        carry = self._carried.pop(frame.stream, None)
        if carry is None:
            return fresh
        self._carried_bytes -= len(carry.tail)
        if frame.join is not Join.CHANGE and carry.row_bytes == fresh.row_bytes:
            fresh.dc = carry.dc
        if not frame.join.is_unbroken:
            self._discard(frame.stream, carry, frame.join.value)
        elif carry.windows != windows:
            self._discard(frame.stream, carry, "a change of settings")
        elif frame.number == carry.number:
            return carry
        else:
            self._discard(frame.stream, carry, "a dropped or rejected frame")
            # Windows keep their places, so that they match those of `process` on the same file.
            if frame.offset is not None and carry.offset is not None:
                fresh.skip = (carry.offset - frame.offset) % windows.hop
        return fresh

    def _keep(self, frame: Frame, carry: _Carry, next_start: int) -> None:
        carry.number = frame.number + frame.messages
        carry.skip = max(next_start - frame.snapshots, 0)
        carry.offset = None if frame.offset is None else frame.offset + next_start
        self._carried[frame.stream] = carry
        self._carried_bytes += len(carry.tail)
        while (
            self._carried_bytes > limits.MAX_CARRIED_BYTES
            or len(self._carried) > limits.MAX_STREAMS
        ):
            stream = next(iter(self._carried))
            self._carried_bytes -= len(self._carried[stream].tail)
            self._discard(stream, self._carried.pop(stream), "no room beside the other topics")

    def _discard(self, stream: str, carry: _Carry, cause: str) -> None:
        if snapshots := len(carry.tail) // carry.row_bytes:
            self.resets += 1
            self.discarded += snapshots
            self.losses.append(
                f"lost an unfinished window of '{stream}' ({snapshots:,} of the "
                f"{carry.windows.span:,} snapshots that a result needs): there was {cause}"
            )


def _times(frame: Frame, first: int, step: int) -> "array[int]":
    """Of every `step`th snapshot in the frame from `first` on."""
    if frame.times is not None:
        return frame.times[first::step]
    places = range(first, frame.snapshots, step)
    if not frame.sample_rate or not places:
        return array("q", [frame.t_ns]) * len(places)
    offsets = np.rint(np.arange(first, frame.snapshots, step) * (1e9 / frame.sample_rate))
    return array("q", (frame.t_ns + np.minimum(offsets, MAX_OFFSET_NS).astype(np.int64)).tobytes())
