"""A SigMF recording or collection as one array's samples."""

from bisect import bisect_right
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import InputError, require
from streamdoa.estimation.checks import AnyArray, finite_reals
from streamdoa.inputs.formats.sigmf.alignment import Stretch, align, require_overlap
from streamdoa.inputs.formats.sigmf.captures import CONTINUES, GEOMETRY, Part, read_part
from streamdoa.inputs.formats.sigmf.members import COLLECTION, META, Members
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.source import Run, SampleFile
from streamdoa.wire.continuity import FREQUENCY_TOLERANCE, RATE_TOLERANCE, differs, is_on_time

Points = tuple[tuple[float, ...], ...]


def open_sigmf(path: Path, hints: Hints) -> SampleFile:
    require("sigmf", "sigmf", "a SigMF file")
    members = [Members(each) for each in (path, *hints.companions)]
    parts, collection = _parts(members[0])
    parts += [part for each in members[1:] for part in _parts(each)[0]]
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    faults = list(dict.fromkeys(fault for part in parts for fault in part.faults))
    elements = _in_element_order(parts, notes)
    stretches = align(parts, notes)
    require_overlap(stretches, parts)
    _require_one_array(parts, stretches)
    _note_what_is_left(parts, stretches, faults)
    stretches = _without_calibration(stretches, notes)
    stretches, points = _with_geometry(stretches, parts, elements, collection, faults)
    runs, first = _runs(stretches, parts[0].sample_rate), parts[0]
    starts = [run.start for run in runs]

    def read(start: int, stop: int, keep_unpacked: list[Members] = members) -> AnyArray:
        blocks = [
            stretches[n].read(max(start - starts[n], 0), min(stop - starts[n], runs[n].length))
            for n in range(bisect_right(starts, start) - 1, bisect_right(starts, stop - 1))
        ]
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    file = SampleFile(
        path, len(elements), runs, read, not first.kind.is_complex, first.sample_rate, faults=faults
    )
    file.notes, file.frequency = notes, next(filter(None, (run.frequency for run in runs)), None)
    if 1 < len(parts) == len(elements):
        file.names = tuple(part.name for part in parts)
        notes += ["its channels are, in order: " + ", ".join(file.names)] * bool(hints.companions)
    if points is not None:
        is_level = len({point[2:] for point in points}) == 1
        file.positions_m = tuple(point[:2] if is_level else point for point in points)
    elif elements != list(range(elements[0], elements[0] + len(elements))):
        faults.append(
            f"it has only the elements {elements} (spatial:channel_index), and no geometry"
        )
    return file


def _parts(members: Members) -> tuple[list[Part], dict[str, Any]]:
    entry = members.entry
    if entry.name.suffix.lower() != COLLECTION:
        return [read_part(members, entry)], {}
    collection = entry.json()["collection"]
    streams = collection.get("core:streams") or []
    if not streams:
        raise InputError("the collection lists no recordings")
    names = (stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams)
    metas = [members.find(entry.name.parent, name.removesuffix(META) + META) for name in names]
    if len(set(metas)) < len(metas):
        raise InputError("the collection lists one recording twice")
    return [read_part(members, meta) for meta in metas], collection


def _in_element_order(parts: list[Part], notes: list[str]) -> list[int]:
    """Sort `parts`, and return the element of the array that each of their channels is."""
    stated = [part.info.get("spatial:channel_index") for part in parts]
    channels = sum(part.channels for part in parts)
    if all(type(index) is int and index >= 0 for index in stated):
        ordered = sorted(parts, key=lambda part: part.info["spatial:channel_index"])
        elements = [p.info["spatial:channel_index"] + c for p in ordered for c in range(p.channels)]
        if len(set(elements)) == channels:
            parts[:] = ordered
            return elements
    if any(index is not None for index in stated):
        notes.append(f"its spatial:channel_index, {stated}, sets no order: taking the listed one")
    return list(range(channels))


def _require_one_array(parts: list[Part], stretches: list[Stretch]) -> None:
    first = parts[0]
    if any(
        part.kind.is_complex != first.kind.is_complex
        or differs(part.sample_rate, first.sample_rate, RATE_TOLERANCE / 1000)
        for part in parts
    ) or any(
        differs(capture.frequency, stretch.captures[0].frequency, FREQUENCY_TOLERANCE)
        for stretch in stretches
        for capture in stretch.captures
    ):
        raise InputError(
            "its recordings differ in rate, frequency or type, so they are not one array"
        )


def _note_what_is_left(parts: list[Part], stretches: list[Stretch], faults: list[str]) -> None:
    longest = max(sum(capture.length for capture in part.captures) for part in parts)
    if left := longest - sum(stretch.length for stretch in stretches):
        faults.append(f"its recordings differ in length or start: {left} snapshots are not in all")


def _without_calibration(stretches: list[Stretch], notes: list[str]) -> list[Stretch]:
    kept = [
        stretch
        for stretch in stretches
        if not any("spatial:calibration" in capture.fields for capture in stretch.captures)
    ]
    if stretches and not kept:
        raise InputError("it holds only calibration captures (spatial:calibration): all skipped")
    if skipped := sum(s.length for s in stretches) - sum(s.length for s in kept):
        notes.append(f"skipping {skipped} snapshots of calibration (spatial:calibration)")
    return kept


def _with_geometry(
    stretches: list[Stretch],
    parts: list[Part],
    elements: list[int],
    collection: dict[str, Any],
    faults: list[str],
) -> tuple[list[Stretch], Points | None]:
    """The first geometry, and the stretches that have no other."""
    stated = [_stated_geometry(stretch, parts, collection) for stretch in stretches]
    placed = [_points(lists, parts, elements) for lists in stated]
    first = next(filter(None, placed), None)
    if first is None and any(map(any, stated)):
        faults.append(
            f"its {GEOMETRY} does not place all {len(elements)} channels, so it is not used"
        )
    kept = [s for s, points in zip(stretches, placed, strict=True) if points in (None, first)]
    if skipped := sum(s.length for s in stretches) - sum(s.length for s in kept):
        faults.append(f"its {GEOMETRY} changes: skipping the {skipped} snapshots that have another")
    return kept, first


def _stated_geometry(stretch: Stretch, parts: list[Part], collection: dict[str, Any]) -> list[Any]:
    """For each recording: its capture's own, or else its global one, or else the collection's."""
    lists = [
        capture.geometry or part.info.get(GEOMETRY) or collection.get(GEOMETRY) or []
        for capture, part in zip(stretch.captures, parts, strict=True)
    ]
    whole = next((each for each in lists if len(each) >= sum(p.channels for p in parts)), [])
    return [each or whole for each in lists]


def _points(lists: list[Any], parts: list[Part], elements: list[int]) -> Points | None:
    """A list places either its own recording's channels, or the whole array."""
    chosen: list[Any] = []
    for listed, part in zip(lists, parts, strict=True):
        places = range(len(chosen), len(chosen) + part.channels)
        if len(listed) == part.channels:
            chosen += listed
        elif len(listed) == len(elements):  # Whether the indices count from 0 or from 1.
            chosen += [listed[place] for place in places]
        elif len(listed) > elements[-1]:
            chosen += [listed[elements[place]] for place in places]
        else:
            return None
    if not all(isinstance(each, dict) and "point" in each for each in chosen):
        return None
    return tuple(map(tuple, finite_reals(GEOMETRY, [each["point"] for each in chosen]).tolist()))


def _runs(stretches: list[Stretch], rate: float | None) -> list[Run]:
    """A stretch goes on from the one before, unless its index or its time says otherwise."""
    runs: list[Run] = []
    origin = end = stretches[0].captures[0].index + stretches[0].skips[0] if stretches else 0
    for stretch in stretches:
        capture, skip, last = stretch.captures[0], stretch.skips[0], runs[-1] if runs else Run(0, 0)
        index, t_ns = capture.index + skip, capture.t_ns
        if rate:
            elapsed = max(index - origin, last.start + last.length) if t_ns is None else skip
            t_ns = (t_ns or 0) + round(elapsed * 1e9 / rate)
        follows = index == end and (capture.fields.get(CONTINUES) or _is_due(t_ns, last, rate))
        offset, end = last.offset + last.length if follows else 0, index + stretch.length
        frequency = next(filter(None, (each.frequency for each in stretch.captures)), None)
        start = last.start + last.length
        runs.append(Run(start, stretch.length, t_ns, offset, frequency, capture.location))
    return runs


def _is_due(t_ns: int | None, last: Run, rate: float | None) -> bool:
    if not rate or t_ns is None or last.t_ns is None:
        return t_ns is None
    return is_on_time((t_ns - last.t_ns) / 1e9 - last.length / rate, rate)
