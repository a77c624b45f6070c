"""Uncompressed WAV, whose stated length may be wrong. libsndfile would believe it."""

import struct
from dataclasses import dataclass
from io import RawIOBase
from pathlib import Path
from typing import IO

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.source import Run, SampleFile

PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
# Written to a pipe, a WAV states a length of 0, or of about 2 or 4 GiB.
PLACEHOLDERS, PLACEHOLDER_SLACK = (2**31, 2**32), 1 << 20
MAX_CHUNK_BYTES = 1 << 26


@dataclass(frozen=True)
class WavHeader:
    encoding: int
    channels: int
    sample_rate: int
    width: int  # Bytes a sample.
    stated_bytes: int

    @property
    def row_bytes(self) -> int:
        return self.channels * self.width

    @property
    def is_plain(self) -> bool:
        return self.width in {PCM: (1, 2, 3, 4), FLOAT: (4, 8)}.get(self.encoding, ())

    @property
    def states_no_length(self) -> bool:
        near = (abs(self.stated_bytes - size) <= PLACEHOLDER_SLACK for size in PLACEHOLDERS)
        return self.stated_bytes == 0 or any(near)

    def decode(self, data: bytes) -> AnyArray:
        """Shape (snapshots, channels), from -1 to 1."""
        samples: AnyArray
        if self.encoding == FLOAT:
            samples = np.frombuffer(data, f"<f{self.width}").astype(np.float32)
        elif self.width == 1:
            samples = (np.frombuffer(data, np.uint8).astype(np.float32) - 128) / 128
        else:
            words = np.zeros((len(data) // self.width, 4), np.uint8)
            words[:, -self.width :] = np.frombuffer(data, np.uint8).reshape(-1, self.width)
            samples = words.view("<i4").astype(np.float32) / np.float32(2**31)
        return samples.reshape(-1, self.channels)


def is_wav(start: bytes) -> bool:
    return start[:4] == b"RIFF" and start[8:12] == b"WAVE"


def read_header(stream: RawIOBase | IO[bytes]) -> WavHeader:
    """From after the first 12 bytes, up to the first sample. It never seeks."""
    form = b""
    while len(head := stream.read(8)) == 8:
        name, size = struct.unpack("<4sI", head)
        if name == b"data" and len(form) >= 16:
            encoding, channels, rate, _, block, _ = struct.unpack_from("<HHIIHH", form)
            if encoding == EXTENSIBLE and len(form) >= 26:
                encoding = struct.unpack_from("<H", form, 24)[0]
            if channels and rate:
                return WavHeader(encoding, channels, rate, block // channels, size)
        if name == b"data" or size > MAX_CHUNK_BYTES:
            break
        body = stream.read(size + size % 2)
        form = body if name == b"fmt " else form
    raise InputError("its WAV header is damaged or cut short")


def open_wav(path: Path) -> SampleFile | None:
    """None if it is some other kind of audio."""
    with path.open("rb") as stream:
        if not is_wav(stream.read(12)) or not (header := read_header(stream)).is_plain:
            return None
        offset, held = stream.tell(), path.stat().st_size - stream.tell()
        stream.seek(offset + header.stated_bytes + header.stated_bytes % 2)
        ends_there = held >= header.stated_bytes and is_trailer(
            stream.read(8), held - header.stated_bytes
        )
    length = (header.stated_bytes if ends_there else held) // header.row_bytes

    def read(start: int, stop: int) -> AnyArray:
        with path.open("rb") as stream:
            stream.seek(offset + start * header.row_bytes)
            data = stream.read((stop - start) * header.row_bytes)
        return header.decode(data[: len(data) - len(data) % header.row_bytes])

    file = SampleFile(path, header.channels, [Run(0, length)], read, True, header.sample_rate)
    stated = header.stated_bytes // header.row_bytes
    if length < stated and not header.states_no_length:
        file.faults.append(f"it is cut short: only {length:,} of {stated:,} snapshots are there")
    elif length != stated:
        file.notes.append("its header does not state its true length: reading to its end")
    return file


def is_trailer(head: bytes, size: int) -> bool:
    """Whether the `size` bytes after the stated end are nothing, another chunk or a tag."""
    named = head[:4].replace(b" ", b"").isalnum() and int.from_bytes(head[4:], "little") <= size
    return len(head) < 8 or named or head.startswith((b"ID3", b"TAG"))
