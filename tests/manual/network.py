"""The manual uses the default ports, and must not reach a node that someone runs on them."""

import fcntl
import shutil
import socket
import struct
import subprocess
from contextlib import suppress

DEFAULT_PORTS = (4242, 5555, 5556, 5557, 8050, 8051, 8070, 8081, 8087, 8786, 9000, 9001)


def private_network():
    """What to put before a command. Raises OSError if it cannot be kept apart."""
    prefix = ["unshare", "--net", "--map-root-user"]
    if shutil.which("unshare") and subprocess.run([*prefix, "true"]).returncode == 0:
        return prefix
    for port in DEFAULT_PORTS:
        socket.create_server(("127.0.0.1", port)).close()
    return []


def raise_loopback():
    """It is down in a new network namespace."""
    get_flags, set_flags, up, request = 0x8913, 0x8914, 1, struct.Struct("16sH22x")
    with socket.socket() as probe, suppress(OSError):
        flags = request.unpack(fcntl.ioctl(probe, get_flags, request.pack(b"lo", 0)))[1]
        if not flags & up:
            fcntl.ioctl(probe, set_flags, request.pack(b"lo", flags | up))
