"""Play what is heard on a sound card."""

import threading
import time

import numpy as np

from streamdoa.errors import InputError, ServiceError
from streamdoa.inputs.devices import portaudio
from streamdoa.logs import log
from streamdoa.playback.fades import Seam
from streamdoa.playback.jitter import JitterBuffer
from streamdoa.playback.joining import Part
from streamdoa.playback.level import Leveller
from streamdoa.playback.resampling import Resampler

PERIOD_S, PERIODS, STALL_S = 0.02, 4, 5.0


class Loudspeaker:
    """Finds the card when made, and opens it at the first part. Without a `gain` it levels."""

    def __init__(self, name: str, rate: float | None, gain: float | None) -> None:
        self._device = portaudio.find(name, portaudio.devices("output"))
        self._wanted_rate, self._gain, self._leveller = rate, gain, Leveller()
        self._resampler: Resampler | None = None
        self._thread: threading.Thread | None = None
        self._closing, self._failure = threading.Event(), ""
        self._wrote_at = self._checked_at = 0.0

    def take(self, part: Part, now: float) -> None:
        if np.iscomplexobj(part.samples):
            raise InputError(
                "the signal is complex, and cannot be played: pipe it to a demodulator, as in "
                "`streamdoa listen --format cf32 | PROGRAM`"
            )
        if self._thread is None:
            self._open(part.sample_rate)
        self.idle(now)
        if not part.samples.any():  # The buffer runs dry, and so sheds what delay it had gathered.
            return self._seam.cut()
        if self._resampler is None or self._resampler.from_rate != part.sample_rate:
            self._resampler = Resampler(part.sample_rate, self._rate)
        if part.skipped != 0:
            self._seam.cut()
        if self._gain is None:
            samples = self._leveller.levelled(part.samples, part.sample_rate)
        else:
            samples = self._gain * part.samples
        samples = self._resampler.convert(self._seam.sound(samples), self._buffer.speed)
        self._buffer.put(samples.clip(-1, 1), time.monotonic())

    def idle(self, now: float) -> None:
        """Raises ServiceError if the card has failed."""
        if now - self._checked_at > STALL_S / 2:  # We were suspended ourselves.
            self._wrote_at = now
        self._checked_at = now
        if self._failure or (self._thread and now - self._wrote_at > STALL_S):
            reason = self._failure or "it takes no more samples"
            raise ServiceError(f"'{self._device.name}' has stopped playing: {reason}")

    def close(self) -> None:
        self._closing.set()
        if self._thread is not None:
            portaudio.await_end(self._thread)

    def _open(self, signal_rate: float) -> None:
        device, self._rate = self._device, self._wanted_rate or signal_rate
        # Plug-ins accept even the rate of infrasound, at which a period would be one sample.
        self._rate = self._rate if self._rate >= min(portaudio.USUAL_RATES) else device.sample_rate
        try:
            self._stream = portaudio.open_stream(device, 1, self._rate, PERIOD_S, PERIODS)
        except InputError:
            if self._wanted_rate:
                raise
            self._rate = device.sample_rate
            self._stream = portaudio.open_stream(device, 1, self._rate, PERIOD_S, PERIODS)
        log.info("playing on '%s' at %g Hz", device.name, self._rate)
        self._seam, self._buffer = Seam(signal_rate), JitterBuffer(self._rate)
        self._wrote_at = time.monotonic()
        self._thread = threading.Thread(target=self._play, daemon=True)
        self._thread.start()

    def _play(self) -> None:
        try:
            self._stream.start()
            while not self._closing.is_set():
                samples, is_sound = self._buffer.take(self._stream.blocksize, time.monotonic())
                self._stream.write(samples.astype(np.float32))
                self._wrote_at = time.monotonic()
                if not is_sound:  # A device with no clock would take silence without end.
                    self._closing.wait(PERIOD_S / 2)
        except portaudio.library().PortAudioError as error:
            self._failure = str(error)
        self._stream.close()
