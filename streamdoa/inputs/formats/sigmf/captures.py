"""One SigMF recording: what its metadata says of each stretch of samples.

The sigmf package checks the metadata. Samples are read here, in place and unscaled: its own reader
rescales integers and narrows 64-bit types.
"""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray, finite_reals
from streamdoa.inputs.formats.raw import interleaved_reader
from streamdoa.inputs.formats.sigmf.members import DATA, META, Member, Members
from streamdoa.wire.locations import DEGREES, Location, location_of
from streamdoa.wire.samples import SAMPLE_TYPES, SampleType

GEOMETRY, GEOLOCATION = "spatial:element_geometry", "core:geolocation"
# Our recorder's mark on a capture that follows a pause in which nothing was lost.
CONTINUES = "streamdoa:continues"
_KNOWN_EXTENSIONS = {"spatial", "streamdoa", "antenna", "multichannel"}
# The fields that are used, or that cannot change the samples' meaning, in each place.
_IN_GLOBAL = {GEOMETRY, "spatial:channel_index", "spatial:num_elements", "core:sample_rate"}
_IN_CAPTURE = {GEOMETRY, "spatial:phase_offset", "spatial:calibration", "spatial:emitter_bearing"}
_IN_CAPTURE |= {"core:datetime", "core:global_index", "core:header_bytes"}
_HARMLESS = ("core:", "streamdoa:", "antenna:", "traceability:")


@dataclass(frozen=True)
class Capture:
    """Attributes:
    row: its first snapshot's place in the dataset.
    index: that snapshot's place in the receiver's stream.
    t_ns: its time, stated or carried forward.
    fields: its metadata.
    """

    row: int
    length: int
    index: int
    t_ns: int | None
    frequency: float | None
    location: Location | None
    geometry: list[Any]
    fields: dict[str, Any]
    read: Callable[[int, int], AnyArray]


@dataclass
class Part:
    """One recording. It has one channel of an array, or several."""

    name: str
    info: dict[str, Any]
    kind: SampleType
    channels: int
    captures: list[Capture] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    @property
    def sample_rate(self) -> float | None:
        return self.info.get("core:sample_rate")


def read_part(members: Members, meta: Member) -> Part:
    metadata, name = meta.json(), meta.name.name[: -len(META)]
    _tidy(metadata)
    _validate(metadata)
    info, datatype = metadata["global"], metadata["global"]["core:datatype"]
    kind = SAMPLE_TYPES.get(re.sub(r"(?<=[iu]8)_[lb]e$", "", datatype))
    if kind is None:
        raise InputError(f"its core:datatype {datatype!r} is not a SigMF type with a byte order")
    if info.get("core:metadata_only"):
        raise InputError(f"{name} has no samples (core:metadata_only)")
    part = Part(name, info, kind, info.get("core:num_channels", 1))
    data = members.find(meta.name.parent, info.get("core:dataset", name + DATA))
    _add_captures(part, metadata["captures"] or [{}], data)
    _name_the_unused(part)
    return part


def _tidy(metadata: dict[str, Any]) -> None:
    """Forgive what does not touch the samples' meaning. Annotations are never used."""
    metadata["annotations"] = []
    captures = metadata.setdefault("captures", [])
    with suppress(TypeError, AttributeError):  # Validation names these.
        captures.sort(key=lambda capture: capture.get("core:sample_start", 0))


def _validate(metadata: Any) -> None:
    from jsonschema import ValidationError
    from sigmf.validate import validate

    try:
        with warnings.catch_warnings(action="ignore"):
            validate(metadata)
    except ValidationError as error:
        raise InputError(f"its metadata is not valid SigMF: {error.message[:200]}") from None


def _add_captures(part: Part, stated: list[dict[str, Any]], data: Member) -> None:
    row_bytes, offset = part.channels * part.kind.size, part.info.get("core:offset", 0)
    headers = sum(each.get("core:header_bytes", 0) for each in stated)
    size = data.size - headers - part.info.get("core:trailing_bytes", 0)
    total, torn = divmod(max(size, 0), row_bytes)
    if torn:
        part.faults.append(f"the last {torn} bytes of {data.name.name} are not a whole snapshot")
    rows = [each.get("core:sample_start", 0) for each in stated]
    rows = [row - offset for row in rows] if rows[0] >= offset else rows
    if rows[0] > 0:  # Samples that no capture describes.
        first = {key: stated[0][key] for key in ("core:frequency", GEOMETRY) if key in stated[0]}
        stated, rows = [first, *stated], [0, *rows]
    if rows[-1] > total:
        part.faults.append(f"{data.name.name} is cut short: it ends before its last capture")
    position, last = data.offset, None
    for fields, row, stop in zip(stated, rows, [*rows[1:], total], strict=True):
        position += fields.get("core:header_bytes", 0)
        read = interleaved_reader(data.path, position + row * row_bytes, part.kind, part.channels)
        index = last.index + row - last.row if last else row + offset
        index = fields.get("core:global_index", index)
        last = Capture(
            row,
            min(stop, total) - row,
            index,
            _time_of(fields, index, last, part.sample_rate),
            fields.get("core:frequency", last.frequency if last else _frequency_of(part)) or None,
            _location_of(part),
            fields.get(GEOMETRY) or [],
            fields,
            _phase_corrected(read, fields.get("spatial:phase_offset", 0), part),
        )
        part.captures += [last] * (last.length > 0)


def _location_of(part: Part) -> Location | None:
    """GeoJSON puts the longitude first. Other programs' files give none unless the user asks."""
    is_ours = str(part.info.get("core:recorder")).startswith("streamdoa")
    point = part.info.get(GEOLOCATION) if is_ours else None
    if not isinstance(point, dict) or not isinstance(numbers := point.get("coordinates"), list):
        return None
    location = location_of(DEGREES, numbers[1::-1])
    return location if location.key else None


def _frequency_of(part: Part) -> float | None:
    """It belongs in a capture, but some programs put it with the rate."""
    stated = part.info.get("core:frequency")
    return float(stated) if isinstance(stated, int | float) and 0 < stated < 1e18 else None


def _time_of(
    fields: dict[str, Any], index: int, last: Capture | None, rate: float | None
) -> int | None:
    if (text := fields.get("core:datetime")) is not None:
        return _unix_ns(text)
    if last is None or last.t_ns is None or not rate:
        return None
    return last.t_ns + round(max(index - last.index, last.length) * 1e9 / rate)


def _unix_ns(text: str) -> int:
    fraction = re.search(r"\.(\d+)", text)
    # Unix time has no leap second, and counts it as the first of the next day.
    ordinary, leap = re.subn(r"(?<=\d\d:\d\d:)60", "59", text.upper())
    moment = datetime.fromisoformat(ordinary).replace(microsecond=0)
    seconds = int((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()) + leap
    return max(0, seconds * 10**9 + (int(fraction[1][:9].ljust(9, "0")) if fraction else 0))


def _phase_corrected(
    read: Callable[[int, int], AnyArray], offset_deg: Any, part: Part
) -> Callable[[int, int], AnyArray]:
    degrees = finite_reals("spatial:phase_offset", offset_deg)
    if not degrees.any():
        return read
    if not part.kind.is_complex or degrees.size not in (1, part.channels):
        raise InputError(
            f"the spatial:phase_offset of {part.name} cannot be removed: it needs complex "
            "samples, and one value or one for each channel"
        )
    turn = np.exp(-1j * np.radians(degrees))

    def corrected(start: int, stop: int) -> AnyArray:
        samples = read(start, stop)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(samples * turn.astype(samples.dtype))

    return corrected


def _name_the_unused(part: Part) -> None:
    placed = _IN_GLOBAL | _IN_CAPTURE
    unused = {key for capture in part.captures for key in capture.fields.keys() - _IN_CAPTURE}
    unused |= part.info.keys() - _IN_GLOBAL
    unused = {key for key in unused if key in placed or not key.startswith(_HARMLESS)}
    for key in (turning := sorted(key for key in unused if key.startswith("spatial:aperture"))):
        part.notes.append(f"its {key} is not used: bearings count from the array's own +x")
    if misplaced := sorted(unused & placed):
        part.faults.append(f"not using its {', '.join(misplaced)}: SigMF puts that elsewhere")
    if rest := sorted(unused - placed - {*turning}):
        part.notes.append(f"not using its fields {', '.join(rest[:12])}")
    for extension in part.info.get("core:extensions", []):
        if not extension["optional"] and extension["name"] not in _KNOWN_EXTENSIONS:
            part.faults.append(
                f"it requires the extension {extension['name']}, which is not understood, so "
                "its samples may be misread"
            )
