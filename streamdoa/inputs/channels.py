"""An array from some channels of a file, or from one file for each sensor."""

from dataclasses import replace

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.source import Run, SampleFile


def picked(file: SampleFile, channels: tuple[int, ...]) -> SampleFile:
    if max(channels) >= file.sensors:
        raise InputError(
            f"--channels names {max(channels)}, and it has only 0 to {file.sensors - 1}"
        )
    places = file.positions_m and tuple(file.positions_m[channel] for channel in channels)
    return replace(
        file,
        sensors=len(channels),
        read=lambda start, stop: file.read(start, stop)[:, channels],
        positions_m=places,
    )


def side_by_side(files: list[SampleFile]) -> SampleFile:
    """They are taken to start together, and to end with the shortest."""
    first, length = files[0], min(file.snapshots for file in files)
    for file in files:
        if file.sample_rate != first.sample_rate:
            raise InputError(
                f"it has {first.sample_rate} samples a second, and {file.path} has "
                f"{file.sample_rate}"
            )

    def read(start: int, stop: int) -> AnyArray:
        return np.hstack([file.read(start, stop) for file in files])

    notes = ["its channels are, in order: " + ", ".join(file.path.name for file in files)]
    faults = [f"{file.path.name}: {fault}" for file in files for fault in file.faults]
    if (longest := max(file.snapshots for file in files)) > length:
        faults.append(
            f"the files differ in length: the last {longest - length:,} snapshots are left out"
        )
    return replace(
        first, sensors=len(files), runs=[Run(0, length)], read=read, notes=notes, faults=faults
    )
