"""Which of a file's variables is the data, and what the others say of it."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.layout import from_array
from streamdoa.inputs.source import SampleFile
from streamdoa.inputs.stored import Stored

_RATE_NAMES = ("fs", "sr", "srate", "samplerate", "samplingrate", "samplingfrequency", "samprate")
_GEOMETRY_NAMES = {"positions", "position", "pos", "xy", "geometry", "coords", "spacing"}
_COUNT_NAMES = ("snapshots", "nsnapshots", "numsnapshots", "integrate")


def choose_variable(variables: Mapping[str, Stored], hints: Hints) -> str:
    """The one that was named, or else the only one that could be the data."""
    listing = ", ".join(f"{name} {stored.shape}" for name, stored in variables.items()) or "none"
    if (name := hints.file.variable) is not None:
        if name not in variables:
            raise InputError(f"it has no numeric variable {name!r}; it has {listing}")
        return name
    arrays = {name: v for name, v in variables.items() if math.prod(v.shape) > 1}
    found = (
        [name for name, v in arrays.items() if v.is_complex]
        or [name for name, v in arrays.items() if len(v.shape) >= 3 and v.shape[-1] == 2]
        or list(arrays)
    )
    if len(found) > 1 and hints.sensors:
        found = [name for name in found if hints.sensors in arrays[name].shape] or found
    if len(found) != 1:
        raise InputError(f"choose the data with --variable; its numeric variables are: {listing}")
    return found[0]


def from_variables(path: Path, variables: Mapping[str, Stored], hints: Hints) -> SampleFile:
    name = choose_variable(variables, hints)
    file = from_array(path, variables[name], hints)
    if len(variables) > 1:
        file.notes.insert(0, f"using the variable {name}")
    for other in sorted(variables.keys() - {name}):
        if (rate := _number_in(other, variables[other], _RATE_NAMES)) and not file.sample_rate:
            file.sample_rate = rate
            file.notes.append(f"its variable {other} is taken as the sample rate")
        if file.covariance_rows and (count := _number_in(other, variables[other], _COUNT_NAMES)):
            file.averaged = math.ceil(count)
        if other.lower() in _GEOMETRY_NAMES:
            file.notes.append(
                f"its variable {other} is not used: geometry comes from flags such as --positions"
            )
    return file


def _number_in(name: str, stored: Stored, names: tuple[str, ...]) -> float | None:
    plain = name.rpartition(".")[2].lower().replace("_", "")
    if plain not in names or math.prod(stored.shape) != 1 or stored.dtype.kind not in "iuf":
        return None
    value = float(np.ravel(stored.take((slice(None),) * len(stored.shape)))[0])
    return value if 0 < value < math.inf else None
