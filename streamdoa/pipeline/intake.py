"""Messages into numbered frames, each marked with how it follows the one before."""

from dataclasses import dataclass, field

import numpy as np

from streamdoa import limits
from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import greatest_distance
from streamdoa.estimation.checks import Integers
from streamdoa.pipeline.finite import invalid_rows
from streamdoa.pipeline.pace import Pace
from streamdoa.pipeline.placement import Placement
from streamdoa.settings.estimation import Points
from streamdoa.text import brief
from streamdoa.wire.bundles import Bundle
from streamdoa.wire.channels import keep_channels
from streamdoa.wire.continuity import Continuity, Outside
from streamdoa.wire.frames import Frame, Join, decode_frame
from streamdoa.wire.gnuradio import GnuRadioStream
from streamdoa.wire.packing import MessageError
from streamdoa.wire.runs import split_run, with_followers
from streamdoa.wire.topics import topic_of

SEQ_MODULUS = 2**64


@dataclass(slots=True)
class _Stream:
    name: str
    gnuradio: GnuRadioStream | None
    continuity: Continuity
    pace: Pace = field(default_factory=Pace)
    last_seq: int | None = None
    last_arrival_ns: int = 0
    placement: Placement = field(default_factory=Placement)
    has_odd_frequency: bool = False

    def pass_over(self, run: Frame) -> None:
        """Count the messages between a run's first and its last."""
        between = run.messages - 2
        self.last_seq = (self.last_seq or 0) + between
        self.continuity.pass_over(between)
        if run.sample_rate:
            self.pace.pass_over(between)


class Intake:
    """Counts `gaps`, and from `seq` the frames `missed` and `repeated`, and `restarts`.

    Its owner takes `doubts`, which hold the last warning of each kind about what frames state.
    """

    def __init__(
        self,
        sensors: int | None,
        input_format: str = "frame",
        gnuradio_items: str = "auto",
        sample_rate: float | None = None,
        channels: tuple[int, ...] | None = None,
        takes_positions: bool = False,
    ) -> None:
        if sensors is None and input_format == "gnuradio":
            raise InputError(
                "GNU Radio does not say how many channels it sends: give --sensors, or with "
                "--channels, --stream-channels"
            )
        self._sensors, self._sample_rate, self._channels = sensors, sample_rate, channels
        self._takes_positions = takes_positions
        self._gnuradio_items = gnuradio_items if input_format == "gnuradio" else None
        self._streams: dict[bytes, _Stream] = {}
        self._last_sweep_ns = 0
        self.gaps = self.missed = self.repeated = self.restarts = 0
        self.doubts: dict[str, str] = {}
        self.outside = Outside()
        self._last_positions: Points | None = None

    def frame(self, parts: list[bytes], arrival_ns: int) -> Frame:
        """Raises MessageError."""
        if len(parts) > limits.MAX_PARTS:
            raise MessageError("parts", "expected [topic, payload] or [payload], got more parts")
        topic = topic_of(parts)
        stream = self._streams.get(topic) or self._new_stream(topic)
        try:
            if stream.gnuradio is None:
                frame = decode_frame(stream.name, parts[-1], self._sensors, arrival_ns)
            else:
                frame = stream.gnuradio.decode(stream.name, parts[-1], arrival_ns)
            width = frame.sensors
            if self._channels is not None:
                keep_channels(frame, self._channels)
            if self._takes_positions:
                frame.positions_m = stream.placement.of(frame.raw_positions, width, self._channels)
        except MessageError as error:
            if error.seq is not None and stream.last_seq is not None:
                self._follow(stream, error.seq)
            raise
        if stream.last_seq is None:  # Only now, so that rubbish takes no place.
            self._admit(topic, stream, arrival_ns)
        frame.seq, stream.last_arrival_ns = self._follow(stream, frame.seq), arrival_ns
        if frame.odd_frequency is not None or frame.positions_m != stream.continuity.positions_m:
            self._remark_on(stream, frame)
        self._place(stream, frame, False)
        return frame

    def run_from(
        self, first: Frame, bundle: Bundle, at: int, arrival_ns: int, live: Integers
    ) -> Frame:
        """`first`, which is message `at`, joined with the like messages after it.

        A run ends before a bad sample in a `live` channel, so that only that message is lost.
        """
        stream = self._streams[topic_of(bundle.message(at))]
        run = with_followers(first, bundle, at, stream.continuity.steady_times_ns())
        if run is first:
            return first
        if self._channels is not None:
            keep_channels(run, self._channels)
        if len(invalid := invalid_rows(run, live)):
            run = split_run(run, int(invalid[0]))[0]
        if run.messages < 2:
            return first
        # The last goes the plain way too, and leaves the stream as all of them would have.
        stream.pass_over(run)
        self.frame(bundle.message(at + run.messages - 1), arrival_ns)
        return run

    def expect(
        self,
        sensors: int | None,
        sample_rate: float | None,
        channels: tuple[int, ...] | None,
        takes_positions: bool,
    ) -> None:
        """New settings. The streams go on, unless GNU Radio's must be cut anew."""
        if self._gnuradio_items and (sensors, sample_rate) != (self._sensors, self._sample_rate):
            self._streams.clear()
        self._sensors, self._sample_rate = sensors or self._gnuradio_width(), sample_rate
        self._channels, self._takes_positions = channels, takes_positions

    def _gnuradio_width(self) -> int | None:
        return self._sensors if self._gnuradio_items else None

    def forget_what_was_stated(self) -> None:
        """The frames that follow may be of another array."""
        self._last_positions = None
        for stream in self._streams.values():
            stream.placement = Placement()
            stream.continuity.forget_what_was_stated()

    def forget_pace(self) -> None:
        """For a reader that has held its senders back, so that arrivals say nothing of rates."""
        for stream in self._streams.values():
            stream.pace.restart()

    def _remark_on(self, stream: _Stream, frame: Frame) -> None:
        if frame.odd_frequency is not None and not stream.has_odd_frequency:
            stream.has_odd_frequency = True
            self.doubts["odd_frequency"] = (
                f"'{stream.name}' states {brief(frame.odd_frequency)} as its 'frequency', which is "
                "no number of hertz. The last good one holds, so bearings may be wrong"
            )
        if frame.positions_m and frame.positions_m != stream.continuity.positions_m:
            if self._last_positions not in (None, frame.positions_m):
                size = greatest_distance(np.array(frame.positions_m).reshape(frame.sensors, -1))
                self.doubts["positions"] = (
                    f"'{stream.name}' states other positions, {size:.4g} m across"
                )
            self._last_positions = frame.positions_m

    def _place(self, stream: _Stream, frame: Frame, is_later_part: bool) -> None:
        frame.sample_rate = self._sample_rate or frame.sample_rate
        numbered_on = is_later_part or frame.seq == stream.continuity.seq
        if stream.continuity.place(frame, is_later_part) is Join.GAP:
            self.gaps += 1
            self.missed += frame.clocked and numbered_on  # Only the receiver's clock shows it.
        if frame.sample_rate and (doubt := stream.pace.doubt(frame, stream.last_arrival_ns)):
            self.doubts["pace"] = doubt
        if frame.next_part is not None:
            self._place(stream, frame.next_part, True)

    def _follow(self, stream: _Stream, seq: int | None) -> int:
        last = stream.last_seq
        if seq is None:
            seq = 0 if last is None else (last + 1) % SEQ_MODULUS
        elif last is not None and seq != last + 1:
            self.missed = min(self.missed + max(seq - last - 1, 0), SEQ_MODULUS - 1)
            self.repeated += seq == last
            self.restarts += seq < last
        stream.last_seq = seq
        return seq

    def _new_stream(self, topic: bytes) -> _Stream:
        if len(topic) > limits.MAX_TOPIC_BYTES:
            detail = f"expected a topic of at most {limits.MAX_TOPIC_BYTES} bytes, got {len(topic)}"
            raise MessageError("topic", detail)
        gnuradio = None
        if self._gnuradio_items is not None:
            assert self._sensors is not None
            gnuradio = GnuRadioStream(self._sensors, self._gnuradio_items, self._sample_rate)
        return _Stream(topic.decode(errors="backslashreplace"), gnuradio, Continuity(self.outside))

    def _admit(self, topic: bytes, stream: _Stream, now_ns: int) -> None:
        # Once a second at most, so that a flood of new topics is refused cheaply.
        if len(self._streams) >= limits.MAX_STREAMS and abs(now_ns - self._last_sweep_ns) > 10**9:
            self._last_sweep_ns = now_ns
            self._streams = {
                name: known
                for name, known in self._streams.items()
                if abs(now_ns - known.last_arrival_ns) < limits.STREAM_IDLE_NS
            }
        if len(self._streams) >= limits.MAX_STREAMS:
            raise MessageError(
                "topic", f"expected at most {limits.MAX_STREAMS} active topics, got more"
            )
        self._streams[topic] = stream
