"""The header of a WAV of one channel, for samples that are written as they come."""

import struct

HEADER_BYTES, UNKNOWN_LENGTH = 44, 2**32 - 1


def wav_header(sample_rate: float, is_float: bool, data_bytes: int) -> bytes:
    """For 32-bit floats, or else 16-bit integers. The format holds only whole rates."""
    rate, (encoding, size) = max(round(sample_rate), 1), (3, 4) if is_float else (1, 2)
    whole, data = (min(data_bytes + more, UNKNOWN_LENGTH) for more in (36, 0))
    each_second = min(size * rate, UNKNOWN_LENGTH)
    layout = struct.pack("<4sIHHIIHH", b"fmt ", 16, encoding, 1, rate, each_second, size, 8 * size)
    return struct.pack("<4sI4s24s4sI", b"RIFF", whole, b"WAVE", layout, b"data", data)
