"""Take messages from the input, and sort the good from the bad."""

import time

from streamdoa.estimation.geometry import SensorArray
from streamdoa.logs import LimitedLog
from streamdoa.node.counters import Counters
from streamdoa.pipeline.finite import screen
from streamdoa.pipeline.intake import Intake
from streamdoa.pipeline.setup import Setup
from streamdoa.pipeline.tuning import mistuning
from streamdoa.settings.service import FrameInputSettings
from streamdoa.transport.curve import Curve
from streamdoa.transport.inlet import Inlet
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError

# About a millisecond's worth: results wait no longer than that for the receiver.
DRAIN_MESSAGES = 256
DISCARD_S, QUIET_S = 2.0, 0.05


class Receiver:
    def __init__(
        self,
        settings: FrameInputSettings,
        setup: Setup,
        array: SensorArray,
        curve: Curve,
        counters: Counters,
        lossless: bool,
    ) -> None:
        self._counters, self._log, self._settings = counters, LimitedLog(), settings
        self._live_channels, self._setup = array.live_channels, setup
        self._is_plain = setup.new_segmenter().is_plain
        self.intake = Intake(
            array.sensors,
            settings.input_format,
            settings.gnuradio_items,
            setup.front_end.sample_rate,
        )
        self._full_queue = min(settings.queue_messages(lossless), DRAIN_MESSAGES) // 2 + 1
        self.is_behind = False  # Whether the last read found libzmq's queue filling up.
        self.inlet = Inlet(
            settings.input,
            bind=settings.input_bind,
            topics=settings.topic,
            curve=curve,
            max_message_bytes=settings.max_message_bytes,
            queue_messages=settings.queue_messages(lossless),
            live=not lossless,
            on_oversize=self._note_oversize,
        )

    def receive(self) -> list[Frame]:
        """The good frames among those waiting."""
        messages = self.inlet.drain(DRAIN_MESSAGES)
        self._counters.received += len(messages)
        self.is_behind = len(messages) >= self._full_queue
        arrival_ns, arrived, frames = time.time_ns(), time.monotonic(), []
        for parts in messages:
            try:
                frame = self.intake.frame(parts, arrival_ns)
                screen(frame, self._live_channels, self._is_plain)
            except MessageError as error:
                self.reject(
                    parts[0][:60].decode(errors="backslashreplace") if parts[1:] else "", error
                )
                continue
            if frame.frequency:
                self._check_tuning(frame)
            frame.arrived = arrived
            if frame.sequel is not None:
                frame.with_sequels()[-1].arrived = arrived
            frames.append(frame)
        while self.intake.doubts:
            self._log.warning("pace", self.intake.doubts.pop())
        return frames

    def discard_the_rest(self) -> int:
        """Read and count what has arrived, for a node that can no longer process it."""
        before, deadline = self._counters.received, time.monotonic() + DISCARD_S
        while not self.inlet.has_ended(QUIET_S) and time.monotonic() < deadline:
            self.inlet.socket.poll(10)
            self._counters.received += len(self.inlet.drain(DRAIN_MESSAGES))
        if self.inlet.socket.poll(0):
            self._log.warning("unread", "frames are still arriving: they are lost, and not counted")
        return self._counters.received - before

    def reject(self, stream: str, error: MessageError) -> None:
        self._counters.rejected[error.cause] += 1
        self._log.warning(
            error.cause, f"rejected a frame of topic '{stream}' ({error.cause}): {error}"
        )

    def _check_tuning(self, frame: Frame) -> None:
        if warning := mistuning(self._setup, frame.frequency, not frame.kind.is_complex):
            self._log.warning("frequency", warning)

    def _note_oversize(self) -> None:
        self._counters.received += 1
        limit = f"{self._settings.max_message_mib:g} MiB (--max-message-mib)"
        detail = f"expected a valid message of at most {limit}, got a larger one; reconnecting"
        if self._settings.topic:
            detail += ". It may be of any topic that starts as a --topic does"
        self.reject("?", MessageError("too_large", detail))
