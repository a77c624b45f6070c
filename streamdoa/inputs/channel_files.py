"""Whether files that are given together are one array's channels, or follow one another."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import MAX_SENSORS
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs import orientation
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.interleaving import PROBED_SAMPLES, PROBED_STREAMS, are_channels
from streamdoa.inputs.names import are_named_as_channels, in_numbered_order
from streamdoa.inputs.source import SampleFile
from streamdoa.logs import log

# Sinks that are stopped together end this near to each other, as a share of their length.
LENGTH_TOLERANCE = 0.05
USUAL_WIDTHS, PROBES = range(2, 17), 8


class MiscountedFiles(InputError):
    """Files of a channel each, but not one for each sensor."""


def hold_a_channel_each(
    paths: list[Path], as_stream: Callable[[Path], SampleFile], hints: Hints, is_raw: bool
) -> bool:
    """For files that are plain streams of values, and so may be interleaved. It logs the choice."""
    is_named, sensors = are_named_as_channels(paths), hints.sensors
    streams = [as_stream(path) for path in in_numbered_order(paths)[:PROBED_STREAMS]]
    lengths = [stream.snapshots for stream in streams]
    probes = _probes(streams, min(lengths))
    if sensors is None and not is_raw:
        verdict = _are_too_long_for_snapshots(next(probes), hints) or (None if is_named else False)
    else:
        verdicts = (are_channels(each, [sensors] if sensors else USUAL_WIDTHS) for each in probes)
        verdict = next((each for each in verdicts if each is not None), None)
    is_miscounted, doubt = sensors not in (None, len(paths)), ""
    if verdict and is_miscounted:
        if is_named:
            raise MiscountedFiles(
                f"the {len(paths)} files seem to hold a channel each, but the array has {sensors} "
                "(--sensors). If each holds all the channels, give --each-file array"
            )
        verdict, doubt = False, f", though they look like channels of an array of {len(paths)}"
    elif verdict is None and not is_miscounted:
        verdict = is_named and min(lengths) >= (1 - LENGTH_TOLERANCE) * max(lengths)
        doubt = ", though their samples cannot tell"
    way, other = ("a channel", "array") if verdict else ("the whole array", "channel")
    say = log.warning if doubt else log.info
    say(f"taking the {len(paths)} files as {way} each{doubt}; if not, give --each-file {other}")
    return bool(verdict)


def _probes(streams: list[SampleFile], length: int) -> Iterator[AnyArray]:
    """Stretches from all over them, since a source may come late. Each has a row for each."""
    for start in range(0, length, max(PROBED_SAMPLES, length // PROBES + 1)):
        stop = min(length, start + PROBED_SAMPLES)
        yield np.vstack([stream.read(start, stop).T for stream in streams])


def _are_too_long_for_snapshots(vectors: AnyArray, hints: Hints) -> bool:
    """Without a count of sensors, a lone vector is one snapshot."""
    count, length = vectors.shape
    corner = vectors[:, : orientation.PROBED]
    return length > MAX_SENSORS or (
        count < length and orientation.rows_are_sensors(corner, count, length, hints.is_line)
    )
