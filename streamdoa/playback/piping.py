"""Write what is heard for another program, with its pauses, so that time stays true."""

import os
import select
import stat
import sys
import threading

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.logs import LimitedLog, log
from streamdoa.playback.fades import Seam, fade_length
from streamdoa.playback.joining import Part
from streamdoa.playback.resampling import Resampler
from streamdoa.recorder.wav_header import HEADER_BYTES, UNKNOWN_LENGTH, wav_header

FORMATS = {
    "wav": "WAV of 16-bit samples",
    "s16": "raw 16-bit samples",
    "f32": "raw 32-bit floats",
    "cf32": "raw complex 32-bit floats",
}
# Silence begins when the next part is this overdue: after a signal's end, and in the midst of one.
# A node whose input has stopped sends the end after its --stale-after, by default 3 s.
AFTER_END_S, AFTER_LOSS_S = 0.3, 4.0
# Silence that proved too long is taken out of later pauses, up to this much.
MOST_OWED_S = 1.0
# A longer jump that the clock did not see pass is a restart, or a fast replay.
LONGEST_JUMP_S = 600.0
UNBLOCKED_BYTES = getattr(select, "PIPE_BUF", 4096)
SILENCE_BATCH = 1 << 16


class PipeOutput:
    """The first part settles the format and the rate, unless they are given."""

    def __init__(
        self,
        descriptor: int,
        form: str | None,
        rate: float | None,
        gain: float | None,
        stop: threading.Event,
    ) -> None:
        self._descriptor, self._form, self._rate, self._stop = descriptor, form, rate, stop
        self._gain, self._log = 1.0 if gain is None else gain, LimitedLog(60)
        self._is_whole_file = _is_an_empty_file(descriptor)
        self._resampler: Resampler | None = None
        self._from_rate = self._silent_from = 0.0
        self._filled = self._owed = self._written = 0

    def take(self, part: Part, now: float) -> None:
        self._prepare_for(part)
        if part.skipped is None or part.skipped > self._filled + LONGEST_JUMP_S * self._from_rate:
            self._seam.cut()
        elif part.skipped or self._filled:
            due = part.skipped - self._filled - self._owed
            self._owed = min(max(-due, 0), round(MOST_OWED_S * self._from_rate))
            self._seam.cut()
            self._write_silence(due)
        self._write_samples(self._seam.sound(part.samples))
        patience_s = AFTER_LOSS_S if part.goes_on else AFTER_END_S
        self._filled, self._silent_from = 0, now + len(part.samples) / self._from_rate + patience_s

    def idle(self, now: float) -> None:
        """Keep the samples flowing: a recogniser needs silence to end an utterance."""
        self._has_room(0)
        due = int((now - self._silent_from) * self._from_rate) - self._filled
        if due >= fade_length(self._from_rate):  # So that the first silence holds the whole fade.
            self._write_silence(due)
            self._filled += due

    def close(self) -> None:
        if self._form == "wav" and self._is_whole_file and self._written:
            header = wav_header(self._rate or 0, False, self._written - HEADER_BYTES)
            os.pwrite(self._descriptor, header, 0)

    def _prepare_for(self, part: Part) -> None:
        is_complex = np.iscomplexobj(part.samples)
        self._form = self._form or ("cf32" if is_complex else "wav")
        if is_complex and self._form != "cf32":
            raise InputError(f"the signal is complex, and {self._form} is not: give --format cf32")
        if not self._from_rate:
            self._rate = rate = self._rate or part.sample_rate
            self._seam = Seam(part.sample_rate)
            log.info("writing %s: one channel at %.10g Hz", FORMATS[self._form], rate)
            if self._form == "wav":
                self._write(wav_header(rate, False, UNKNOWN_LENGTH))
        if part.sample_rate != self._from_rate and self._rate:
            self._from_rate = given = part.sample_rate
            self._resampler = None if given == self._rate else Resampler(given, self._rate)

    def _write_silence(self, count: int) -> None:
        for left in range(count, 0, -SILENCE_BATCH):
            if not self._stop.is_set():
                self._write_samples(self._seam.silence(min(left, SILENCE_BATCH)))

    def _write_samples(self, samples: AnyArray) -> None:
        samples = self._gain * (self._resampler.convert(samples) if self._resampler else samples)
        if self._form in ("wav", "s16"):
            if (peak := np.abs(samples).max(initial=0)) > 1:
                advice = f"give --gain-db={20 * np.log10(self._gain / peak) - 6:.0f}"
                self._log.warning("clipping", f"the signal is too loud for 16 bits: {advice}")
            samples = np.rint(2**15 * samples).clip(-(2**15), 2**15 - 1).astype("<i2")
        else:
            samples = samples.astype("<f4" if self._form == "f32" else "<c8")
        self._write(samples.tobytes())

    def _write(self, data: bytes) -> None:
        """In writes that cannot block, so that a stalled reader does not hold up a stop."""
        left = memoryview(data)
        while left:
            if self._has_room(100):
                count = os.write(self._descriptor, left[:UNBLOCKED_BYTES])
                left, self._written = left[count:], self._written + count
            elif self._stop.is_set():
                return

    def _has_room(self, patience_ms: int) -> bool:
        """Raises BrokenPipeError if the reader has gone."""
        if sys.platform == "win32":
            return True
        (poll := select.poll()).register(self._descriptor, select.POLLOUT)
        events = poll.poll(patience_ms)
        if events and events[0][1] & (select.POLLERR | select.POLLHUP):
            raise BrokenPipeError
        return bool(events)


def _is_an_empty_file(descriptor: int) -> bool:
    """Then a WAV header can be mended at the end. Linux would append that to a file from `>>`."""
    if sys.platform == "win32":
        return False
    import fcntl

    about, flags = os.fstat(descriptor), fcntl.fcntl(descriptor, fcntl.F_GETFL)
    return stat.S_ISREG(about.st_mode) and not about.st_size and not flags & os.O_APPEND
