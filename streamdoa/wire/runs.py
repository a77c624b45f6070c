"""Messages of one snapshot each, taken as one frame where they differ in nothing else.

`decode_frame` alone says what a message means. Once it has accepted one, a later message with the
same bytes, but for its samples, its time and the next `seq` and `offset`, can only mean the same.
All that a node does for a frame then happens once for the whole run.
"""

from array import array
from dataclasses import replace
from typing import Any

import msgpack
import numpy as np

from streamdoa.estimation.checks import AnyArray, Integers
from streamdoa.wire.bundles import Bundle
from streamdoa.wire.frames import Frame, Join

# msgpack's marks for whole numbers that follow in bytes of their own, with their types.
_WHOLE_TYPES = {
    0xCC + number: np.dtype(f">{code}")
    for number, code in enumerate(("u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8"))
}
# Below this, a byte is itself the number.
_FIRST_MARK = 0x80
# A counter this high could overflow within a run.
LAST_COUNTED = 2**62


def with_followers(first: Frame, bundle: Bundle, at: int, times_ns: tuple[int, int]) -> Frame:
    """`first`, which is message `at`, with those after it, up to one that is unlike it.

    One that is out of turn, or whose time is not within `times_ns`, ends the run too.
    A run has every channel of its messages, whichever `first` has kept.
    """
    if first.snapshots != 1 or max(first.seq or 0, first.offset or 0) > LAST_COUNTED:
        return first
    table = np.frombuffer(bundle.payloads, np.uint8).reshape(bundle.messages, -1)[at:]
    spans, samples = _layout(table[0].tobytes())
    same = np.full(table.shape[1], 0xFF, np.uint8)  # The bits that must be as in the first.
    same[samples] = 0
    follows, times = np.ones(len(table), bool), np.full(len(table), first.t_ns)
    for key in "seq", "offset":
        if (numbers := _whole_numbers(table, spans.get(key), same)) is not None:
            follows &= numbers - np.arange(len(table)) == numbers[0]
    if (numbers := _whole_numbers(table, spans.get("t_ns"), same)) is not None:
        times = numbers
        follows &= (times_ns[0] <= times) & (times <= times_ns[1])
    table = table[: _leading(follows)]
    if len(table) < 2:
        return first
    count = _leading((table & same) == (table[0] & same)) // table.shape[1]
    data, sensors = table[:count, samples].tobytes(), table[0, samples].size // first.kind.size
    shape: dict[str, Any] = {"snapshots": count, "sensors": sensors, "is_batch": True}
    return replace(first, data=data, times=array("q", times[:count].tobytes()), **shape)


def split_run(run: Frame, messages: int) -> tuple[Frame, Frame]:
    """Its first so many messages, and the others, of which there must be some."""
    assert run.times is not None and run.seq is not None
    data, size = memoryview(run.data), messages * run.sensors * run.kind.size
    head = replace(run, data=data[:size], snapshots=messages, times=run.times[:messages])
    rest = replace(run, data=data[size:], snapshots=run.snapshots - messages, join=Join.FOLLOWS)
    rest.times, rest.t_ns = run.times[messages:], run.times[messages]
    rest.seq, rest.number = run.seq + messages, run.number + messages
    rest.offset = None if run.offset is None else run.offset + messages
    return head, rest


def _layout(payload: bytes) -> tuple[dict[Any, slice], slice]:
    """Where each key's value lies in an accepted payload, and where its samples do."""
    spans = _value_spans(payload, 0)
    value = msgpack.unpackb(payload[span := spans["data"]], strict_map_key=False)
    if type(value) is dict:  # From msgpack-numpy.
        span, value = _value_spans(payload, span.start)[b"data"], value[b"data"]
    return spans, slice(span.stop - len(value), span.stop)


def _value_spans(payload: bytes, start: int) -> dict[Any, slice]:
    """Of the map at `start`. Of a key that stands twice the last counts, as when it is unpacked."""
    reader, spans = msgpack.Unpacker(max_buffer_size=len(payload), strict_map_key=False), {}
    reader.feed(payload[start:])
    for _ in range(reader.read_map_header()):
        key, begins = reader.unpack(), start + reader.tell()
        reader.skip()
        spans[key] = slice(begins, start + reader.tell())
    return spans


def _whole_numbers(table: AnyArray, span: slice | None, same: AnyArray) -> Integers | None:
    """Each row's value there, if the first row's is a whole number. Its bits may then differ."""
    if span is None:
        return None
    if (mark := int(table[0, span.start])) < _FIRST_MARK:
        same[span] = _FIRST_MARK
        return np.asarray(table[:, span.start], np.int64)
    if mark not in _WHOLE_TYPES:
        return None
    same[digits := slice(span.start + 1, span.stop)] = 0
    return np.asarray(table[:, digits].view(_WHOLE_TYPES[mark])[:, 0], np.int64)


def _leading(holds: AnyArray) -> int:
    """How many are true before the first that is false."""
    first = int(holds.argmin())
    return holds.size if holds.flat[first] else first
