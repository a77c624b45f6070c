"""The node's loop. One thread owns the sockets and the ledger; workers only compute."""

import math
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any

import msgpack
import zmq

from streamdoa import limits
from streamdoa.errors import ServiceError
from streamdoa.inputs.devices.gpsd import Gpsd
from streamdoa.logs import log
from streamdoa.node.backlog import Backlog
from streamdoa.node.builder import Builder
from streamdoa.node.causes import Causes
from streamdoa.node.holding import Holding
from streamdoa.node.in_force import InForce, checked_planner
from streamdoa.node.jobs import JobRunner
from streamdoa.node.ledger import Ledger
from streamdoa.node.lone import LoneSnapshots
from streamdoa.node.metrics import MetricsServer, Report
from streamdoa.node.notify import Notifier
from streamdoa.node.pool import MAX_JOB_RESULTS, Pool
from streamdoa.node.receiver import Receiver
from streamdoa.node.scope import Scope
from streamdoa.node.sender import Sender, open_outlet
from streamdoa.node.separating import Separating
from streamdoa.node.setup_watch import SetupWatch
from streamdoa.node.starting import announcing_the_start
from streamdoa.node.status import StatusMaker, summary
from streamdoa.node.whereabouts import Whereabouts
from streamdoa.pipeline.completion import Stated
from streamdoa.pipeline.estimators import AnyEstimator
from streamdoa.pipeline.plan import Plan
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.setup import Setup
from streamdoa.separation.separator import warm_up_for
from streamdoa.settings.declare import plain_values
from streamdoa.settings.service import FrameInputSettings, NodeSettings
from streamdoa.transport.curve import Curve
from streamdoa.wire.channels import require_channels
from streamdoa.wire.frames import Frame
from streamdoa.wire.results import STATUS
from streamdoa.wire.samples import SampleType

TICK_S = 0.1
# The longest spell of reading while finished results may be waiting.
KEEP_UP_S = 0.01
# Jobs take milliseconds. After the first of these the node is unhealthy; at the second it exits.
STALL_S, HANG_S = 5.0, 30.0
# At shutdown: how long a lossy node goes on reading, and waits for a subscriber that reads nothing.
FINAL_READ_S, SHUTDOWN_PATIENCE_S, LINGER_S = 0.25, 5.0, 2.0
# And how long a lossless one waits for a build: a small board takes minutes to compile.
LOSSLESS_BUILD_S = 600.0
# A lossless node reads on while less than this waits. More would only lengthen its shutdown.
LOSSLESS_QUEUE_BYTES = 2 * limits.MIB


class Node:
    """Binds its sockets when made. `run` serves until `stop` is called, from any thread."""

    def __init__(
        self,
        setup: Setup,
        source: FrameInputSettings,
        settings: NodeSettings,
        curve: Curve | None = None,
        input_is_private: bool = False,
    ) -> None:
        planner, self._source, self._settings = checked_planner(setup), source, settings
        self._ledger, self._notifier, self._builder = Ledger(), Notifier(), Builder(self._wake)
        self._stop_requested = False
        self._batching: threading.Thread | None = None
        with ExitStack() as stack:
            self._wakeup_reader, self._wakeup_writer = map(stack.enter_context, socket.socketpair())
            self._wakeup_writer.setblocking(False)
            self._outlet = stack.enter_context(closing(open_outlet(settings, curve)))
            input_curve = Curve() if input_is_private or curve is None else curve
            self._receiver = Receiver(
                source, planner, input_curve, self._ledger, settings.lossless, self._builder
            )
            stack.callback(self._receiver.inlet.close)
            # Packed results and signals both go by single frames.
            is_by_frame = settings.packed or settings.separate
            self._receiver.joins_runs = source.input_format == "frame" and not is_by_frame
            self._metrics = None
            if settings.metrics_port is not None:
                server = MetricsServer(settings.metrics_host, settings.metrics_port)
                self._metrics = stack.enter_context(closing(server))
            gpsd = stack.enter_context(closing(Gpsd(settings.gpsd))) if settings.gpsd else None
            self._resources = stack.pop_all()
        self.input, self.output = self._receiver.inlet.endpoint, self._outlet.endpoint
        self._holding = Holding(self._builder, self._ledger, settings.separate)
        self._backlog = Backlog(self._ledger, self._holding)
        self._separating = (
            Separating(settings, self._builder, self._wake) if settings.separate else None
        )
        self._sender = Sender(
            self._outlet, self._ledger, settings.packed, settings.acceleration, self._separating
        )
        self._last_frame: float | None = None
        self._tuning: tuple[float | None, float | None] = None, None  # That frame's.
        self._lone = LoneSnapshots(settings.tracks)
        self._scope, self._causes = Scope(), Causes()
        if separating := self._separating:
            self._resources.callback(separating.end)
            self.watch_for("separation", lambda: separating.trouble)
        self._whereabouts = Whereabouts(
            gpsd, self._receiver.intake.outside, self._backlog.segmenter
        )
        self._whereabouts.prepare(planner.setup.array)
        self.watch_for("location", self._whereabouts.location_trouble)
        self.watch_for("heading", self._whereabouts.heading_trouble)
        self._watch = SetupWatch(self._builder)
        self._reloads: deque[tuple[Planner, AnyEstimator]] = deque()

    def stop(self) -> None:
        self._stop_requested = True
        self._wake()

    @property
    def received(self) -> int:
        return self._ledger.received

    def watch_for(self, cause: str, trouble: Callable[[], str]) -> None:
        """The status repeats what `trouble` says, unless that is nothing."""
        self._causes.watched[cause] = trouble

    def check_stream(self, kind: SampleType, sample_rate: float | None, channels: int) -> None:
        """Raises MessageError if every frame of such a stream would be rejected."""
        require_channels(self._planner.setup.array.channels or (0,), channels)
        self._planner.completed_by(Stated(self._planner.array.sensors, kind, sample_rate)).warm_up()

    def reload(self, setup: Setup) -> None:
        """Prepare on the caller's thread; the loop then swaps.

        Raises InputError, changing nothing.
        """
        with self._builder.giving_way():
            planner = checked_planner(setup, self._stated_for(setup))
            self._reloads.append((planner, self._warmed(planner)))
        self._wake()

    def _stated_for(self, setup: Setup) -> Stated | None:
        """What the frames have told, if new settings need it and would read them alike."""
        planner, (rate, frequency) = self._planner, self._tuning
        if setup.array.sensors or planner.wanted.array.channels or planner.stated is None:
            return None
        return planner.stated._replace(sample_rate=rate, frequency=frequency)

    def warm_up(self) -> None:
        """Build the estimator and compile its kernel. `run` must come after."""
        self._notifier.send("STATUS=Warming up")
        started = time.monotonic()
        try:
            with announcing_the_start(self._outlet):
                self._in_force = InForce(self._planner, self._warmed(self._planner))
        except BaseException:
            self._resources.close()
            raise
        log.info("warmed up the kernel in %.1f s", time.monotonic() - started)

    def _warmed(self, planner: Planner) -> AnyEstimator:
        estimator = planner.warm_up()
        if self._separating:
            warm_up_for(estimator, self._settings.look_ahead)
        return estimator

    def run(self) -> None:
        settings = self._settings
        with self._resources:
            runner = JobRunner(settings.packed, settings.tracks or settings.separate, settings.name)
            self._pool = Pool(runner, settings.worker_count(), self._wake)
            self._resources.callback(self._pool.close)
            self._receiver.inlet.subscribe()
            self._status = StatusMaker(settings.stale_after)
            self._announce()
            self._begin_batching()
            self._serve()
            self._finish()

    def _serve(self) -> None:
        inlet, poller, next_tick = self._receiver.inlet, zmq.Poller(), 0.0
        poller.register(self._wakeup_reader, zmq.POLLIN)
        wakeup, reading = self._wakeup_reader.fileno(), False
        while not self._stop_requested:
            if self._reloads and not self._receiver.is_waiting:
                self._swap(*self._reloads.popleft())
                log.info("reloaded the settings")
            now = time.monotonic()
            if now >= next_tick:
                next_tick = now + min(TICK_S, self._notifier.watchdog_s / 4)
                self._tick(now)
            if reading != self._wants_input():
                reading = not reading
                self._receiver.intake.forget_pace()
                poller.register(inlet.socket, zmq.POLLIN if reading else 0)
            wait_ms = 0 if self._sender.is_blocked else math.ceil(1000 * (next_tick - now))
            for ready, _ in poller.poll(wait_ms):
                if ready == wakeup:
                    self._wakeup_reader.recv(4096)
                else:
                    self._receive()
            self._advance()
            if self._receiver.is_behind and not self._settings.lossless:
                self._keep_up()
                self._advance()

    @property
    def _planner(self) -> Planner:
        return self._receiver.planner

    def _swap(self, planner: Planner, estimator: AnyEstimator) -> None:
        self._receiver.use(planner)
        self._whereabouts.prepare(planner.setup.array)
        self._in_force.set(planner, estimator)
        self._scope, self._watch = Scope(), SetupWatch(self._builder)
        self._begin_batching()

    def _begin_batching(self) -> None:
        """The sockets' kernels compile beside the loop. Plain pyzmq serves until they are ready."""

        def batch() -> None:
            with self._builder.giving_way():
                self._receiver.inlet.batch_reads()
                self._outlet.batch_sends()

        if self._batching is None and self._receiver.joins_runs and self._planner.takes_runs:
            self._batching = threading.Thread(target=batch, name="batching")
            self._batching.start()

    def _finish(self) -> None:
        """Finish what the senders have already let go of, and say goodbye."""
        self._notifier.send("STOPPING=1")
        self._receiver.inlet.unsubscribe()
        self._sender.last_progress = self._stopped_at = time.monotonic()
        self._drain()
        self._receiver.discard_the_rest()
        self._ledger.drop("shutdown", self._ledger.pending)
        totals = self._totals(time.monotonic(), "stopped")
        self._sender.send_tracks()
        farewell = [STATUS, msgpack.packb(self._status_message(totals))]
        deadline = time.monotonic() + (0 if self._has_given_up() else SHUTDOWN_PATIENCE_S)
        while not (taken := self._outlet.send(farewell)) and time.monotonic() < deadline:
            pass
        log.info("stopped: %s", summary(totals))
        patient = self._settings.lossless and taken and not self._has_given_up()
        if not self._outlet.close(int(1000 * (HANG_S if patient else LINGER_S))):
            log.warning("a subscriber has not taken its last results, so they are lost")

    def _drain(self) -> None:
        inlet = self._receiver.inlet
        read_until = time.monotonic() + (math.inf if self._settings.lossless else FINAL_READ_S)
        self._wakeup_reader.settimeout(0.02)
        while not self._has_given_up():
            reading = time.monotonic() < read_until and not inlet.has_ended()
            is_done = not reading and not self._ledger.pending
            if is_done and (self._separating is None or self._separating.end()):
                return
            if has_input := reading and self._wants_input() and inlet.socket.poll(0):
                self._receiver.intake.forget_pace()
                self._receive()
            self._advance()
            self._report(time.monotonic(), "stopping")
            if not has_input and not self._sender.is_blocked:
                with suppress(TimeoutError):
                    self._wakeup_reader.recv(4096)

    def _has_given_up(self) -> bool:
        now = time.monotonic()
        is_held_up = self._sender.is_blocked or self._sender.has_unsent_signals
        is_unheard = is_held_up and now - self._sender.last_progress > SHUTDOWN_PATIENCE_S
        waited = min(self._builder.busy_for(now), now - self._stopped_at)
        return is_unheard or waited > (LOSSLESS_BUILD_S if self._settings.lossless else HANG_S)

    def _wants_input(self) -> bool:
        limit = min(LOSSLESS_QUEUE_BYTES, self._max_queue_bytes)
        has_room = self._backlog.bytes < limit and self._holding.bytes < self._max_queue_bytes
        has_room &= self._separating is None or self._separating.has_room
        return (has_room or not self._settings.lossless) and not self._receiver.is_waiting

    @property
    def _max_queue_bytes(self) -> float:
        return self._settings.max_queue_mib * limits.MIB

    def _receive(self) -> None:
        self._whereabouts.prepare(self._planner.setup.array)
        if frames := self._receiver.receive(self._max_queue_bytes):
            planner, last = self._planner, frames[-1]
            # Before any answer, which a reload may follow at once.
            self._last_frame, self._tuning = last.arrived, (last.sample_rate, last.frequency)
            if not self._answered_at_once(frames[0], planner):
                for frame in frames:
                    self._backlog.append(frame, planner)
            self._whereabouts.look_at(frames, planner.setup.array)
            self._scope.offer(frames)
        if self._backlog.bytes > self._max_queue_bytes and not self._settings.lossless:
            self._backlog.drop_down_to(self._max_queue_bytes)

    def _answered_at_once(self, frame: Frame, planner: Planner) -> bool:
        is_alone = self._receiver.joins_runs and self._ledger.pending == 1
        if not (is_alone and (job := self._lone.finished_job(frame, planner))):
            return False
        self._sender.send(job)
        self._watch.offer(job.segments, planner)
        return True

    def _keep_up(self) -> None:
        """Read on while workers compute: what waits in the sockets ages unseen."""
        self._receiver.is_behind = False
        deadline = time.monotonic() + KEEP_UP_S
        socket = self._receiver.inlet.socket
        while time.monotonic() < deadline and self._wants_input() and socket.poll(1):
            self._receive()

    def _advance(self) -> None:
        """Move work along, from the output backwards, until nothing more can move."""
        backlog, pool, sender = self._backlog, self._pool, self._sender
        sender.resume()
        sender.send_signals()
        self._send_finished()
        if self._receiver.is_waiting:
            self._receive()
        if not self._settings.lossless:
            self._drop_the_oldest()
        backlog.release()
        while len(backlog) and pool.has_room():
            if segments := backlog.take(MAX_JOB_RESULTS, pool.job_seconds()):
                pool.submit(segments, more_waiting=len(backlog) > 0)
                self._watch.offer(segments, self._planner)
        self._send_finished()

    def _drop_the_oldest(self) -> None:
        arrived = time.monotonic() - self._settings.max_age
        self._backlog.drop_older_than(arrived)
        if self._holding.bytes:
            self._holding.drop_older_than(arrived)
            self._holding.drop_down_to(self._max_queue_bytes - self._backlog.bytes)

    def _send_finished(self) -> None:
        while not self._sender.is_blocked and (job := self._pool.finished()):
            self._sender.send(job)
            if any(failure.cause == "internal" for failure in job.failures.values()):
                self._check_estimator()

    def _check_estimator(self) -> None:
        """A worker raised. If that was not the frame's doing, carrying on would only hide it."""
        try:
            self._in_force.estimator.warm_up()
        except Exception as error:
            raise ServiceError(f"the estimator has stopped working: {error!r}") from None

    def _tick(self, now: float) -> None:
        self._receiver.inlet.maintain()
        self._in_force.follow(self._planner)
        self._sender.send_tracks()
        self._report(now, "running")

    def _report(self, now: float, state: str) -> None:
        stuck = self._pool.stuck_for(now)
        if stuck > HANG_S:
            raise ServiceError(f"a worker has hung for {stuck:.0f} s")
        if stuck > min(STALL_S, self._notifier.watchdog_s / 2):
            state = "stalled"
        else:
            self._notifier.alive()
        if is_due := self._status.is_due(now):
            looks = self._scope.looks(self._plan_in_force)
            dead, building_s = self._planner.array.dead_channels, self._builder.busy_for(now)
            self._causes.update(self._ledger, looks, dead, building_s, self._watch.cause)
        if self._metrics is not None:
            self._metrics.report = Report.of(now, self._totals(now, state), self._ledger)
        if is_due:
            totals = self._totals(now, state)
            message = self._status_message(totals) | {"signal": looks}
            self._outlet.subscriptions()
            self._outlet.send([STATUS, msgpack.packb(message)])
            self._notifier.send(f"STATUS={summary(totals)}")
            if state == "stopping":
                self._notifier.extend_timeout(HANG_S)

    def _plan_in_force(self, frame: Frame) -> Plan:
        plan = self._planner.plan_for(frame)
        found = self._backlog.segmenter.found_offsets(frame)
        return plan if plan.finding is None else plan.finding.plan_with(found)

    def _totals(self, now: float, state: str) -> dict[str, Any]:
        intake = self._receiver.intake
        return (
            self._ledger.totals()
            | self._status.freshness(now, self._last_frame)
            | {
                "state": state,
                "causes": self._causes.current,
                "queue_bytes": self._backlog.bytes + self._holding.bytes,
                "missed": intake.missed,
                "repeated": intake.repeated,
                "restarts": intake.restarts,
                "gaps": intake.gaps,
                "resets": self._backlog.segmenter.resets,
                "discarded_snapshots": self._backlog.segmenter.discarded,
            }
            | (self._separating.totals() if self._separating else {})
        )

    def _status_message(self, totals: dict[str, Any]) -> dict[str, Any]:
        sockets = {"input": self.input, "output": self.output}
        service = plain_values(self._source, self._settings) | sockets
        settings = self._in_force.described() | service | {"workers": self._settings.worker_count()}
        in_force = {"settings": settings, "array": self._in_force.array_line}
        return self._status.message(totals, self._ledger) | in_force

    def _announce(self) -> None:
        if self._metrics is not None:
            totals, host = self._totals(0, "running"), self._settings.metrics_host
            self._metrics.report = Report.of(time.monotonic(), totals, self._ledger)
            log.info("metrics on http://%s:%d/metrics", host, self._metrics.port)
        array = self._in_force.summary()
        log.info("ready: %s; frames from %s, results on %s", array, self.input, self.output)
        self._notifier.send("READY=1")

    def _wake(self) -> None:
        with suppress(OSError):  # Full, so the loop will wake anyway, or closed.
            self._wakeup_writer.send(b"!")
