"""One socket with its own context, keys and address."""

import errno
import ipaddress
import os
import re
import socket
from functools import cache
from pathlib import Path
from typing import Any

import zmq

from streamdoa.errors import InputError, ServiceError
from streamdoa.logs import log
from streamdoa.transport.curve import AllowList, Curve, read_key, use_own_key

FRAMES_ENDPOINT = "tcp://127.0.0.1:5555"
RESULTS_ENDPOINT = "tcp://127.0.0.1:5556"
FIXES_ENDPOINT = "tcp://127.0.0.1:5557"
# Plain integers: pyzmq's enums cost a microsecond at each use.
MORE, NOW = int(zmq.SNDMORE), int(zmq.DONTWAIT)
# The kernel notices a peer that vanished without closing after idle + interval × count seconds.
_KEEPALIVE = {
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 5,
    zmq.TCP_KEEPALIVE_INTVL: 2,
    zmq.TCP_KEEPALIVE_CNT: 3,
}
_IN_USE = (
    ". Is another program there, or are --input and --output swapped? By default frames go to "
    "port 5555, and results come from 5556"
)
ANY_PORT = "tcp://127.0.0.1:*"
ZAP_DOMAIN = "streamdoa"
HEARTBEATS = {zmq.HEARTBEAT_IVL: 2000, zmq.HEARTBEAT_TIMEOUT: 4000}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host in ("localhost", "lo")


def check_endpoint(endpoint: str) -> str:
    tcp = re.fullmatch(r"tcp://[^\s/]+:(\d{1,5}|\*)", endpoint, re.ASCII)
    if not (tcp and (tcp[1] == "*" or int(tcp[1]) < 65536)) and not re.fullmatch(
        "ipc://.+", endpoint
    ):
        raise InputError(f"{endpoint!r} is not an endpoint such as {FRAMES_ENDPOINT} or ipc://PATH")
    return endpoint


def is_exposed(endpoint: str) -> bool:
    return endpoint.startswith("tcp://") and not is_loopback(endpoint[6:].rpartition(":")[0])


@cache
def can_batch() -> bool:
    """Whether the kernels of `libzmq.py` work here. It compiles them, so it loads Numba."""
    try:
        if os.environ.get("STREAMDOA_PLAIN_ZMQ"):
            raise RuntimeError("STREAMDOA_PLAIN_ZMQ is set")
        from streamdoa.transport import libzmq

        libzmq.warm_up()
    except Exception as error:  # A library that was built another way can fail in any way.
        log.warning("messages go through pyzmq one by one, which is slower (%.200s)", error)
        return False
    return True


class Link:
    """Call `open` once the socket is ready for peers."""

    def __init__(
        self, kind: int, endpoint: str, bind: bool, curve: Curve | None, options: dict[Any, int]
    ) -> None:
        self.endpoint, self.binds = check_endpoint(endpoint), bind
        self._context = zmq.Context()
        self.socket: zmq.Socket[bytes] = self._context.socket(kind)
        self._authenticator: Any = None
        for option, value in (
            _KEEPALIVE | {zmq.LINGER: 0, zmq.IPV6: "[" in endpoint} | options
        ).items():
            self.socket.setsockopt(option, int(value))
        try:
            self._encrypted = self._secure(curve or Curve())
        except InputError:
            self.close()
            raise

    def open(self) -> None:
        try:
            if self.binds:
                self._refuse_live_ipc_path()
                self.socket.bind(self.endpoint)
                self.endpoint = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)
            else:
                self.socket.connect(self.endpoint)
        except zmq.ZMQError as error:
            failure = (
                ServiceError if error.errno in (errno.EADDRINUSE, errno.EACCES) else InputError
            )
            action = "bind" if self.binds else "connect to"
            hint = _IN_USE if error.errno == errno.EADDRINUSE else ""
            raise failure(
                f"cannot {action} {self.endpoint}: {zmq.strerror(error.errno or 0)}{hint}"
            ) from None
        if is_exposed(self.endpoint) and not self._encrypted:
            flag = "--curve-allow" if self.binds else "--curve-server"
            log.warning(
                "%s is open to the network without encryption; see --curve-key and %s",
                self.endpoint,
                flag,
            )

    def close(self, linger_ms: int = 0) -> None:
        """Waits up to `linger_ms` for queued messages to leave; -1 waits for all."""
        self.socket.close(linger_ms)
        if self._authenticator is not None:
            self._authenticator.stop()
            self._authenticator = None
        self._context.term()

    def _refuse_live_ipc_path(self) -> None:
        """libzmq would unlink the path, whether it is another program's socket or a user's file."""
        path = Path(self.endpoint.removeprefix("ipc://"))
        if not self.endpoint.startswith("ipc://") or not path.exists():
            return
        with socket.socket(socket.AF_UNIX) as probe:
            if not path.is_socket() or probe.connect_ex(str(path)) == 0:
                raise zmq.ZMQError(errno.EADDRINUSE)

    def _secure(self, curve: Curve) -> bool:
        other_end = curve.allow if self.binds else curve.server
        if not curve.key or not other_end:
            return False
        use_own_key(self.socket, Path(curve.key))
        if not self.binds:
            self.socket.curve_serverkey = read_key(Path(other_end), "public")
            return True
        from zmq.auth.thread import ThreadAuthenticator

        allowed = AllowList(Path(other_end))
        # Without an authenticator, a CURVE server takes any client.
        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(ZAP_DOMAIN, allowed)
        self.socket.zap_domain, self.socket.curve_server = ZAP_DOMAIN.encode(), True
        return True
