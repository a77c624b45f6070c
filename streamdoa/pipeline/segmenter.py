"""Frames into pieces: runs of samples that any worker can turn into results on its own."""

from dataclasses import dataclass, replace

import numpy as np

from streamdoa import limits
from streamdoa.estimation.checks import Integers
from streamdoa.pipeline.narrowband import Narrowband
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError
from streamdoa.wire.samples import Buffer, SampleType

MAX_OFFSET_NS = 2**57


@dataclass(frozen=True)
class Windows:
    """Result i comes from the `span` samples that start at i × `hop`."""

    hop: int = 1
    span: int = 1
    band: Narrowband | None = None

    def samples_for(self, results: int) -> int:
        return (results - 1) * self.hop + self.span

    @property
    def delay(self) -> float:
        """Samples from a window's start to the instant of its first snapshot."""
        return (self.band.length - 1) / 2 if self.band else 0


ONE_EACH = Windows()


@dataclass(slots=True)
class Piece:
    """The results of a frame from `index` on, made from the samples `carried` and then `data`.

    `times` is None where all have the frame's.
    """

    frame: Frame
    data: Buffer
    results: int
    windows: Windows = ONE_EACH
    times: Integers | None = None
    index: int = 0
    ends_frame: bool = True
    carried: Buffer = b""  # Kept apart, because joining would copy the whole frame.

    def samples(self) -> Buffer:
        return b"".join((self.carried, self.data)) if self.carried else self.data

    def between(self, first: int, stop: int | None) -> tuple[Buffer, Buffer]:
        """`carried` and `data` for a run of the samples."""
        row, kept = self.frame.sensors * self.frame.kind.size, len(self.carried)
        start, end = first * row, kept + len(self.data) if stop is None else stop * row
        fresh = memoryview(self.data)[max(start - kept, 0) : max(end - kept, 0)]
        return memoryview(self.carried)[start:end], fresh

    def split(self, results: int) -> tuple["Piece", "Piece"]:
        """The first `results`, and the rest."""
        head = replace(self, results=results, ends_frame=False)
        rest = replace(self, results=self.results - results, index=self.index + results)
        head.carried, head.data = self.between(0, self.windows.samples_for(results))
        rest.carried, rest.data = self.between(results * self.windows.hop, None)
        if self.times is not None:
            head.times, rest.times = self.times[:results], self.times[results:]
        return head, rest


@dataclass(slots=True)
class _Carry:
    """What a stream's next frame must be to continue it, and the samples left for it."""

    seq: int
    offset: int | None
    kind: SampleType
    windows: Windows
    tail: bytearray
    t_ns: int  # Of the frame that the tail began in.
    skip: int  # Samples still to pass before the first window.


class Segmenter:
    """Holds all the state that integration and the narrowband filter need between frames.

    A gap in a stream discards its unfinished window, and counts in `resets`.
    """

    def __init__(
        self,
        integrate: int = 1,
        bandwidth: float | None = None,
        center_offset: float | None = None,
        frequency: float | None = None,
    ) -> None:
        self._integrate, self._bandwidth = integrate, bandwidth
        self._offset, self._frequency = center_offset, frequency
        self.is_plain = integrate == 1 and bandwidth is None
        self._carried: dict[str, _Carry] = {}
        self._carried_bytes = 0
        self.resets = 0

    def piece(self, frame: Frame) -> Piece:
        """The results that this frame completes. Raises MessageError."""
        if self.is_plain and frame.kind.is_complex:
            timed = frame.sample_rate and frame.snapshots > 1
            times = _times(frame, ONE_EACH, 0, frame.snapshots) if timed else None
            return Piece(frame, frame.data, frame.snapshots, ONE_EACH, times)
        windows = self.windows(frame.kind, frame.sensors, frame.sample_rate)
        carry, row = self._continued(frame, windows), frame.sensors * frame.kind.size
        skipped = min(carry.skip, frame.snapshots)
        carry.skip -= skipped
        start = skipped - len(carry.tail) // row  # Of the first window, from the frame's start.
        results = max(0, (frame.snapshots - start - windows.span) // windows.hop + 1)
        fresh = memoryview(frame.data)[skipped * row :]
        if results == 0:
            carry.t_ns = carry.t_ns if carry.tail else frame.t_ns
            carry.tail += fresh
            self._keep(frame, carry)
            return Piece(frame, b"", 0)
        times = _times(frame, windows, start, results)
        if start < 0 and not frame.sample_rate:
            times[0] = carry.t_ns
        piece = Piece(frame, fresh, results, windows, times, carried=memoryview(carry.tail))
        carry.tail = bytearray().join(piece.between(results * windows.hop, None))
        carry.t_ns = frame.t_ns
        self._keep(frame, carry)
        piece.carried, piece.data = piece.between(0, windows.samples_for(results))
        return piece

    def windows(self, kind: SampleType, sensors: int, sample_rate: float | None) -> Windows:
        """Raises MessageError if such samples do not suit the settings."""
        if self._bandwidth is None:
            if not kind.is_complex:
                raise MessageError(
                    "dtype",
                    f"expected complex samples, got real ones ({kind.name}): "
                    "select a band with --center-offset and --bandwidth",
                )
            windows = Windows(self._integrate, self._integrate)
        elif sample_rate is None:
            raise MessageError("sample_rate", "--bandwidth needs a sample rate: give --sample-rate")
        else:
            offset = self._offset
            if offset is None:  # Real samples are not mixed down, so the signal is where it is.
                offset = 0.0 if kind.is_complex else self._frequency or 0.0
            band = Narrowband.design(sample_rate, offset, self._bandwidth, not kind.is_complex)
            hop = self._integrate * band.decimation
            windows = Windows(hop, hop - band.decimation + band.length, band)
        if windows.span * sensors * kind.size > limits.MAX_WINDOW_BYTES:
            raise MessageError(
                "too_large",
                f"expected at most {limits.MAX_WINDOW_BYTES >> 20} MiB of samples for a result, "
                f"got "
                f"{windows.span * sensors * kind.size >> 20}: "
                f"widen --bandwidth or lower --integrate",
            )
        return windows

    def _continued(self, frame: Frame, windows: Windows) -> _Carry:
        carry = self._carried.pop(frame.stream, None)
        if carry is not None:
            self._carried_bytes -= len(carry.tail)
            in_step = (
                frame.seq == carry.seq if frame.offset is None else frame.offset == carry.offset
            )
            if in_step and carry.kind is frame.kind and carry.windows == windows:
                return carry
            self.resets += 1
        # Windows sit at fixed places in a stream, so that any part of a file gives the same ones.
        skip = -(frame.offset or 0) % windows.hop
        return _Carry(0, None, frame.kind, windows, bytearray(), frame.t_ns, skip)

    def _keep(self, frame: Frame, carry: _Carry) -> None:
        carry.seq = (frame.seq or 0) + 1
        carry.offset = None if frame.offset is None else frame.offset + frame.snapshots
        self._carried[frame.stream] = carry
        self._carried_bytes += len(carry.tail)
        while (
            self._carried_bytes > limits.MAX_CARRIED_BYTES
            or len(self._carried) > limits.MAX_STREAMS
        ):
            self._carried_bytes -= len(self._carried.pop(next(iter(self._carried))).tail)
            self.resets += 1


def _times(frame: Frame, windows: Windows, start: int, results: int) -> Integers:
    if not frame.sample_rate:
        return np.full(results, frame.t_ns, np.int64)
    places = start + windows.delay + windows.hop * np.arange(results)
    offsets = np.clip(np.rint(places * (1e9 / frame.sample_rate)), -MAX_OFFSET_NS, MAX_OFFSET_NS)
    return frame.t_ns + offsets.astype(np.int64)
