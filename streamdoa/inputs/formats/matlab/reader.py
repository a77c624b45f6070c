"""MATLAB's .mat, in every version."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import InputError, require
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.formats.matlab import child as matlab_child
from streamdoa.inputs.formats.matlab.octave import is_octave_text, octave_variables
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.source import SampleFile
from streamdoa.inputs.stored import Stored
from streamdoa.inputs.variables import from_variables

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
MAX_DEPTH = 8  # Of structs and cells within each other, which may also form a loop.
_NOT_NUMBERS = (b"char", b"logical", b"cell")


def open_mat(path: Path, hints: Hints) -> SampleFile:
    return from_variables(path, mat_variables(path), hints)


def mat_variables(path: Path) -> dict[str, Stored]:
    """The numeric arrays, shaped as MATLAB shows them. Others' parts are named `a.b` or `a{1}`."""
    with path.open("rb") as file:
        start = file.read(520)
    if HDF5_MAGIC in (start[:8], start[512:]):
        return _hdf5_variables(path)
    if is_octave_text(start):
        return octave_variables(path)
    if start.startswith((b"Octave-1-", b"\x1f\x8b")):
        raise InputError("it is in Octave's binary or zipped format: save it with save('-v7', …)")
    return _classic_variables(path)


def _classic_variables(path: Path) -> dict[str, Stored]:
    # -P keeps the script's own folder, with its modules' plain names, off the import path.
    command = [sys.executable, "-P", matlab_child.__file__, str(path)]
    with tempfile.TemporaryFile() as arrays:
        child = subprocess.run(command, stdout=arrays, stderr=subprocess.PIPE, check=False)
        if child.returncode:
            reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                f"it is damaged, or not a MATLAB file ({reason[:200] or 'its reader crashed'})"
            )
        arrays.seek(0)
        return {
            line.decode().strip(): Stored.of(np.lib.format.read_array(arrays, allow_pickle=False))
            for line in iter(arrays.readline, b"")
        }


def _hdf5_variables(path: Path) -> dict[str, Stored]:
    h5py = require("h5py", "hdf5", "a MATLAB v7.3 file")
    variables = {}

    def take(name: str, index: tuple[Any, ...]) -> AnyArray:
        with h5py.File(path, "r") as file:
            return np.asarray(file[name][index[::-1]]).T  # MATLAB stores its axes in reverse.

    def add(label: str, item: Any, depth: int = 0) -> None:
        if depth > MAX_DEPTH or item is None:
            return
        if isinstance(item, h5py.Group):
            for key in item:
                if not key.startswith("#") and isinstance(
                    item.get(key, getlink=True), h5py.HardLink
                ):
                    add(f"{label}.{key}".lstrip("."), item[key], depth + 1)
        elif not isinstance(item, h5py.Dataset) or not item.shape:
            return
        elif h5py.check_dtype(ref=item.dtype) is h5py.Reference:
            for number, cell in enumerate(item[()].ravel()[: matlab_child.MAX_CELLS], 1):
                add(f"{label}{{{number}}}", item.file[cell] if cell else None, depth + 1)
        else:
            stored = Stored(item.shape[::-1], item.dtype, partial(take, item.name))
            numeric = stored.is_complex or item.dtype.kind in "iuf"
            is_empty = "MATLAB_empty" in item.attrs  # It holds its own shape.
            if numeric and not is_empty and item.attrs.get("MATLAB_class") not in _NOT_NUMBERS:
                variables[label] = stored

    with h5py.File(path, "r") as file:
        add("", file)
    return variables
