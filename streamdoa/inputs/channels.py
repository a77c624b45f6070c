"""An array from some channels of a file, or from one file for each sensor."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.names import places_of
from streamdoa.inputs.source import Run, SampleFile
from streamdoa.wire.continuity import FREQUENCY_TOLERANCE, differs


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
        dead_channels=tuple(
            k for k, channel in enumerate(channels) if channel in file.dead_channels
        ),
        names=file.names and tuple(file.names[channel] for channel in channels),
    )


def in_order_of(names: tuple[str, ...], file: SampleFile, hints: Hints) -> SampleFile:
    """As it stands, unless its channels have those names and no flag gives their order."""
    order = places_of(names, file.names or ())
    if order is None or order == (hints.order or tuple(sorted(order))):
        return file
    by_name = ",".join(map(str, order))
    if hints.order or hints.channels:
        flag = "--channel-order" if hints.order else "--channels"
        fault = f"{flag} is followed, but the names say that the sensors are on channels {by_name}"
        return replace(file, faults=[*file.faults, fault])
    if {order[k] for k in hints.dead if k < len(order)} != {
        k for k in hints.dead if k < len(order)
    }:
        raise InputError(
            "its channels' names put them in another order, so --dead-channels could count either "
            f"way: add --channel-order {by_name}, and count them as they stand"
        )
    file = picked(file, order)
    note = "its channels are matched to the positions by name: " + ", ".join(file.names or ())
    return replace(file, notes=[*file.notes, note])


def side_by_side(files: list[SampleFile]) -> SampleFile:
    """They are taken to start together, and to end with the shortest."""
    first, length = files[0], min(file.snapshots for file in files)
    for file in files:
        if file.sample_rate != first.sample_rate:
            raise InputError(
                f"it has {first.sample_rate} samples a second, and {file.path} has "
                f"{file.sample_rate}"
            )
        if file.is_real != first.is_real or differs(
            file.frequency, first.frequency, FREQUENCY_TOLERANCE
        ):
            raise InputError(f"it differs from {file.path} in frequency, or in being complex")

    def read(start: int, stop: int) -> AnyArray:
        return np.hstack([file.read(start, stop) for file in files])

    # Files of one name are told apart by their folders.
    is_distinct = len({file.path.name for file in files}) == len(files)
    labels = [Path(*file.path.parts[-1 if is_distinct else -2 :]) for file in files]
    notes = list(dict.fromkeys(note for file in files for note in file.notes))
    notes.append("its channels are, in order: " + ", ".join(map(str, labels)))
    faults = [f"{file.path.name}: {fault}" for file in files for fault in file.faults]
    if (longest := max(file.snapshots for file in files)) > length:
        faults.append(
            f"the files differ in length: the last {longest - length:,} snapshots are left out"
        )
    return replace(
        first,
        sensors=len(files),
        runs=[Run(0, length, first.runs[0].t_ns)],
        read=read,
        notes=notes,
        faults=faults,
        describe=lambda snapshot: "a file has no finite number there",
        dead_channels=tuple(k for k, file in enumerate(files) if file.dead_channels),
        names=tuple(str(label.with_suffix("")) for label in labels),
    )
