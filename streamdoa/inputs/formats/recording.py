"""Our recordings: messages as they came, in an append-only file. docs/files.md has the format."""

import json
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from streamdoa.errors import InputError
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.registry import RECORDING_MAGIC as MAGIC
from streamdoa.limits import MAX_TIME_NS, MIB

FORMAT_VERSION = 1
SYNC = b"\xd0\xa5RE"
_FILE_HEAD = struct.Struct("<8sII")  # Magic, version, length of the JSON that follows.
_RECORD_HEAD = struct.Struct("<4sIIq")  # Sync, CRC-32 of all that follows, body length, arrival.
_CHECKED_FROM = 8
_LENGTH = struct.Struct("<I")
# The header keeps these, where the recorder was given them.
RECORDED_SETTINGS = ("input_format", "gnuradio_items", "sensors", "sample_rate")
RECORDED_PLACE = ("location", "location_m", "heading_deg")
MAX_BODY_BYTES = 2049 * MIB


@dataclass(slots=True)
class Record:
    """`end` is where the next record starts."""

    parts: list[bytes]
    arrival_ns: int
    start: int
    end: int


@dataclass(frozen=True)
class Damage:
    start: int
    end: int
    is_tail: bool

    def __str__(self) -> str:
        if self.is_tail:
            size = self.end - self.start
            return f"its tail is torn: {size} bytes from byte {self.start} are not a whole frame"
        return f"bytes {self.start} to {self.end} are damaged"


def encode_header(metadata: dict[str, Any], positions: dict[bytes, Any] | None = None) -> bytes:
    if positions:
        held = {topic.decode("latin-1"): raw for topic, raw in positions.items()}
        metadata = metadata | {"positions_m": held}
    text = json.dumps(metadata | {"crc32": _checksum(metadata)}).encode()
    return _FILE_HEAD.pack(MAGIC, FORMAT_VERSION, len(text)) + text


def _checksum(metadata: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(metadata).encode())


def encode_record(parts: list[bytes], arrival_ns: int) -> bytes:
    body = b"".join([piece for part in parts for piece in (_LENGTH.pack(len(part)), part)])
    checked = _RECORD_HEAD.pack(SYNC, 0, len(body), arrival_ns)[_CHECKED_FROM:]
    return (
        _RECORD_HEAD.pack(SYNC, zlib.crc32(body, zlib.crc32(checked)), len(body), arrival_ns) + body
    )


class Recording:
    """Reads the file as long as it was when opened, so one that is still growing is safe.

    Records check themselves, so they are read even where the header is damaged.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self.size = os.fstat(file.fileno()).st_size
            header = read_header(file)
            self.metadata, self.has_header = header or {}, header is not None
            self.first = file.tell() if self.has_header else _next_record(file, 0, self.size)
            self.is_empty = _next_record(file, self.first, self.size) == self.size

    @property
    def faults(self) -> list[str]:
        if self.is_empty:
            return ["it holds no whole frame" + ("" if self.has_header else ", nor a whole header")]
        lost = "its header is damaged: give again any flags that the recorder was given"
        return [] if self.has_header else [lost]

    @property
    def place(self) -> dict[str, Any]:
        """Where the recorder was told that the array is, unchecked."""
        return {key: self.metadata[key] for key in RECORDED_PLACE if key in self.metadata}

    @property
    def held_positions(self) -> dict[bytes, Any]:
        """Each topic's `positions_m`, where an earlier file of the series had them."""
        held = self.metadata.get("positions_m")
        topics = held.items() if isinstance(held, dict) else ()
        return {topic.encode("latin-1", "replace"): raw for topic, raw in topics}

    def records(
        self, start: int | None = None, stop: int | None = None
    ) -> Iterator[Record | Damage]:
        position, stop = start or self.first, self.size if stop is None else stop
        with self.path.open("rb", buffering=1 << 18) as file:
            file.seek(position)
            while position < stop:
                record = _read_record(file, position, stop)
                end = record.end if record else _next_record(file, position + 1, stop)
                yield record or Damage(position, end, end == self.size)
                position = end


def open_recording(path: Path, hints: Hints) -> Recording:
    return Recording(path)


def read_header(file: BinaryIO) -> dict[str, Any] | None:
    """None if it is damaged."""
    head = file.read(_FILE_HEAD.size)
    if len(head) < _FILE_HEAD.size or not head.startswith(MAGIC):
        return None
    _, version, length = _FILE_HEAD.unpack(head)
    # A version one bit from ours may be damage. If it is not, no record will pass its check.
    if version > FORMAT_VERSION and (version ^ FORMAT_VERSION).bit_count() > 1:
        raise InputError(
            f"it has format version {version}, and this release reads {FORMAT_VERSION}: "
            f"upgrade streamdoa"
        )
    try:
        metadata = json.loads(file.read(min(length, MIB)))
    except (ValueError, RecursionError):
        return None
    if not isinstance(metadata, dict) or version != FORMAT_VERSION:
        return None
    stated = metadata.pop("crc32", None)
    return metadata if stated in (None, _checksum(metadata)) else None


def _read_record(file: BinaryIO, position: int, stop: int) -> Record | None:
    head = file.read(_RECORD_HEAD.size)
    if len(head) < _RECORD_HEAD.size:
        return None
    sync, crc, length, arrival_ns = _RECORD_HEAD.unpack(head)
    end = position + _RECORD_HEAD.size + length
    if sync != SYNC or end > stop or length > MAX_BODY_BYTES or not 0 <= arrival_ns <= MAX_TIME_NS:
        return None
    body = file.read(length)
    if zlib.crc32(body, zlib.crc32(head[_CHECKED_FROM:])) != crc:
        return None
    parts, at = [], 0
    while at + _LENGTH.size <= len(body):
        size = _LENGTH.unpack_from(body, at)[0]
        at += _LENGTH.size + size
        parts.append(body[at - size : at])
    return Record(parts, arrival_ns, position, end) if parts and at == len(body) else None


def _next_record(file: BinaryIO, position: int, stop: int) -> int:
    """Where the next sound record starts, or `stop`. The file is left there."""
    while position < stop:
        file.seek(position)
        chunk = file.read(1 << 16)
        found = chunk.find(SYNC)
        if found < 0:
            position += max(len(chunk) - len(SYNC), 1) if chunk else stop
            continue
        position += found
        file.seek(position)
        if _read_record(file, position, stop):
            break
        position += 1
    file.seek(min(position, stop))
    return min(position, stop)
