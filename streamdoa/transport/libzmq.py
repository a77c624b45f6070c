"""Kernels that call pyzmq's own libzmq, to read or send many small messages in one call.

Importing this loads Numba, and raises something if pyzmq's libzmq is out of reach. Ask
`link.can_batch` first.
"""

import ctypes
import sys
from errno import EINTR
from typing import Any, NamedTuple

import numpy as np
import zmq
from llvmlite import binding
from numba import types

from streamdoa.compiler.jit import inlined, kernel
from streamdoa.compiler.pinned import pin
from streamdoa.estimation.checks import AnyArray, Integers
from streamdoa.wire.bundles import LARGEST_BUNDLED, Bundle

BUFFER_BYTES, MOST_BUNDLES = 1 << 20, 256
_NOW, _MORE = int(zmq.DONTWAIT), int(zmq.SNDMORE)
# A zmq_msg_t is 64 bytes.
_PART_WORDS = 8
# Columns of `_Work.bundles`. A bundle's topic starts at START, and its payloads follow.
START, TOPIC_SIZE, PAYLOAD_SIZE, MESSAGES = range(4)
NO_TOPIC = -1
# Entries of `_Work.filled`.
ROWS, BYTES, TOTAL = range(3)
# A read waits for refills of libzmq's queue until it has taken this long.
READ_US = 2000

# The extension's handle also finds the symbols of the libzmq that it is linked to.
_LIBRARY = ctypes.CDLL(sys.modules[zmq.backend.Socket.__module__].__file__)


def _external(name: str, signature: Any, function: Any = None) -> Any:
    """A C function for kernels. They know it by name, so a cached one holds no address."""
    address = ctypes.cast(function or getattr(_LIBRARY, name), ctypes.c_void_p).value
    binding.add_symbol(f"streamdoa_{name}", address)
    return types.ExternalFunction(f"streamdoa_{name}", signature)


_INT, _WORD = types.intc, types.intp  # A word is a pointer or a size.
_zmq_errno = _external("zmq_errno", _INT())
_zmq_send = _external("zmq_send", _INT(_WORD, _WORD, _WORD, _INT))
_zmq_msg_recv = _external("zmq_msg_recv", _INT(_WORD, _WORD, _INT))
_zmq_msg_more = _external("zmq_msg_more", _INT(_WORD))
_zmq_msg_data = _external("zmq_msg_data", _WORD(_WORD))
_zmq_stopwatch_us = _external("zmq_stopwatch_intermediate", types.ulong(_WORD))
_memmove = _external("memmove", _WORD(_WORD, _WORD, _WORD), ctypes.memmove)
_LIBRARY.zmq_msg_data.restype, _LIBRARY.zmq_msg_size.restype = ctypes.c_void_p, ctypes.c_size_t
_LIBRARY.zmq_stopwatch_start.restype = ctypes.c_void_p
_STOPWATCH = _LIBRARY.zmq_stopwatch_start()


class _Work(NamedTuple):
    part: int  # The address of the zmq_msg_t that receives.
    stopwatch: int
    address: int  # Of `data`.
    data: AnyArray
    bundles: Integers
    filled: Integers


class Reader:
    """Call `read`, and then `take` what it has read. Use it from one thread."""

    def __init__(self) -> None:
        self._part = (ctypes.c_int64 * _PART_WORDS)()
        _LIBRARY.zmq_msg_init(self._part)
        data, filled = np.empty(BUFFER_BYTES, np.uint8), np.zeros(3, np.int64)
        rows = np.zeros((MOST_BUNDLES, 4), np.int64)
        addresses = ctypes.addressof(self._part), _STOPWATCH, data.ctypes.data
        self._work = pin(_Work(*addresses, data, rows, filled))
        # Python reads these far quicker than it does arrays.
        self._data, self._rows, self._filled = data.data, rows.ravel().data, filled.data

    @property
    def messages(self) -> int:
        return self._filled[TOTAL]

    def read(self, socket: int, most: int, full_queue: int) -> bool:
        """Up to `most` of the messages that wait at the socket of this address.

        After `full_queue` in a row it also waits for more, as long as the socket's RCVTIMEO.
        Returns whether it stopped at a message that is too large, or has too many parts.
        """
        return _read_all(socket, self._work, most, full_queue)

    def held(self) -> list[bytes]:
        """The parts that have been read of that message. The socket has any others."""
        start, topic_size = self._rows[4 * self._filled[ROWS] :][:2]
        size = _LIBRARY.zmq_msg_size(self._part)
        part = ctypes.string_at(_LIBRARY.zmq_msg_data(self._part), size)
        self.release()
        return [*self._head(start, topic_size), part]

    def take(self) -> list[Bundle]:
        filled, bundles = self._filled, []
        for at in range(0, 4 * filled[ROWS], 4):
            start, topic_size, size, messages = self._rows[at : at + 4]
            first = start + max(topic_size, 0)
            payloads = self._data[first : first + size * messages].tobytes()
            bundles.append(Bundle(self._head(start, topic_size), payloads, messages))
        filled[ROWS] = filled[BYTES] = filled[TOTAL] = 0
        return bundles

    def release(self) -> None:
        """Free the last part that was read."""
        _LIBRARY.zmq_msg_close(self._part)
        _LIBRARY.zmq_msg_init(self._part)

    def _head(self, start: int, size: int) -> list[bytes]:
        return [] if size == NO_TOPIC else [self._data[start : start + size].tobytes()]


def send_all(socket: int, topic: bytes, payloads: list[bytes]) -> int:
    """To the socket of this address. Returns how many went out before it had no room."""
    sizes = np.fromiter(map(len, payloads), np.int64, len(payloads))
    data = np.frombuffer(b"".join([topic, *payloads]), np.uint8)
    return _send_all(socket, data, len(topic), sizes)


def warm_up() -> None:
    """libzmq refuses a null socket, so this only compiles the kernels and tries their calls."""
    if Reader().read(0, 1, 1) or send_all(0, b"", [b"?"]) != 0:
        raise RuntimeError("libzmq has accepted a null socket")


@kernel
def _read_all(socket: int, work: _Work, most: int, full_queue: int) -> bool:
    began, in_a_row = _zmq_stopwatch_us(work.stopwatch), 0
    while work.filled[TOTAL] < most and _has_room(work):
        row, start, topic_size = work.filled[ROWS], work.filled[BYTES], NO_TOPIC
        size, in_a_row = _receive_part(socket, work.part, _NOW), in_a_row + 1
        was_full = size < 0 and in_a_row > full_queue
        if was_full and _zmq_stopwatch_us(work.stopwatch) - began < READ_US:
            size, in_a_row = _receive_part(socket, work.part, 0), 1
        if 0 <= size <= LARGEST_BUNDLED and _zmq_msg_more(work.part):
            _memmove(work.address + start, _zmq_msg_data(work.part), size)
            topic_size, size = size, _receive_part(socket, work.part, _NOW)
        if size < 0:
            break
        work.bundles[row, START], work.bundles[row, TOPIC_SIZE] = start, topic_size
        if size > LARGEST_BUNDLED or _zmq_msg_more(work.part):
            return True
        _keep_payload(work, row, size)
    return False


@inlined
def _has_room(work: _Work) -> bool:
    has_a_row = work.filled[ROWS] < len(work.bundles)
    return bool(has_a_row and work.filled[BYTES] + 2 * LARGEST_BUNDLED <= len(work.data))


@inlined
def _receive_part(socket: int, part: int, flags: int) -> int:
    """Its size, or -1 if none waits."""
    while True:
        size: int = _zmq_msg_recv(part, socket, flags)
        if size >= 0 or _zmq_errno() != EINTR:
            return size


@inlined
def _keep_payload(work: _Work, row: int, size: int) -> None:
    """In the bundle before `row` if it is alike, and else in that row, whose topic is in place."""
    start = work.bundles[row, START]
    if row > 0 and work.bundles[row - 1, PAYLOAD_SIZE] == size and _has_the_last_topic(work, row):
        work.bundles[row - 1, MESSAGES] += 1
    else:
        start += max(work.bundles[row, TOPIC_SIZE], 0)
        work.bundles[row, PAYLOAD_SIZE], work.bundles[row, MESSAGES] = size, 1
        work.filled[ROWS] += 1
    _memmove(work.address + start, _zmq_msg_data(work.part), size)
    work.filled[BYTES] = start + size
    work.filled[TOTAL] += 1


@inlined
def _has_the_last_topic(work: _Work, row: int) -> bool:
    own, last = work.bundles[row, START], work.bundles[row - 1, START]
    size, differences = work.bundles[row, TOPIC_SIZE], 0
    if size != work.bundles[row - 1, TOPIC_SIZE]:
        return False
    for at in range(size):
        differences += work.data[own + at] != work.data[last + at]
    return differences == 0


@kernel
def _send_all(socket: int, data: AnyArray, topic_size: int, sizes: Integers) -> int:
    """`data` is the topic, and then the payloads of these sizes."""
    topic, start, sent = np.intp(data.ctypes.data), topic_size, 0
    while sent < len(sizes) and _send_part(socket, topic, topic_size, _MORE):
        _send_part(socket, topic + start, sizes[sent], 0)
        start, sent = start + sizes[sent], sent + 1
    return sent


@inlined
def _send_part(socket: int, address: Any, size: int, flags: int) -> bool:
    while _zmq_send(socket, address, size, flags) < 0:
        if _zmq_errno() != EINTR:
            return False
    return True
