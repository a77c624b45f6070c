"""A receiving socket that stays bounded, and outlasts an oversize message or a lost peer."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import zmq
from zmq.utils.monitor import parse_monitor_message

from streamdoa import limits
from streamdoa.logs import LimitedLog, log
from streamdoa.transport.connections import connections, silence_s
from streamdoa.transport.curve import Curve
from streamdoa.transport.link import HEARTBEATS, NOW, Link, can_batch
from streamdoa.wire.bundles import Bundle, bundled
from streamdoa.wire.topics import Topics

if TYPE_CHECKING:
    from streamdoa.transport.libzmq import Reader

# One read stops once it has this much. So many frames take about a millisecond to decode.
DRAIN_BYTES, DRAIN_FRAMES = 8 * limits.MIB, 256
# libzmq announces a retry at once, unless it has given the connection up for good.
RETRY_GRACE_S = 0.25
# After unsubscribing, this much silence shows the end.
QUIET_S = 0.25
# libzmq's queue is short. While messages flow, a read that has emptied a full one waits for more.
FLOWING_S, REFILL_MS = 0.005, 1
_HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_LIVE = HEARTBEATS | {zmq.RCVBUF: 512 << 10}
_EVENTS = zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_HANDSHAKE_SUCCEEDED


class Inlet:
    """Receives `Topics`. It is an XSUB, since a SUB that unsubscribes discards what has arrived.

    `live` is for a reader that never pauses. It adds heartbeats, to which a full queue would pass
    for a dead peer, and it keeps the kernel from hoarding seconds of small frames.
    """

    def __init__(
        self,
        endpoint: str,
        *,
        bind: bool = False,
        topics: Sequence[str] = (),
        curve: Curve | None = None,
        max_message_bytes: int = limits.MAX_MESSAGE_MIB * limits.MIB,
        queue_messages: int = 16,
        live: bool = False,
        on_oversize: Callable[[], None] = lambda: None,
    ) -> None:
        options = {zmq.MAXMSGSIZE: max_message_bytes, zmq.RCVHWM: queue_messages}
        options[zmq.RCVTIMEO] = REFILL_MS
        self._link = Link(zmq.XSUB, endpoint, bind, curve, options | (_LIVE if live else {}))
        self.socket, self._on_oversize = self._link.socket, on_oversize
        self._topics, self._has_warned_of_topic = Topics(topics), False
        self._busy_at = math.inf
        self._reader: Reader | None = None
        # libzmq stops filling a queue at anything from half its length on.
        self.full_queue = min(queue_messages, DRAIN_FRAMES) // 2 + 1
        self.events = self.socket.get_monitor_socket(_EVENTS | _HANDSHAKE_FAILURES)
        self._poller = zmq.Poller()
        self._poller.register(self.socket, zmq.POLLIN)
        self._poller.register(self.events, zmq.POLLIN)
        self.revive_at, self.greeted_at, self._log = math.inf, math.inf, LimitedLog(30)
        if bind:  # Now, so that a port in use is reported before a long warm-up.
            self._open()

    @property
    def endpoint(self) -> str:
        return self._link.endpoint

    def subscribe(self) -> None:
        for topic in self._topics.subscriptions:
            self.socket.send(b"\1" + topic)
        if not self._link.binds:
            self._open()

    def unsubscribe(self) -> None:
        """Ask the senders to stop. What they have already sent can be read until `has_ended`."""
        for topic in self._topics.subscriptions:
            self.socket.send(b"\0" + topic)
        self._busy_at = time.monotonic()

    def has_ended(self, quiet_s: float = QUIET_S) -> bool:
        now = time.monotonic()
        if self.socket.poll(0):
            self._busy_at = now
            return False
        if now - self._busy_at < quiet_s:
            return False
        with connections(self.endpoint, self._link.binds) as senders:  # A large one takes a while.
            return all(silence_s(sender) >= quiet_s for sender in senders)

    def batch_reads(self) -> None:
        """Have `drain_bundles` use a kernel, if it can. Any thread may call it. It loads Numba."""
        if self._reader is None and can_batch():
            from streamdoa.transport.libzmq import Reader

            self._reader = Reader()

    def drain(self, most: int) -> list[list[bytes]]:
        """The messages that are waiting now."""
        if messages := self._read_singly(most):
            self._busy_at = time.monotonic()
        return messages if self._topics.takes_all else self._wanted(messages)

    def drain_bundles(self, most: int) -> list[Bundle]:
        """As `drain`, for a reader of many small messages."""
        if self._reader is None:
            return bundled(self.drain(most))
        if bundles := self._read_in_batches(self._reader, most):
            self._busy_at = time.monotonic()
        topics = self._topics
        if topics.takes_all or all(each.head and each.head[0] in topics for each in bundles):
            return bundles
        return bundled(self._wanted([parts for each in bundles for parts in each]))

    def drain_with_peers(self, most: int) -> list[tuple[tuple[str, int], list[bytes]]]:
        """As `drain`, with the host that sent each and its connection's number. It is slower."""
        found = []
        with suppress(zmq.Again):
            for _ in range(most):
                frames = self.socket.recv_multipart(NOW, copy=False)
                if (topic := frames[0].bytes) in self._topics:
                    found.append((self._peer_of(frames[-1]), [topic, frames[-1].bytes]))
        return found

    def receive(self, timeout_s: float, most: int = 1000) -> list[list[bytes]]:
        """Wait for messages. For callers with no poll loop of their own."""
        wait = min(timeout_s, self.revive_at - time.monotonic())
        ready = dict(self._poller.poll(math.ceil(1000 * max(wait, 0))))
        if self.events in ready or self.revive_at < math.inf:
            self.maintain()
        return self.drain(most) if self.socket in ready else []

    def maintain(self) -> None:
        """Call when `events` is readable, and when `revive_at` has come."""
        while self.events.poll(0):
            self._note(parse_monitor_message(self.events.recv_multipart())["event"])
        # Reconnecting discards the queue, so what came before the fault is read first.
        if time.monotonic() >= self.revive_at and not self.socket.poll(0):
            if self.greeted_at < math.inf:
                self._on_oversize()
            self.reconnect()

    def reconnect(self) -> None:
        self.revive_at = self.greeted_at = math.inf
        if not self._link.binds:
            self.socket.disconnect(self.endpoint)
            self.socket.connect(self.endpoint)

    def close(self) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
            self.events.close(0)
            self._link.close()
        if self._reader is not None:
            self._reader.release()

    def _read_singly(self, most: int) -> list[list[bytes]]:
        messages: list[list[bytes]] = []
        size, receive = 0, self.socket.recv
        with suppress(zmq.Again):
            while len(messages) < most and size < DRAIN_BYTES:
                part = receive(NOW, False)
                messages.append(self._with_the_rest([part.bytes], part.more))
                size += len(messages[-1][-1])
        return messages

    def _with_the_rest(self, parts: list[bytes], has_more: bool) -> list[bytes]:
        while has_more:
            part = self.socket.recv(NOW, False)
            has_more = part.more
            if len(parts) <= limits.MAX_PARTS:  # One too many is proof enough.
                parts.append(part.bytes)
        return parts

    def _read_in_batches(self, reader: "Reader", most: int) -> list[Bundle]:
        is_flowing = time.monotonic() - self._busy_at < FLOWING_S
        if not reader.read(self.socket.underlying, most, self.full_queue if is_flowing else most):
            return reader.take()
        # Large messages seldom come alone, and pyzmq reads them with one copy fewer.
        held = self._with_the_rest(reader.held(), bool(self.socket.rcvmore))
        is_enough = len(held[-1]) >= DRAIN_BYTES
        others = [] if is_enough else self._read_singly(most - reader.messages - 1)
        return reader.take() + bundled([held, *others])

    def _wanted(self, messages: list[list[bytes]]) -> list[list[bytes]]:
        wanted = [parts for parts in messages if parts[0] in self._topics]
        if len(wanted) < len(messages) and not self._has_warned_of_topic:
            self._has_warned_of_topic = True
            other = next(parts[0] for parts in messages if parts[0] not in self._topics)
            log.warning(
                "ignoring the topic '%s'. ZeroMQ sends every topic that starts as ours does, so "
                "it loads this link, and an oversize message of it breaks the link: rename one",
                other[:60].decode(errors="backslashreplace"),
            )
        return wanted

    def _peer_of(self, frame: zmq.Frame) -> tuple[str, int]:
        try:
            is_tcp = self.endpoint.startswith("tcp://")
            host = str(frame.get("Peer-Address")) if is_tcp else self.endpoint
            return host, int(frame.get(zmq.SRCFD))
        except zmq.ZMQError:  # Not every system tells.
            return self.endpoint, 0

    def _open(self) -> None:
        try:
            self._link.open()
        except Exception:
            self.close()
            raise

    def _note(self, event: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.greeted_at = time.monotonic()
        elif event == zmq.EVENT_CONNECT_RETRIED:
            self.revive_at = self.greeted_at = math.inf
        elif event == zmq.EVENT_DISCONNECTED and not self._link.binds:
            self.revive_at = time.monotonic() + RETRY_GRACE_S
        elif event & _HANDSHAKE_FAILURES:
            self._log.warning(
                "handshake",
                f"no handshake on {self.endpoint}: the other end is not a ZeroMQ publisher "
                "(a node's --input is none: are input and output swapped?), "
                "or the two do not agree on CURVE keys",
            )
