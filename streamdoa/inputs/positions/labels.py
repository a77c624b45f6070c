"""What a column's label means."""

import re
from dataclasses import dataclass, replace

from streamdoa.inputs.positions.units import plain, unit_named

# Where a label holds words of two roles, as "x (north)" does, the earlier role counts.
_COORDINATE_WORDS = {
    "latitude": "latitude lat stla breitengrad latitud",
    "longitude": "longitude lon long lng stlo langengrad longitud",
    "elevation": "elevation elev el ele stel",
    "inclination": "inclination zenith colatitude",
    "bearing": "bearing compass heading",
    "angle": "angle ang azimuth azimut azim azi az winkel",
    "theta": "theta θ",
    "phi": "phi φ",
    "east": "east easting eastings ost rechtswert",
    "north": "north northing northings nord hochwert",
    "west": "west westing",
    "south": "south southing",
    "down": "down depth tiefe",
    "x": "x dx px abscissa",
    "y": "y dy py ordinate",
    "z": "z dz pz up height h altitude alt hohe",
    "radius": "radius r rho ρ range distance dist",
}
_OTHER_WORDS = {
    "unit": "unit units einheit",
    "channel": "channel channels chan ch cha input port adc kanal canal",
    "network": "network net",
    "station": "station stations sta stn",
    "name": "name names label labels code site",
    "id": "id ids index idx no nr num number n i # mic mics microphone sensor element elem antenna "
    "ant hydrophone geophone receiver rx point node",
    "location": "location loc",
}
COORDINATES = tuple(_COORDINATE_WORDS)
_ROLES = {
    word: role
    for role, words in (_COORDINATE_WORDS | _OTHER_WORDS).items()
    for word in words.split()
}
_RANKS = {role: rank for rank, role in enumerate(_COORDINATE_WORDS | _OTHER_WORDS)}
_FILLER_WORDS = (
    "pos position positions coord coords coordinate coordinates axis value local rel relative "
    "offset of from to the in array centre center origin measured nominal actual true design "
    "calibrated utm gps wgs enu ned grid decimal dd dms positive above sea level asl msl "
    "est estimated final real koordinate coordonnee coordenada world global body "
    "clockwise cw ccw counter anti counterclockwise anticlockwise"
)
_FILLERS = frozenset(_FILLER_WORDS.split())
# What programs call columns that nobody has named.
_SERIAL = re.compile(r"(?:unnamed|col|column|var|v|dim|field|axis|xyz|xy)?\W*\d*|[abcuvw]")
_GLUED = re.compile(r"(pos|mic|coord)?([xyzr])(pos|coord|loc)?(mm|cm|km|m|ft|in)?")
_LETTERS = {"e": "east", "n": "north", "w": "west", "u": "z", "d": "down"}
_LETTERS |= {"forward": "x", "left": "y"}
_SHORTHAND = {"ned": "north east down", "enu": "east north up", "neu": "north east up"}
_SHORTHAND |= {"yx": "y x", "yxz": "y x z"}


@dataclass(frozen=True)
class Label:
    """Attributes:
    role: a key of the tables above; "" if it says nothing, and "other" if it is not known.
    strange: its words that are not understood, though its role is.
    """

    text: str
    role: str = ""
    unit: str | None = None
    words: tuple[str, ...] = ()
    strange: tuple[str, ...] = ()


def words_of(text: str) -> list[str]:
    spaced = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d[\d.]*|[°#]|(?<=[(\[])['\"]", spaced):
        glued = _GLUED.fullmatch(word)
        words += filter(None, glued.groups()) if glued else [word]
    return words


def read_label(text: str) -> Label:
    words = words_of(text)
    named = [word for at, word in enumerate(words, 1) if word != "in" or at == len(words)]
    units = {word: unit for word in named if (unit := unit_named(word))}
    unit = next(iter(units.values()), None)
    rest = [word for word in words if word not in units and word not in _FILLERS]
    roles = sorted({_ROLES[word] for word in rest if word in _ROLES}, key=_RANKS.__getitem__)
    # A number may only count, or it may scale, as in "λ/2" and "x*1000".
    counts = unit is None and not re.search(r"[*/×^]|10\d", text)
    unknown = [
        word
        for word in rest
        if word not in _ROLES and not (word.isdigit() and (counts or word == "84"))
    ]
    unknown += [word for word in units if units[word] != unit]
    if roles and roles[0] in COORDINATES:
        ways = ("s", "e", "w") if roles[0] in ("latitude", "longitude") else ()
        ways_of_body = ("forward", "left", "right") if roles[0] in ("x", "y") else ()
        strange = tuple(word for word in unknown if word not in (*ways, *ways_of_body))
        return Label(text, roles[0], unit, tuple(words), strange)
    if roles and not unknown:
        return Label(text, roles[0], unit, tuple(words))
    return Label(text, "" if _SERIAL.fullmatch(" ".join(rest)) else "other", unit, tuple(words))


def read_header(texts: list[str]) -> list[Label]:
    """Some labels are clear only beside the others: E and N, or x1 and x2."""
    labels = [read_label(text) for text in texts]
    bare = [
        "".join(word for word in label.words if word not in _FILLERS and not unit_named(word))
        for label in labels
    ]
    is_paired = any(pair <= set(bare) for pair in ({"e", "n"}, {"w", "n"}, {"forward", "left"}))
    is_paired &= "right" not in bare  # With that, they name sensors.
    if is_paired and not {"x", "latitude"} & {label.role for label in labels}:
        roles = [_LETTERS.get(word, label.role) for word, label in zip(bare, labels, strict=True)]
    elif {"x1", "x2"} <= set(bare) and "y1" not in bare:
        roles = [label.role if label.role != "x" else "" for label in labels]
    else:
        return labels
    return [replace(label, role=role) for label, role in zip(labels, roles, strict=True)]


def axes_listed(remark: str) -> list[Label]:
    """The longest run of coordinates in a remark such as "positions (north, east) in mm"."""
    spelt = re.sub("(?<=lat)(?=lon)|(?<=lon)(?=lat)", " ", remark)
    runs: list[list[Label]] = [[]]
    for word in " ".join(_SHORTHAND.get(word, word) for word in words_of(spelt)).split():
        if _ROLES.get(word) in COORDINATES:
            runs[-1].append(read_label(word))
        elif runs[-1] and word != "in" and unit_named(word):
            runs[-1][-1] = read_label(f"{runs[-1][-1].text} {word}")
        elif word not in ("and", "then", "in"):
            runs.append([])
    longest = max(runs, key=len)
    # In "y is north, x is east", north and x are neighbours only by chance.
    others = {label.role for run in runs if run is not longest for label in run}
    return [] if others & {"x", "y", "east", "north"} else longest


def count_coordinates(labels: list[Label]) -> int:
    return len({label.role for label in labels} & set(COORDINATES))
