"""Append-only files that never replace another."""

import os
import re
from itertools import count
from pathlib import Path

from streamdoa.errors import InputError, ServiceError
from streamdoa.logs import log


class NewFile:
    """The next of `name.ext`, `name_0001.ext`, …: after all that exist, and from `start` on.

    `companion` is a second suffix that must be free as well.
    """

    def __init__(self, path: Path, start: int, companion: str | None = None) -> None:
        # Windows would otherwise turn each line feed into two bytes.
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND | getattr(os, "O_BINARY", 0)
        for self.number in count(max(start, _first_unused(path, companion))):
            self.path = path.with_stem(f"{path.stem}_{self.number:04d}") if self.number else path
            if companion and os.path.lexists(self.path.with_suffix(companion)):
                continue
            try:
                self._descriptor = os.open(self.path, flags, 0o666)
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
        if self.number and not start:
            log.warning(
                "there are files named like %s, so this recording gets a numbered name", path.stem
            )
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


def _first_unused(path: Path, companion: str | None) -> int:
    """A pruned file's name is not used again: the newest data would pass for the oldest."""
    suffixes = "|".join(re.escape(suffix) for suffix in (path.suffix, companion or path.suffix))
    # Eight digits are a date, which begins a series of its own.
    numbered = re.compile(rf"{re.escape(path.stem)}_(\d{{4,7}})(?:{suffixes})")
    try:
        names = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        return 0  # Creating the file will say what is wrong.
    return max((int(found[1]) + 1 for found in map(numbered.fullmatch, names) if found), default=0)
