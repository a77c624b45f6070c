"""Recordings, written from the format's table in docs/files.md."""

import json
import struct
import zlib


def write_recording(path, messages, interval_ns=10**6, **header):
    text = json.dumps({"sensors": 8} | header).encode()
    with path.open("wb") as file:
        file.write(b"\x89SDOA\r\n\x1a" + struct.pack("<II", 1, len(text)) + text)
        for number, parts in enumerate(messages):
            body = b"".join(struct.pack("<I", len(part)) + part for part in parts)
            checked = struct.pack("<Iq", len(body), number * interval_ns) + body
            file.write(b"\xd0\xa5RE" + struct.pack("<I", zlib.crc32(checked)) + checked)
    return path
