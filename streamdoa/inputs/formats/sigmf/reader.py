"""SigMF recordings, archives and collections.

The sigmf package checks the metadata. Samples are read here, in place and unscaled: its own reader
rescales integers and narrows 64-bit types.
"""

import io
import json
import re
import shutil
import tarfile
import tempfile
import warnings
import weakref
import zipfile
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from streamdoa.errors import InputError, require
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.formats.raw import interleaved_reader
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.source import Run, SampleFile
from streamdoa.text import decode_text
from streamdoa.wire.samples import SAMPLE_TYPES

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
GEOMETRY = "spatial:element_geometry"


@dataclass(frozen=True)
class _Extent:
    """A member's bytes, in a file of its own or inside an archive."""

    path: Path
    offset: int
    size: int

    def json(self) -> Any:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            return json.loads(decode_text(file.read(self.size)))


@dataclass(frozen=True)
class _Channels:
    """One recording. It has one channel of an array, or several."""

    count: int
    read: Any
    runs: list[Run]
    is_real: bool
    sample_rate: float | None
    frequency: float | None
    geometry: list[Any]
    faults: list[str]


def open_sigmf(path: Path, hints: Hints) -> SampleFile:
    require("sigmf", "sigmf", "a SigMF file")
    suffix, scratch = path.suffix.lower(), None
    if suffix in (META, DATA, COLLECTION):
        members = {
            p.name: _Extent(p, 0, p.stat().st_size) for p in path.parent.iterdir() if p.is_file()
        }
        entry = path.name if suffix == COLLECTION else path.stem + META
    else:
        scratch = tempfile.TemporaryDirectory(prefix="streamdoa-")
        members = _archive_members(path, Path(scratch.name))
        entry = _entry_of(members)
    collection = (
        _member(members, entry).json()["collection"] if entry.lower().endswith(COLLECTION) else None
    )
    names = [entry[: -len(META)]] if collection is None else _stream_names(collection)
    file = _combined(path, [_recording(members, name) for name in names], collection or {})
    if scratch is not None:
        weakref.finalize(file.read, scratch.cleanup)
    return file


def _member(members: dict[str, _Extent], name: str) -> _Extent:
    found = members.get(name) or next(
        (v for k, v in members.items() if k.lower() == name.lower()), None
    )
    if found is None:
        raise InputError(f"{name} is missing beside it")
    return found


def _archive_members(path: Path, scratch: Path) -> dict[str, _Extent]:
    """A plain archive is read in place. A compressed one is unpacked, under names of our own."""
    members: dict[str, _Extent] = {}

    def unpack(name: str, stream: Any) -> None:
        copy = scratch / str(len(members))
        with stream, copy.open("wb") as target:
            shutil.copyfileobj(stream, target)
        members[PurePosixPath(name).name] = _Extent(copy, 0, copy.stat().st_size)

    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as zipped:
            for name in zipped.namelist():
                unpack(name, zipped.open(name))
        return members
    with tarfile.open(path) as archive:
        in_place = isinstance(archive.fileobj, io.BufferedReader)
        for item in archive:
            if item.isfile() and in_place and not item.issparse():
                members[PurePosixPath(item.name).name] = _Extent(path, item.offset_data, item.size)
            elif item.isfile():
                unpack(item.name, archive.extractfile(item))
    return members


def _entry_of(members: dict[str, _Extent]) -> str:
    names = [name for name in members if name.lower().endswith(COLLECTION)]
    names = names or [name for name in members if name.lower().endswith(META)]
    if len(names) != 1:
        raise InputError(
            f"expected one recording or collection in it, found {names or 'none'}: unpack it, "
            f"and name one"
        )
    return names[0]


def _stream_names(collection: dict[str, Any]) -> list[str]:
    streams = collection.get("core:streams") or []
    if not streams:
        raise InputError("the collection lists no recordings")
    names = (stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams)
    return [PurePosixPath(name).name.removesuffix(META) for name in names]


def _recording(members: dict[str, _Extent], name: str) -> _Channels:
    metadata = _member(members, name + META).json()
    _validate(metadata)
    info, captures = metadata["global"], metadata["captures"] or [{}]
    datatype = info["core:datatype"]
    kind = SAMPLE_TYPES.get(re.sub(r"(?<=[iu]8)_[lb]e$", "", datatype))
    if kind is None:
        raise InputError(f"its core:datatype {datatype!r} is not a SigMF type with a byte order")
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise InputError("headers between its captures (core:header_bytes) are not supported")
    data = _member(members, info.get("core:dataset", name + DATA))
    count, header = info.get("core:num_channels", 1), captures[0].get("core:header_bytes", 0)
    length, torn = divmod(
        data.size - header - info.get("core:trailing_bytes", 0), count * kind.size
    )
    frequencies = {capture["core:frequency"] for capture in captures if "core:frequency" in capture}
    faults = [f"the last {torn} bytes of {name}{DATA} are not a whole snapshot"] * bool(torn)
    if len(frequencies) > 1:
        faults.append(
            f"its captures have several frequencies, {sorted(frequencies)[:4]}: none is used"
        )
    rate = info.get("core:sample_rate")
    return _Channels(
        count,
        interleaved_reader(data.path, data.offset + header, kind, count),
        _runs(captures, max(length, 0), rate, info.get("core:offset", 0)),
        not kind.is_complex,
        rate,
        frequencies.pop() if len(frequencies) == 1 else None,
        info.get(GEOMETRY) or captures[0].get(GEOMETRY) or [],
        faults,
    )


def _validate(metadata: Any) -> None:
    from jsonschema import ValidationError
    from sigmf.validate import validate

    try:
        with warnings.catch_warnings(action="ignore"):
            validate({"captures": [], "annotations": []} | metadata)
    except ValidationError as error:
        raise InputError(f"its metadata is not valid SigMF: {error.message[:200]}") from None
    metadata.setdefault("captures", [])


def _runs(
    captures: list[dict[str, Any]], length: int, rate: float | None, offset: int
) -> list[Run]:
    """A capture that states a new time or stream index starts a run, unless it follows on."""
    starts = [capture.get("core:sample_start", 0) for capture in captures]
    starts = [start - offset for start in starts] if starts[0] >= offset else starts
    runs, index_shift = [Run(0, length)], None
    for start, capture in zip(starts, captures, strict=True):
        last, t_ns = runs[-1], _unix_ns(capture.get("core:datetime"))
        shift = (
            capture["core:global_index"] - start if "core:global_index" in capture else index_shift
        )
        lost, index_shift = (shift or 0) - (index_shift or 0), shift
        expected = None
        if rate and last.t_ns is not None:
            expected = last.t_ns + round((start - last.start + lost) * 1e9 / rate)
        on_time = t_ns is None or (
            rate and expected is not None and abs(t_ns - expected) <= max(1e9 / rate, 1000)
        )
        if start < length and (lost or not on_time):
            runs[-1] = replace(last, length=start - last.start)
            runs.append(Run(start, length - start, expected if t_ns is None else t_ns))
    return [run for run in runs if run.length > 0]


def _unix_ns(text: str | None) -> int | None:
    if text is None:
        return None
    fraction = re.search(r"\.(\d+)", text)
    moment = datetime.fromisoformat(text).replace(microsecond=0)
    seconds = int((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp())
    return max(0, seconds * 10**9 + (int(fraction[1][:9].ljust(9, "0")) if fraction else 0))


def _combined(path: Path, parts: list[_Channels], collection: dict[str, Any]) -> SampleFile:
    first = min(parts, key=lambda part: sum(run.length for run in part.runs))
    if len({(part.is_real, part.sample_rate, part.frequency) for part in parts}) > 1:
        raise InputError(
            "its recordings differ in rate, frequency or type, so they are not one array"
        )
    faults = [fault for part in parts for fault in part.faults]
    if len({sum(run.length for run in part.runs) for part in parts}) > 1:
        faults.append("its recordings differ in length: reading as far as the shortest")

    def read(start: int, stop: int) -> AnyArray:
        blocks: list[AnyArray] = [part.read(start, stop) for part in parts]
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)

    sensors = sum(part.count for part in parts)
    file = SampleFile(
        path,
        sensors,
        first.runs,
        read,
        first.is_real,
        first.sample_rate,
        first.frequency,
        faults=faults,
    )
    geometry = collection.get(GEOMETRY) or [point for part in parts for point in part.geometry]
    geometry = (
        first.geometry if len(geometry) != sensors and len(first.geometry) == sensors else geometry
    )
    if geometry:
        _place(file, geometry)
    return file


def _place(file: SampleFile, geometry: list[Any]) -> None:
    if len(geometry) != file.sensors or not all(
        isinstance(p, dict) and "point" in p for p in geometry
    ):
        file.faults.append(
            f"its {GEOMETRY} does not place all {file.sensors} channels, so it is not used"
        )
        return
    points = np.array([element["point"] for element in geometry], np.float64)
    file.positions_m = tuple(map(tuple, points[:, :2].tolist()))
    if np.ptp(points[:, 2:], axis=0).any():
        file.notes.append(
            "its sensors differ in height, which is ignored: sources are taken to be level"
        )
