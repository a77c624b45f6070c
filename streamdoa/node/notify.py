"""systemd's notification protocol."""

import math
import os
import socket
from contextlib import suppress


class Notifier:
    """Does nothing outside a `Type=notify` service."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        usec, pid = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
        watched = usec.isdecimal() and int(usec) > 0 and pid in (None, str(os.getpid()))
        self.watchdog_s = int(usec) / 1e6 if watched else math.inf

    def send(self, *lines: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto("\n".join(lines).encode(), self._address)

    def alive(self) -> None:
        if self.watchdog_s < math.inf:
            self.send("WATCHDOG=1")

    def extend_timeout(self, seconds: float) -> None:
        self.send(f"EXTEND_TIMEOUT_USEC={round(seconds * 1e6)}")
