"""Where compiled kernels are kept, and what happens when those files are damaged."""

import hashlib
import os
import pickle
import shutil
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile


class CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Numba's cache files, where damage or a full disk costs only a compilation.

    A power cut can leave zeros inside machine code that still unpickles, so code has a checksum.
    """

    def save(self, key: Any, data: Any) -> None:
        code = self._dump(data)
        with suppress(OSError):
            super().save(key, (zlib.crc32(code), code))

    def load(self, key: Any) -> Any:
        try:
            if (saved := super().load(key)) is None:
                return None
            checksum, code = saved
            if zlib.crc32(code) == checksum:
                return pickle.loads(code)
        except Exception:  # Unpickling rubbish can raise anything.
            pass
        warnings.warn(
            f"a kernel in {self._cache_path} is damaged: compiling it again", stacklevel=1
        )
        return None

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}


@cache
def cache_folder() -> Path | None:
    """The first writable place, with a subfolder named after the kernels' source.

    Numba notices a change only in an entry point's own file, and would run stale code after an
    edit to any other.
    """
    here = Path(__file__).parent
    source = b"".join(path.read_bytes() for path in sorted(here.parent.rglob("*.py")))
    name = f"streamdoa-{hashlib.sha256(source).hexdigest()[:16]}"
    for parent in _cache_places(here):
        try:
            (parent / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=parent / name).close()
        except OSError:
            continue
        _inherit(here / "__pycache__" / name, parent / name)
        return parent / name
    return None


def _inherit(installed: Path, folder: Path) -> None:
    """Kernels that were compiled at installation serve a user who cannot write there."""
    with suppress(OSError):
        if installed != folder and not any(folder.iterdir()):
            shutil.copytree(installed, folder, dirs_exist_ok=True)


def _cache_places(package: Path) -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield package / "__pycache__"
    with suppress(RuntimeError):  # A service account may have no home.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
