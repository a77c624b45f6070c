"""KrakenSDR's Heimdall DAQ: its frame header, and .iqf files of such frames."""

from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.registry import HEIMDALL_SYNC as SYNC
from streamdoa.inputs.source import Run, SampleFile, mapped
from streamdoa.limits import MAX_TIME_NS, MIB

HEADER_BYTES = 1024
HEADER_VERSION = 7
MAX_PAYLOAD_BYTES = 512 * MIB
DATA, DUMMY = 0, 1
_KINDS = {1: "dummy", 2: "ramp", 3: "calibration", 4: "trigger wait"}
_SAMPLE = np.dtype("<c8")


@dataclass(frozen=True)
class Header:
    kind: int
    channels: int
    frequency: int
    sample_rate: int
    length: int
    t_ns: int  # Of the first sample, or 0 if the frame has no time.
    index: int
    overdrive: int  # A bit for each channel.
    in_sync: bool
    noise_source: bool

    @property
    def payload_bytes(self) -> int:
        return 0 if self.kind == DUMMY else self.channels * self.length * _SAMPLE.itemsize

    @property
    def unusable(self) -> str | None:
        """Why the frame carries no bearings, if it does not."""
        if self.kind != DATA:
            return _KINDS.get(self.kind, "unknown type")
        if self.noise_source or not self.in_sync:
            return "noise source on" if self.noise_source else "not in sync"
        return None if self.payload_bytes else "empty"

    @property
    def overdriven_channels(self) -> list[int]:
        return [
            channel for channel in range(min(self.channels, 32)) if self.overdrive >> channel & 1
        ]


def parse_header(raw: bytes) -> Header:
    if len(raw) < HEADER_BYTES or not raw.startswith(SYNC):
        raise InputError(
            f"expected a Heimdall header, got {len(raw)} bytes starting {raw[:4].hex(' ')!r}"
        )

    def u32(offset: int) -> int:
        return int.from_bytes(raw[offset : offset + 4], "little")

    def u64(offset: int) -> int:
        return int.from_bytes(raw[offset : offset + 8], "little")

    # The stamp marks the frame's end.
    duration_ns = round(u32(64) * 1e9 / u64(56)) if u64(56) else 0
    header = Header(
        kind=u32(4),
        channels=u32(28),
        frequency=u64(40),
        sample_rate=u64(56),
        length=u32(64),
        t_ns=min(max(u64(72) * 10**6 - duration_ns, 0), MAX_TIME_NS),
        index=u32(84),
        overdrive=u32(104),
        in_sync=bool(u32(236) and u32(240)),
        noise_source=bool(u32(248)),
    )
    if u32(1020) != HEADER_VERSION:
        raise InputError(f"expected Heimdall header version {HEADER_VERSION}, got {u32(1020)}")
    if header.payload_bytes and u32(100) != 32:
        raise InputError(f"expected 32-bit samples, got {u32(100)}-bit ones")
    if header.payload_bytes > MAX_PAYLOAD_BYTES:
        raise InputError(
            f"expected at most {MAX_PAYLOAD_BYTES} bytes of samples, got {header.payload_bytes}"
        )
    return header


def snapshots_in(header: Header, payload: bytes | bytearray) -> AnyArray:
    return np.frombuffer(payload, _SAMPLE).reshape(header.channels, header.length).T


def open_iqf(path: Path, hints: Hints) -> SampleFile:
    blocks, notes, faults = _scan(path)
    if not blocks:
        raise InputError("; ".join(["it holds no frame with bearings", *notes, *faults]))
    first, runs = blocks[0][1], _runs([header for _, header in blocks])
    starts = [run.start for run in runs]

    def read(start: int, stop: int) -> AnyArray:
        number = bisect_right(starts, start) - 1
        offset, header = blocks[number]
        channels = mapped(path, _SAMPLE, offset, (header.channels, header.length))
        return np.array(
            channels[:, start - starts[number] : stop - starts[number]].T, np.complex64, order="C"
        )

    rate, frequency = first.sample_rate or None, first.frequency or None
    return SampleFile(
        path, first.channels, runs, read, False, rate, frequency, notes=notes, faults=faults
    )


def _runs(headers: list[Header]) -> list[Run]:
    runs, first = [Run(0, 0)], headers[0]
    for before, header in zip([None, *headers], headers, strict=False):
        if (header.channels, header.sample_rate) != (first.channels, first.sample_rate):
            raise InputError(f"its channels or rate change at frame {header.index}")
        last, follows = runs[-1], before is not None and header.index == before.index + 1
        offset = last.offset + last.length if follows else 0
        start, frequency = last.start + last.length, header.frequency or None
        runs.append(Run(start, header.length, header.t_ns, offset, frequency))
    return runs[1:]


def _scan(path: Path) -> tuple[list[tuple[int, Header]], list[str], list[str]]:
    """Where the usable frames' samples are, with notes and faults."""
    blocks, notes, faults, size, offset = [], [], [], path.stat().st_size, 0
    with path.open("rb") as file:
        while offset < size:
            file.seek(offset)
            raw = file.read(HEADER_BYTES)
            if offset and not raw.startswith(SYNC):
                if raw[0] != 0:
                    faults.append(f"it is damaged from byte {offset} on")
                    break
                file.seek(offset)  # Zeros pad a frame to the size of the DAQ's buffer.
                chunk = file.read(MIB)
                offset += len(chunk) - len(chunk.lstrip(b"\0"))
                continue
            header = parse_header(raw)
            offset += HEADER_BYTES + header.payload_bytes
            if offset > size:
                faults.append(f"frame {header.index} is cut short by {offset - size} bytes")
            elif header.unusable:
                notes.append(f"skipping frame {header.index}: {header.unusable}")
            else:
                blocks.append((offset - header.payload_bytes, header))
                if header.overdrive:
                    notes.append(
                        f"frame {header.index}: overdrive on channels {header.overdriven_channels}"
                    )
    return blocks, notes, faults
