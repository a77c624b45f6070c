"""The units that positions are given in, and where a title or a comment states one."""

import re
import unicodedata

from streamdoa.errors import InputError
from streamdoa.text import brief

METRES = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "µm": 1e-6}
METRES |= {"inches": 0.0254, "ft": 0.3048, "yd": 0.9144, "mil": 25.4e-6}
LENGTHS, ANGLES = (*METRES, "wavelengths"), ("degrees", "radians")
_PREFIXES = {"": "m", "kilo": "km", "deci": "dm", "centi": "cm", "milli": "mm", "micro": "µm"}
_OTHER_SPELLINGS = {
    "µm": "um μm micron microns",
    "inches": 'in inch zoll " ′′ ”',
    "ft": "foot feet ' ′",
    "yd": "yard yards",
    "mil": "mils thou",
    "wavelengths": "wavelength λ lambda lambdas lam wl wvl",
    "degrees": "degree deg degs °",
    "radians": "radian rad rads",
}
_UNITS = (
    {unit: unit for unit in (*LENGTHS, *ANGLES)}
    | {word: unit for unit, words in _OTHER_SPELLINGS.items() for word in words.split()}
    | {
        prefix + name: unit
        for prefix, unit in _PREFIXES.items()
        for name in ("metre", "metres", "meter", "meters", "metern", "metros")
    }
)
# Where a word is the numbers' unit, and not that of some size that is mentioned in passing.
_STATED = re.compile(
    r"(?:\bin(?: units of)? |\bunits?\W+(?:(?:are|is|of|in) )*|[(\[_/] ?)(?=(\w+|°))"
    r"|(?:^|[a-z][,;:]? |[,;:=-] ?)(?<!\bthe )(?<!nearest )(?<!\ba )(?<!half[ -])(?=(\w+)\W*$)"
    r"|^(?=(\w+)(?:[,;:]| coord| pos| from| rel))|\b[xyz] (?=(\w\w)\b)"
)
_SCALE = re.compile(
    r"\b(?:scal(?:e|ed|ing)|multiply|divide)[ _]*(?:by|factor)?[\s:=,;]*(?!1(?:\.0*)?$)\.?\d"
)
_UNKNOWN = re.compile(r"\bunits?\s*(?:[:=,;\t]|of\b|are\b)\W*\w|\bin half\b|\bin (?:λ|lambda) ?/")


def plain(text: str) -> str:
    """Lower case and without accents, with full-width letters and the like made ordinary."""
    letters = unicodedata.normalize("NFKD", text.replace("º", "°").replace("˚", "°").lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def unit_named(word: str) -> str | None:
    return _UNITS.get(plain(word).strip(" .()[]"))


def require_no_scale(remark: str) -> None:
    if _SCALE.search(plain(remark)):
        raise InputError(f"{brief(remark)} may change the positions: work it into them")


def units_stated(remark: str) -> set[str]:
    text = plain(remark)
    # In "speed in m/s" and "wavelength in m: 0.69", the unit belongs to another quantity.
    text = re.sub(r"\w+ ?/ ?(?:s|h|\d+)\b|\w+[)\]]? ?[:=,;] ?[\d.,]+\W*$", "?0", text)
    words = (match[match.lastindex or 0] for match in _STATED.finditer(text))
    found = {unit for word in words if (unit := _UNITS.get(word))}
    if not re.search(r"\binch|\bin\W*$|[(\[]in[)\]]|zoll", text):
        found.discard("inches")
    if not found and _UNKNOWN.search(plain(remark)):
        raise InputError(
            f"the unit in {brief(remark)} is not understood: give the positions in m, cm, mm, km, "
            "inches, feet or wavelengths"
        )
    return found
