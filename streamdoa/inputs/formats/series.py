"""The order of rotated recordings, which not every shell's `*` gives."""

import re
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from streamdoa.errors import InputError
from streamdoa.inputs.formats.recording import read_header

_NAME = re.compile(r"(.*?)((?:_\d{4,})*)\.sdoa", re.DOTALL | re.IGNORECASE)


def in_recorded_order(paths: list[Path]) -> list[Path]:
    """Neighbours of one series are sorted. Other files stay as given."""
    ordered: list[Path] = []
    for series, group in groupby(paths, lambda path: _parts(path)[0]):
        files = list(group)
        ordered += files if series is None or len(files) == 1 else _sorted(files)
    return ordered


def is_other_series(path: Path, before: Path) -> bool:
    """Whether it is no later part of the same recording."""
    (series, numbers), (other, earlier) = _parts(path), _parts(before)
    return series != other or numbers == earlier


def _parts(path: Path) -> tuple[str | None, list[int]]:
    name = _NAME.fullmatch(str(path))
    return (name[1], [int(number) for number in name[2].split("_")[1:]]) if name else (None, [])


def _sorted(files: list[Path]) -> list[Path]:
    """By number.

    Files whose header lacks one may have reused a pruned name, so go by their times.
    """
    files = sorted(files, key=lambda path: _parts(path)[1])
    created = {path: t_ns for path in files if (t_ns := _created_if_unnumbered(path)) is not None}
    by_time = iter(sorted(created, key=created.__getitem__))
    return [next(by_time, path) if path in created else path for path in files]


def _created_if_unnumbered(path: Path) -> int | None:
    with suppress(OSError, InputError), path.open("rb") as file:
        header = read_header(file) or {}
        if "number" not in header and type(created := header.get("created_ns")) is int:
            return created
    return None
