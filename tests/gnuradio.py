"""Tagged messages of GNU Radio's ZMQ PUB Sink, built from its wire format."""

import struct


def message(offset, samples, *tags):
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, len(tags)) + b"".join(tags) + samples.tobytes()


def rx_time(offset, seconds):
    """Half a second after `seconds`."""
    value = b"\x0c\0\0\0\2" + struct.pack(">BQBd", 0x0B, seconds, 4, 0.5)
    return struct.pack("<Q", offset) + b"\2\0\7rx_time" + value + b"\1"


def number_tag(offset, key, value):
    return struct.pack("<Q", offset) + b"\2\0\7" + key + struct.pack(">Bd", 4, value) + b"\1"
