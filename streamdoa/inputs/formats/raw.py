"""Raw interleaved samples: one snapshot after another, with nothing around them."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.containers import container_of
from streamdoa.inputs.formats.audio import open_audio
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.raw_types import PROBED_BYTES, RawType, raw_type, wrong_width
from streamdoa.inputs.registry import RAW_TYPE_BY_SUFFIX
from streamdoa.inputs.source import Run, SampleFile

# Measured values span a few decades. Bytes read as the wrong floats span dozens.
MAX_DECADES = 25


def open_raw(path: Path, hints: Hints) -> SampleFile:
    with path.open("rb") as stream:
        start = stream.read(PROBED_BYTES)
    container, notes = container_of(start), list[str]()
    if container and hints.file.file_format is None:
        if container == "WAV":  # As arecord writes without -t raw, whatever the file is called.
            return open_audio(path, hints)
        raise InputError(f"it is {container}, not raw samples: rename it, or give --file-format")
    by_suffix = RAW_TYPE_BY_SUFFIX.get(path.suffix.lower())
    name = hints.file.dtype or by_suffix
    if name is None or hints.sensors is None:
        missing = ["--sensors"] * (hints.sensors is None) + ["--dtype (such as cf32_le)"] * (
            not name
        )
        raise InputError(f"a raw file does not describe itself: give {' and '.join(missing)}")
    kind = raw_type(name, bool(by_suffix) or hints.file.iq == "pairs", notes)
    length, torn = divmod(path.stat().st_size, hints.sensors * kind.size)
    read = interleaved_reader(path, 0, kind, hints.sensors)
    file = SampleFile(path, hints.sensors, [Run(0, length)], read, not kind.is_complex, notes=notes)
    file.full_scale = kind.full_scale
    file.faults += wrong_width(kind, start)
    if container:
        file.faults.append(f"it starts as {container} does, and that header is taken for samples")
    if torn:
        file.faults.append(
            f"its last {torn} bytes are not a whole snapshot: it is cut short, "
            "or --sensors or --dtype is wrong"
        )
    if _looks_scrambled(read(0, min(length, 256))):
        raise InputError(
            f"its values make no sense as {name}: check the type and byte order, --dtype"
        )
    return file


def interleaved_reader(
    path: Path, offset: int, kind: RawType, channels: int
) -> Callable[[int, int], AnyArray]:
    row = channels * kind.size

    def read(start: int, stop: int) -> AnyArray:
        with path.open("rb") as file:
            file.seek(offset + start * row)
            data = file.read((stop - start) * row)
        return kind.decode(memoryview(data)[: len(data) - len(data) % row], channels)

    return read


def _looks_scrambled(snapshots: AnyArray) -> bool:
    sizes = np.abs(snapshots.real)
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return len(sizes) >= 8 and float(np.ptp(np.percentile(np.log10(sizes), [15, 85]))) > MAX_DECADES
