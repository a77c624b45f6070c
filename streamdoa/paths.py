"""Paths that are no files."""

import stat
from contextlib import suppress
from pathlib import Path

STANDARD_INPUT = Path("-")


def is_pipe(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return path == STANDARD_INPUT or stat.S_ISFIFO(path.stat().st_mode)
    return False
