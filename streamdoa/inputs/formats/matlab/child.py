"""Writes the numeric arrays of a .mat file to standard output: a line with the name, then .npy.

It runs as a process of its own, because scipy's reader can crash on a damaged file.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

MAX_CELLS = 100_000


def numeric_arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if name.startswith("__") or not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "iufc":
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from numeric_arrays(f"{name}.{field}", value[field].item())
    elif value.dtype.names or value.dtype.kind == "O":
        brackets = "()" if value.dtype.names else "{}"
        for number, item in enumerate(value.ravel("F")[:MAX_CELLS, None], 1):
            inner = item if value.dtype.names else item[0]
            yield from numeric_arrays(f"{name}{brackets[0]}{number}{brackets[1]}", inner)


def load(path: str, **options: bool) -> dict[str, Any]:
    from scipy.io import loadmat

    variables = loadmat(path, appendmat=False, **options).items()
    return {label: array for variable in variables for label, array in numeric_arrays(*variable)}


if __name__ == "__main__":
    arrays = load(sys.argv[1])
    # MATLAB stores doubles in the smallest type that holds them. scipy restores their class only
    # on request, and then drops imaginary parts.
    if unsigned := [label for label, array in arrays.items() if array.dtype.kind == "u"]:
        restored = load(sys.argv[1], mat_dtype=True)
        arrays |= {label: restored[label] for label in unsigned if label in restored}
    for label, array in arrays.items():
        sys.stdout.buffer.write(label.encode("unicode_escape") + b"\n")
        np.lib.format.write_array(sys.stdout.buffer, array, allow_pickle=False)
