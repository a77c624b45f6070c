"""Find the files of a SigMF recording, in a folder or in an archive."""

import io
import json
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from streamdoa.errors import InputError
from streamdoa.text import decode_text

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_REAL = ("core:sample_rate", "core:frequency")


@dataclass(frozen=True)
class Member:
    """The bytes of `name`, in a file of their own or inside an archive."""

    name: PurePosixPath
    path: Path
    offset: int
    size: int

    def json(self) -> Any:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            return json.loads(decode_text(file.read(self.size)), object_hook=_with_whole_numbers)


def _with_whole_numbers(fields: dict[str, Any]) -> dict[str, Any]:
    """MATLAB and JavaScript have one type of number, so a count may be written 5.0."""
    return {
        key: int(value)
        if type(value) is float and value.is_integer() and key not in _REAL
        else value
        for key, value in fields.items()
    }


class Members:
    """`entry` is the collection or the recording to read. Unpacked files last as long as this."""

    def __init__(self, path: Path) -> None:
        self._folder, self._archived = path.parent, None
        suffix = path.suffix.lower()
        if suffix in (META, DATA, COLLECTION):
            self.entry = self.find(
                PurePosixPath(), path.stem + (META if suffix == DATA else suffix)
            )
        else:
            self._scratch = tempfile.TemporaryDirectory(prefix="streamdoa-")
            self._archived = list(_unpacked(path, Path(self._scratch.name)))
            self.entry = _only_entry(self._archived)

    def find(self, folder: PurePosixPath, name: str) -> Member:
        """By its path from `folder`; or by its bare name, there or else in one subfolder."""
        wanted = PurePosixPath(name.replace("\\", "/"))
        inside = not wanted.is_absolute() and ".." not in wanted.parts
        for places in (
            [folder / wanted.parent] * inside,
            [folder],
            self._subfolders(folder),
        ):
            near = [member for place in places for member in self._named(place, wanted.name)]
            found = [member for member in near if member.name.name == wanted.name] or near
            if len(found) > 1:
                raise InputError(f"several files may be {name}: {[str(m.name) for m in found]}")
            if found:
                return found[0]
        raise InputError(f"{name} is missing beside it")

    def _named(self, folder: PurePosixPath, name: str) -> list[Member]:
        if self._archived is not None:
            return [m for m in self._archived if str(m.name).lower() == str(folder / name).lower()]
        return [
            Member(folder / path.name, path, 0, path.stat().st_size)
            for path in _listing(self._folder / folder)
            if path.name.lower() == name.lower() and path.is_file()
        ]

    def _subfolders(self, folder: PurePosixPath) -> Iterator[PurePosixPath]:
        if self._archived is not None:
            yield from {member.name.parent for member in self._archived}
        else:
            yield from (folder / p.name for p in _listing(self._folder / folder) if p.is_dir())


def _listing(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except OSError:
        return []


def _unpacked(path: Path, scratch: Path) -> Iterator[Member]:
    """A plain archive is read in place. A compressed one is unpacked, under names of our own."""

    def copied(name: str, stream: IO[bytes] | None) -> Member:
        assert stream is not None
        with stream, tempfile.NamedTemporaryFile(dir=scratch, delete=False) as copy:
            shutil.copyfileobj(stream, copy)
            return Member(PurePosixPath(name), Path(copy.name), 0, copy.tell())

    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as zipped:
            for info in zipped.infolist():
                if not info.is_dir() and not _is_litter(info.filename):
                    yield copied(info.filename.replace("\\", "/"), zipped.open(info))
        return
    with tarfile.open(path) as archive:
        in_place = isinstance(archive.fileobj, io.BufferedReader)
        for item in archive:
            if not item.isfile() or _is_litter(item.name):
                continue
            if in_place and not item.issparse():
                yield Member(PurePosixPath(item.name), path, item.offset_data, item.size)
            else:
                yield copied(item.name, archive.extractfile(item))


def _is_litter(name: str) -> bool:
    """macOS adds a namesake of each file."""
    return PurePosixPath(name).name.startswith("._")


def _only_entry(members: list[Member]) -> Member:
    found = [member for member in members if member.name.suffix.lower() == COLLECTION]
    found = found or [member for member in members if member.name.suffix.lower() == META]
    if len(found) != 1:
        raise InputError(
            "expected one recording or collection in it, found "
            f"{[str(member.name) for member in found] or 'none'}: unpack it, and name one"
        )
    return found[0]
