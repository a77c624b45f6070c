"""Uncompressed WAV, RF64 and W64, whose stated length may be wrong. libsndfile would believe it."""

import struct
from dataclasses import dataclass, replace
from io import RawIOBase
from pathlib import Path
from typing import IO

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.containers import START_BYTES, container_of
from streamdoa.inputs.raw_types import PROBED_BYTES, is_unextended
from streamdoa.inputs.source import Run, SampleFile

PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
# Written to a pipe, a WAV states a length of 0, or of about 2 or 4 GiB, and a W64 a vast one.
PLACEHOLDERS, PLACEHOLDER_SLACK, VAST = (2**31, 2**32), 1 << 20, 2**62
MAX_CHUNK_BYTES = 1 << 26
# What follows the first four bytes in W64's names of chunks, and in the ambisonic subformat's.
W64_MARKS, AMBISONIC_MARK = (b"\xf3\xac\xd3\x11", b"\x2f\x91\xcf\x11"), b"\x21\x07\xd3\x11"


@dataclass(frozen=True)
class WavHeader:
    """Attributes:
    width, bits: the bytes that a sample takes, and the bits that the header gives it.
    padding: the bytes between the samples and the next chunk.
    full_scale: of a sample that is aligned to the top of 32 bits, or else of a 24-bit one.
    drops_top_byte: whether that byte is neither part of the sample nor its sign.
    """

    encoding: int
    channels: int
    sample_rate: int
    width: int
    bits: int
    stated_bytes: int
    padding: int
    is_ambisonic: bool
    full_scale: int = 2**31
    drops_top_byte: bool = False

    @property
    def row_bytes(self) -> int:
        return self.channels * self.width

    @property
    def is_plain(self) -> bool:
        return self.width in {PCM: (1, 2, 3, 4), FLOAT: (4, 8)}.get(self.encoding, ())

    @property
    def states_no_length(self) -> bool:
        near = (abs(self.stated_bytes - size) <= PLACEHOLDER_SLACK for size in PLACEHOLDERS)
        return not 0 < self.stated_bytes < VAST or any(near)

    @property
    def faults(self) -> list[str]:
        return [
            "its header says that the channels are ambisonic components (B-format), which have no "
            "positions: bearings need the microphones' own signals"
        ] * self.is_ambisonic

    @property
    def has_spare_byte(self) -> bool:
        """Whether samples of 24 bits may lie at either end of their four bytes."""
        return self.encoding == PCM and self.width == 4

    def fitted_to(self, data: bytes) -> "WavHeader":
        """The standard puts 24 bits in the high bytes of 32, and arecord in the low ones."""
        words = np.frombuffer(data[: len(data) - len(data) % 4], "<i4")
        is_extended = bool((words < 0).any() and (words << 8 >> 8 == words).all())
        is_high = (words >> 24).any() and not (words & 0xFF).any() and not is_extended
        if is_unextended(words) or (self.bits == 24 and not is_high):
            return replace(self, full_scale=2**23, drops_top_byte=not is_extended)
        return self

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
            whole = words.view("<i4") << 8 >> 8 if self.drops_top_byte else words.view("<i4")
            samples = whole.astype(np.float32) / np.float32(self.full_scale)
        return samples.reshape(-1, self.channels)


def read_header(stream: RawIOBase | IO[bytes]) -> WavHeader:
    """From the first byte up to the first sample. It never seeks."""
    is_w64 = stream.read(START_BYTES).startswith(b"riff")
    stream.read(28 * is_w64)
    # W64's chunks have longer names, count their heads in their sizes, and are aligned to 8 bytes.
    layout, alignment = (struct.Struct("<4s12xQ"), 8) if is_w64 else (struct.Struct("<4sI"), 2)
    chunks: dict[bytes, bytes] = {}
    while len(head := stream.read(layout.size)) == layout.size:
        name, size = layout.unpack(head)
        size = max(size - layout.size * is_w64, 0)
        if name == b"data":
            if size == 0xFFFFFFFF and b"ds64" in chunks:  # RF64 keeps the true size there.
                size = int.from_bytes(chunks[b"ds64"][8:16], "little")
            if header := _described(chunks.get(b"fmt ", b""), size, -size % alignment):
                return header
        if name == b"data" or size > MAX_CHUNK_BYTES:
            break
        body = stream.read(size + -size % alignment)
        if name in (b"fmt ", b"ds64"):
            chunks[name] = body
    raise InputError("its WAV header is damaged or cut short")


def _described(form: bytes, size: int, padding: int) -> WavHeader | None:
    if len(form) < 16:
        return None
    encoding, channels, rate, _, block, bits = struct.unpack_from("<HHIIHH", form)
    if encoding == EXTENSIBLE and len(form) >= 26:
        encoding = struct.unpack_from("<H", form, 24)[0]
    if not channels or not rate:
        return None
    is_ambisonic = form[28:32] == AMBISONIC_MARK
    return WavHeader(encoding, channels, rate, block // channels, bits, size, padding, is_ambisonic)


def open_wav(path: Path) -> SampleFile | None:
    """None if it is some other kind of audio."""
    with path.open("rb") as stream:
        header, offset, last = None, 0, 0
        # SoX writes a W64's header to a pipe twice, and once more at the end.
        while container_of(stream.read(START_BYTES)) == "WAV":
            last = stream.seek(offset)
            header, offset = read_header(stream), stream.tell()
        if header is None or not header.is_plain:
            return None
        held = path.stat().st_size - offset
        if last and held >= offset - last:
            stream.seek(held + last)
            held -= (offset - last) * (container_of(stream.read(START_BYTES)) == "WAV")
        stream.seek(offset + min(header.stated_bytes + header.padding, held))
        ends_there = held >= header.stated_bytes and is_trailer(
            stream.read(8), held - header.stated_bytes
        )
        size = header.stated_bytes if ends_there else held
        if header.has_spare_byte:
            header = header.fitted_to(_probe(stream, offset, size))
    length = size // header.row_bytes

    def read(start: int, stop: int) -> AnyArray:
        with path.open("rb") as stream:
            stream.seek(offset + start * header.row_bytes)
            data = stream.read((stop - start) * header.row_bytes)
        return header.decode(data[: len(data) - len(data) % header.row_bytes])

    file = SampleFile(path, header.channels, [Run(0, length)], read, True, header.sample_rate)
    file.faults += header.faults
    if header.full_scale < 2**31:
        file.notes.append("taking its samples as 24 bits in the low bytes of 32")
    stated = header.stated_bytes // header.row_bytes
    if length < stated and not header.states_no_length:
        file.faults.append(f"it is cut short: only {length:,} of {stated:,} snapshots are there")
    elif length != stated:
        file.notes.append("its header does not state its true length: reading to its end")
    return file


def _probe(stream: IO[bytes], offset: int, size: int) -> bytes:
    """Words from all over the samples, since a recording may start in silence."""
    parts = []
    for start in range(0, size, max(PROBED_BYTES, size // 64 * 4)):
        stream.seek(offset + start)
        parts.append(stream.read(min(PROBED_BYTES, size - start)))
    return b"".join(parts)


def is_trailer(head: bytes, size: int) -> bool:
    """Whether the `size` bytes after the stated end are nothing, another chunk or a tag."""
    named = head[:4].replace(b" ", b"").isalnum() and int.from_bytes(head[4:], "little") <= size
    return len(head) < 8 or named or head[4:] in W64_MARKS or head.startswith((b"ID3", b"TAG"))
