"""Writes the numeric arrays of a .mat file to standard output: a line with the name, then .npy.

It runs as a process of its own, because scipy's reader can crash on a damaged file.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np


def numeric_arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if name.startswith("__") or not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "iufc":
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from numeric_arrays(f"{name}.{field}", value[field].item())


if __name__ == "__main__":
    from scipy.io import loadmat

    for variable in loadmat(sys.argv[1], appendmat=False).items():
        for label, array in numeric_arrays(*variable):
            sys.stdout.buffer.write(label.encode("unicode_escape") + b"\n")
            np.lib.format.write_array(sys.stdout.buffer, array, allow_pickle=False)
