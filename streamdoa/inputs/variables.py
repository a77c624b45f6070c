"""Which of a file's variables is the data, and what the others say of it."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.layout import from_array
from streamdoa.inputs.listing import listing
from streamdoa.inputs.names import words_of
from streamdoa.inputs.source import SampleFile
from streamdoa.inputs.stored import Stored

_RATE = re.compile(r"fs|sr|srate|sfreq|fsamp(le)?|samp(le|ling)?(rate|freq(uency)?)")
_CENTRE = re.compile(r"fc|fcarrier|carrier|(cent(er|re)|carrier|rf|rx)?freq(uency)?|fcent(er|re)")
_COUNT = re.compile(r"(n|num)?snapshots|integrate")
_GEOMETRY = re.compile(r"pos(itions?)?|xyz?|geometry|coord(inate)?s|spacing|radius")
_MULTIPLES = {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "sps": 1, "ksps": 1e3, "msps": 1e6}
# A carrier below this, with no unit, may be in MHz or GHz, or be a tone's own frequency.
LEAST_PLAIN_CENTRE = 1e6
_ELEMENT = re.compile(r"[{(]\d+[})]")


def choose_variable(variables: Mapping[str, Stored], hints: Hints) -> str:
    """The one that was named, or else the only one that could be the data."""
    held = listing(f"{name} {stored.shape}" for name, stored in variables.items()) or "none"
    if (name := hints.file.variable) is not None:
        if name not in variables:
            raise InputError(f"it has no numeric variable {name!r}; it has {held}")
        return name
    arrays = {name: v for name, v in variables.items() if math.prod(v.shape) > 1}
    found = (
        [name for name, v in arrays.items() if v.is_complex]
        or [name for name, v in arrays.items() if len(v.shape) >= 3 and v.shape[-1] == 2]
        or list(arrays)
    )
    found = [name for name in found if not re.search(r"[{(]", name)] or found
    if len(found) > 1 and hints.sensors:
        found = [name for name in found if hints.sensors in arrays[name].shape] or found
    if len(found) != 1:
        raise InputError(f"choose the data with --variable; its numeric variables are: {held}")
    return found[0]


def from_variables(path: Path, variables: Mapping[str, Stored], hints: Hints) -> SampleFile:
    variables = _with_cells_joined(variables, hints.file.variable)
    name = choose_variable(variables, hints)
    file = from_array(path, variables[name], hints)
    if len(variables) > 1:
        file.notes.insert(0, f"using the variable {name}")
    others = sorted(variables.keys() - {name})
    unused = [other for other in others if not _is_understood(other, variables[other], file)]
    placing = [other for other in unused if any(map(_GEOMETRY.fullmatch, words_of(other)))]
    if rest := [other for other in unused if other not in placing]:
        file.notes.append(f"not using its variables {listing(rest)}")
    file.notes += [
        f"its variable {other} is not used: geometry comes from flags such as --positions"
        for other in placing
    ]
    return file


def _with_cells_joined(variables: Mapping[str, Stored], named: str | None) -> dict[str, Stored]:
    """Cells that hold equal vectors become the rows of one matrix, `a{:}`. It is `a` if named."""
    groups: dict[str, list[str]] = {}
    for name in variables:
        groups.setdefault(_ELEMENT.sub("{:}", name), []).append(name)
    joined = dict(variables)
    for whole, names in groups.items():
        label = named if named and named == whole.replace("{:}", "") else whole
        shapes = {tuple(size for size in variables[name].shape if size != 1) for name in names}
        if named in names or label in variables:
            continue
        if len(names) == 1:
            joined[label if label == named else names[0]] = joined.pop(names[0])
        elif len(shapes) == 1 and len(shapes.pop()) <= 1:
            joined[label] = Stored.of(
                np.array([joined.pop(name).whole().ravel() for name in names])
            )
    return joined


def _is_understood(name: str, stored: Stored, file: SampleFile) -> bool:
    """Whether it is a number that says something of `file`, which then gets it."""
    if math.prod(stored.shape) != 1 or stored.dtype.kind not in "iuf":
        return False
    plain = name.rpartition(".")[2].lower().replace("_", "")
    unit = max((unit for unit in _MULTIPLES if plain.endswith(unit)), key=len, default="")
    plain, value = plain.removesuffix(unit), float(stored.whole().item()) * _MULTIPLES.get(unit, 1)
    if not 0 < value < math.inf:
        return False
    is_carrier = not file.is_real and not file.frequency and (unit or value >= LEAST_PLAIN_CENTRE)
    if _RATE.fullmatch(plain) and not file.sample_rate:
        file.sample_rate = value
        file.notes.append(f"its variable {name} is taken as the sample rate")
    elif _CENTRE.fullmatch(plain) and is_carrier:
        file.frequency = value
        file.notes.append(f"its variable {name} is taken as the centre frequency, {value:g} Hz")
    elif _COUNT.fullmatch(plain) and file.covariance_rows:
        file.averaged = math.ceil(value)
    else:
        return False
    return True
