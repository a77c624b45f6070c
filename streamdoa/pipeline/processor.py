"""Segments into results. This is the part that workers run."""

from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.pipeline.segmenter import Segment
from streamdoa.wire.results import Labels, Results

if TYPE_CHECKING:
    from streamdoa.estimation.estimator import Estimator


def process(estimator: "Estimator", segments: list[Segment]) -> Results:
    """A snapshot that is not finite gets a count of -1."""
    snapshots = snapshots_of(segments, estimator.array.sensors)
    return Results(_labels(segments), estimator.estimate_many(snapshots, mark_invalid=True))


def snapshots_of(segments: list[Segment], sensors: int) -> AnyArray:
    """The segments' snapshots in one array, filtered where a band is selected."""
    blocks: list[AnyArray] = []
    for (kind, band), run in groupby(segments, lambda s: (s.frame.kind, s.windows.band)):
        if band is None:
            blocks.append(kind.decode(b"".join([each.samples() for each in run]), sensors))
        else:
            blocks += [band.apply(kind.decode(each.samples(), sensors)) for each in run]
    if len(blocks) == 1:
        return blocks[0]
    return np.concatenate(blocks) if blocks else np.empty((0, sensors), np.complex64)


def _labels(segments: list[Segment]) -> Labels:
    labels = streams, seqs, indices, times = Labels([], [], [], [])
    for segment in segments:
        frame, count, seq = segment.frame, segment.count, segment.frame.seq or 0
        streams += [frame.stream] * count
        times += [frame.t_ns] * count if segment.times is None else segment.times
        if frame.is_batch:  # The last snapshot of a window is the frame that completes it.
            hop, first = segment.windows.hop, seq + segment.start + segment.windows.span - 1
            seqs += range(first, first + count * hop, hop)
            indices += [0] * count
        else:
            seqs += [seq] * count
            indices += range(segment.index, segment.index + count)
    return labels
