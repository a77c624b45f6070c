"""Segments into results. This is the part that workers run."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.pipeline.plan import Channel
from streamdoa.pipeline.segmenter import Segment
from streamdoa.wire.results import Labels, Results


def by_plan(segments: list[Segment]) -> list[list[Segment]]:
    """Those that complete a window, in runs that `process` can take."""
    return [list(run) for _, run in groupby((s for s in segments if s.count), lambda s: s.plan)]


def process(segments: list[Segment]) -> Results:
    """Of segments that share a plan. A snapshot that is not finite gets a count of -1."""
    (channel,) = segments[0].plan.channels
    snapshots = snapshots_of(segments, channel)
    if segments[0].plan.is_wideband:
        snapshots = snapshots.reshape(-1, segments[0].plan.windows.span, snapshots.shape[1])
    return Results(
        _labels(segments), channel.estimator.get().estimate_many(snapshots, mark_invalid=True)
    )


def snapshots_of(segments: list[Segment], channel: Channel) -> AnyArray:
    """The snapshots of segments that share a plan, filtered where the channel has a band."""
    kind, sensors = segments[0].frame.kind, segments[0].frame.sensors
    if channel.band is None and not segments[0].plan.removes_dc:
        return kind.decode(b"".join([each.samples() for each in segments]), sensors)
    blocks = []
    for each in segments:
        block = kind.decode(each.samples(), sensors)
        block = block if channel.band is None else channel.band.apply(block)
        if each.dc is not None:  # After the filter, where there are fewer samples.
            block = block - each.dc * (1 if channel.band is None else channel.band.dc_gain)
        blocks.append(block)
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def snapshot_blocks(segments: list[Segment]) -> Iterator[AnyArray]:
    """As the first channel's estimator would get them."""
    return (snapshots_of(run, run[0].plan.channels[0]) for run in by_plan(segments))


def _labels(segments: list[Segment]) -> Labels:
    labels = streams, seqs, indices, times = Labels([], [], [], [])
    for segment in segments:
        frame, count, seq = segment.frame, segment.count, segment.frame.seq or 0
        streams += [frame.stream] * count
        times += [frame.t_ns] * count if segment.times is None else segment.times
        if frame.is_batch:  # The last snapshot of a window is the frame that completes it.
            hop, first = (
                segment.plan.windows.hop,
                seq + segment.start + segment.plan.windows.span - 1,
            )
            seqs += range(first, first + count * hop, hop)
            indices += [0] * count
        else:
            seqs += [seq] * count
            indices += range(segment.index, segment.index + count)
    return labels
