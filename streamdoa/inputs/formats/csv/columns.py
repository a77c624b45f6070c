"""Which columns of a table hold samples, and in what order."""

import re
from typing import NamedTuple

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import MAX_SENSORS
from streamdoa.inputs.formats.csv.numbers import is_complex_cell
from streamdoa.inputs.formats.csv.table import Table
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.names import words_of
from streamdoa.inputs.polar import Units
from streamdoa.text import brief, printable

_PARTS = dict.fromkeys(("i", "re", "real", "inphase"), 0) | dict.fromkeys(
    ("q", "im", "imag", "imaginary", "quad", "quadrature"), 1
)
_SENSOR_LABELS = {"sensor", "element", "channel"}
_LABELS = {"", "t", "time", "timestamp", "date", "datetime", "index", "idx", "id", "n", "row"}
_LABELS |= {"seq", "snapshot", "sample", "frame", "unnamed", *_SENSOR_LABELS}
_MAGNITUDES = {"mag", "magn", "magnitude", "amp", "ampl", "amplitude", "abs", "level", "gain"}
_POWERS = {"power", "pwr", "rssi"}
_PHASES = {"phase", "pha", "ph", "phi", "angle", "ang", "arg"}
_UNITS = {"db": "db", "lin": "linear", "linear": "linear", "v": "linear", "mv": "linear"}
_UNITS |= dict.fromkeys(("deg", "degs", "degree", "degrees"), "deg")
_UNITS |= dict.fromkeys(("rad", "rads", "radian", "radians"), "rad")
# These are neither I and Q nor real samples, even alone.
_NOT_SAMPLES = {"mag", "magnitude", "abs", "power", "rssi", "phase", "angle", "deg", "rad"}
_DECIBELS = re.compile(r"(?<![a-z])db[a-z]{0,2}(?![a-z])|(?<=[a-z])dB", re.ASCII)
_LINEAR_UNIT = "[kmuµμn]?(?:V|Pa)"
_UNIT_CELL = re.compile(
    rf"[(\[]?(?:{_LINEAR_UNIT}|°|(?i:db[a-z]{{0,2}}|deg(?:rees?)?|rad(?:ians?)?|lin(?:ear)?))[)\]]?"
)
_TRAILING_UNIT = re.compile(rf"[\W_]({_LINEAR_UNIT})\W*$")
NOTED_TITLES = 5

Words = tuple[str, ...]
# The columns of each half of a pair, by what else their names say.
Halves = tuple[dict[Words, list[int]], dict[Words, list[int]]]


class Columns(NamedTuple):
    """Those to read, in order. The header may show them to be pairs: I and Q, or else `polar`."""

    places: list[int]
    is_paired: bool = False
    polar: Units | None = None
    names: tuple[str, ...] | None = None  # Of each column, or of each pair's first.


def sample_columns(table: Table, hints: Hints, notes: list[str]) -> Columns:
    columns = list(range(table.width))
    if hints.file.columns is not None:
        first, last = hints.file.columns
        if not first <= last <= table.width:
            raise InputError(f"--columns {first},{last} does not fit its {table.width} columns")
        columns = columns[first - 1 : last]
    names = _with_units(table, notes)
    chosen, paired = [c for c in columns if _numbers_in(table, c)] or columns, False
    polar, labels = None, None
    if table.header and names:
        # A name that is a number may be a position, whose sign and point its words would lose.
        plain = {
            c: f"column {c}" if table.number(names[c]) is not None else names[c] for c in chosen
        }
        words = {column: words_of(name) for column, name in plain.items()}
        pairs = _named_pairs(words) if hints.file.iq is None else []
        if not pairs and hints.file.iq is None and not has_imaginary_parts(table, chosen):
            pairs, polar = _polar_pairs(plain, hints.file.polar or ())
        chosen, paired = pairs or _in_named_order(_unlabelled(table, words, hints)), bool(pairs)
        if not paired:
            _refuse_polar(table, {column: plain[column] for column in chosen}, hints)
        firsts = chosen[:: 1 + paired]
        labels = tuple(names[column] for column in firsts)
        if firsts != sorted(firsts):
            notes.append(f"taking its columns in the order of their numbers: {brief(labels)}")
        if polar is None:
            _note_mixed_units([names[column] for column in chosen], notes)
        empty = f"; nothing stands under {brief(names[table.width :])}" * (len(names) > table.width)
        notes.append(f"line {table.header.line} is its header{empty}")
    if left_out := [
        f"{c + 1} ({names[c]})" if names else str(c + 1) for c in sorted({*columns} - {*chosen})
    ]:
        notes.append(f"leaving out the columns {', '.join(left_out)}")
    if hints.file.columns is None and not paired:
        _refuse_stray_columns(table, chosen, hints)
    return Columns(chosen, paired, polar, labels)


def _with_units(table: Table, notes: list[str]) -> list[str] | None:
    """The header's names, each with the unit that a row below gives it. Other titles are noted."""
    names, titles = list(table.header.cells) if table.header else None, list(table.titles)
    if names and table.header and titles and titles[-1].line > table.header.line:
        units = titles[-1].cells[: len(names)]
        if any(_UNIT_CELL.fullmatch(unit) for unit in units):
            titles.pop()
            for column, unit in enumerate(units):
                names[column] += f" ({unit.strip('()[]')})" if _UNIT_CELL.fullmatch(unit) else ""
    for row in titles[:NOTED_TITLES]:
        notes.append(f"not using line {row.line}: {printable(' '.join(row.cells))[:80]}")
    if len(titles) > NOTED_TITLES:
        notes.append(f"nor the other lines up to {titles[-1].line}")
    return names


def _note_mixed_units(names: list[str], notes: list[str]) -> None:
    units = {found[1] for name in names if (found := _TRAILING_UNIT.search(name))}
    if len(units) > 1:
        notes.append(
            f"its columns are in {' and '.join(sorted(units))}, and are not converted: "
            "the sensors' gains will differ"
        )


def sensor_column(table: Table, samples: list[int]) -> int | None:
    """The column, if any, that the header says tells each row's sensor."""
    names = table.header.cells[: table.width] if table.header else []
    words = {column: words_of(name) for column, name in enumerate(names) if column not in samples}
    return next((c for c, name in words.items() if name and name[0] in _SENSOR_LABELS), None)


def _refuse_polar(table: Table, names: dict[int, str], hints: Hints) -> None:
    if hints.file.iq or hints.file.polar or has_imaginary_parts(table, list(names)):
        return
    for name in names.values():
        if (
            _DECIBELS.search(name)
            or _DECIBELS.search(name.lower())
            or _NOT_SAMPLES & set(words_of(name))
        ):
            raise InputError(
                f"its column {brief(name)} holds a magnitude or a phase, not samples: choose I and "
                "Q, or magnitudes with their phases, with --columns; or give --iq or --polar"
            )


def _numbers_in(table: Table, column: int) -> list[complex]:
    cells = (row.cells[column] for row in table.rows[:200] if column < len(row.cells))
    return [value for cell in cells if (value := table.number(cell)) is not None]


def _named_pairs(words: dict[int, Words]) -> list[int]:
    """Columns named like I0 and Q0, or ch1_re and ch1_im."""
    parts: Halves = {}, {}
    for column, name in words.items():
        if marker := next((word for word in name if word in _PARTS), None):
            rest = tuple(word for word in name if word != marker)
            parts[_PARTS[marker]].setdefault(rest, []).append(column)
    return _in_pairs(parts, words, "I and Q")


def _polar_pairs(names: dict[int, str], stated: tuple[str, ...]) -> tuple[list[int], Units | None]:
    """Columns named like mag0 and phase0, or "S21 (dB)" and "S21 (°)"; and their units."""
    parts: Halves = {}, {}
    words, units = {}, {}
    for column, name in names.items():
        spelt = words_of(re.sub(r"(?i:(?<![a-z])db[a-z]{0,2}(?![a-z]))|dB[a-z]?", " db ", name))
        said = {*spelt, *["deg"] * ("°" in name)}
        units[column] = [_UNITS[word] for word in said if word in _UNITS]
        words[column] = tuple(
            w for w in spelt if w not in {*_MAGNITUDES, *_POWERS, *_PHASES, *_UNITS}
        )
        if said & _PHASES or {"deg", "rad"} & {*units[column]}:
            parts[1].setdefault(words[column], []).append(column)
        elif said & (_MAGNITUDES | _POWERS) or "db" in said:
            parts[0].setdefault(words[column], []).append(column)
            if said & _POWERS and "db" not in said:
                units[column] = ["db" if "rssi" in said else "power"]
    # Beside numbered pairs, a lone "angle" or "gain" describes the measurement.
    if any(map(_is_numbered, shared := parts[0].keys() & parts[1].keys())):
        for half in parts:
            for rest in [rest for rest in half if rest not in shared and not _is_numbered(rest)]:
                del half[rest]
    if not (pairs := _in_pairs(parts, words, "magnitude and phase")):
        return [], None
    given = Units.named(stated)
    said_of = [[unit for column in pairs[half::2] for unit in units[column]] for half in (0, 1)]
    magnitude = given.magnitude or Units.named(said_of[0]).magnitude
    return pairs, Units(magnitude, given.phase or Units.named(said_of[1]).phase)


def _is_numbered(name: Words) -> bool:
    return any(word.isdigit() for word in name)


def _in_pairs(parts: Halves, words: dict[int, Words], kind: str) -> list[int]:
    if not parts[0] or not parts[1]:
        return []
    if {k: len(v) for k, v in parts[0].items()} != {k: len(v) for k, v in parts[1].items()}:
        raise InputError(
            f"the {kind} columns that its header names do not pair up: give --iq or --columns"
        )
    twins = {
        i: q for rest, own in parts[0].items() for i, q in zip(own, parts[1][rest], strict=True)
    }
    return [c for i in _in_named_order({i: words[i] for i in sorted(twins)}) for c in (i, twins[i])]


def _unlabelled(
    table: Table, words: dict[int, tuple[str, ...]], hints: Hints
) -> dict[int, tuple[str, ...]]:
    """Without the columns that are named like a time or an index and hold no complex value."""

    def is_label(column: int) -> bool:
        name = words[column] or ("",)
        numbered = name[0] != "unnamed" and _is_numbered(name)
        return name[0] in _LABELS and not numbered and not has_imaginary_parts(table, [column])

    if hints.file.columns is not None:
        return words
    return {column: name for column, name in words.items() if not is_label(column)}


def _in_named_order(words: dict[int, tuple[str, ...]]) -> list[int]:
    """By their numbers if the names differ in nothing else, or else as they stand."""
    stems = {tuple(word for word in name if not word.isdigit()) for name in words.values()}
    numbers = {c: [int(word) for word in name if word.isdigit()] for c, name in words.items()}
    if len(stems) == 1 and all(len(number) == 1 for number in numbers.values()):
        return sorted(words, key=numbers.__getitem__)
    return list(words)


def has_imaginary_parts(table: Table, columns: list[int]) -> bool:
    cells = (row.cells[c] for row in table.rows[:200] for c in columns if c < len(row.cells))
    return any(is_complex_cell(cell, table.decimal) for cell in cells)


def _refuse_stray_columns(table: Table, columns: list[int], hints: Hints) -> None:
    """A column of times or counts would otherwise pass for a sensor, and a gap would close up."""
    if not columns:
        raise InputError("none of its columns holds samples: give --columns")
    is_complex = has_imaginary_parts(table, columns)
    # A lone row may well hold real values, but hardly in its first column alone.
    leads_alone = hints.sensors != len(columns) and all(
        has_imaginary_parts(table, [c]) for c in columns[1:]
    )
    # In a table this wide the columns are snapshots, and only the first can be labels.
    for column in range(min(columns), max(columns) + 1)[: 2 * MAX_SENSORS + 16]:
        values = [value.real for value in _numbers_in(table, column)]
        real_among_complex = is_complex and any(values) and not has_imaginary_parts(table, [column])
        steps = np.diff(values)
        counts_up = len(values) > 3 and steps.min() > 0 and np.ptp(steps) < 0.01 * steps.min()
        if not values or (
            column in columns
            and (len(values) > 1 or leads_alone)
            and (real_among_complex or counts_up)
        ):
            raise InputError(
                f"column {column + 1} ({brief(values[:3]) if values else 'no numbers'}) does not "
                f"look like samples: "
                "say which columns are with --columns FIRST,LAST"
            )
