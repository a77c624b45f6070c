"""Raw samples or WAV from standard input or a FIFO, as frames, as they come."""

import io
import math
import os
import select
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.clock import SampleClock
from streamdoa.inputs.containers import START_BYTES, container_of
from streamdoa.inputs.formats import wav
from streamdoa.inputs.hints import PipeSettings
from streamdoa.inputs.raw_types import PROBED_BYTES, raw_type, wrong_width
from streamdoa.inputs.registry import RAW_TYPE_BY_SUFFIX
from streamdoa.inputs.source import READ_BYTES, usual_frame_size
from streamdoa.limits import MIB
from streamdoa.logs import log
from streamdoa.paths import STANDARD_INPUT
from streamdoa.wire.frames import Frame
from streamdoa.wire.samples import SAMPLE_TYPES, type_of

LOOK_UP_S = 0.05
# A source that is further ahead than this is taken for a file, and not for a live one's backlog.
MAX_BACKLOG_BYTES = 64 * MIB


class _Bytes(io.RawIOBase):
    """Reads wait for all that they ask for, and end early when `stop` is set."""

    def __init__(self, path: Path, stop: threading.Event) -> None:
        self._descriptor = (
            0 if path == STANDARD_INPUT else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        )
        if os.isatty(self._descriptor):
            raise InputError("standard input is a terminal: pipe samples into it")
        self._stop, self.held, self.has_ended = stop, bytearray(), False
        self.has_waited, self.taken = False, 0
        self._kept, self._header_bytes = b"", 0

    def drop_final_header(self, size: int) -> None:
        """The last `size` bytes are held back from now on, until they prove to be samples."""
        self._header_bytes = size
        self._hold(b"")

    def _hold(self, more: bytes) -> None:
        self.held += self._kept + more
        self._kept = b""
        if size := self._header_bytes:
            tail = bytes(self.held[-size:])
            is_header = container_of(tail[:START_BYTES]) == "WAV"
            if is_header or not self.has_ended:
                del self.held[-size:]
                self._kept = tail

    def fill(self) -> None:
        """Take what comes within a moment."""
        if not (is_ready := self._is_ready(0)):
            self.has_waited, is_ready = True, self._is_ready(LOOK_UP_S)
        if self._stop.is_set():
            self.has_ended = True
        elif is_ready:
            more = os.read(self._descriptor, READ_BYTES)
            self.has_ended = not more
            self._hold(more)

    def _is_ready(self, patience_s: float) -> bool:
        return bool(select.select([self._descriptor], [], [], patience_s)[0])

    def peek(self, size: int) -> bytes:
        while len(self.held) < size and not self.has_ended:
            self.fill()
        return bytes(memoryview(self.held)[:size])

    def read(self, size: int = 0, /) -> bytes:
        data = self.peek(size)
        del self.held[:size]
        self.taken += len(data)
        return data


class Pipe:
    """It waits for the first bytes when made. `faults` grows at the end of the input."""

    def __init__(
        self,
        path: Path,
        settings: PipeSettings,
        channels: int | None,
        sample_rate: float | None,
        stop: threading.Event,
    ) -> None:
        self.name = (
            "stdin" if path == STANDARD_INPUT else path.name.encode(errors="replace").decode()
        )
        self._bytes, self._stop, self.faults = _Bytes(path, stop), stop, list[str]()
        self._left = math.inf  # Bytes until the end that the header states.
        self._padding = 0  # And from there to the next chunk.
        self._decode: Callable[[bytes], AnyArray]
        self._full_scale: float | None = None
        if not (start := self._bytes.peek(START_BYTES)):
            raise InputError(f"{self.name} ended before any sample")
        if (container := container_of(start)) == "WAV":
            remarks = self._begin_wav(channels, sample_rate)
        elif container:
            raise InputError(
                f"{self.name} is {container}, and a pipe takes WAV or raw samples: "
                "convert it on the way, or save it and name the file"
            )
        else:
            by_suffix = RAW_TYPE_BY_SUFFIX.get(path.suffix.lower())
            remarks = self._begin_raw(settings.dtype, by_suffix, channels, sample_rate)
        for remark in remarks:  # Now, since a pipe may never end.
            log.warning("%s: %s", self.name, remark)
        empty = self._decode(b"")
        self.kind = type_of(empty.dtype) or SAMPLE_TYPES["rf32_le"]
        self._size = settings.frame_size or usual_frame_size(
            self.sample_rate, self.channels * empty.itemsize
        )

    def frames(self, began_ns: int | None = 0, batched: bool = False) -> Iterator[list[Frame]]:
        """Those that each read completes: the same ones that a file would give.

        With `began_ns` None, their times are the host's, and the first come after a short wait.
        """
        frame_bytes, place, source = self._size * self._row_bytes, 0, self._bytes
        clock = None
        while self._left > 0 or not self._is_at_trailer():
            self._left = self._left or math.inf  # The header understated the length.
            source.peek(int(min(frame_bytes, self._left)))
            if self.sample_rate:
                clock = clock or SampleClock(
                    self.sample_rate, time.time_ns() if began_ns is None else began_ns
                )
                if began_ns is None:
                    self._keep_time(clock, place)
            ready = int(min(len(source.held), self._left, max(READ_BYTES, frame_bytes)))
            is_last = ready == self._left or (source.has_ended and ready == len(source.held))
            data = source.read(ready - ready % (self._row_bytes if is_last else frame_bytes))
            if not data:
                break
            self._left -= len(data)
            rows = self._decode(data)
            yield self._framed(rows, place, clock, batched and self._size == 1 and not clock)
            place += len(rows)
        if self._left > 0 and source.held and not self._stop.is_set():
            self.faults.append(
                f"its last {len(source.held)} bytes are not a whole snapshot: it is cut short, "
                "or --sensors or --dtype is wrong"
            )

    def _keep_time(self, clock: SampleClock, place: int) -> None:
        source = self._bytes
        while True:
            arrived = place + len(source.held) // self._row_bytes
            clock.hear(time.time_ns(), arrived, source.has_waited)
            source.has_waited = False
            if clock.is_settling and (source.has_ended or len(source.held) > MAX_BACKLOG_BYTES):
                clock.stop_settling(time.time_ns())
            if not clock.is_settling:
                return
            source.fill()

    def _is_at_trailer(self) -> bool:
        head = self._bytes.peek(self._padding + 8)[self._padding :]
        return wav.is_trailer(head, wav.MAX_CHUNK_BYTES)

    def _framed(
        self, rows: AnyArray, first: int, clock: SampleClock | None, batched: bool
    ) -> list[Frame]:
        frames, rate, size = [], self.sample_rate, len(rows) if batched else self._size
        for place in range(first, first + len(rows), size):
            part, t_ns = rows[place - first :][:size], clock.time_ns(place) if clock else 0
            shape = self.kind, self.channels, len(part)
            frames.append(
                Frame(
                    self.name,
                    -(-place // self._size),
                    t_ns,
                    part.tobytes(),
                    *shape,
                    rate,
                    place,
                    is_batch=batched,
                    full_scale=self._full_scale,
                )
            )
        return frames

    def _begin_wav(self, channels: int | None, sample_rate: float | None) -> list[str]:
        header = wav.read_header(self._bytes)
        while container_of(self._bytes.peek(START_BYTES)) == "WAV":  # SoX repeats a W64's header.
            start = self._bytes.taken
            header = wav.read_header(self._bytes)
            self._bytes.drop_final_header(self._bytes.taken - start)  # It ends with one too.
        if not header.is_plain:
            raise InputError(f"{self.name} is compressed WAV: send PCM or floats")
        if channels not in (None, header.channels):
            raise InputError(
                f"{self.name} has {header.channels} channels, but the array has {channels}: "
                "pick its sensors with --channels"
            )
        if not header.states_no_length:
            self._left = header.stated_bytes - header.stated_bytes % header.row_bytes
            self._padding = header.padding + header.stated_bytes % header.row_bytes
        if header.has_spare_byte:
            header = header.fitted_to(self._bytes.peek(int(min(PROBED_BYTES, self._left))))
        self.channels, self._row_bytes = header.channels, header.row_bytes
        self._decode = header.decode
        self.sample_rate: float | None = sample_rate or header.sample_rate
        return header.faults

    def _begin_raw(
        self,
        dtype: str | None,
        by_suffix: str | None,
        channels: int | None,
        sample_rate: float | None,
    ) -> list[str]:
        dtype, remarks = dtype or by_suffix, list[str]()
        if dtype is None or channels is None:
            missing = ["--dtype (such as S16_LE or cf32)"] * (not dtype)
            missing += ["--sensors (with --channels: --stream-channels)"] * (not channels)
            raise InputError(
                f"{self.name} is not WAV, and raw samples do not describe themselves: give "
                f"{' and '.join(missing)}"
            )
        kind = raw_type(dtype, bool(by_suffix), remarks)
        self.channels, self._row_bytes = channels, channels * kind.size
        self.sample_rate, self._full_scale = sample_rate, kind.full_scale
        self._decode = lambda data: kind.decode(data, self.channels)
        return remarks + wrong_width(kind, self._bytes.peek(len(self._bytes.held)))
