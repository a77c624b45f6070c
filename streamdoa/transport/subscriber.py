"""Read what a node publishes."""

import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, Self

from streamdoa import limits
from streamdoa.logs import LimitedLog, log
from streamdoa.transport.curve import Curve
from streamdoa.transport.inlet import Inlet
from streamdoa.transport.link import RESULTS_ENDPOINT
from streamdoa.transport.shelf import Shelf
from streamdoa.wire.fixes import FIXES, decode_fixes
from streamdoa.wire.packing import MessageError
from streamdoa.wire.results import DOA, PACKED, STATUS, decode_last_results, decode_map
from streamdoa.wire.signals import SIGNAL, decode_signal

TOPICS = ("doa", "status", "tracks", "signal", "fixes", "starting")
_DECODERS = {SIGNAL: decode_signal, FIXES: decode_fixes}
# A node sends its status each second, and a locator its fixes. This much silence is a dead link.
SILENCE_S = 10.0
# A peer that has sent no status for this long since its handshake may be no node.
DOUBT_S = 2.5
WHICH_PORT = (
    f"give the node's --output ({RESULTS_ENDPOINT} by default), not the port that frames go to"
)
# The longest that catching up may take.
CATCH_UP_S = 0.5
# Packed results can outgrow the frame that they came from.
MAX_MESSAGE_BYTES = 1024 * limits.MIB


class Subscriber:
    """Receives what a node publishes. Iterate over it to get each message as a dict.

    Use it from one thread, and in a `with` block, which closes it.

    Args:
        endpoint: The ZeroMQ address of the node's output.
        topics: Any of "doa", "status", "tracks" and "signal", or a locator's "fixes". Packed
            results arrive one by one as "doa". A "signal" message has the array `samples`.
            "starting" comes while a node compiles.
        bind: Give True for a node that runs with `--output-connect`.
        curve: A `Curve`, for encryption.
        backlog: For a slow reader that must stay current: only about this many of each stream's
            newest results are kept waiting. Signals are never skipped.
        latest: True to take only the newest result, which is a `backlog` of 1.

    Attributes:
        skipped: The number of results that were skipped to stay current.
    """

    def __init__(
        self,
        endpoint: str = RESULTS_ENDPOINT,
        topics: Sequence[str] = ("doa",),
        *,
        bind: bool = False,
        curve: Curve | None = None,
        backlog: int | None = None,
        latest: bool = False,
    ) -> None:
        self._wanted = {topics} if isinstance(topics, str) else set(topics)
        if not self._wanted <= set(TOPICS):
            raise ValueError(f"topics must be among {', '.join(TOPICS)}, not {topics!r}")
        if curve:
            curve.check(binds=bind, connects=not bind)
        heard = self._wanted | {"status"} | ({"packed"} if "doa" in self._wanted else set())
        self._inlet = Inlet(
            endpoint,
            bind=bind,
            topics=sorted(heard),
            curve=curve,
            max_message_bytes=MAX_MESSAGE_BYTES,
            queue_messages=1000,
        )
        self._inlet.subscribe()
        self.endpoint = self._inlet.endpoint
        self._ready: deque[tuple[str, dict[str, Any]]] = deque()
        self._status_due, self._log = math.inf, LimitedLog()
        self._may_doubt = True
        self._backlog, self.skipped = 1 if latest else backlog, 0

    def __repr__(self) -> str:
        parts = [f"topics {sorted(self._wanted)} at {self.endpoint}"]
        parts += [f"{self.skipped:,} skipped"] * bool(self.skipped)
        parts += ["closed"] * self._inlet.socket.closed
        return f"<Subscriber: {', '.join(parts)}>"

    def receive(self, timeout: float | None = None) -> tuple[str, dict[str, Any]] | None:
        """Return the next (topic, message), or None if none comes within `timeout` seconds."""
        if not self._ready:
            deadline = time.monotonic() + (math.inf if timeout is None else timeout)
            self._fetch(deadline)
            while not self._ready and time.monotonic() < deadline:
                self._fetch(deadline)
        return self._ready.popleft() if self._ready else None

    def __iter__(self) -> Iterator[dict[str, Any]]:
        while message := self.receive():
            yield message[1]

    def close(self) -> None:
        """Close the socket."""
        self._inlet.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _fetch(self, deadline: float) -> None:
        messages = self._inlet.receive(min(deadline - time.monotonic(), 1.0), most=200)
        if messages and self._backlog is not None:
            messages = self._newest(messages, self._backlog)
        now = time.monotonic()
        if self._may_doubt and not messages and now > self._inlet.greeted_at + DOUBT_S:
            self._may_doubt = False
            log.warning(
                "%s answers, but sends no results or status. Unless that node is still warming "
                "up, %s",
                self.endpoint,
                WHICH_PORT,
            )
        self._may_doubt &= not messages
        if not messages and now > self._status_due:
            self._inlet.reconnect()
            self._status_due = now + SILENCE_S
        elif messages and self._status_due < math.inf:
            self._status_due = now + SILENCE_S
        for parts in messages:
            try:
                self._decode(parts[0], parts[-1], now)
            except MessageError as error:
                self._log.warning(error.cause, f"ignored a message from {self.endpoint}: {error}")

    def _newest(self, messages: list[list[bytes]], most: int) -> list[list[bytes]]:
        """Read all that waits, and keep of each stream what holds its last `most` results."""
        shelf, deadline = Shelf(most), time.monotonic() + CATCH_UP_S
        while messages:
            for parts in messages:
                shelf.add(parts)
            messages = self._inlet.drain(1000) if time.monotonic() < deadline else []
        self.skipped += shelf.skipped
        return shelf.messages()

    def _decode(self, topic: bytes, payload: bytes, now: float) -> None:
        if topic in (DOA, PACKED):
            results, skipped = decode_last_results(topic, payload, self._backlog)
            self._ready.extend([("doa", result) for result in results])
            self.skipped += skipped
            return
        if topic in (STATUS, FIXES):
            self._status_due = now + SILENCE_S
        if topic.decode() in self._wanted:
            self._ready.append((topic.decode(), _DECODERS.get(topic, decode_map)(payload)))
