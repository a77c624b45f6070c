"""SAC and miniSEED, through ObsPy. The traces' times align them."""

from pathlib import Path
from statistics import median_high, median_low
from typing import Any

import numpy as np

from streamdoa.errors import InputError, require
from streamdoa.estimation.array.geometry import MIN_SENSORS
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.formats.stations import Sensor, array_of
from streamdoa.inputs.geodesy import east_north
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.listing import listing
from streamdoa.inputs.source import Run, SampleFile

# A trace that is further than this many samples from the others' instants is interpolated.
ALIGNED, LANCZOS_WIDTH = 0.01, 20
# A trace with less than this share of the usual samples is given up, to save the others' time.
ENOUGH = 0.9
# Fewer sensors form a line, which would mirror bearings. Losing time is better than that.
FEWEST_IN_A_PLANE = 3


def open_seismic(path: Path, hints: Hints) -> SampleFile:
    notes: list[str] = []
    sensors = array_of(_sensors((path, *hints.companions)), hints, notes)
    _give_up_flat(_live(sensors))
    _give_up_short(_live(sensors))
    live = _live(sensors)
    faults = [f"{s} {s.fault}, so it counts as a dead channel" for s in sensors if s.fault]
    if len(live) < MIN_SENSORS:
        causes = [f"{sensor} {sensor.fault}" for sensor in sensors if sensor.fault] + notes
        raise InputError("; ".join([f"an array needs more traces than {listing(live)}", *causes]))
    rate = _rate(live, notes)
    start, end = _shared_span(live, faults)
    samples = np.zeros((int((end - start) * rate + ALIGNED) + 1, len(sensors)), np.float32)
    for column, sensor in zip(samples.T, sensors, strict=True):
        if not sensor.fault:
            _fill(column, sensor, start, rate)
    order = ", ".join(map(str, sensors))
    notes.insert(0, f"its channels are, in order: {order}; all run from {start} to {end}")
    return SampleFile(
        path,
        len(sensors),
        [Run(0, len(samples), start.ns)],
        lambda first, stop: samples[first:stop],
        True,
        rate,
        positions_m=_positions_m(sensors),
        notes=notes,
        faults=faults,
        describe=lambda snapshot: "a trace has a gap there",
        dead_channels=tuple(at for at, sensor in enumerate(sensors) if sensor.fault),
    )


def _sensors(paths: tuple[Path, ...]) -> list[Sensor]:
    obspy = require("obspy", "seismic", "a SAC or miniSEED file")
    sensors: dict[tuple[Any, ...], Sensor] = {}
    for path in paths:
        for trace in _traces(obspy, path):
            station = trace.stats.network, trace.stats.station or str(path)
            sensors.setdefault((trace.id, station), Sensor(trace.id, station)).pieces.append(trace)
    return list(sensors.values())


def _traces(obspy: Any, path: Path) -> Any:
    try:
        with path.open("rb") as file:  # Given a name, ObsPy would expand wildcards and fetch URLs.
            return obspy.read(file, format="SAC" if path.suffix.lower() == ".sac" else None)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except TypeError:
        raise InputError(f"{path} is damaged, or neither SAC nor miniSEED") from None


def _live(sensors: list[Sensor]) -> list[Sensor]:
    return [sensor for sensor in sensors if not sensor.fault]


def _span(sensor: Sensor) -> tuple[Any, Any]:
    every = [piece.stats for piece in sensor.pieces]
    return min(stats.starttime for stats in every), max(stats.endtime for stats in every)


def _give_up_flat(sensors: list[Sensor]) -> None:
    """If all are flat, the recording is at fault and no sensor."""

    def varies(piece: Any) -> bool:
        finite = piece.data[np.isfinite(piece.data)]
        return bool(finite.size and finite.min() < finite.max())

    flat = [sensor for sensor in sensors if not any(map(varies, sensor.pieces))]
    for sensor in flat if len(flat) < len(sensors) else []:
        sensor.fault = "never changes"


def _give_up_short(sensors: list[Sensor]) -> None:
    starts, ends = zip(*map(_span, sensors), strict=True)
    start, end = median_low(starts), median_high(ends)

    def seconds(piece: Any) -> float:
        return max(0.0, float(min(piece.stats.endtime, end) - max(piece.stats.starttime, start)))

    held = {sensor: min(sum(map(seconds, sensor.pieces)), end - start) for sensor in sensors}
    usual = median_high(held.values())
    short = [sensor for sensor in sensors if held[sensor] < ENOUGH * usual]
    for sensor in short if len(sensors) - len(short) >= FEWEST_IN_A_PLANE else []:
        sensor.fault = f"holds only {held[sensor]:.4g} s of the others' {usual:.4g} s"


def _shared_span(sensors: list[Sensor], faults: list[str]) -> tuple[Any, Any]:
    spans = {sensor: _span(sensor) for sensor in sensors}
    last_in = max(sensors, key=lambda sensor: spans[sensor][0])
    first_out = min(sensors, key=lambda sensor: spans[sensor][1])
    start, end = spans[last_in][0], spans[first_out][1]
    cause = f"{last_in} starts at {start}, and {first_out} ends at {end}"
    if end <= start:
        raise InputError(f"its traces have no time in common: {cause}")
    usual = median_high(last - first for first, last in spans.values())
    if end - start < ENOUGH * usual:
        faults.append(f"only {end - start:.4g} s of {usual:.4g} s are used: {cause}")
    return start, end


def _rate(sensors: list[Sensor], notes: list[str]) -> float:
    rates = {sensor: float(sensor.stats.sampling_rate) for sensor in sensors}
    rate = median_high(rates.values())
    if others := [f"{sensor} ({own:.9g})" for sensor, own in rates.items() if own != rate]:
        notes.append(f"these traces are brought to {rate:.9g} samples a second: {listing(others)}")
    return rate


def _fill(column: AnyArray, sensor: Sensor, start: Any, rate: float) -> None:
    """Gaps are left as NaN. The mean is taken out, since counts have large offsets."""
    column[:] = np.nan
    for trace in sensor.pieces:
        place = (trace.stats.starttime - start) * rate
        first = int(np.ceil(place - ALIGNED))
        drift = len(trace) * (trace.stats.sampling_rate / rate - 1)
        if max(abs(first - place), abs(drift)) > ALIGNED and len(trace) > 1:
            begin = max(start + first / rate, trace.stats.starttime)
            trace.interpolate(rate, "lanczos", begin, a=LANCZOS_WIDTH)
        inside = trace.data[max(-first, 0) : max(len(column) - first, 0)]
        column[max(first, 0) :][: len(inside)] = inside
    column -= np.nanmean(column) if np.isfinite(column).any() else 0


def _positions_m(sensors: list[Sensor]) -> tuple[tuple[float, ...], ...] | None:
    """East and north, where SAC headers place them all."""
    headers: list[Any] = [
        sensor.stats.get("sac", {}) if sensor.pieces else {} for sensor in sensors
    ]
    if not all("stla" in header and "stlo" in header for header in headers):
        return None
    level = east_north(*([header[key] for header in headers] for key in ("stla", "stlo")))
    return tuple(map(tuple, (level - level[0]).tolist())) if np.ptp(level, axis=0).any() else None
