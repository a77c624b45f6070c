"""Read the table of times and bearings that goes with one recording of a sweep."""

from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import Floats
from streamdoa.inputs.files import reading
from streamdoa.inputs.names import words_of
from streamdoa.inputs.positions.cells import Cell
from streamdoa.inputs.positions.lines import Line, read_lines
from streamdoa.settings import units
from streamdoa.text import brief, read_text

# A table does not say what the source did between its rows.
EVEN, UNTIL_THE_END = "turned evenly between the rows", "stood until each row's end"
# When a source that stops is taken to stand, in steps after a row's time. That leaves it time to
# move. No span lies within the next row's half of the step, lest a source be labelled a step off.
STANDING = {
    "stood at each bearing from its time on": (0.0, 0.5),
    "reached each bearing soon after its time": (0.4, 0.95),
    "stood at each bearing around its time": (-0.25, 0.25),
}
_ROLES = {
    "end": {"end", "stop", "until", "to"},
    "elevation": {"elevation", "el", "elev"},
    "bearing": {"doa", "azimuth", "az", "angle", "bearing", "theta", "direction"},
    "time": {"time", "t", "start", "from", "seconds", "timestamp"},
}
_FACTORS = {
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "min": 60,
    "rad": 180 / np.pi,
    "radians": 180 / np.pi,
}


class Turntable(NamedTuple):
    """Each row holds until its `ends_s`, if it has them. `is_compass` if a label says "bearing"."""

    times_s: Floats
    doa_deg: Floats
    elevation_deg: Floats | None
    ends_s: Floats | None
    is_compass: bool

    @property
    def motions(self) -> tuple[str, ...]:
        return (EVEN, *STANDING) if self.ends_s is None else (UNTIL_THE_END,)

    def at(self, seconds: Floats, motion: str, values: Floats) -> Floats:
        """A column of angles at these times, and NaN where the table does not tell."""
        times, ends, steps = self.times_s, self.ends_s, np.diff(self.times_s)
        if motion == EVEN:
            # Long steps throughout, as from 0° to 360°, are meant as they are written.
            wraps = np.median(np.abs(np.diff(values))) <= 180
            angles = np.unwrap(values, period=360) if wraps else values
            return np.interp(seconds, times, angles, np.nan, np.nan)
        if ends is None:
            (start, end), after = STANDING[motion], np.append(steps, np.median(steps))
            ends = times + end * after
            times = times + start * (after if start >= 0 else np.roll(after, 1))
        rows = np.searchsorted(times, seconds + 1e-9, "right") - 1
        return np.where((rows >= 0) & (seconds < ends[rows]), values[rows], np.nan)


def read_turntable(path: Path) -> Turntable:
    text = read_text(path)
    with reading(path):
        lines = read_lines(text)[0]
        above = list(takewhile(lambda line: len(line.numeric) < 2, lines))
        headers = [at for at, line in enumerate(above) if not line.numeric and _labels(line)]
        rows = [line for line in lines[headers[-1] if headers else len(above) :] if line.numeric]
        if len(rows) < 2:
            raise InputError("it needs two rows or more, each with a time in seconds and a bearing")
        labels = (headers and _labels(above[headers[-1]])) or _unlabelled(rows, above)
        columns = {role: _column(rows, role, at, words) for role, (at, words) in labels.items()}
        times, azimuths = columns["time"], columns["bearing"]
        if len(back := np.flatnonzero(np.diff(times) < 0)) or times[0] == times[-1]:
            raise InputError(
                f"its times must rise, and do not at line {rows[[*back, 0][0] + 1].number}"
            )
        is_compass = "bearing" in labels["bearing"][1]
        return Turntable(times, azimuths, columns.get("elevation"), columns.get("end"), is_compass)


def _labels(line: Line) -> dict[str, tuple[int, set[str]]] | None:
    """Each role's column, with the words of its label."""
    texts = line.texts or read_lines(f"{line.text}\n0{_delimiter(line.text)}0")[0][0].texts
    found: dict[str, tuple[int, set[str]]] = {}
    for at, words in enumerate(set(words_of(text)) for text in texts):
        if role := next((role for role, names in _ROLES.items() if names & words), None):
            found.setdefault(role, (at, words))
    return found if {"time", "bearing"} <= found.keys() else None


def _delimiter(text: str) -> str:
    return next((mark for mark in ";\t," if mark in text), " ")


def _unlabelled(rows: list[Line], above: list[Line]) -> dict[str, tuple[int, set[str]]]:
    if rows[0].numeric != (0, 1) or any(len(line.cells) == 2 for line in above):
        raise InputError("label its columns time_s and doa_deg, and perhaps elevation_deg")
    return {"time": (0, set()), "bearing": (1, set())}


def _column(rows: list[Line], role: str, at: int, words: set[str]) -> Floats:
    unit = "seconds" if role in ("time", "end") else "degrees"
    factor = next((_FACTORS[word] for word in words if word in _FACTORS), 1)
    return np.array([_value(row, at, unit, factor) for row in rows], np.float64)


def _value(row: Line, at: int, unit: str, factor: float) -> float:
    """A unit in the cell counts before the label's `factor`."""
    cell = row.cells[at] if at < len(row.cells) else Cell("", "")
    # Only an angle may have the unit "degrees", which a clock's 00:01:30 would get too.
    if cell.number is not None and cell.unit in (None, unit):
        return cell.number * (1 if cell.unit else factor)
    if unit == "seconds" and np.isfinite(seconds := units.SECONDS.parse(cell.text)):
        return seconds
    raise InputError(
        f"line {row.number} needs a number of {unit} in column {at + 1}: {brief(row.text)}"
    )
