"""Read the table of times and bearings that goes with one recording of a sweep."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import Floats
from streamdoa.inputs.files import reading
from streamdoa.inputs.names import words_of
from streamdoa.inputs.positions.lines import Line, read_lines
from streamdoa.text import brief, read_text

# A table does not say what the source did between its rows.
MOTIONS = (
    "turned evenly between the rows",
    "stood from each row to the next",
    "stood about each row",
)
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
        return MOTIONS if self.ends_s is None else MOTIONS[1:2]

    def at(self, seconds: Floats, motion: str, values: Floats) -> Floats:
        """A column of angles at these times, and NaN where the table does not tell."""
        times, step = self.times_s, np.median(np.diff(self.times_s))
        if motion == MOTIONS[0]:
            return np.interp(seconds, times, np.unwrap(values, period=360), np.nan, np.nan)
        if motion == MOTIONS[2]:
            times = np.append(times[0] - step / 2, (times[1:] + times[:-1]) / 2)
        ends = np.append(times[1:], times[-1] + step) if self.ends_s is None else self.ends_s
        rows = np.searchsorted(times, seconds + 1e-9, "right") - 1
        return np.where((rows >= 0) & (seconds < ends[rows]), values[rows], np.nan)


def read_turntable(path: Path) -> Turntable:
    text = read_text(path)
    with reading(path):
        lines = read_lines(text)[0]
        rows = [line for line in lines if len(line.numeric) > 1]
        if len(rows) < 2:
            raise InputError("it needs two rows or more, each with a time and a bearing")
        above = [line for line in lines if line.number < rows[0].number]
        labels = next(filter(None, map(_labels, reversed(above))), None) or _unlabelled(rows, above)
        rows = [line for line in lines if line.number >= rows[0].number and line.numeric]
        columns = {role: _column(rows, at, words) for role, (at, words) in labels.items()}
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


def _column(rows: list[Line], at: int, words: set[str]) -> Floats:
    for row in rows:
        if at not in row.numeric or row.cells[at].unit not in (None, "degrees"):
            raise InputError(
                f"line {row.number} needs a number in column {at + 1}: {brief(row.text)}"
            )
    factor = next((_FACTORS[word] for word in words if word in _FACTORS), 1)
    return np.array([row.cells[at].number for row in rows], np.float64) * factor
