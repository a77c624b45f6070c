"""Send to another program's plain TCP or UDP port, which may be slow, absent or back again."""

import re
import socket
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Self

from streamdoa.logs import log
from streamdoa.transport.link import is_loopback

RETRY_S, CONNECT_S, WAIT_S = 1.0, 3.0, 0.2
# What waits in the kernel grows old there, so it gets little room.
BUFFER_BYTES = 16384
# A machine that vanished without closing is given up after this long.
GIVE_UP_MS = 30_000


class Address(NamedTuple):
    protocol: str
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        host = r"\[([\da-f:.]+(?:%\w+)?)\]|((?:[\w-]{1,63}\.?)(?:(?<=\.)[\w-]{1,63}\.?)*)"
        found = re.fullmatch(rf"(udp|tcp)://(?:{host}):(\d{{1,5}})", text.strip(), re.I | re.A)
        if not found or not 0 < int(found[4]) < 65536:
            raise ValueError("an address such as udp://127.0.0.1:4242 or tcp://127.0.0.1:8087")
        return cls(found[1].lower(), found[2] or found[3], int(found[4]))

    def __str__(self) -> str:
        return (
            f"{self.protocol}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"
        )


class Peer:
    """Sends from a thread of its own, and holds only the newest offer.

    `trouble` says why messages do not arrive now, as far as can be told.
    """

    def __init__(self, address: Address) -> None:
        self.address = address
        self.trouble: str | None = None
        self._offer: Sequence[bytes] = ()
        self._changed, self._closing = threading.Condition(), threading.Event()
        if not is_loopback(address.host):
            log.warning("what goes to %s crosses the network without encryption", address)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def offer(self, messages: Sequence[bytes]) -> None:
        """Replaces those that have not left yet. Over UDP each is a datagram."""
        with self._changed:
            self._offer = messages
            self._changed.notify()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2 * WAIT_S)  # Looking a name up cannot be interrupted.

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                with self._connect() as connection:
                    self._serve(connection)
            except OSError as error:
                reason = error.strerror or str(error)
                self.trouble = f"cannot send to {self.address} ({reason}); trying again"
                self._closing.wait(RETRY_S)

    def _connect(self) -> socket.socket:
        protocol, host, port = self.address
        if protocol == "tcp":
            connection = socket.create_connection((host, port), CONNECT_S)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, BUFFER_BYTES)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if option := getattr(socket, "TCP_USER_TIMEOUT", None):
                connection.setsockopt(socket.IPPROTO_TCP, option, GIVE_UP_MS)
            return connection
        # UDP cannot try one address after another, and most listeners have only IPv4.
        choices = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        family, kind, _, _, target = min(choices, key=lambda each: each[0] != socket.AF_INET)
        connection = socket.socket(family, kind)
        try:
            connection.connect(target)  # So that we hear of a closed port.
        except OSError:
            connection.close()
            raise
        return connection

    def _serve(self, connection: socket.socket) -> None:
        # Only a datagram that was not refused shows that a UDP port is open.
        is_tried = self.address.protocol == "tcp"
        while not self._closing.is_set():
            with self._changed:
                self._changed.wait_for(lambda: self._offer, WAIT_S)
                messages, self._offer = self._offer, ()
            self._discard_replies(connection)
            if is_tried:
                self.trouble = None
            for message in messages:
                is_tried = True
                if not self._send_promptly(connection, message):
                    break  # The rest are old by now.

    def _discard_replies(self, connection: socket.socket) -> None:
        """A TAK server sends its clients everyone's events."""
        connection.setblocking(False)
        with suppress(BlockingIOError):
            if not connection.recv(1 << 20) and self.address.protocol == "tcp":
                raise ConnectionError("it hung up")

    def _send_promptly(self, connection: socket.socket, message: bytes) -> bool:
        """Sends all of it however long that takes, since half of one would derail the reader."""
        connection.settimeout(RETRY_S)
        is_prompt = True
        while message and not self._closing.is_set():
            try:
                message = message[connection.send(message) :]
            except TimeoutError as error:
                if error.errno:  # The connection's own, and not that of our wait.
                    raise
                is_prompt = False
                self.trouble = f"{self.address} reads too slowly, so it misses messages"
        return is_prompt
