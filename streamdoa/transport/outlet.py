"""An XPUB socket: a PUB that knows its subscribers, and can wait for them."""

import math
import socket
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress

import zmq

from streamdoa.logs import log
from streamdoa.transport.connections import can_see_connections, connections, unread_bytes
from streamdoa.transport.curve import Curve
from streamdoa.transport.link import HEARTBEATS, MORE, NOW, Link, can_batch

# A lossless send returns this often, so that its caller can look up.
SEND_PATIENCE_MS = 50
# Subscriptions are all that peers send, and they are short.
MAX_SUBSCRIPTION_BYTES = 4096
# Smaller payloads are bounded well enough by their number.
WEIGHED_BYTES = 32 << 10
# libzmq takes a moment to free the queue of a subscriber who was cut off.
RELEASE_S = 0.5
# libzmq's timers count whole milliseconds. One that ended early would pass for a delivery.
LINGER_MARGIN_MS = 3
# From this many payloads on, a kernel sends them quicker than pyzmq does.
LEAST_BATCH = 8
# pyzmq's own `send` first handles options that are not used here.
_send = zmq.backend.Socket.send


class Outlet:
    """Drops messages for a subscriber whose queue is full, or if `lossless` waits for it.

    libzmq counts messages. With `queue_bytes`, `send_all` also cuts off a subscriber for whom that
    much waits in large ones.
    """

    def __init__(
        self,
        endpoint: str,
        *,
        bind: bool = True,
        lossless: bool = False,
        queue_messages: int = 1000,
        queue_bytes: int | None = None,
        curve: Curve | None = None,
        heartbeats: bool = False,
    ) -> None:
        options = {
            zmq.SNDHWM: queue_messages,
            zmq.XPUB_NODROP: lossless,
            zmq.XPUB_VERBOSER: True,
            zmq.SNDTIMEO: SEND_PATIENCE_MS,
            zmq.MAXMSGSIZE: MAX_SUBSCRIPTION_BYTES,
        }
        self._link = Link(
            zmq.XPUB, endpoint, bind, curve, options | (HEARTBEATS if heartbeats else {})
        )
        try:
            self._link.open()
        except Exception:
            self._link.close()
            raise
        self.socket, self.endpoint = self._link.socket, self._link.endpoint
        self._lossless, self._queue_bytes = lossless, queue_bytes
        self._subscriptions: Counter[bytes] = Counter()
        self._queued: deque[tuple[zmq.MessageTracker, int]] = deque()
        self._queued_bytes, self._cut_at = 0, -math.inf
        self._send_batch: Callable[[int, bytes, list[bytes]], int] | None = None
        if not can_see_connections():
            self._warn_of_unenforced_limits()

    def batch_sends(self) -> None:
        """Have `send_all` use a kernel, if it can. Any thread may call it. It loads Numba."""
        if can_batch():
            from streamdoa.transport.libzmq import send_all

            self._send_batch = send_all

    def send(self, parts: list[bytes]) -> bool:
        """False if a lossless subscriber is still full, and nothing was sent."""
        try:
            for part in parts[:-1]:
                _send(self.socket, part, MORE)
            _send(self.socket, parts[-1])
        except zmq.Again:
            return False
        return True

    def send_all(
        self, topic: bytes, payloads: list[bytes], weighed_from: int = WEIGHED_BYTES
    ) -> int:
        """How many went out before a lossless subscriber was full."""
        is_many = len(payloads) >= LEAST_BATCH
        if self._send_batch and is_many and max(map(len, payloads)) < weighed_from:
            return self._send_batch(self.socket.underlying, topic, payloads)
        target, budget = self.socket, self._queue_bytes
        for sent, payload in enumerate(payloads):
            if budget and len(payload) >= weighed_from:
                self._send_weighed(topic, payload, budget)
                continue
            try:
                _send(target, topic, MORE)
            except zmq.Again:
                return sent
            _send(target, payload)
        return len(payloads)

    def subscriptions(self, topic: bytes | None = None) -> int:
        """How many there are now, or how many name this topic.

        Call it regularly: unread notices pile up.
        """
        counts = self._subscriptions
        try:
            for _ in range(10_000):
                notice = self.socket.recv(NOW)
                counts[notice[1:]] += {b"\1": 1, b"\0": -1}.get(notice[:1], 0)
                if counts[notice[1:]] <= 0:
                    del counts[notice[1:]]
        except zmq.Again:
            pass
        return counts.total() if topic is None else counts[topic]

    def wait_for_subscribers(self, count: int = 1, timeout_s: float | None = None) -> bool:
        deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while self.subscriptions() < count:
            remaining = deadline - time.monotonic()
            if remaining <= 0:
                return False
            self.socket.poll(math.ceil(1000 * min(remaining, 1)))
        return True

    def close(self, linger_ms: int = 0) -> bool:
        """Wait up to `linger_ms` for queued messages to leave, or with -1 for all. Did they?"""
        deadline = time.monotonic() + (math.inf if linger_ms < 0 else linger_ms / 1000)
        linger_ms += LINGER_MARGIN_MS * (linger_ms > 0)
        if not (self._lossless and self.endpoint.startswith("ipc://")) or self.socket.closed:
            self._link.close(linger_ms)
            return time.monotonic() < deadline
        # Over ipc, a busy libzmq reader drops what the kernel holds for it once we hang up.
        with connections(self.endpoint, self._link.binds) as held_open:
            self._link.close(linger_ms)
            while any(map(unread_bytes, held_open)) and time.monotonic() < deadline:
                time.sleep(0.01)
        return time.monotonic() < deadline

    def _warn_of_unenforced_limits(self) -> None:
        if self._queue_bytes and self._link.binds:
            log.warning(
                "only on Linux is a slow subscriber cut off: its queue has no limit in bytes"
            )
        if self._lossless and self.endpoint.startswith("ipc://"):
            log.warning("only on Linux is ipc:// lossless to the last message: use tcp://")

    def _send_weighed(self, topic: bytes, payload: bytes, budget: int) -> None:
        while self._queued and self._queued[0][0].done:
            self._queued_bytes -= self._queued.popleft()[1]
        if self._queued_bytes > budget:
            if not self._link.binds:  # Its one queue outlives any connection.
                return
            self._cut_off_the_slowest()
        frame = zmq.Frame(payload, track=True, copy=False)
        self.socket.send(topic, MORE)
        if tracker := self.socket.send(frame, copy=False, track=True):
            self._queued.append((tracker, len(payload)))
            self._queued_bytes += len(payload)

    def _cut_off_the_slowest(self) -> None:
        if time.monotonic() < self._cut_at + RELEASE_S:
            return
        self._cut_at = time.monotonic()
        with connections(self.endpoint, accepted=True) as subscribers, suppress(OSError):
            if subscribers:
                max(subscribers, key=unread_bytes).shutdown(socket.SHUT_RDWR)
                log.warning("cut off a subscriber that was %d MiB behind", self._queued_bytes >> 20)
