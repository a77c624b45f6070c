"""Open any supported file."""

import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from streamdoa.errors import InputError, ServiceError
from streamdoa.estimation.array.geometry import MIN_SENSORS
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.channel_files import MiscountedFiles, hold_a_channel_each
from streamdoa.inputs.channels import in_order_of, picked, side_by_side
from streamdoa.inputs.formats.recording import Recording
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.layout import from_array
from streamdoa.inputs.names import in_numbered_order
from streamdoa.inputs.registry import FORMATS
from streamdoa.inputs.source import SampleFile
from streamdoa.inputs.stored import Stored
from streamdoa.paths import is_pipe


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in any failure. Other people's parsers raise anything on a damaged one."""
    try:
        yield
    except (ServiceError, MiscountedFiles):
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
    path = _completed(path)
    with reading(path):
        if hints.companions and not FORMATS[_format_of(path, hints)].joins:
            file = side_by_side([_mono(each, hints) for each in (path, *hints.companions)])
        elif isinstance(opened := _opened(path, hints), Recording):
            return opened
        else:
            file = opened
    return _as_the_array(path, file, hints)


def open_array(name: Path, samples: AnyArray, hints: Hints) -> SampleFile:
    """Samples in memory, read as a .npy file of them would be."""
    with reading(name):
        file = from_array(name, Stored.of(samples), hints)
    return _as_the_array(name, file, hints)


def _as_the_array(path: Path, file: SampleFile, hints: Hints) -> SampleFile:
    """With the array's channels alone, in its order."""
    with reading(path):
        if file.sensors < MIN_SENSORS:
            raise file.unfit()
        if hints.sensors not in (None, file.sensors):
            raise InputError(
                f"it has {file.sensors} channels, but the array has {hints.sensors} (--sensors)"
                + ": pick its sensors with --channels" * (file.sensors > (hints.sensors or 0))
            )
        if hints.channels is not None:
            file = picked(file, hints.channels)
        if hints.names is not None:
            file = in_order_of(hints.names, file, hints)
    unguarded = file.read

    def read(start: int, stop: int) -> AnyArray:
        with reading(path):
            return unguarded(start, stop)

    file.read = read
    return file


def as_one_array(paths: list[Path], hints: Hints) -> tuple[list[Path], tuple[Path, ...]]:
    """If the files are the channels of one array: the first, and the rest. Otherwise all, and none.

    Raises InputError if they are channels, but too few or too many.
    """
    if len(paths) < 2 or any(map(is_pipe, paths)):
        return paths, ()
    try:
        with reading(paths[0]):
            channels = _as_channels(list(map(_completed, paths)), hints)
    except MiscountedFiles:
        raise
    except InputError:
        channels = None  # Opening them one by one names the fault, if there is one.
    return (channels[:1], tuple(p.absolute() for p in channels[1:])) if channels else (paths, ())


def _as_channels(paths: list[Path], hints: Hints) -> list[Path] | None:
    name, stated = _format_of(paths[0], hints), hints.file.each_file
    if stated == "array" or name == "recording":
        return None
    if name == "seismic":
        return paths
    if name == "sigmf":  # A shell's `*` gives both files of each recording.
        metas = {path.with_suffix(".sigmf-data") for path in paths if path.suffix == ".sigmf-meta"}
        paths = [path for path in paths if path not in metas]
    if stated is None:
        if FORMATS[name].states_channels:
            _mono(paths[0], hints)
        elif not hold_a_channel_each(paths, lambda path: _mono(path, hints), hints, name == "raw"):
            return None
    return in_numbered_order(paths)


def _completed(path: Path) -> Path:
    """A SigMF recording goes by its name without an ending too."""
    sigmf_meta = Path(str(path).removesuffix(".sigmf") + ".sigmf-meta")
    return sigmf_meta if not path.exists() and sigmf_meta.exists() else path


def _opened(path: Path, hints: Hints) -> SampleFile | Recording:
    reader = FORMATS[_format_of(path, hints)].reader
    file: SampleFile | Recording = pkgutil.resolve_name(f"{__package__}.{reader}")(path, hints)
    return file


def _mono(path: Path, hints: Hints) -> SampleFile:
    with reading(path):
        file = _opened(path, replace(hints, sensors=1, companions=()))
        if isinstance(file, Recording) or file.sensors != 1:
            raise InputError("it has several channels, and each file of this array should have one")
        return file


def _format_of(path: Path, hints: Hints) -> str:
    if hints.file.file_format:
        return hints.file.file_format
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
