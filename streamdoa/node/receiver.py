"""Take messages from the input, and sort the good from the bad."""

import time
from collections.abc import Callable
from pathlib import Path

from streamdoa.errors import InputError
from streamdoa.logs import LimitedLog
from streamdoa.node.ledger import Ledger
from streamdoa.paths import is_pipe
from streamdoa.pipeline.array import stream_width
from streamdoa.pipeline.finite import invalid_rows, screen
from streamdoa.pipeline.intake import Intake
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.setup import Setup
from streamdoa.pipeline.tuning import mistuning
from streamdoa.settings.service import FrameInputSettings
from streamdoa.transport.curve import Curve
from streamdoa.transport.inlet import Inlet
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError
from streamdoa.wire.runs import with_followers

# About a millisecond's worth: results wait no longer than that for the receiver.
DRAIN_MESSAGES = 256
RETRY_AFTER = 16
DISCARD_S, QUIET_S = 2.0, 0.05


class Receiver:
    def __init__(
        self,
        settings: FrameInputSettings,
        planner: Planner,
        curve: Curve,
        ledger: Ledger,
        lossless: bool,
        adopt: Callable[[Frame, bytes], Planner] | None = None,
    ) -> None:
        """`adopt` gives the planner from the first good frame, in place of a stand-in."""
        if is_pipe(Path(settings.input)):
            raise InputError("only `run` takes a pipe as --input")
        self._ledger, self._log, self._settings = ledger, LimitedLog(), settings
        self.adopt = adopt
        self.joins_runs = False  # Whether a frame may stand for many messages.
        self.intake = Intake(
            None if adopt else stream_width(planner.setup.array),
            settings.input_format,
            settings.gnuradio_items,
            planner.setup.front_end.sample_rate,
            planner.setup.array.channels,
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

    def receive(self, planner: Planner) -> list[Frame]:
        """The good frames among those waiting."""
        messages = self.inlet.drain(DRAIN_MESSAGES)
        self._ledger.receive(len(messages))
        self.is_behind = len(messages) >= self._full_queue
        arrival_ns, arrived, frames = time.time_ns(), time.monotonic(), []
        at, next_run = 0, 0 if self.joins_runs and planner.takes_batches else len(messages)
        while at < len(messages):
            parts, at = messages[at], at + 1
            try:
                frame = self.intake.frame(parts, arrival_ns)
                if self.adopt is not None:
                    planner = self.adopt(frame, parts[-1])
                screen(frame, planner.live_channels, planner.is_plain)
            except MessageError as error:
                self._ledger.reject(
                    parts[0][:60].decode(errors="backslashreplace") if parts[1:] else "", error
                )
                continue
            if frame.frequency:
                self._check_tuning(frame, planner.setup)
            frame.arrived = arrived
            if frame.sequel is not None:
                frame.with_sequels()[-1].arrived = arrived
            if next_run < at < len(messages):
                batch = with_followers(frame, messages, at - 1, arrival_ns)
                # After a failure the next few go singly, so that trying cannot cost much.
                next_run = at + max(batch.messages, RETRY_AFTER)
                if batch is not frame and not len(invalid_rows(batch, planner.live_channels)):
                    self.intake.pass_over(parts, batch)
                    frame, at, next_run = batch, at + batch.messages - 1, 0
            frames.append(frame)
        while self.intake.doubts:
            self._log.warning("pace", self.intake.doubts.pop())
        return frames

    def discard_the_rest(self) -> None:
        """Read and count what has arrived, for a node that can no longer process it."""
        deadline = time.monotonic() + DISCARD_S
        while not self.inlet.has_ended(QUIET_S) and time.monotonic() < deadline:
            self.inlet.socket.poll(10)
            self._ledger.receive(len(self.inlet.drain(DRAIN_MESSAGES)))
        if self.inlet.socket.poll(0):
            self._log.warning("unread", "frames are still arriving: they are lost, and not counted")

    def _check_tuning(self, frame: Frame, setup: Setup) -> None:
        if warning := mistuning(setup, frame.frequency, not frame.kind.is_complex):
            self._log.warning("frequency", warning)

    def _note_oversize(self) -> None:
        self._ledger.receive(1)
        limit = f"{self._settings.max_message_mib:g} MiB (--max-message-mib)"
        detail = f"expected a valid message of at most {limit}, got a larger one; reconnecting"
        if self._settings.topic:
            detail += ". It may be of any topic that starts as a --topic does"
        self._ledger.reject("?", MessageError("too_large", detail))
