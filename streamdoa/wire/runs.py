"""Messages of one snapshot each, taken as one batch where they differ in nothing else.

All that a node does for a frame then happens once for the run.
"""

from array import array
from dataclasses import replace
from typing import Any

import msgpack

from streamdoa import limits
from streamdoa.wire.frames import Frame

LAST_SEQ = 2**63


def with_followers(first: Frame, messages: list[list[bytes]], at: int, arrival_ns: int) -> Frame:
    """`first` is message `at`. The run ends before any that is unlike it, or out of turn.

    A run has every channel of its messages, whichever `first` has kept.
    """
    *topic, payload = messages[at]
    seq, parts = first.seq or 0, len(messages[at])
    if first.snapshots != 1 or first.sample_rate or first.offset is not None or seq > LAST_SEQ:
        return first
    if (usual := _fields(payload)) is None or type(own := usual.pop("data")) is not bytes:
        return first
    for key in ("seq", "t_ns"):
        usual.pop(key, None)
    size, types = len(own), list(map(type, usual.values()))  # 8.0 equals 8, and is no count.
    samples, times = [own], array("q", [first.t_ns])
    for place in range(at + 1, len(messages)):
        message, seq = messages[place], seq + 1
        if len(message) != parts or (topic and message[0] != topic[0]):
            break
        if (fields := _fields(message[-1])) is None:
            break
        data, number = fields.pop("data", 0), fields.pop("seq", seq)
        t_ns = fields.pop("t_ns", arrival_ns)
        if type(data) is not bytes or len(data) != size or fields != usual:
            break
        if types and list(map(type, fields.values())) != types:
            break
        if type(number) is not int or number != seq or type(t_ns) is not int:
            break
        if not 0 <= t_ns <= limits.MAX_TIME_NS:
            break
        samples.append(data)
        times.append(t_ns)
    if len(times) == 1:
        return first
    shape: dict[str, Any] = {"snapshots": len(times), "sensors": size // first.kind.size}
    return replace(first, data=b"".join(samples), **shape, is_batch=True, times=times)


def _fields(payload: bytes) -> dict[object, object] | None:
    """None for all that needs a closer look. So short a payload cannot pass msgpack's limits."""
    if len(payload) > limits.MAX_CONTAINER_LENGTH:
        return None
    try:
        fields = msgpack.unpackb(payload)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        return None
    return fields if type(fields) is dict else None
