"""Where compiled kernels are kept."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

# The project's files that kernels are compiled from, constants included.
SOURCES = (
    "compiler/*.py",
    "estimation/**/*.py",
    "pipeline/polyphase.py",
    "separation/mask_kernel.py",
    "transport/libzmq.py",
    "wire/bundles.py",
)


@cache
def cache_folder() -> Path | None:
    """The first writable place, with a subfolder named after the kernels' source.

    Numba notices a change only in an entry point's own file, and would run stale code after an
    edit to any other.
    """
    here = Path(__file__).parent
    paths = sorted(path for pattern in SOURCES for path in here.parent.glob(pattern))
    name = f"streamdoa-{hashlib.sha256(b''.join(map(Path.read_bytes, paths))).hexdigest()[:16]}"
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
