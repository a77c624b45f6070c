"""SAC and miniSEED, through ObsPy. Each trace's id is a sensor, and their times align them."""

from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import InputError, require
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.source import Run, SampleFile

# A trace that is further than this many samples from the others' instants is interpolated.
ALIGNED, LANCZOS_WIDTH = 0.01, 20


def open_seismic(path: Path, hints: Hints) -> SampleFile:
    obspy = require("obspy", "seismic", "a SAC or miniSEED file")
    sensors: dict[tuple[Any, ...], list[Any]] = {}
    for each in (path, *hints.companions):
        for trace in _traces(obspy, each):
            # Files that name no station are a sensor each.
            sensors.setdefault((trace.id, trace.stats.station or each), []).append(trace)
    traces, notes = [trace for pieces in sensors.values() for trace in pieces], list[str]()
    rate = float(traces[0].stats.sampling_rate)
    if other := next((t for t in traces if abs(t.stats.sampling_rate / rate - 1) > 1e-6), None):
        raise InputError(
            f"{traces[0].id} has {rate:g} samples a second, and {other.id} has "
            f"{other.stats.sampling_rate:g}"
        )
    start = max(min(piece.stats.starttime for piece in pieces) for pieces in sensors.values())
    end = min(max(piece.stats.endtime for piece in pieces) for pieces in sensors.values())
    if end <= start:
        raise InputError("its traces have no time in common")
    samples = np.full((int((end - start) * rate + ALIGNED) + 1, len(sensors)), np.nan, np.float32)
    for column, pieces in zip(samples.T, sensors.values(), strict=True):
        for piece in pieces:
            _place(piece, start, column)
        column -= (
            np.nanmean(column) if np.isfinite(column).any() else 0
        )  # Counts have large offsets.
    notes.append(
        f"its channels are, in order: {', '.join(key[0] for key in sensors)}; all run from "
        f"{start} to {end}"
    )
    return SampleFile(
        path,
        len(sensors),
        [Run(0, len(samples), start.ns)],
        lambda first, stop: samples[first:stop],
        True,
        rate,
        positions_m=_positions_m([pieces[0].stats.get("sac", {}) for pieces in sensors.values()]),
        notes=notes,
        describe=lambda snapshot: "a trace has a gap there",
    )


def _traces(obspy: Any, path: Path) -> Any:
    try:
        with path.open("rb") as file:  # Given a name, ObsPy would expand wildcards and fetch URLs.
            return obspy.read(file, format="SAC" if path.suffix.lower() == ".sac" else None)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except TypeError:
        raise InputError(f"{path} is damaged, or neither SAC nor miniSEED") from None


def _place(trace: Any, start: Any, column: AnyArray) -> None:
    rate = trace.stats.sampling_rate
    place = (trace.stats.starttime - start) * rate
    first = int(np.ceil(place - ALIGNED))
    if abs(first - place) > ALIGNED and len(trace) > 1:
        trace.interpolate(rate, "lanczos", start + first / rate, a=LANCZOS_WIDTH)
    inside = trace.data[max(-first, 0) : max(len(column) - first, 0)]
    column[max(first, 0) :][: len(inside)] = inside


def _positions_m(headers: list[Any]) -> tuple[tuple[float, ...], ...] | None:
    """East and north of the first station, where SAC headers place them all."""
    between = require("obspy.geodetics", "seismic", "a SAC file").gps2dist_azimuth
    if not all("stla" in header and "stlo" in header for header in headers):
        return None
    places = [(float(header["stla"]), float(header["stlo"])) for header in headers]
    metres, compass, _ = np.array([between(*places[0], *place) for place in places]).T
    east, north = metres * np.sin(np.radians(compass)), metres * np.cos(np.radians(compass))
    return tuple(zip(east.tolist(), north.tolist(), strict=True)) if metres.any() else None
