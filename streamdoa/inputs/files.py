"""Open any supported file."""

import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streamdoa.errors import InputError, ServiceError
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.geometry import MIN_SENSORS
from streamdoa.inputs.channels import picked, side_by_side
from streamdoa.inputs.formats.recording import Recording
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.registry import FORMATS
from streamdoa.inputs.source import SampleFile
from streamdoa.paths import is_pipe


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
    sigmf_meta = Path(str(path).removesuffix(".sigmf") + ".sigmf-meta")
    if not path.exists() and sigmf_meta.exists():
        path = sigmf_meta
    with reading(path):
        file = _opened(path, hints)
        if isinstance(file, Recording):
            return file
        if hints.companions and file.sensors == 1:
            file = side_by_side([file, *(_mono(each, hints) for each in hints.companions)])
        if file.sensors < MIN_SENSORS:
            raise file.unfit()
        if hints.sensors not in (None, file.sensors):
            raise InputError(
                f"it has {file.sensors} channels, but the array has {hints.sensors} (--sensors)"
                + ": pick its sensors with --channels" * (file.sensors > (hints.sensors or 0))
            )
        if hints.channels is not None:
            file = picked(file, hints.channels)
    unguarded = file.read

    def read(start: int, stop: int) -> AnyArray:
        with reading(path):
            return unguarded(start, stop)

    file.read = read
    return file


def as_one_array(paths: list[Path], hints: Hints) -> tuple[list[Path], tuple[Path, ...]]:
    """Seismic files, or mono audio files, are the channels of one array: the first, and
    the rest.
    """
    with suppress(InputError, OSError), reading(paths[0]):
        if len(paths) > 1 and not any(map(is_pipe, paths)):
            name = hints.file.file_format or _format_of(paths[0])
            if name == "seismic" or (
                name == "audio" and getattr(_opened(paths[0], hints), "sensors", 0) == 1
            ):
                return paths[:1], tuple(path.absolute() for path in paths[1:])
    return paths, ()


def _opened(path: Path, hints: Hints) -> SampleFile | Recording:
    reader = FORMATS[hints.file.file_format or _format_of(path)].reader
    file: SampleFile | Recording = pkgutil.resolve_name(f"{__package__}.{reader}")(path, hints)
    return file


def _mono(path: Path, hints: Hints) -> SampleFile:
    with reading(path):
        file = _opened(path, hints)
        if isinstance(file, Recording) or file.sensors != 1:
            raise InputError("it has several channels, and the first file has one")
        return file


def _format_of(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise InputError("it is not a regular file")
    with path.open("rb") as file:
        start = file.read(8)
    name = path.name.lower()
    known = [key for key, each in FORMATS.items() if each.magic and start.startswith(each.magic)]
    known += [key for key, each in FORMATS.items() if name.endswith(each.suffixes)]
    if not start and known != ["recording"]:  # A series of recordings may hold an empty one.
        raise InputError("it is empty")
    if not known:
        raise InputError(
            f"its name does not tell its format: give --file-format ({', '.join(FORMATS)})"
        )
    return known[0]
