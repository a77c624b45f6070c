"""Write synthetic samples as a file, a block at a time."""

import time
import wave
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from streamdoa import __version__
from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.inputs.formats.recording import encode_header, encode_record
from streamdoa.inputs.formats.sigmf.members import DATA, META
from streamdoa.recorder.sigmf_writer import capture_fields, global_fields, write_lone_metadata

SUFFIXES = (".npy", ".wav", ".sdoa", META, DATA, ".sigmf")
MAX_WAV_BYTES = 2**32 - 64


def paths_for(path: Path) -> list[Path]:
    """The files that are written for this name. The first is the one to open."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"{path} is neither an endpoint such as tcp://127.0.0.1:5555, nor a name that ends "
            f"in .npy, {META}, .sdoa or .wav"
        )
    is_sigmf = path.suffix.lower().startswith(".sigmf")
    return [path.with_suffix(META), path.with_suffix(DATA)] if is_sigmf else [path]


def write_npy(path: Path, blocks: Iterator[AnyArray], snapshots: int) -> None:
    first = next(blocks)
    header = {
        "descr": first.dtype.str,
        "fortran_order": False,
        "shape": (snapshots, first.shape[1]),
    }
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(block.tobytes() for block in _cut(chain([first], blocks), snapshots))


def write_wav(path: Path, blocks: Iterator[AnyArray], snapshots: int, sample_rate: float) -> None:
    first = next(blocks)
    if 2 * snapshots * first.shape[1] > MAX_WAV_BYTES:
        raise InputError("a WAV file holds at most 4 GiB: lower --seconds")
    gain = min(1.0, 0.7 / np.abs(first).max()) * 2**15
    with wave.open(str(path), "wb") as file:
        file.setparams((first.shape[1], 2, round(sample_rate), snapshots, "NONE", ""))
        for block in _cut(chain([first], blocks), snapshots):
            file.writeframes(
                np.rint(gain * block).clip(-(2**15), 2**15 - 1).astype("<i2").tobytes()
            )


def write_sigmf(
    path: Path,
    blocks: Iterator[AnyArray],
    snapshots: int,
    sample_rate: float,
    frequency: float | None,
    positions_m: Floats | None,
    location: tuple[float, float] | None,
) -> None:
    first = next(blocks)
    kind, name = ("<c8", "cf32_le") if np.iscomplexobj(first) else ("<f4", "rf32_le")
    with path.with_suffix(DATA).open("wb") as file:
        file.writelines(b.astype(kind).tobytes() for b in _cut(chain([first], blocks), snapshots))
    info = global_fields(name, first.shape[1], sample_rate, positions_m, location)
    info["core:description"] = "Synthetic"
    write_lone_metadata(path, info, capture_fields(0, None, frequency))


def write_recording(path: Path, messages: Iterable[tuple[float, list[bytes]]]) -> None:
    """Each message comes with its second."""
    began_ns = time.time_ns()
    with path.open("wb") as file:
        file.write(encode_header({"created_ns": began_ns, "writer": f"streamdoa {__version__}"}))
        file.writelines(encode_record(parts, began_ns + round(1e9 * s)) for s, parts in messages)


def _cut(blocks: Iterator[AnyArray], snapshots: int) -> Iterator[AnyArray]:
    while snapshots > 0:
        yield (block := next(blocks)[:snapshots])
        snapshots -= len(block)
