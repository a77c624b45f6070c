"""The units that positions are given in, and where a title or a comment states one."""

import re
import unicodedata

from streamdoa.errors import InputError
from streamdoa.text import brief

METRES = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "µm": 1e-6}
METRES |= {"inches": 0.0254, "ft": 0.3048, "yd": 0.9144, "mil": 25.4e-6}
LENGTHS, ANGLES = (*METRES, "wavelengths"), ("degrees", "radians")
_PREFIXES = {"": "m", "kilo": "km", "deci": "dm", "centi": "cm", "milli": "mm", "micro": "µm"}
_PREFIXES |= {"mili": "mm"}
_OTHER_SPELLINGS = {
    "mm": "мм",
    "cm": "см",
    "µm": "um μm micron microns",
    "inches": 'in inch zoll " ′′ ”',
    "ft": "foot feet ' ′",
    "yd": "yard yards",
    "mil": "mils thou",
    "wavelengths": "wavelength λ lambda lambdas lam wl wvl",
    "degrees": "degree deg degs grad °",
    "radians": "radian rad rads",
}
_UNITS = (
    {unit: unit for unit in (*LENGTHS, *ANGLES)}
    | {word: unit for unit, words in _OTHER_SPELLINGS.items() for word in words.split()}
    | {
        prefix + name: unit
        for prefix, unit in _PREFIXES.items()
        for name in ("metre", "metres", "meter", "meters", "metern", "metros", "metri")
    }
)
# What may stand before a word, in its clause, for that word to be the numbers' unit.
_DECLARED = re.compile(r"\bunits?\W+(?:(?:are|is|of|in) )*$|[(\[] ?$")
_INTRODUCED = re.compile(
    r"(?:\b(?:in|en|as|are|layout|geometry|[xyz]|pos|posi[tcz]ion\w*|[ck]oord\w*|values|dimensions)[\s:=/]+|_)$"
)
_ENDS_CLAUSE = re.compile(r"\W*$| (?:units?|coord|pos|from|rel|not\b|offset)")
_IN_PASSING = re.compile(r"(?:\d|\b(?:from|by|the|a|of|per|few|some|several|sub|not))[\s-]*$")
_OTHER_SUBJECT = re.compile(
    r"\b(?:(?:was|were|not) in\b|orig\b|original|nearest|accura|toleran|precis|resolution"
    r"|uncertain|errors?\b|cable|speed|size|thickness|diameter|temperature|(?<!in )wavelength\b"
    r"|^\W*(?:height|altitude|elevation)s?(?: in | ?[(\[:]))"
)
# In "speed in m/s", "wavelength in m: 0.69" and "yyyy/mm/dd", it belongs to another quantity.
_OTHER_QUANTITY = re.compile(
    r"\w+ ?/ ?(?:s|h|\d+)\b|\w+[)\]]? ?(?:[:=,;] ?(?!20\d\d$)[\d.,]+\W*|= [\[…].*)$"
    r"|\b(?:yy|dd|hh)\w*\Wmm\b|\bmm\W(?:dd|yy|ss|wave)|\S+\.(?:csv|txt|xlsx?|json|dxf|pdf)\b"
)
_EVERYDAY_WORDS = ("yard", "foot", "mil", "thou", "lam", "in")
_SCALE = re.compile(
    r"\b(?:scal(?:e|ed|ing)|multiply|divide)[ _]*(?:by|factor)?[\s:=,;]*"
    r"(?!1(?:\.0*)?$|\d+ ?: ?\d)\.?\d"
    r"|^[\d.]+e[-+]\d+ \*$"  # As MATLAB prints a common factor.
)
# "Unit: KrakenSDR 2" is a piece of equipment.
_UNKNOWN = re.compile(
    r"(?i:(?<!\d )\bunits\s*(?:[:=,;\t]|of\b|are\b)\W*(?!si\b)\w"
    r"|\bin half\b(?! of)|\bin (?:λ|lambda) ?/)"
    r"|(?:^|\.)\W*(?i:unit)\s*[:=,;\t]\W*(?:[^\W\dA-Z]+\W*$|[\d.]+ ?[a-z]|\S+ ?/ ?\d)"
)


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
    """The units that it gives the numbers, and not those that it only mentions."""
    text = _OTHER_QUANTITY.sub("?0", plain(remark))
    target = re.search(r"\bconverted\b.*?\b(?:in)?to (\w+)", text)
    if target and (target[1] == "si" or target[1] in _UNITS):
        text = f"in {target[1]}"
    found = {
        _UNITS[word[0]]
        for clause in re.split(r"[,;]|\. ", re.sub(r"\b(units?)[,;]", r"\1:", text))
        for word in re.finditer(r"[^\W\d_]+|°", clause)
        if word[0] in _UNITS and _is_stated(word, remark)
    }
    if not found and _UNKNOWN.search(remark.strip()):
        raise InputError(
            f"the unit in {brief(remark)} is not understood: give the positions in m, cm, mm, km, "
            "inches, feet or wavelengths"
        )
    return found


def _is_stated(word: re.Match[str], remark: str) -> bool:
    before, after = word.string[: word.start()].lstrip(), word.string[word.end() :]
    ends_clause = _ENDS_CLAUSE.match(after) is not None
    if _OTHER_SUBJECT.search(before) or _OTHER_SUBJECT.match(after.lstrip(" -")):
        return False
    if word[0] == "in" and after.strip(" .)]"):
        return False
    if _DECLARED.search(before) or plain(remark).strip(" .") == word[0]:
        return True
    if word[0] in _EVERYDAY_WORDS:
        return word[0] == "in" and before.endswith(("_", "in "))
    if _INTRODUCED.search(before):
        return True
    if len(word[0]) == 2 and re.search(rf"\b{word[0].upper()}\b", remark):  # Someone's initials.
        return False
    is_unmistakable = _UNITS[word[0]] in ("mm", "cm") and not _IN_PASSING.search(before)
    return ends_clause and (
        is_unmistakable or not before or before.endswith((":", "=", ": ", "= ", " - ", "all "))
    )
