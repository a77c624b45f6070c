"""Take messages from the input, and sort the good from the bad."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from streamdoa.errors import InputError
from streamdoa.logs import LimitedLog
from streamdoa.node.builder import Builder
from streamdoa.node.ledger import Ledger
from streamdoa.paths import is_pipe
from streamdoa.pipeline.array import stream_width
from streamdoa.pipeline.completion import Stated
from streamdoa.pipeline.finite import require_finite
from streamdoa.pipeline.intake import Intake
from streamdoa.pipeline.plan import Plan
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.setup import Setup
from streamdoa.pipeline.tuning import mistuning
from streamdoa.settings.service import FrameInputSettings
from streamdoa.transport.curve import Curve
from streamdoa.transport.inlet import DRAIN_FRAMES, Inlet
from streamdoa.wire.bundles import Bundle
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError
from streamdoa.wire.topics import topic_of

# Results wait for the receiver, so it reads DRAIN_FRAMES at once. Messages that join into runs cost
# far less. Of those it reads up to this many, if the node's queue has so many bytes for each.
DRAIN_MESSAGES, QUEUE_BYTES_EACH = 2048, 4096
# A shorter run does not repay the search for it. After one, so many messages go singly.
LEAST_RUN, RETRY_AFTER = 4, 16
DISCARD_S, QUIET_S = 2.0, 0.05
# Settings that do not suit an array fail well within this. It must stay far below the heartbeats'
# patience, since nothing is read meanwhile.
TRIAL_S = 0.5


class _Trial(NamedTuple):
    """A frame that replaces a stand-in for the array, if its plan can be built."""

    frame: Frame
    planner: Planner
    plan: Plan
    stand_in: Planner


class Receiver:
    """`planner` has the settings in force. The first good frame completes them.

    While that frame is on trial, the messages after it wait: they are decoded by its sensors. If
    its plan is slow to build they go on, and the stand-in returns should the plan fail after all.
    """

    def __init__(
        self,
        settings: FrameInputSettings,
        planner: Planner,
        curve: Curve,
        ledger: Ledger,
        lossless: bool,
        builder: Builder | None = None,
    ) -> None:
        """Without a `builder` nothing is estimated, so no plan has to be built."""
        if is_pipe(Path(settings.input)):
            raise InputError("only `run` takes a pipe as --input")
        self._ledger, self._log, self._settings = ledger, LimitedLog(), settings
        self.planner, self._builder = planner, builder
        self.joins_runs = False  # Whether a frame may stand for many messages.
        width, rate, channels, takes_positions = _expected(planner)
        encoding = settings.input_format, settings.gnuradio_items
        self.intake = Intake(width, *encoding, rate, channels, takes_positions)
        self._trial: _Trial | None = None
        self._unproven: _Trial | None = None
        self._unread: list[Bundle] = []
        self._arrival_ns, self._run_length = 0, 1
        self.is_behind = False  # Whether the last read found libzmq's queue filling up.
        self.inlet = open_inlet(settings, curve, lossless, self._note_oversize)

    def use(self, planner: Planner) -> None:
        self.planner, self._unproven = planner, None
        self.intake.expect(*_expected(planner))

    @property
    def is_waiting(self) -> bool:
        return self._trial is not None

    def receive(self, queue_bytes: float = math.inf) -> list[Frame]:
        """The good frames among those waiting. They are for `planner`, as it is afterwards."""
        if self._trial is not None:
            return self._after_the_trial(self._trial)
        if self._unproven is not None and self._unproven.plan.failure:
            self.use(self._unproven.stand_in)
        most = min(DRAIN_FRAMES * self._run_length, DRAIN_MESSAGES, queue_bytes / QUEUE_BYTES_EACH)
        bundles = self.inlet.drain_bundles(max(int(most), DRAIN_FRAMES))
        messages = sum([each.messages for each in bundles])
        self._ledger.receive(messages)
        self.is_behind, self._arrival_ns = messages >= self.inlet.full_queue, time.time_ns()
        frames = self._decoded(bundles)
        self._run_length = messages // len(frames) if frames else 1
        return frames

    def _decoded(self, bundles: list[Bundle]) -> list[Frame]:
        arrived = time.monotonic()
        frames: list[Frame] = []
        for number, bundle in enumerate(bundles):
            used = self._decode_bundle(bundle, arrived, frames)
            if self._trial is not None:
                self._unread = [bundle.after(used), *bundles[number + 1 :]]
                break
        while self.intake.doubts:
            self._log.warning(*self.intake.doubts.popitem())
        return frames

    def _decode_bundle(self, bundle: Bundle, arrived: float, frames: list[Frame]) -> int:
        """Add its good frames. Returns how many messages it has used: all, unless a trial began."""
        at = next_run = 0
        while at < bundle.messages:
            frame = self._good_frame(bundle.message(at))
            if self._trial is not None:
                return at + 1
            if frame is None:
                at += 1
                continue
            for part in frame.parts():
                part.arrived = arrived
            is_due = next_run <= at <= bundle.messages - LEAST_RUN
            if is_due and self.joins_runs and self.planner.takes_runs:
                live = self.planner.live_channels
                frame = self.intake.run_from(frame, bundle, at, self._arrival_ns, live)
                next_run = at + RETRY_AFTER * (frame.messages < LEAST_RUN)
            frames.append(frame)
            at += frame.messages
        return at

    def _good_frame(self, parts: list[bytes]) -> Frame | None:
        try:
            frame = self.intake.frame(parts, self._arrival_ns)
            if self.planner.stated is None and frame.snapshots:
                self._complete_by(frame)
            else:
                require_finite(frame, self.planner.live_channels, self.planner.is_plain)
        except MessageError as error:
            topic = topic_of(parts)[:60].decode(errors="backslashreplace")
            self._ledger.reject(topic, error)
            return None
        if frame.frequency:
            self._check_tuning(frame, self.planner.setup)
        return frame

    def _complete_by(self, frame: Frame) -> None:
        """Raises MessageError."""
        planner = self.planner.completed_by(Stated.of(frame)).vetted(frame)
        if self.planner.is_stand_in and self._builder is not None:
            self._trial = _Trial(frame, planner, planner.first_plan(), self.planner)
            frame.arrived = time.monotonic()
        else:
            self.use(planner)

    def _after_the_trial(self, trial: _Trial) -> list[Frame]:
        assert self._builder is not None
        is_done, now = self._builder.is_done(trial.plan), time.monotonic()
        if not is_done and now - trial.frame.arrived < TRIAL_S:
            return []
        self._trial, trial.frame.arrived = None, now
        if (failure := trial.plan.failure) is None:
            self.use(trial.planner)
            self._unproven = None if is_done else trial
            return [trial.frame, *self._decoded(self._unread)]
        detail = f"for its {trial.frame.sensors} sensors, {failure}"
        self._ledger.reject(trial.frame.stream, MessageError(failure.cause, detail))
        return self._decoded(self._unread)

    def discard_the_rest(self) -> None:
        """Read and count what has arrived, for a node that can no longer process it."""
        deadline = time.monotonic() + DISCARD_S
        while not self.inlet.has_ended(QUIET_S) and time.monotonic() < deadline:
            self.inlet.socket.poll(10)
            self._ledger.receive(len(self.inlet.drain(DRAIN_FRAMES)))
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


def open_inlet(
    settings: FrameInputSettings,
    curve: Curve,
    lossless: bool,
    on_oversize: Callable[[], None] = lambda: None,
) -> Inlet:
    return Inlet(
        settings.input,
        bind=settings.input_bind,
        topics=settings.topic,
        curve=curve,
        max_message_bytes=settings.max_message_bytes,
        queue_messages=settings.queue_messages(lossless),
        live=not lossless,
        on_oversize=on_oversize,
    )


def _expected(planner: Planner) -> tuple[int | None, float | None, tuple[int, ...] | None, bool]:
    """The arguments of `Intake.expect`."""
    array, rate = planner.setup.array, planner.setup.front_end.sample_rate
    width = stream_width(planner.wanted.array if planner.is_stand_in else array)
    return width, rate, array.channels, planner.takes_positions
