"""Multichannel WAV, FLAC and their kin. Samples run from -1 to 1."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import require
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.formats.wav import open_wav
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.source import Run, SampleFile
from streamdoa.inputs.spool import Spool

BLOCK_SNAPSHOTS = 1024
# libsndfile's length for a FLAC that states none.
UNKNOWN_LENGTH = 2**62


def open_audio(path: Path, hints: Hints) -> SampleFile:
    if file := open_wav(path):
        return file
    soundfile = require("soundfile", "audio", "an audio file other than plain WAV")
    info = soundfile.info(path)

    def read(start: int, stop: int) -> AnyArray:
        return np.asarray(
            soundfile.read(path, stop - start, start, dtype="float32", always_2d=True)[0]
        )

    with suppress(RuntimeError):
        if info.frames < UNKNOWN_LENGTH and len(read(max(info.frames - 1, 0), info.frames)):
            file = SampleFile(
                path, info.channels, [Run(0, info.frames)], read, True, info.samplerate
            )
            # libsndfile mends the length of a file that was cut short, and only logs it.
            sizes = re.findall(r": (\d+) \(should be (\d+)\)", info.extra_info)
            if any(int(stated) > int(found) + 8 for stated, found in sizes):
                file.faults.append(f"it is cut short: only {info.frames:,} snapshots are there")
            return file
    return _decoded_from_the_start(soundfile, path, info)


def _decoded_from_the_start(soundfile: Any, path: Path, info: Any) -> SampleFile:
    """For a file whose end cannot be sought: it was written to a pipe, or is cut short."""

    class Unseekable(soundfile.SoundFile):  # type: ignore[misc]
        def seekable(self) -> bool:
            return False  # Or each read would end with a seek, which fails.

    spool, is_whole = Spool(np.float32, info.channels), False
    with Unseekable(path) as stream, suppress(RuntimeError):
        while len(block := stream.read(BLOCK_SNAPSHOTS, dtype="float32", always_2d=True)):
            spool.append(block)
        is_whole = info.frames >= UNKNOWN_LENGTH or spool.rows == info.frames

    def read(start: int, stop: int) -> AnyArray:
        return np.array(spool.array()[start:stop])

    faults = [] if is_whole else [f"it is cut short or damaged after {spool.rows:,} snapshots"]
    runs = [Run(0, spool.rows)]
    return SampleFile(path, info.channels, runs, read, True, info.samplerate, faults=faults)
