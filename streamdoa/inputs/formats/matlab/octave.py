"""The text that Octave's `save` writes by default, whatever the file is called."""

import re
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.stored import Stored
from streamdoa.text import read_text

_NUMERIC = re.compile(r"(?:global )?(?:(float )?(complex )?|(u?int\d+) )(?:matrix|scalar)")


def is_octave_text(start: bytes) -> bool:
    return start.removeprefix(b"\xef\xbb\xbf").startswith((b"# Created by Octave", b"# name: "))


def octave_variables(path: Path) -> dict[str, Stored]:
    """The numeric arrays. A struct's fields go by their own names."""
    variables: dict[str, Stored] = {}
    cell, number = "", 0
    for block in re.split(r"^# name: ", read_text(path), flags=re.MULTILINE)[1:]:
        name, _, rest = block.partition("\n")
        header = dict(re.findall(r"^# (\w+): *(.*?) *$", rest, re.MULTILINE))
        if name.strip() == "<cell-element>":
            name = f"{cell}{{{(number := number + 1)}}}"
        if header.get("type") == "cell":
            cell, number = name.strip(), 0
        if kind := _NUMERIC.fullmatch(header.get("type", "")):
            body = re.sub(r"^#.*", "", rest, flags=re.MULTILINE)
            name = name.strip() + "'" * sum(key.rstrip("'") == name.strip() for key in variables)
            try:
                array = _array(header, body, is_complex=bool(kind[2]))
            except ValueError:
                raise InputError(f"its Octave variable {name} is damaged or cut short") from None
            variables[name] = Stored.of(array.astype(kind[3]) if kind[3] else array)
    return variables


def _array(header: dict[str, str], body: str, is_complex: bool) -> AnyArray:
    values = np.array(re.sub(r"[(),]", " ", re.sub(r"\bNA\b", "nan", body)).split(), np.float64)
    axes = int(header.get("ndims", 0))
    shape = [int(size) for size in values[:axes]]
    numbers = values[axes:].view(np.complex128) if is_complex else values[axes:]
    if axes:
        return numbers.reshape(shape, order="F")
    return numbers.reshape(int(header.get("rows", 1)), int(header.get("columns", 1)))
