"""Open any supported file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamdoa.errors import InputError, ServiceError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs import (
    audio,
    csv_files,
    kraken,
    matlab,
    numpy_files,
    raw,
    recording,
    sigmf_files,
)
from streamdoa.inputs.layout import Hints
from streamdoa.inputs.recording import Recording
from streamdoa.inputs.source import SampleFile
from streamdoa.settings.files import FILE_FORMATS

_READERS: dict[str, Callable[[Path, Hints], SampleFile]] = {
    "sigmf": sigmf_files.open_sigmf,
    "npy": numpy_files.open_npy,
    "npz": numpy_files.open_npz,
    "mat": matlab.open_mat,
    "csv": csv_files.open_csv,
    "raw": raw.open_raw,
    "iqf": kraken.open_iqf,
    "audio": audio.open_audio,
}
_SUFFIXES = {
    "recording": (recording.SUFFIX,),
    "sigmf": (
        ".sigmf",
        ".sigmf.gz",
        ".sigmf.xz",
        ".sigmf.zip",
        ".sigmf-meta",
        ".sigmf-data",
        ".sigmf-collection",
    ),
    "npy": (".npy",),
    "npz": (".npz",),
    "mat": (".mat",),
    "csv": (".csv", ".tsv", ".txt"),
    "raw": raw.SUFFIXES,
    "iqf": (".iqf",),
    "audio": (".wav", ".flac", ".w64", ".rf64", ".aif", ".aiff"),
}
# These are long enough to trust over a file's name.
_MAGIC = {"recording": recording.MAGIC, "npy": b"\x93NUMPY", "mat": b"MATLAB ", "iqf": kraken.SYNC}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in any failure. Other people's parsers raise anything on a damaged one."""
    try:
        yield
    except ServiceError:
        raise
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except Exception as error:
        raise InputError(
            f"{path} is damaged or not of this format: {str(error)[:200] or repr(error)}"
        ) from None


def open_file(path: Path, hints: Hints) -> SampleFile | Recording:
    """Raises InputError, also from the reads that follow."""
    sigmf_meta = Path(str(path).removesuffix(".sigmf") + sigmf_files.META)
    if not path.exists() and sigmf_meta.exists():
        path = sigmf_meta
    with reading(path):
        name = hints.file.file_format or _format_of(path)
        if name == "recording":
            return Recording(path)
        file = _READERS[name](path, hints)
        if hints.sensors not in (None, file.sensors):
            raise InputError(
                f"it has {file.sensors} channels, but the array has {hints.sensors} (--sensors)"
            )
    unguarded = file.read

    def read(start: int, stop: int) -> AnyArray:
        with reading(path):
            return unguarded(start, stop)

    file.read = read
    return file


def _format_of(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise InputError("it is not a regular file")
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise InputError("it is empty")
    known = [name for name, magic in _MAGIC.items() if start.startswith(magic)]
    known += [name for name, suffixes in _SUFFIXES.items() if path.name.lower().endswith(suffixes)]
    if not known:
        raise InputError(
            f"its name does not tell its format: give --file-format ({', '.join(FILE_FORMATS)})"
        )
    return known[0]
