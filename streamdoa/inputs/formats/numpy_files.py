"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import math
import zipfile
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.layout import from_array
from streamdoa.inputs.source import Run, SampleFile, mapped
from streamdoa.inputs.stored import Stored
from streamdoa.inputs.variables import from_variables


def open_npy(path: Path, hints: Hints) -> SampleFile:
    with path.open("rb") as file:
        shape, fortran, dtype = _header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise InputError("it holds Python objects, which are never unpickled: save a numeric array")
    stored_values = (path.stat().st_size - offset) // max(dtype.itemsize, 1)
    held = shape
    if stored_values < math.prod(shape):
        if fortran or len(shape) < 2:
            raise InputError(f"it is cut short: {stored_values} of {math.prod(shape)} values")
        held = (stored_values // math.prod(shape[1:]), *shape[1:])
    order = "F" if fortran else "C"
    stored = Stored(shape, dtype, lambda index: mapped(path, dtype, offset, held, order)[index])
    opened = from_array(path, stored, hints)
    if held != shape:
        if opened.snapshots != shape[0] or held[0] == 0:
            raise InputError(f"it is cut short: {stored_values} of {math.prod(shape)} values")
        opened.runs = [Run(0, held[0])]
        opened.faults.append(f"it is cut short: only {held[0]} of {shape[0]} snapshots are there")
    return opened


def open_npz(path: Path, hints: Hints) -> SampleFile:
    return from_variables(path, npz_variables(path), hints)


def npz_variables(path: Path) -> dict[str, Stored]:
    """The numeric arrays. Each is loaded when first used."""

    @cache
    def load(name: str) -> AnyArray:
        with zipfile.ZipFile(path) as archive, archive.open(name) as member:
            array: AnyArray = npy.read_array(member, allow_pickle=False)
            return array

    def take(name: str, index: Any) -> AnyArray:
        return np.asarray(load(name)[index])

    variables = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as member:
                    shape, _, dtype = _header(member)
                stored = Stored(shape, dtype, partial(take, name))
                if stored.is_complex or dtype.kind in "iuf":
                    variables[name.removesuffix(".npy")] = stored
    return variables


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    version = npy.read_magic(file)
    return (npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0)(file)
