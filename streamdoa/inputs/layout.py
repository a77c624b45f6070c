"""Which axis of a saved array is which."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import MAX_SENSORS
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs import covariances, cubes, orientation, polar
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.source import Run, SampleFile
from streamdoa.inputs.stored import Stored, joined, native
from streamdoa.logs import log
from streamdoa.wire.samples import zero_level

# How much more like plane waves the other order of I and Q must look to cast doubt on the usual.
DOUBT_RATIO = 1.25


def from_array(path: Path, stored: Stored, hints: Hints) -> SampleFile:
    if hints.file.polar is not None:
        if stored.is_complex or stored.dtype.kind == "u" or hints.file.iq == "none":
            raise InputError("--polar is for real, signed numbers in pairs or blocks (--iq)")
        as_iq = replace(hints.file, polar=None, iq=hints.file.iq or "pairs")
        file = from_array(path, stored, replace(hints, file=as_iq))
        units = polar.Units.named(hints.file.polar)
        return covariances.as_matrices(polar.converted(file, units), hints)
    if hints.file.iq == "none":
        hints = replace(hints, file=replace(hints.file, iq=None), real=True)
    if not stored.is_complex and stored.dtype.kind not in "iuf":
        raise InputError(f"it holds {stored.dtype}, not numbers")
    if math.prod(stored.shape) == 0:
        raise InputError("it holds no snapshots")
    if (matrices := covariances.matrices_in(path, stored, hints)) is not None:
        return matrices
    if cubes.is_cube(stored, hints):
        return cubes.open_cube(path, stored, hints)
    return covariances.as_matrices(_from_table(path, stored, hints), hints)


def _from_table(path: Path, stored: Stored, hints: Hints) -> SampleFile:
    axes = [axis for axis, size in enumerate(stored.shape) if size > 1]
    notes: list[str] = []
    if hints.file.sensor_axis is not None:
        in_rows = cubes.named_axes(stored.shape, hints.file.sensor_axis) == [0]
        stated = replace(hints.file, sensor_axis=None, sensors_in="rows" if in_rows else "columns")
        hints = replace(hints, file=stated)
    paired = not stored.is_complex and _ends_in_iq(stored, axes, hints)
    value_axes = axes[:-1] if paired else axes
    if not value_axes:
        raise InputError(f"its shape {stored.shape} is that of one value, not of snapshots")
    is_real = not stored.is_complex and not paired and hints.real and hints.file.iq is None
    per_sensor = 1 if stored.is_complex or paired or is_real else 2
    sizes = [stored.shape[axis] for axis in value_axes]
    if per_sensor == 2 and _pairs_along_rows(sizes, hints):
        return _with_iq_columns(path, stored, hints)
    if per_sensor == 2 and hints.sensors is None and hints.file.iq is None:
        raise InputError(
            f"it holds real numbers, shape {stored.shape}. If they are I and Q columns give "
            "--iq pairs (I,Q,I,Q…) or --iq blocks (I…,Q…); if real samples, "
            "give --iq none and --bandwidth or --band"
        )

    def part(spans: dict[int, slice]) -> AnyArray:
        whole = dict.fromkeys(axes, slice(None)) | spans
        index = tuple(whole.get(axis, 0) for axis in range(len(stored.shape)))
        values = native(stored.take(index), is_iq=not is_real)
        return joined(values[..., 0], values[..., 1]) if paired else values

    if per_sensor == 1 and _is_wide_and_unexplained(sizes, hints):
        corner = part(dict.fromkeys(value_axes, slice(0, orientation.PROBED)))
        if (
            is_real
            or sizes[1] > MAX_SENSORS
            or orientation.rows_are_sensors(corner, sizes[0], sizes[1], hints.is_line)
        ):
            hints = replace(hints, file=replace(hints.file, sensors_in="rows"))
            notes.append(
                f"taking its {sizes[0]} rows as sensors; if they are snapshots, "
                "give --sensors-in columns"
            )
        elif sizes[0] <= orientation.USUAL_SENSORS and sizes[1] > orientation.LARGE_SHAPE:
            log.warning(
                f"{path}: taking it as only {sizes[0]} snapshots of {sizes[1]} sensors; if its "
                "rows are the sensors, give --sensors-in rows"
            )
    time, width = _time_axis(sizes, per_sensor, hints, notes)

    def rows(start: int, stop: int) -> AnyArray:
        stride = width if len(sizes) == 1 else 1
        values = part({value_axes[time]: slice(start * stride, stop * stride)})
        return (values.T if time == 1 else values).reshape(-1, width)

    length = math.prod(sizes) // width
    read = rows if per_sensor == 1 else _pairing(rows, length, hints, notes)
    return SampleFile(path, width // per_sensor, [Run(0, length)], read, is_real, notes=notes)


def _is_wide_and_unexplained(sizes: list[int], hints: Hints) -> bool:
    is_stated = hints.sensors is not None or hints.file.sensors_in is not None
    return not is_stated and len(sizes) == 2 and sizes[0] < min(sizes[1], MAX_SENSORS + 1)


def _pairs_along_rows(sizes: list[int], hints: Hints) -> bool:
    """Whether each row of real numbers is one sensor, with its I and Q in columns."""
    in_rows = hints.file.sensors_in
    if len(sizes) != 2 or sizes[1] % 2 or in_rows == "columns":
        return False
    if hints.sensors is None and in_rows and sizes[0] % 2 == 0:
        raise InputError(
            f"its {sizes[0]} rows are {sizes[0]} sensors with I and Q in columns, or "
            f"{sizes[0] // 2} with I and Q in rows: give --sensors"
        )
    if hints.sensors is None:
        return bool(in_rows)
    return hints.sensors == sizes[0] and (bool(in_rows) or sizes[1] != 2 * sizes[0])


def _with_iq_columns(path: Path, stored: Stored, hints: Hints) -> SampleFile:
    if hints.file.iq is None:
        raise InputError(
            "it has a row of real numbers for each sensor: give --iq pairs (I,Q,I,Q…) or "
            "--iq blocks (I…,Q…); if they are real samples, give --bandwidth"
        )
    by_rows = replace(hints.file, iq="none", sensors_in="rows")
    real = from_array(path, stored, replace(hints, file=by_rows))
    size = stored.dtype.itemsize
    shift = zero_level(size, False) - zero_level(size, True) if stored.dtype.kind == "u" else 0
    length = real.snapshots // 2

    def read(start: int, stop: int) -> AnyArray:
        if hints.file.iq == "blocks":
            return joined(*(real.read(at + start, at + stop) + shift for at in (0, length)))
        values = real.read(2 * start, 2 * stop) + shift
        return joined(values[0::2], values[1::2])

    return SampleFile(path, real.sensors, [Run(0, length)], read)


def _ends_in_iq(stored: Stored, axes: list[int], hints: Hints) -> bool:
    if len(axes) < 2 or stored.shape[axes[-1]] != 2:
        return False
    return len(axes) == 3 or not hints.real or hints.file.iq is not None


def _time_axis(
    sizes: list[int], per_sensor: int, hints: Hints, notes: list[str]
) -> tuple[int, int]:
    """Which of one or two axes counts snapshots, and how many values make one."""
    wanted = None if hints.sensors is None else hints.sensors * per_sensor
    if len(sizes) == 1:
        time, width = 0, wanted or sizes[0]
        fits = sizes[0] % width == 0
    else:
        if hints.file.sensors_in is not None:
            time = int(hints.file.sensors_in == "rows")
        else:
            time = int(wanted == sizes[0] != sizes[1])
            if sizes[0] == sizes[1] or (wanted is None and sizes[0] < sizes[1] <= MAX_SENSORS):
                notes.append(
                    "taking rows as snapshots; if they are sensors, give --sensors-in rows"
                )
        width = sizes[1 - time]
        fits = wanted in (None, width)
    shape = " × ".join(map(str, sizes))
    if not fits or width % per_sensor:
        raise InputError(
            f"its {shape} values do not fit "
            + (f"--sensors {hints.sensors}" if wanted else "I and Q pairs")
            + (", at two real numbers each" if wanted and per_sensor == 2 else "")
        )
    if width > MAX_SENSORS * per_sensor:
        raise InputError(
            f"its {shape} values would make {width // per_sensor} sensors: give --sensors"
        )
    return time, width


def _pairing(
    rows: Callable[[int, int], AnyArray], length: int, hints: Hints, notes: list[str]
) -> Callable[[int, int], AnyArray]:
    def pairs(values: AnyArray) -> AnyArray:
        return joined(values[:, 0::2], values[:, 1::2])

    def blocks(values: AnyArray) -> AnyArray:
        return joined(*np.split(values, 2, axis=1))

    if hints.file.iq is None:
        sample = np.nan_to_num(rows(0, min(length, 200)), posinf=0, neginf=0)
        if _peakedness(blocks(sample)) > DOUBT_RATIO * _peakedness(pairs(sample)):
            raise InputError(
                "the order of its I and Q is in doubt: "
                "give --iq blocks (I…,Q…) or --iq pairs (I,Q,I,Q…)"
            )
        notes.append("taking real numbers as I,Q,I,Q…; if all I come first, give --iq blocks")
    combine = blocks if hints.file.iq == "blocks" else pairs
    return lambda start, stop: combine(rows(start, stop))


def _peakedness(snapshots: AnyArray) -> float:
    scaled = snapshots / (np.abs(snapshots).max() or 1)
    return float(np.sum(np.abs(np.fft.fft(scaled, 4 * scaled.shape[1])).max(axis=1) ** 2))
