"""Messages into numbered frames, with each stream's continuity kept."""

from dataclasses import dataclass

import numpy as np

from streamdoa import limits
from streamdoa.estimation.checks import AnyArray, Integers
from streamdoa.estimation.estimates import LARGEST_VALUE
from streamdoa.wire.frames import Frame, decode_frame
from streamdoa.wire.gnuradio import GnuRadioStream
from streamdoa.wire.packing import MessageError

SEQ_MODULUS = 2**64


@dataclass(slots=True)
class _Stream:
    name: str
    gnuradio: GnuRadioStream | None
    last_seq: int | None = None
    last_arrival_ns: int = 0


class Intake:
    """Counts `missed` frames, `repeated` ones and `restarts`, all from `seq`."""

    def __init__(
        self,
        sensors: int | None,
        input_format: str = "frame",
        gnuradio_items: str = "auto",
        sample_rate: float | None = None,
    ) -> None:
        self._sensors, self._sample_rate = sensors, sample_rate
        self._gnuradio_items = gnuradio_items if input_format == "gnuradio" else None
        self._streams: dict[bytes, _Stream] = {}
        self._last_sweep_ns = 0
        self.missed = self.repeated = self.restarts = 0

    def frame(self, parts: list[bytes], arrival_ns: int) -> Frame:
        """Raises MessageError."""
        if len(parts) > limits.MAX_PARTS:
            raise MessageError("parts", "expected [topic, payload] or [payload], got more parts")
        topic = parts[0] if len(parts) == 2 else b""
        stream = self._streams.get(topic) or self._new_stream(topic)
        try:
            if stream.gnuradio is None:
                frame = decode_frame(stream.name, parts[-1], self._sensors, arrival_ns)
            else:
                frame = stream.gnuradio.decode(stream.name, parts[-1], arrival_ns)
        except MessageError as error:
            if error.seq is not None and stream.last_seq is not None:
                self._follow(stream, error.seq)
            raise
        if stream.last_seq is None:  # Only now, so that rubbish takes no place.
            self._admit(topic, stream, arrival_ns)
        frame.seq = self._follow(stream, frame.seq)
        stream.last_arrival_ns = arrival_ns
        frame.sample_rate = self._sample_rate or frame.sample_rate
        return frame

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
        return _Stream(topic.decode(errors="backslashreplace"), gnuradio)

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


def invalid_rows(frame: Frame, live_channels: Integers | None = None) -> Integers:
    """The snapshots that hold NaN, infinity or absurd values in a channel that is used."""
    if frame.kind.scalar.kind != "f" or frame.snapshots == 0:
        return np.empty(0, np.int64)
    scalars = np.frombuffer(frame.data, frame.kind.scalar)
    if float(scalars.min()) >= -LARGEST_VALUE and float(scalars.max()) <= LARGEST_VALUE:
        return np.empty(0, np.int64)
    invalid = invalid_samples(frame)
    return np.flatnonzero((invalid if live_channels is None else invalid[:, live_channels]).any(1))


def invalid_samples(frame: Frame) -> AnyArray:
    """A mask of shape (snapshots, sensors)."""
    parts = np.frombuffer(frame.data, frame.kind.scalar).reshape(frame.snapshots, frame.sensors, -1)
    return np.asarray(~(np.abs(parts) <= np.float64(LARGEST_VALUE)).all(axis=2))


def require_finite(frame: Frame, live_channels: Integers) -> None:
    if len(invalid := invalid_rows(frame, live_channels)):
        raise not_finite(int(invalid[0]))


def not_finite(snapshot: int) -> MessageError:
    detail = f"expected finite samples, got NaN, infinity or a vast value in snapshot {snapshot}"
    return MessageError("not_finite", detail)
