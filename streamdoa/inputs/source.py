"""A file of samples, seen as a run of frames that can be read from anywhere."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import MAX_SENSORS, MIN_SENSORS
from streamdoa.estimation.checks import AnyArray
from streamdoa.limits import MAX_TIME_NS, MIB
from streamdoa.wire.frames import Frame
from streamdoa.wire.locations import Location
from streamdoa.wire.samples import type_of

FRAME_SECONDS, MAX_FRAME_BYTES = 0.02, MIB
READ_BYTES = 2 * MIB


@dataclass(frozen=True)
class Run:
    """Snapshots that the file describes together.

    Attributes:
        start: the first one's row in the file.
        t_ns: its Unix time, if the file tells.
        offset: its place in an unbroken stream: 0, unless the run goes on from the one before.
        frequency: the receiver's, where it is not the file's throughout.
        location: the array's latitude and longitude, if the file tells.
    """

    start: int
    length: int
    t_ns: int | None = None
    offset: int = 0
    frequency: float | None = None
    location: Location | None = None


@dataclass
class SampleFile:
    """What a reader makes of a file.

    Attributes:
        read: rows from start to stop, as floats of shape (snapshots, sensors).
        frequency: the receiver's centre frequency.
        positions_m: the sensors' (x, y), or (x, y, z), in metres.
        notes: how the file was understood, where it left a choice.
        faults: damage that costs data, such as a torn end.
        describe: where in the file a snapshot that is not finite came from, and why.
        covariance_rows: if it holds covariances, how many rows stand for each.
        averaged: how many snapshots each of those is the mean of, if the file tells.
        dead_channels: those that it has no usable samples for. They hold zeros.
        names: the channels' labels, if it has any.
        full_scale: of raw samples that are whole numbers.
    """

    path: Path
    sensors: int
    runs: list[Run]
    read: Callable[[int, int], AnyArray]
    is_real: bool = False
    sample_rate: float | None = None
    frequency: float | None = None
    positions_m: tuple[tuple[float, ...], ...] | None = None
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    describe: Callable[[int], str] = lambda snapshot: "not finite"
    covariance_rows: int = 0
    averaged: int | None = None
    dead_channels: tuple[int, ...] = ()
    names: tuple[str, ...] | None = None
    full_scale: float | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.sensors <= MAX_SENSORS:
            raise self.unfit()
        if self.snapshots == 0:
            raise InputError("; ".join(["it holds no snapshots", *self.faults]))

    def unfit(self) -> InputError:
        return InputError(
            f"it has {self.sensors} channels, and an array needs {MIN_SENSORS} to {MAX_SENSORS}"
        )

    @property
    def snapshots(self) -> int:
        return sum(run.length for run in self.runs)


def usual_frame_size(sample_rate: float | None, row_bytes: int) -> int:
    return max(1, min(round(FRAME_SECONDS * (sample_rate or 0)), MAX_FRAME_BYTES // row_bytes))


class Framing:
    """Cuts a file into frames, the same ones for `replay` and `process`. `seq` numbers them."""

    def __init__(self, file: SampleFile, frame_size: int | None, stream: str) -> None:
        self.file, self._stream = file, stream
        first = file.read(0, 1)
        kind = type_of(first.dtype)
        assert kind is not None
        self.kind, self.row_bytes = kind, first.nbytes
        self.size = frame_size or usual_frame_size(file.sample_rate, self.row_bytes)
        self._firsts = [0, *accumulate(-(-run.length // self.size) for run in file.runs)]
        self.count = self._firsts[-1]

    def position(self, frame: Frame) -> int:
        """The place in the file of the frame's first snapshot."""
        run = self.file.runs[bisect_right(self._firsts, frame.seq or 0) - 1]
        return run.start + (frame.offset or 0) - run.offset

    def frames(self, first: int, stop: int, batched: bool = False) -> Iterator[Frame]:
        """A file that tells no time starts at 0, and stays there if it tells no rate either.

        With `batched`, untimed frames of one snapshot come many in one, which is far cheaper.
        """
        a_read = max(1, READ_BYTES // (self.size * self.row_bytes))
        batched = batched and self.size == 1 and not self.file.sample_rate
        while first < stop:
            number = bisect_right(self._firsts, first) - 1
            last = min(stop, self._firsts[number + 1], first + a_read)
            run, start = self.file.runs[number], (first - self._firsts[number]) * self.size
            end = min(run.length, start + (last - first) * self.size)
            yield from self._frames_of(run, range(start, end), first, batched)
            first = last

    def _frames_of(self, run: Run, wanted: range, first: int, batched: bool) -> Iterator[Frame]:
        file, size = self.file, len(wanted) if batched else self.size
        rows = np.ascontiguousarray(file.read(run.start + wanted.start, run.start + wanted.stop))
        if len(rows) != len(wanted):
            place = run.start + wanted.start + len(rows)
            raise InputError(f"{file.path} ends early, near snapshot {place}")
        data, rate = rows.reshape(-1).view(np.uint8).data, file.sample_rate
        began = run.t_ns if run.t_ns is not None else round(run.start * 1e9 / rate) if rate else 0
        for seq, place in enumerate(wanted[::size], first):
            count, at = min(size, wanted.stop - place), (place - wanted.start) * self.row_bytes
            yield Frame(
                self._stream,
                seq,
                min(began + round(place * 1e9 / rate) if rate else began, MAX_TIME_NS),
                data[at : at + count * self.row_bytes],
                self.kind,
                file.sensors,
                count,
                rate,
                run.offset + place,
                run.frequency or file.frequency,
                is_batch=batched,
                full_scale=file.full_scale,
                location=run.location,
            )


def mapped(
    path: Path, dtype: np.dtype[Any], offset: int, shape: tuple[int, ...], order: str = "C"
) -> AnyArray:
    """A fresh mapping. Pages count as our memory for as long as one lives, so none is kept."""
    try:
        return np.memmap(path, dtype, "r", offset, shape, "F" if order == "F" else "C")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
