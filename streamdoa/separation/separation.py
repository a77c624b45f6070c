"""From the pipeline's segments to signals, for the node and for files alike.

A result's tracks take effect at the last sample of its window. So the signals do not depend on how
the samples were cut into frames, or on when they came.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.pipeline.plan import Channel
from streamdoa.pipeline.processor import labels_of, snapshots_of
from streamdoa.pipeline.segmenter import Segment
from streamdoa.separation.separator import Separator
from streamdoa.tracking.streams import StreamTrackers
from streamdoa.tracking.tracker import Track
from streamdoa.wire.frames import Frame, Join
from streamdoa.wire.results import Result
from streamdoa.wire.signals import Signal

# A wideband stream holds about 3 MB for each sensor at 16 kHz. An idle one gives way.
MOST_STREAMS, IDLE_S = 16, 10.0
# Where frames state no offset, a longer pause in their times parts two bursts.
LONGEST_HICCUP_S, KEPT_PAUSES = 0.5, 64

# The tracks after each result, by its `stream`, `seq` and `index`.
TracksAfter = Mapping[tuple[str, int, int], list[Track]]


def tracks_after(results: Iterable[Result], trackers: StreamTrackers) -> TracksAfter:
    return {(r["stream"], r["seq"], r["index"]): trackers.update(r).tracks for r in results}


@dataclass
class _Run:
    """One channel's separator. Places count the input's snapshots."""

    separator: Separator
    channel: Channel
    first: int = 0  # The place of its sample 0.
    expected: int | None = None  # That of its next sample, if it has begun.

    @property
    def decimation(self) -> int:
        return self.channel.band.decimation if self.channel.band else 1

    def suits(self, channel: Channel) -> bool:
        """A reload makes new estimators, though it may have changed nothing that matters here."""
        if channel.estimator is not self.channel.estimator:
            if not self.separator.suits(channel.estimator.get()):
                return False
            self.channel = channel
        return True


@dataclass
class _Stream:
    frame: Frame  # The latest.
    place: int  # Of that frame's start.
    runs: dict[Any, _Run] = field(default_factory=dict)
    # The place at which each recent pause came, and the time that it would have had without.
    pauses: deque[tuple[int, int]] = field(default_factory=lambda: deque(maxlen=KEPT_PAUSES))

    def time_ns(self, place: int) -> int:
        later = (pause for pause in self.pauses if pause[0] > place)
        known, t_ns = next(later, (self.place, self.frame.t_ns))
        return t_ns + round((place - known) * 1e9 / (self.frame.sample_rate or 1))

    def labelled(self, run: _Run, pieces: list[Signal]) -> Iterator[Signal]:
        for piece in pieces:
            yield replace(
                piece,
                stream=self.frame.stream,
                offset=run.first // run.decimation + piece.offset,
                t_ns=self.time_ns(run.first + piece.offset * run.decimation),
                frequency=run.channel.frequency or piece.frequency,
                full_scale=self.frame.full_scale or self.frame.kind.full_scale,
            )

    def finish(self, run: _Run) -> Iterator[Signal]:
        if run.expected is not None:
            run.expected = None
            yield from self.labelled(run, run.separator.finish())

    def move_to(self, frame: Frame, stated: int | None) -> Iterator[Signal]:
        """The next frame. Its place is `stated`, or else counted."""
        last, end = self.frame, self.place + self.frame.snapshots
        if _follows(last, frame):
            place = end
            if frame.join is Join.PAUSE:
                self.pauses.append((end, self.time_ns(end)))
        else:
            place = 0 if frame.join is Join.START else self.place + _distance(last, frame)
            for run in self.runs.values():
                yield from self.finish(run)
            self.pauses.clear()
        if frame.join in (Join.CHANGE, Join.START):
            self.runs.clear()
        self.frame, self.place = frame, place if stated is None else stated


class Separation:
    """Give it every segment in order, those without a window too. A missing one is a gap.

    Offsets are the frames' own where they state them, unless each stream is to count `from_zero`.
    """

    def __init__(self, look_ahead_s: float | None, from_zero: bool = False) -> None:
        self._look_ahead_s, self._from_zero = look_ahead_s, from_zero
        self._streams: dict[str, _Stream] = {}

    def signals(self, segment: Segment, tracks: TracksAfter) -> list[Signal]:
        """The pieces that are now due. Raises InputError for data that holds no signal."""
        _require_signals(segment)
        pieces = list(self._admit(segment.frame))
        stream, plan = self._streams[segment.frame.stream], segment.plan
        channels = {(each.band, each.frequency): each for each in plan.channels}
        for key, run in list(stream.runs.items()):
            if key not in channels or not run.suits(channels[key]):
                pieces += stream.finish(stream.runs.pop(key))
        for key in channels.keys() - stream.runs.keys():
            stream.runs[key] = self._new_run(segment, channels[key])
        runs = [stream.runs[each.band, each.frequency] for each in plan.channels]
        if plan.is_wideband:
            pieces += _of_blocks(stream, runs[0], segment, _tracks_in(segment, tracks))
        elif segment.count:
            after = _tracks_in(segment, tracks)
            for turn, snapshots in enumerate(snapshots_of([segment])):
                baseband = _mixed_down(snapshots, plan.channels[turn], stream, segment)
                own = after[turn :: len(runs)]
                pieces += _of_windows(stream, runs[turn], segment, baseband, own)
        return pieces

    def finish(self, name: str | None = None) -> list[Signal]:
        """The rest of this stream's signals, or of all."""
        streams = [each for key, each in self._streams.items() if name in (None, key)]
        return [p for each in streams for run in each.runs.values() for p in each.finish(run)]

    def _admit(self, frame: Frame) -> Iterator[Signal]:
        stream, stated = self._streams.get(frame.stream), None if self._from_zero else frame.offset
        if stream is None:
            if len(self._streams) >= MOST_STREAMS:
                yield from self._make_room(frame.arrived)
            self._streams[frame.stream] = _Stream(frame, stated or 0)
        elif frame is not stream.frame:
            yield from stream.move_to(frame, stated)

    def _make_room(self, now: float) -> Iterator[Signal]:
        """Frames of files have no time of arrival, and one file follows another."""
        name = min(self._streams, key=lambda name: self._streams[name].frame.arrived)
        if now and now - self._streams[name].frame.arrived < IDLE_S:
            raise InputError(
                f"--separate takes at most {MOST_STREAMS} streams: choose with --topic"
            )
        yield from self.finish(name)
        del self._streams[name]

    def _new_run(self, segment: Segment, channel: Channel) -> _Run:
        rate = (segment.frame.sample_rate or 0.0) / (channel.band.decimation if channel.band else 1)
        return _Run(Separator(channel.estimator.get(), rate, self._look_ahead_s), channel)


def _require_signals(segment: Segment) -> None:
    if segment.plan.is_covariance:
        raise InputError("--separate needs samples, and a covariance holds none")
    if not segment.frame.sample_rate:
        raise InputError("--separate needs a sample rate: give --sample-rate")


def _follows(last: Frame, frame: Frame) -> bool:
    if frame.join is Join.PAUSE and frame.offset is None:
        late = _distance(last, frame) - last.snapshots
        if late > LONGEST_HICCUP_S * (frame.sample_rate or 0):
            return False
    return frame.join.is_unbroken and frame.number == last.number + 1


def _distance(last: Frame, frame: Frame) -> int:
    """In snapshots, from one's start to the other's, across a gap."""
    if last.offset is not None and frame.offset is not None and frame.offset > last.offset:
        return frame.offset - last.offset
    return max(round((frame.t_ns - last.t_ns) / 1e9 * (frame.sample_rate or 0)), last.snapshots)


def _tracks_in(segment: Segment, tracks: TracksAfter) -> list[list[Track] | None]:
    """After each of its results. One that failed has None."""
    labels, channels = labels_of([segment]), len(segment.plan.channels)
    return [
        tracks.get((stream, seq, place * channels + turn))
        for stream, seq, place, _ in zip(*labels, strict=True)
        for turn in range(channels)
    ]


def _begin_at(stream: _Stream, run: _Run, place: int) -> Iterator[Signal]:
    if run.expected != place:
        yield from stream.finish(run)
        run.first = run.expected = place


def _of_blocks(
    stream: _Stream, run: _Run, segment: Segment, tracks: list[list[Track] | None]
) -> Iterator[Signal]:
    """Wideband takes the frames themselves, since a block would be too long to wait for."""
    frame, block = segment.frame, segment.plan.windows.span
    ends = [segment.start + block * (number + 1) for number in range(segment.count + 1)]
    if ends.pop() > frame.snapshots:  # No later segment is of this frame.
        ends, tracks = [*ends, frame.snapshots], [*tracks, None]
    start, row = max(segment.start, 0), frame.sensors * frame.kind.size
    yield from _begin_at(stream, run, stream.place + start)
    for end, known in zip(ends, tracks, strict=True):
        samples = frame.kind.decode(frame.data[start * row : end * row], frame.sensors)
        start, run.expected = end, stream.place + end
        yield from stream.labelled(run, run.separator.update(samples, known))


def _of_windows(
    stream: _Stream,
    run: _Run,
    segment: Segment,
    baseband: AnyArray,
    tracks: list[list[Track] | None],
) -> Iterator[Signal]:
    first = _first_place(stream, segment)
    yield from _begin_at(stream, run, first)
    run.expected = first + len(baseband) * run.decimation
    for snapshots, known in zip(np.split(baseband, segment.count), tracks, strict=True):
        yield from stream.labelled(run, run.separator.update(snapshots, known))


def _first_place(stream: _Stream, segment: Segment) -> int:
    """Of the middle of its first filter."""
    return stream.place + segment.start + segment.plan.windows.delay


def _mixed_down(
    snapshots: AnyArray, channel: Channel, stream: _Stream, segment: Segment
) -> AnyArray:
    """The filter's mixer starts anew for each output. This gives it one continuous phase."""
    if (band := channel.band) is None or not band.offset:
        return snapshots
    turns = Fraction(band.offset) / Fraction(band.sample_rate)  # Exact, however long it has run.
    first, stride = turns * _first_place(stream, segment) % 1, turns * band.decimation % 1
    phasors = np.exp(-2j * np.pi * (float(first) + float(stride) * np.arange(len(snapshots))))
    return np.asarray(snapshots * phasors[:, None].astype(np.complex64))
