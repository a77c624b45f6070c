"""Somewhere to put the rows of a file that can only be read from its start."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import ServiceError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.source import mapped
from streamdoa.limits import MIB

IN_MEMORY_BYTES = 16 * MIB


class Spool:
    """Rows in memory while they are few, and then in a temporary file."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width, self.rows = np.dtype(dtype), width, 0
        self._memory = bytearray()
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def append(self, rows: AnyArray) -> None:
        self._memory += np.ascontiguousarray(rows, self.dtype).tobytes()
        self.rows += len(rows)
        if self._folder or len(self._memory) > IN_MEMORY_BYTES:
            self._write_out()

    def array(self) -> AnyArray:
        """A view. Drop it soon: its pages count as our memory while it lives."""
        if self._folder is None:
            return np.frombuffer(self._memory, self.dtype).reshape(self.rows, self.width)
        return mapped(Path(self._folder.name, "rows"), self.dtype, 0, (self.rows, self.width))

    def _write_out(self) -> None:
        try:
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="streamdoa-")
            with Path(self._folder.name, "rows").open("ab") as file:
                file.write(self._memory)
        except OSError as error:
            raise ServiceError(
                f"no room for a decoded copy in {tempfile.gettempdir()} ({error.strerror}): "
                "set TMPDIR to a larger folder"
            ) from None
        self._memory = bytearray()
