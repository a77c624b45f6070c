"""Read a sound card on a thread of its own, and find it again when it is lost."""

import queue
import threading
import time
from contextlib import suppress
from typing import NamedTuple

from streamdoa.errors import InputError, ServiceError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.devices import portaudio
from streamdoa.inputs.devices.portaudio import Device
from streamdoa.inputs.source import FRAME_SECONDS

# The card holds this many periods of a frame's length, and we hold this many reads.
PERIODS, QUEUED_READS = 16, 50
POLL_S, STALL_S, RETRY_S = 0.005, 2.0, 1.0


class Read(NamedTuple):
    """Rows of samples, whose last was taken at about these times of the host's two clocks."""

    rows: AnyArray
    t_ns: int
    monotonic_s: float
    follows_loss: bool


class Capture:
    """Opens the card when made. `failure` says why it is lost, while it is.

    While `reads` is full the card is left to overrun, so that every loss shows in one way.
    """

    def __init__(
        self, device: Device, listed: list[Device], channels: int, sample_rate: float
    ) -> None:
        self.device, self._format = device, (channels, sample_rate, FRAME_SECONDS, PERIODS)
        self._others = {each.name for each in listed} - {device.name}
        self._period = max(round(FRAME_SECONDS * sample_rate), 1)
        self._stream = portaudio.open_stream(device, *self._format)
        self.reads, self.failure = queue.Queue[Read](QUEUED_READS), ""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.ident is None:
            self._stream.close()
        else:
            portaudio.await_end(self._thread)

    def _run(self) -> None:
        errors = portaudio.library().PortAudioError, InputError, ServiceError
        while not self._closing.is_set():
            try:
                if self._stream.closed:
                    self._reopen()
                self._read_on()
            except errors as error:
                self.failure = str(error)
            self._stream.close()
            self._closing.wait(RETRY_S)

    def _reopen(self) -> None:
        portaudio.rescan()
        self.device = found_again(self.device, self._others, portaudio.devices("input"))
        self._stream = portaudio.open_stream(self.device, *self._format)

    def _read_on(self) -> None:
        """Only what is there is read, since a read that waits may never return."""
        stream, heard_at = self._stream, time.monotonic()
        stream.start()
        while not self._closing.is_set():
            if size := stream.read_available // self._period * self._period:
                times = time.time_ns(), time.monotonic()
                rows, has_overrun = stream.read(size)
                read, self.failure = Read(rows, *times, has_overrun or bool(self.failure)), ""
                self._hand_over(read)
                heard_at = time.monotonic()
            elif time.monotonic() - heard_at > STALL_S:
                raise ServiceError("it has stopped delivering samples")
            else:
                time.sleep(POLL_S)

    def _hand_over(self, read: Read) -> None:
        while not self._closing.is_set():
            with suppress(queue.Full):
                return self.reads.put(read, timeout=0.1)


def found_again(lost: Device, others: set[str], listed: list[Device]) -> Device:
    """A card of the same model that was there beside it, in `others`, is another array."""
    alike = [each for each in listed if each.model == lost.model and each.name not in others]
    if not alike:
        raise ServiceError("it is unplugged, or another program holds it")
    return min(alike, key=lambda each: each.name != lost.name)
