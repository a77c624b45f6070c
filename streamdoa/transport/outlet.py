"""An XPUB socket: a PUB that knows its subscribers, and can wait for them."""

import math
import time

import zmq

from streamdoa.transport.curve import Curve
from streamdoa.transport.link import HEARTBEATS, MORE, NOW, Link

# A lossless send returns this often, so that its caller can look up.
SEND_PATIENCE_MS = 50
# Subscriptions are all that peers send, and they are short.
MAX_SUBSCRIPTION_BYTES = 4096


class Outlet:
    """Drops messages for a subscriber whose queue is full, or if `lossless` waits for it."""

    def __init__(
        self,
        endpoint: str,
        *,
        bind: bool = True,
        lossless: bool = False,
        queue_messages: int = 1000,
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
        self._subscriptions = 0

    def send(self, parts: list[bytes]) -> bool:
        """False if a lossless subscriber is still full, and nothing was sent."""
        try:
            for part in parts[:-1]:
                self.socket.send(part, MORE)
            self.socket.send(parts[-1])
        except zmq.Again:
            return False
        return True

    def send_all(self, topic: bytes, payloads: list[bytes]) -> int:
        """How many went out before a lossless subscriber was full."""
        # pyzmq's own `send` first handles options that are not used here.
        send, socket = zmq.backend.Socket.send, self.socket
        for sent, payload in enumerate(payloads):
            try:
                send(socket, topic, MORE)
            except zmq.Again:
                return sent
            send(socket, payload)
        return len(payloads)

    def subscriptions(self) -> int:
        """How many there are now. Call it regularly: unread notices pile up."""
        try:
            for _ in range(10_000):
                self._subscriptions += {b"\1": 1, b"\0": -1}.get(self.socket.recv(NOW)[:1], 0)
        except zmq.Again:
            pass
        return self._subscriptions

    def wait_for_subscribers(self, count: int = 1, timeout_s: float | None = None) -> bool:
        deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while self.subscriptions() < count:
            remaining = deadline - time.monotonic()
            if remaining <= 0:
                return False
            self.socket.poll(math.ceil(1000 * min(remaining, 1)))
        return True

    def close(self, linger_ms: int = 0) -> None:
        self._link.close(linger_ms)
