"""A client of Heimdall's IQ server, which republishes its frames."""

import socket
import threading
import time
from collections import Counter

from streamdoa.errors import InputError
from streamdoa.inputs.devices.kraken import HEADER_BYTES, Header, parse_header, snapshots_in
from streamdoa.logs import LimitedLog, log
from streamdoa.transport.publisher import Publisher

RETRY_S, POLL_S = 1.0, 0.25
# The server sends a frame about twice a second, also while it calibrates.
SILENCE_S = 10.0
# At a stop, how long the server may stay silent on the frame that it owes.
STOPPING_SILENCE_S = 3.0


class Bridge:
    """`counts` holds connections, and the frames sent, overdriven and skipped by cause."""

    def __init__(self, host: str, port: int, publisher: Publisher, stop: threading.Event) -> None:
        self._address, self._publisher, self._stop = (host, port), publisher, stop
        self._log = LimitedLog(10)
        self._tuning: tuple[int, int, int] | None = None
        self.counts: Counter[str] = Counter(sent=0)

    def run(self) -> None:
        while not self._stop.is_set():
            try:
                with socket.create_connection(self._address, RETRY_S) as server:
                    server.settimeout(POLL_S)
                    self.counts["connections"] += 1
                    self._stream(server)
            except (OSError, InputError) as error:
                if self._stop.is_set():
                    return
                host, port = self._address
                self._log.warning(
                    "connection",
                    f"no frames from {host}:{port} ({error}); retrying. Heimdall needs "
                    "out_data_iface_type = eth, and serves one client only",
                )
                self._stop.wait(RETRY_S)

    def _stream(self, server: socket.socket) -> None:
        """Hanging up within a frame would kill the server, and nothing restarts it."""
        request = b"streaming"
        while not self._stop.is_set():
            server.sendall(request)
            header = parse_header(bytes(self._read(server, HEADER_BYTES)))
            self._forward(header, self._read(server, header.payload_bytes))
            request = b"IQDownload"
        server.sendall(b"q")

    def _read(self, server: socket.socket, size: int) -> bytearray:
        data, filled, heard = bytearray(size), 0, time.monotonic()
        while filled < size:
            try:
                received = server.recv_into(memoryview(data)[filled:])
            except TimeoutError:
                patience = STOPPING_SILENCE_S if self._stop.is_set() else SILENCE_S
                if time.monotonic() - heard > patience:
                    raise
                continue
            if received == 0:
                raise ConnectionError("the server closed the connection")
            filled, heard = filled + received, time.monotonic()
        return data

    def _forward(self, header: Header, payload: bytearray) -> None:
        if header.unusable:
            self.counts[f"skipped ({header.unusable})"] += 1
            self._log.warning(
                header.unusable, f"skipping frames without bearings: {header.unusable}"
            )
            return
        if (tuning := (header.channels, header.frequency, header.sample_rate)) != self._tuning:
            self._tuning = tuning
            log.info("%d channels at %d Hz, %d samples a second", *tuning)
        if header.overdrive:
            self.counts["overdriven"] += 1
            self._log.warning(
                "overdrive", f"overdrive on channels {header.overdriven_channels}: lower the gain"
            )
        self._publisher.send(
            snapshots_in(header, payload),
            header.t_ns or None,
            seq=header.index,
            sample_rate=header.sample_rate or None,
            frequency=header.frequency or None,
            overdrive=header.overdrive,
        )
        self.counts["sent"] += 1
