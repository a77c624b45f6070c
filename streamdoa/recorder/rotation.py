"""Append-only files that never replace another."""

import os
from itertools import count
from pathlib import Path

from streamdoa.errors import InputError, ServiceError


class NewFile:
    """The first free name of `name.ext`, `name_0001.ext`, …, from number `start` on.

    `companion` is a second suffix that must be free as well.
    """

    def __init__(self, path: Path, start: int, companion: str | None = None) -> None:
        for self.number in count(start):
            self.path = path.with_stem(f"{path.stem}_{self.number:04d}") if self.number else path
            if companion and os.path.lexists(self.path.with_suffix(companion)):
                continue
            try:
                self._descriptor = os.open(
                    self.path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o666
                )
            except FileExistsError:
                continue
            except OSError as error:
                failure = (
                    InputError
                    if isinstance(error, FileNotFoundError | NotADirectoryError)
                    else ServiceError
                )
                raise failure(f"cannot create {self.path}: {error.strerror}") from None
            break
        self.size = 0

    def append(self, data: bytes) -> None:
        """Straight to the kernel, so that nothing is lost if the process is killed."""
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]
        except OSError as error:
            raise ServiceError(
                f"cannot write to {self.path}: {error.strerror}; every whole frame so far is kept"
            ) from None
        self.size += len(data)

    def close(self) -> None:
        if self._descriptor >= 0:
            descriptor, self._descriptor = self._descriptor, -1
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
