"""Recordings into a sweep."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.calibration.sweep import Sweep
from streamdoa.errors import InputError
from streamdoa.inputs.turntable import Turntable
from streamdoa.logs import log
from streamdoa.offline.heard import Heard

# Later times in a table are Unix times, and earlier ones count from the recording's start.
UNIX_S = 1e9
# A recording of less than this share of the table's time has another clock or unit.
LEAST_OVERLAP = 0.5


def add_to(sweep: Sweep, heard: Heard, doa_deg: ArrayLike | None, elevation_deg: ArrayLike) -> None:
    """Raises InputError. No bearing means a splitter, which only wideband may have."""
    try:
        if heard.offsets is not None:
            sweep.add_cells(heard.cells, heard.carrier + heard.offsets, doa_deg, elevation_deg)
        elif doa_deg is not None:
            sweep.add(heard.cells[0], doa_deg, elevation_deg, heard.array.frequency)
    except ValueError as error:
        raise InputError(str(error)) from None


def turntable_sweep(
    recording: Iterable[Heard], table: Turntable, elevation_deg: float, heading_deg: float | None
) -> Sweep:
    """Each way of reading the table gives a sweep. The one whose wavefronts are steadiest wins."""
    azimuths = table.doa_deg
    if table.is_compass and heading_deg is not None:
        log.info("the table's bearings are taken as compass bearings, by --heading-deg")
        azimuths = heading_deg - azimuths
    heights = elevation_deg + 0 * azimuths if table.elevation_deg is None else table.elevation_deg
    sweeps: dict[str, Sweep] = {}
    for heard in recording:
        if not sweeps:
            sweeps = {motion: Sweep(heard.array) for motion in table.motions}
            first_ns = 0 if table.times_s[0] > UNIX_S else heard.start_ns
        seconds = (heard.times_ns - first_ns) / 1e9
        for motion, sweep in sweeps.items():
            elevations = np.nan_to_num(table.at(seconds, motion, heights))
            add_to(sweep, heard, table.at(seconds, motion, azimuths), elevations)
    if heard.times_ns[-1] == heard.start_ns:
        raise InputError("--bearings needs the recording's times: give --sample-rate")
    _check_overlap(table, (heard.start_ns - first_ns) / 1e9, seconds[-1])
    motion = min(sweeps, key=lambda each: sweeps[each].spread())
    if len(sweeps) > 1:
        log.info("the recording shows that the source %s", motion)
    return sweeps[motion]


def _check_overlap(table: Turntable, start_s: float, end_s: float) -> None:
    first, last = table.times_s[[0, -1]]
    spans = (
        f"the table of --bearings runs from {first:.1f} to {last:.1f} s, and the recording from "
        f"{start_s:.1f} to {end_s:.1f} s"
    )
    if min(last, end_s) - max(first, start_s) < LEAST_OVERLAP * (last - first):
        raise InputError(f"{spans}: give its times in seconds from the recording's start")
    if last > end_s + 2 * np.diff(table.times_s).max() + 1:
        log.warning("%s", spans)
