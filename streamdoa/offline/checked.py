"""Check a set-up by files or frames, also where its settings would not let them be read."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, islice
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.checking.excerpt import Excerpt
from streamdoa.checking.findings import Fault, Verdict, named, resized
from streamdoa.checking.verdict import Judge
from streamdoa.errors import InputError
from streamdoa.inputs.files import as_one_array, open_file
from streamdoa.inputs.hints import FileSettings
from streamdoa.inputs.source import SampleFile
from streamdoa.limits import MIB
from streamdoa.offline.readers import open_snapshots
from streamdoa.offline.reading import Reader, ReadSettings, file_segments
from streamdoa.paths import is_pipe
from streamdoa.pipeline.array import has_shape
from streamdoa.pipeline.completion import Stated, completed
from streamdoa.settings.estimation import SHAPES
from streamdoa.wire.frames import Frame

# An excerpt's blocks in wideband, its snapshots at one frequency, and its bytes.
EXCERPT = 20, 1 << 20, 128 * MIB
# Of a long wideband file, the loudest of this many excerpts is judged.
MOST_EXCERPTS, MOST_CHOICES = 30, 30
# A circle of fewer sensors must leave less than this share of the misfit. Three fit anything.
SMALLER_CIRCLE, LEAST_CIRCLE = 0.8, 4
_REFUSED_SIZE = re.compile(
    r"the array is (?:only )?([\d,.e+-]*[1-9][\d,.e+-]*) wavelengths across.*"
)


def checked_files(paths: list[Path], settings: ReadSettings) -> Verdict:
    """Raises InputError."""
    paths, companions = as_one_array(paths, settings.hints)
    if len(paths) > 1:
        raise InputError("check takes one file, or one for each channel")
    return _checked(paths[0], replace(settings, companions=companions))


def checked_frames(frames: list[Frame], settings: ReadSettings) -> Verdict:
    """They have all the stream's channels. Raises InputError."""
    setup, stated = settings.setup, Stated.of(frames[0])
    if (channels := setup.array.channels) and max(channels) < stated.sensors:
        places = stated.positions_m and tuple(stated.positions_m[each] for each in channels)
        stated = stated._replace(sensors=len(channels), positions_m=places)
    front_end = replace(setup.front_end, sample_rate=stated.sample_rate)
    setup = replace(completed(setup, stated), front_end=front_end)
    iq = None if stated.kind.is_complex else "none"
    file = FileSettings(sensors_in="columns", iq=iq)
    samples = np.concatenate([frame.samples() for frame in frames])
    return _checked(Path("the input"), replace(settings, setup=setup, file=file, samples=samples))


def _checked(path: Path, settings: ReadSettings) -> Verdict:
    try:
        found = _verdict(path, settings)
    except InputError:
        width = None if settings.sensors is None else _stated_width(path, settings)
        if width is None or width == settings.sensors:
            raise
        text = f"The input has {width} channels, not {settings.sensors}."
        return _with_width(path, settings, width, text)
    if is_pipe(path):
        return found
    if found.width is None or settings.sensors is None:
        return _as_a_smaller_circle(path, settings, found)
    is_stated = _stated_width(path, settings) is not None  # Then no flag can change it.
    return found if is_stated else _with_width(path, settings, found.width, found.faults[0].text)


def _as_a_smaller_circle(path: Path, settings: ReadSettings, found: Verdict) -> Verdict:
    """Many boards send spare channels beside their sensors: silent ones, and perhaps a mix."""
    array, dead = settings.setup.array, found.mends.get("dead_channels")
    if not (dead and (array.radius or array.radius_m)) or array.channels:
        return found
    width = _stated_width(path, settings) or settings.sensors or 0
    live, best = tuple(each for each in range(width) if each not in dead), found
    if not live or live[-1] - live[0] >= len(live):  # Spare ones come first or last.
        return found
    for channels in (each for each in (live, live[1:], live[:-1]) if len(each) >= LEAST_CIRCLE):
        pick = {"sensors": len(channels), "channels": channels, "stream_channels": width}
        with suppress(InputError):  # The other settings may not suit it.
            other = _verdict(path, _with(settings, pick))
            share = SMALLER_CIRCLE if len(best.faults) == 1 else 1  # It may save a rewiring.
            if not other.faults and other.misfit < share * best.misfit:
                text = f"The circle seems to have only {len(channels)} sensors: {named(channels)}."
                best = replace(other, faults=[Fault(text, pick)])
    return best


def _stated_width(path: Path, settings: ReadSettings) -> int | None:
    if settings.samples is not None:
        return int(settings.samples.shape[1])
    if is_pipe(path):
        return None
    try:
        file = open_file(path, replace(settings.hints, sensors=None, channels=None, names=None))
    except InputError:
        return None
    return file.sensors if isinstance(file, SampleFile) else None


def _with_width(path: Path, settings: ReadSettings, width: int, text: str) -> Verdict:
    """Which of the input's channels are the array's, and the verdict on those."""
    array = settings.setup.array
    sensors, picks = array.sensors or width, list[dict[str, Any]]()
    if not (array.positions or array.positions_m or array.rectangle or array.channels):
        picks.append({"sensors": width})
    choices = list(islice(combinations(range(width), sensors), MOST_CHOICES + 1))
    if len(choices) > MOST_CHOICES:
        choices = [tuple(range(k, k + sensors)) for k in range(width - sensors + 1)][:MOST_CHOICES]
    for channels in [array.channels] if array.channels else choices:
        picks.append({"channels": channels, "stream_channels": width})
    misfits = {}
    for number, pick in enumerate(picks):
        with suppress(InputError):  # The other settings may not suit it.
            misfit = _judge(path, _with(settings, pick))[0].misfit()
            # A part of a line fits as well as all of it.
            misfits[number] = misfit / 2 - 1e-3 if "sensors" in pick else misfit
    if not misfits:
        return Verdict([Fault(text)])
    best = picks[min(misfits, key=misfits.__getitem__)]
    found = _verdict(path, _with(settings, best))
    return replace(found, faults=[Fault(text, best), *found.faults])


def _with(settings: ReadSettings, mends: dict[str, Any]) -> ReadSettings:
    array = replace(settings.setup.array, **mends)
    return replace(settings, setup=replace(settings.setup, array=array))


def _verdict(path: Path, settings: ReadSettings) -> Verdict:
    judge, refusal = _judge(path, settings)
    found = judge.verdict()
    if refusal and not found.mends.keys() & set(SHAPES):
        found.faults.append(Fault(f"{refusal[0].upper()}{refusal[1:]}."))
    return found


def _judge(path: Path, settings: ReadSettings) -> tuple[Judge, str]:
    """And why the array's size was refused, if it was. It is then read at a harmless size."""
    size, refusal, array = 1.0, "", settings.setup.array
    try:
        reader = open_snapshots(path, settings)
    except InputError as error:
        if not (has_shape(array) and (refused := _REFUSED_SIZE.search(str(error)))):
            raise
        refusal, size = refused[0], float(refused[1].replace(",", ""))
        reader = open_snapshots(path, _with(settings, resized(array, 1 / size)))
    return _loudest(reader).judge(reader.planner.setup, size=size), refusal


def _loudest(reader: Reader) -> Excerpt:
    """Raises InputError."""
    best = max(islice(_excerpts(reader), MOST_EXCERPTS), key=Excerpt.power, default=None)
    if best is None:
        raise InputError(f"{reader.path} is too short for one result (see --integrate and --block)")
    return best


def _excerpts(reader: Reader) -> Iterator[Excerpt]:
    excerpt, is_first = Excerpt(*EXCERPT), True
    for segments in file_segments(reader):
        for segment in segments:
            excerpt.add([segment])
            if excerpt.is_full:
                yield excerpt
                if reader.is_live or not segment.plan.is_wideband:
                    return
                excerpt, is_first = Excerpt(*EXCERPT), False
    if excerpt.segments and (is_first or excerpt.windows >= EXCERPT[0] // 2):
        yield excerpt
