"""Positions among the arrays of NumPy's and MATLAB's files."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import MAX_SENSORS
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.formats.matlab.reader import mat_variables
from streamdoa.inputs.formats.numpy_files import npz_variables
from streamdoa.inputs.listing import listing
from streamdoa.inputs.positions.nested import sheet_of
from streamdoa.inputs.positions.sheet import Sheet
from streamdoa.inputs.stored import Stored

_MOST_VALUES = 4 * MAX_SENSORS
# In a process of its own, because scipy's reader can crash on a damaged file.
_PRINT_MAT_TEXTS = """
import json, sys, numpy, scipy.io
def texts(name, value):
    if isinstance(value, dict):
        return {k: v for key in value for k, v in texts(f"{name}.{key}", value[key]).items()}
    words = numpy.ravel(numpy.array(value, object)).tolist() if numpy.size(value) < 5000 else []
    is_text = words and all(isinstance(word, str) for word in words)
    return {name[1:]: value if isinstance(value, str) else words} if is_text else {}
found = scipy.io.loadmat(sys.argv[1], appendmat=False, simplify_cells=True)
print(json.dumps(texts("", {key: found[key] for key in found if not key.startswith("__")})))
"""


def npy_sheet(path: Path) -> Sheet:
    with path.open("rb") as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
    if array.size > _MOST_VALUES or array.dtype.kind == "c":
        raise InputError(
            f"expected real x and y, and perhaps z, for each sensor, got {array.dtype} of shape "
            f"{array.shape}"
        )
    return sheet_of(_plain(array))


def npz_sheet(path: Path) -> Sheet:
    numeric, others = npz_variables(path), {}
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        for name in (name for name in archive.files if name not in numeric):
            try:
                others[name] = _plain(archive[name])
            except (ValueError, AttributeError):  # Pickled, or no array.
                others[name] = None
    return _from_variables(numeric, others)


def mat_sheet(path: Path) -> Sheet:
    numeric = mat_variables(path)
    command = [sys.executable, "-P", "-c", _PRINT_MAT_TEXTS, str(path)]
    child = subprocess.run(command, capture_output=True, check=False)
    sheet = _from_variables(numeric, {} if child.returncode else json.loads(child.stdout))
    if child.returncode:
        sheet.notes.append("any text in it, such as a unit, is not read: -v7 files give theirs")
    return sheet


def _from_variables(numeric: dict[str, Stored], others: dict[str, Any]) -> Sheet:
    """Complex and large arrays are samples, and are not loaded."""
    small = {
        name: _plain(stored.whole())
        for name, stored in numeric.items()
        if not stored.is_complex and np.prod(stored.shape) <= _MOST_VALUES
    }
    if not small and not any(others.values()):
        raise InputError(
            f"none of its variables ({listing([*numeric, *others])}) holds positions: "
            "save them as real numbers named 'positions'"
        )
    return sheet_of(small | others)


def _plain(array: AnyArray) -> Any:
    array = np.squeeze(array)
    if array.dtype.names:
        return {name: _plain(array[name]) for name in array.dtype.names}
    return (array.astype(str) if array.dtype.kind == "S" else array).tolist()
