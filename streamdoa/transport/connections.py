"""The kernel's sockets beneath a ZeroMQ one, for what libzmq cannot tell or do. Linux only."""

import math
import os
import socket
import stat
import struct
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

# The place of tcpi_last_data_recv in struct tcp_info.
_LAST_DATA_RECEIVED = 52


def can_see_connections() -> bool:
    return sys.platform == "linux" and Path("/proc/self/fd").is_dir()


@contextmanager
def connections(endpoint: str, accepted: bool) -> Iterator[list[socket.socket]]:
    """Duplicates of this process's connections that were accepted on, or made to, `endpoint`."""
    with ExitStack() as stack:
        found = []
        for number in _socket_numbers():
            with suppress(OSError), ExitStack() as attempt:  # It may be listening, or gone by now.
                each = attempt.enter_context(socket.socket(fileno=os.dup(number)))
                theirs = each.getpeername()
                if _is_at(each.getsockname() if accepted else theirs, endpoint):
                    found.append(each)
                    stack.push(attempt.pop_all())
        yield found


def unread_bytes(connection: socket.socket) -> int:
    """How much of what was sent the kernel still holds."""
    import fcntl
    import termios

    return int(struct.unpack("i", fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4)))[0])


def silence_s(connection: socket.socket) -> float:
    """How long ago a TCP connection last brought data, of a whole message or not."""
    if connection.family == socket.AF_UNIX:
        return math.inf
    info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA_RECEIVED + 4)
    return float(struct.unpack_from("I", info, _LAST_DATA_RECEIVED)[0] / 1000)


def _socket_numbers() -> list[int]:
    numbers = []
    for entry in Path("/proc/self/fd").glob("*") if can_see_connections() else ():
        with suppress(OSError):
            if stat.S_ISSOCK(os.fstat(int(entry.name)).st_mode):
                numbers.append(int(entry.name))
    return numbers


def _is_at(address: str | bytes | tuple[str, int], endpoint: str) -> bool:
    if isinstance(address, tuple):
        return endpoint.startswith("tcp://") and endpoint.endswith(f":{address[1]}")
    name = os.fsdecode(address)
    return endpoint == "ipc://" + ("@" + name[1:] if name.startswith("\0") else name)
