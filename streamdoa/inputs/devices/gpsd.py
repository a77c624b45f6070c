"""A client of gpsd, which may start late, die and return."""

import json
import socket
import threading
import time
from contextlib import suppress

from streamdoa.inputs.devices.navigation import Navigator, Reading

WATCH = b'?WATCH={"enable":true,"json":true};\n'
RETRY_S = 1.0
# A peer that was switched off closes nothing, so a connection this quiet is made anew.
QUIET_S = 10.0
MAX_LINE_BYTES = 1 << 16


class Gpsd:
    """Listens on a thread of its own until it is closed."""

    def __init__(self, address: str) -> None:
        self._address, self._navigator = address, Navigator()
        self._trouble = f"Connecting to gpsd at {address}."
        self._closed, self._lock = threading.Event(), threading.Lock()
        self._socket: socket.socket | None = None
        threading.Thread(target=self._keep_listening, name="gpsd", daemon=True).start()

    def reading(self) -> Reading:
        with self._lock:
            return self._navigator.reading(time.monotonic(), self._trouble)

    def settle(self) -> None:
        with self._lock:
            self._navigator.settle()

    def close(self) -> None:
        self._closed.set()
        if self._socket is not None:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)

    def _keep_listening(self) -> None:
        host, _, port = self._address.rpartition(":")
        while not self._closed.is_set():
            try:
                with socket.create_connection((host.strip("[]"), int(port)), QUIET_S) as peer:
                    self._socket = peer
                    self._listen(peer)
                reason = "it closed the connection"
            except (ValueError, RecursionError):
                reason = "what answers there is not gpsd"
            except OSError as error:
                if isinstance(error, TimeoutError) and not self._trouble:
                    continue  # Without a receiver, gpsd has nothing to say.
                reason = error.strerror or str(error)
            self._trouble = (
                f"Cannot read gpsd at {self._address}: {reason}. Check --gpsd, and that it runs."
            )
            self._closed.wait(RETRY_S)

    def _listen(self, peer: socket.socket) -> None:
        peer.sendall(WATCH)
        with peer.makefile("rb") as lines:
            while not self._closed.is_set() and (line := lines.readline(MAX_LINE_BYTES)):
                report = json.loads(line.decode(errors="replace"), strict=False)
                if type(report) is not dict or "class" not in report:
                    raise ValueError
                with self._lock:
                    self._trouble = ""
                    self._navigator.take(report, time.monotonic())
