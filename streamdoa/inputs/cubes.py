"""Arrays of three or more axes: some are the sensors, and the others count snapshots."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.source import Run, SampleFile
from streamdoa.inputs.stored import Stored, joined, native


def is_cube(stored: Stored, hints: Hints) -> bool:
    """Not so a table, even one with a last axis of I and Q, unless its sensors' axis is named."""
    sizes = [size for size in stored.shape if size > 1]
    if hints.file.sensor_axis is not None:
        return len(stored.shape) > 2 or len(hints.file.sensor_axis) > 1
    return len(sizes) > 2 + (not stored.is_complex and sizes[-1:] == [2])


def named_axes(shape: tuple[int, ...], named: tuple[int, ...]) -> list[int]:
    axes = [axis % len(shape) for axis in named if -len(shape) <= axis < len(shape)]
    if len(set(axes)) < len(named):
        raise InputError(
            f"--sensor-axis must name axes of its shape {shape} once, from 0 to {len(shape) - 1}"
        )
    return axes


def open_cube(path: Path, stored: Stored, hints: Hints) -> SampleFile:
    shape = stored.shape
    named = hints.file.sensor_axis and named_axes(shape, hints.file.sensor_axis)
    iq = _iq_axes(stored, hints, named or [])
    sensor_axes = named or [_sensor_axis(shape, iq, hints.sensors)]
    others = [axis for axis in range(len(shape)) if axis not in (*sensor_axes, *iq)]
    sensors, counts = math.prod(shape[axis] for axis in sensor_axes), [shape[a] for a in others]
    is_real = not stored.is_complex and not iq

    def box(spans: Sequence[slice]) -> AnyArray:
        by_axis = dict(zip(others, spans, strict=True))
        index = tuple(by_axis.get(axis, slice(None)) for axis in range(len(shape)))
        values = native(stored.take(index), not is_real).transpose(*others, *sensor_axes, *iq)
        return (joined(values[..., 0], values[..., 1]) if iq else values).reshape(-1, sensors)

    def read(start: int, stop: int) -> AnyArray:
        return np.concatenate([box(spans) for spans in _boxes(counts, start, stop)])

    note = (
        f"of its shape {shape}, axis {' × '.join(map(str, sensor_axes))} is the sensors"
        + "".join(f", axis {axis} is I and Q" for axis in iq)
        + ", and the others are snapshots, the last running fastest"
    )
    return SampleFile(path, sensors, [Run(0, math.prod(counts))], read, is_real, notes=[note])


def _iq_axes(stored: Stored, hints: Hints, sensor_axes: list[int]) -> list[int]:
    """One, or none for complex values and real samples."""
    if stored.is_complex or (hints.real and hints.file.iq is None):
        return []
    shape = stored.shape
    pairs = [axis for axis, size in enumerate(shape) if size == 2 and axis not in sensor_axes]
    if pairs and math.prod(shape[pairs[-1] :]) == 2 and hints.file.iq != "blocks":
        return pairs[-1:]
    if len(pairs) == 1 and hints.file.iq is not None:
        return pairs
    advice = f"give --iq pairs if axis {pairs[0]} is that" if len(pairs) == 1 else "save one"
    raise InputError(
        f"it holds real numbers, and its shape {shape} ends in no axis of I and Q: {advice}. "
        "For real samples, give --bandwidth or --band"
    )


def _sensor_axis(shape: tuple[int, ...], iq: list[int], sensors: int | None) -> int:
    fitting = [axis for axis, size in enumerate(shape) if size == sensors and axis not in iq]
    if len(fitting) == 1:
        return fitting[0]
    if sensors is None:
        raise InputError(
            f"its shape {shape} does not tell which axis is the sensors: give --sensors, or "
            "--sensor-axis (from 0)"
        )
    if fitting:
        raise InputError(
            f"axes {' and '.join(map(str, fitting))} of its shape {shape} each fit "
            f"--sensors {sensors}: choose with --sensor-axis"
        )
    raise InputError(
        f"no axis of its shape {shape} fits --sensors {sensors}. If several form the array, "
        "such as transmitters and receivers, name them: --sensor-axis 1,2"
    )


def _boxes(sizes: Sequence[int], start: int, stop: int) -> Iterator[tuple[slice, ...]]:
    """A few boxes that hold exactly these entries of an array, counted in C order."""
    if not sizes:
        yield ()
        return
    stride = math.prod(sizes[1:])
    while start < stop:
        row, skipped = divmod(start, stride)
        if skipped == 0 and (rows := (stop - start) // stride):
            yield slice(row, row + rows), *[slice(None)] * (len(sizes) - 1)
            start += rows * stride
        else:
            end = min(stop - row * stride, stride)
            yield from ((slice(row, row + 1), *rest) for rest in _boxes(sizes[1:], skipped, end))
            start = row * stride + end
