"""A sound card's samples, as frames."""

import queue
import threading
import time
from collections.abc import Iterator

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.clock import SampleClock
from streamdoa.inputs.devices import portaudio
from streamdoa.inputs.devices.capture import STALL_S, Capture, Read
from streamdoa.inputs.devices.portaudio import Device
from streamdoa.inputs.source import usual_frame_size
from streamdoa.logs import LimitedLog, log
from streamdoa.wire.frames import encode_frame
from streamdoa.wire.samples import SAMPLE_TYPES

TOPIC, KIND = b"audio", SAMPLE_TYPES["rf32_le"]


class Card:
    """Open when made. `trouble` says why it gives no samples, while it gives none."""

    kind = KIND

    def __init__(
        self,
        name: str,
        channels: int | None,
        picked: tuple[int, ...] | None,
        sample_rate: float | None,
        frame_size: int | None,
    ) -> None:
        """`channels` is their number, where the settings tell it, and `picked` are the sensors."""
        listed = portaudio.devices("input")
        device = portaudio.find(name, listed)
        self.channels = channels_to_open(device, channels, picked)
        self.sample_rate = rate = sample_rate or device.sample_rate
        self._size = frame_size or usual_frame_size(rate, self.channels * KIND.size)
        self._capture, self.trouble = Capture(device, listed, self.channels, rate), ""
        self._log = LimitedLog()
        log.info("capturing from '%s': %d channels at %g Hz", device.name, self.channels, rate)

    def messages(self, stop: threading.Event) -> Iterator[list[bytes]]:
        framer, heard_at = Framer(self.sample_rate, self._size), time.monotonic()
        self._capture.start()
        while not stop.is_set():
            try:
                read = self._capture.reads.get(timeout=0.1)
            except queue.Empty:
                self._note_silence(time.monotonic() - heard_at)
                continue
            frames = framer.frames(read)
            if self.trouble or framer.lost:
                self._note_loss(framer.lost / self.sample_rate)
            yield from ([TOPIC, frame] for frame in frames)
            heard_at = time.monotonic()

    def close(self) -> None:
        self._capture.close()

    def _note_silence(self, seconds: float) -> None:
        if not (reason := self._capture.failure) and seconds < 2 * STALL_S:
            return
        name, reason = self._capture.device.name, reason or "its driver does not answer"
        trouble = f"The sound card '{name}' is lost, and is awaited: {reason}."
        if trouble != self.trouble:
            self._log.warning(reason, trouble)
        self.trouble = trouble

    def _note_loss(self, seconds: float) -> None:
        name = self._capture.device.name
        if self.trouble:
            log.info("'%s' is back, after a gap of %.1f s", name, seconds)
        else:
            self._log.warning("overrun", f"'{name}' was not read in time: lost {seconds:.2g} s")
        self.trouble = ""


class Framer:
    """Cuts reads into frames. Times count the card's samples, and a loss is a jump in `offset`.

    `lost` is the number of snapshots that were lost just before the last read.
    """

    def __init__(self, sample_rate: float, size: int) -> None:
        self._rate, self._size = sample_rate, size
        self._last: Read | None = None
        self._place = self._seq = self.lost = 0

    def frames(self, read: Read) -> list[bytes]:
        last, self._last, self.lost = self._last, read, 0
        if last is None:
            began_ns = read.t_ns - round(len(read.rows) * 1e9 / self._rate)
            self._clock, self._held = SampleClock(self._rate, began_ns), read.rows[:0]
            self._clock.stop_settling(read.t_ns)  # A card has no backlog but the one just read.
        elif read.follows_loss:
            # The card does not count what it lost, and the wall clock may have stepped meanwhile.
            passed = round((read.monotonic_s - last.monotonic_s) * self._rate)
            self.lost = max(passed - len(read.rows), 1) + len(self._held)
            self._place, self._held = self._place + self.lost, read.rows[:0]
            self._seq += -(-self.lost // self._size)
        rows = np.concatenate([self._held, read.rows])
        self._clock.hear(read.t_ns, self._place + len(rows), True)
        whole = len(rows) - len(rows) % self._size
        self._held = rows[whole:]
        return [self._next_frame(rows[at : at + self._size]) for at in range(0, whole, self._size)]

    def _next_frame(self, rows: AnyArray) -> bytes:
        seq, place = self._seq, self._place
        self._seq, self._place = seq + 1, place + len(rows)
        t_ns = self._clock.time_ns(place)
        return encode_frame(rows, seq=seq, t_ns=t_ns, sample_rate=self._rate, offset=place)


def channels_to_open(device: Device, stated: int | None, picked: tuple[int, ...] | None) -> int:
    """Raises InputError."""
    if stated is None and device.hides_its_channels:
        raise InputError(
            f"'{device.name}' does not tell how many channels its card has: give "
            f"{'--stream-channels' if picked else '--sensors'}, or name the card itself"
        )
    needed = stated or (max(picked) + 1 if picked else 2)
    if needed > device.channels:
        raise InputError(
            f"'{device.name}' has {device.channels} channel{'s' * (device.channels > 1)}, "
            f"and the array needs {needed}"
        )
    if stated and stated < device.channels and not picked and not device.hides_its_channels:
        log.warning(
            "'%s' has %d channels, and the first %d are taken for the sensors: --channels picks "
            "others",
            device.name,
            device.channels,
            stated,
        )
    return stated or device.channels
