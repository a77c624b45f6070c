"""Heimdall's frames, built from the protocol's table of offsets."""

import struct

import numpy as np


def heimdall_frame(channels, index=0, kind=0, in_sync=1, noise_source=0, overdrive=0):
    """`channels` has shape (channels, samples)."""
    header = bytearray(1024)
    words = {
        0: 0x2BF7B95A,
        4: kind,
        28: len(channels),
        64: channels.shape[1],
        84: index,
        96: 3,
        100: 32,
    }
    words |= {104: overdrive, 236: 1, 240: in_sync, 244: 6, 248: noise_source, 1020: 7}
    for offset, value in words.items():
        struct.pack_into("<I", header, offset, value)
    for offset, value in {40: 433_920_000, 56: 2_400_000, 72: 1_700_000_000_000 + index}.items():
        struct.pack_into("<Q", header, offset, value)
    return bytes(header) + (b"" if kind == 1 else np.ascontiguousarray(channels, "<c8").tobytes())
