"""MATLAB's .mat, in every version."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import require
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.layout import Hints, Stored, from_variables
from streamdoa.inputs.source import SampleFile

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_NOT_NUMBERS = (b"char", b"logical", b"cell")


def open_mat(path: Path, hints: Hints) -> SampleFile:
    return from_variables(path, mat_variables(path), hints)


def mat_variables(path: Path) -> dict[str, Stored]:
    """The numeric arrays, shaped as MATLAB shows them. A struct's are named `struct.field`."""
    with path.open("rb") as file:
        start = file.read(520)
    if HDF5_MAGIC in (start[:8], start[512:]):
        return _hdf5_variables(path)
    from scipy.io import loadmat

    variables: dict[str, Stored] = {}
    for name, value in loadmat(path, appendmat=False).items():
        _collect(name, value, variables)
    return variables


def _collect(name: str, value: Any, variables: dict[str, Stored]) -> None:
    if name.startswith("__") or not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "iufc":
        variables[name] = Stored.of(value)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            _collect(f"{name}.{field}", value[field].item(), variables)


def _hdf5_variables(path: Path) -> dict[str, Stored]:
    h5py = require("h5py", "hdf5", "a MATLAB v7.3 file")
    variables = {}

    def take(name: str, index: tuple[Any, ...]) -> AnyArray:
        with h5py.File(path, "r") as file:
            return np.asarray(file[name][index[::-1]]).T  # MATLAB stores its axes in reverse.

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#") and item.shape:
            stored = Stored(item.shape[::-1], item.dtype, partial(take, name))
            numeric = stored.is_complex or item.dtype.kind in "iuf"
            if numeric and item.attrs.get("MATLAB_class") not in _NOT_NUMBERS:
                variables[name.replace("/", ".")] = stored

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return variables
