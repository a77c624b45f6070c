"""One value of a position: a number, perhaps with a unit, or degrees as on a map."""

import math
import re
from dataclasses import dataclass

from streamdoa.inputs.formats.csv.numbers import parse_number
from streamdoa.inputs.positions.units import plain, unit_named

_WITH_UNIT = re.compile(r"(.*[\d.])\s*([^\d\s.,()]+)\.?")
_PART = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([-−+]?){_PART}(?:[°d: ]+{_PART}(?:['′’m: ]+{_PART})?)?[°'′’\"”s ]*",
)


@dataclass(frozen=True)
class Cell:
    """Attributes:
    place: where it stands, for messages.
    axis: "latitude" or "longitude", where a hemisphere's letter tells.
    """

    text: str
    place: str
    number: float | None = None
    unit: str | None = None
    axis: str | None = None


def split_unit(text: str) -> tuple[str, str | None]:
    found = _WITH_UNIT.fullmatch(text)
    unit = unit_named(found[2]) if found else None
    return (found[1], unit) if found and unit else (text, None)


def read_cell(text: str, place: str, decimal: str = ".", accounting: bool = False) -> Cell:
    bare, unit = split_unit(text)
    number = parse_number(bare, decimal, accounting)
    # `parse_number` passes over the marks of minutes and seconds.
    if number is not None and not number.imag and not re.search(r"\d['\"]\s*\d", bare):
        return Cell(text, place, number.real if math.isfinite(number.real) else None, unit)
    return _map_degrees(text, place) or Cell(text, place)


def _map_degrees(text: str, place: str) -> Cell | None:
    """Such as 40.5N, W 110°30.2' or -110:30:12."""
    bare, letter = text.strip(), ""
    if found := re.fullmatch(r"([NSEW])\s*(.+)", bare):
        letter, bare = found.groups()
    elif found := re.fullmatch(r"(.+?)\s*([NSEW])", bare):
        bare, letter = found.groups()
    parts = _SEXAGESIMAL.fullmatch(plain(bare))
    if not parts or bare.isdigit() or (letter and parts[1]):  # N1 and E2 are names.
        return None
    degrees, minutes, seconds = (float(n.replace(",", ".")) for n in parts.groups("0")[1:])
    if max(minutes, seconds) > 60 or degrees > 360 or not (letter or parts[3]):
        return None
    if parts[3] and not (parts[2].isdigit() and (letter or parts[4] or "°" in plain(bare))):
        return None
    sign = -1 if parts[1] in ("-", "−") or letter in ("S", "W") else 1
    axis = None if not letter else "latitude" if letter in "NS" else "longitude"
    return Cell(text, place, sign * (degrees + minutes / 60 + seconds / 3600), "degrees", axis)
