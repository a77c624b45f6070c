"""Multichannel WAV and FLAC. Samples run from -1 to 1."""

from pathlib import Path

from streamdoa.errors import require
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.source import Run, SampleFile


def open_audio(path: Path, hints: Hints) -> SampleFile:
    soundfile = require("soundfile", "audio", "an audio file")
    info = soundfile.info(path)

    def read(start: int, stop: int) -> AnyArray:
        samples: AnyArray = soundfile.read(
            path, stop - start, start, dtype="float32", always_2d=True
        )[0]
        return samples

    runs = [Run(0, info.frames)]
    return SampleFile(path, info.channels, runs, read, is_real=True, sample_rate=info.samplerate)
