"""Segments into results. This is the part that workers run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.directions.sector import mirror_line_deg
from streamdoa.estimation.estimates import Estimates
from streamdoa.pipeline.narrowband import Narrowband, apply_all
from streamdoa.pipeline.plan import Channel, Plan
from streamdoa.pipeline.segmenter import Segment
from streamdoa.wire.locations import PAIRS
from streamdoa.wire.results import Labels, Results
from streamdoa.wire.samples import Buffer

# A segment of fewer bytes is quicker joined than filtered in three.
SEAM_BYTES = 1 << 18


def kind_of(segment: Segment) -> tuple[Plan, bool, str | None]:
    """Segments of one kind give results with the same fields."""
    frame = segment.frame
    if frame.location is None and segment.plan.location is None:
        return segment.plan, frame.heading_deg is None, None
    location, heading_deg, _ = segment.place
    return segment.plan, heading_deg is None, location.key if location else None


def by_plan(segments: list[Segment]) -> list[list[Segment]]:
    """Those that complete a window, in runs that `process` can take."""
    return [list(run) for _, run in groupby((s for s in segments if s.count), kind_of)]


def process(segments: list[Segment]) -> Results:
    """Of segments of one kind: for each window, a result for each channel.

    A snapshot that is not finite gets a count of -1.
    """
    channels, labels = segments[0].plan.channels, labels_of(segments)
    heard = zip(channels, snapshots_of(segments), strict=True)
    found = [estimates_of(segments, channel, snapshots) for channel, snapshots in heard]
    if len(found) == 1:
        return Results(labels, found[0])
    turns = range(len(channels))
    repeated: list[Any] = [[each for each in column for _ in turns] for column in labels]
    places = [place * len(channels) + turn for place in labels.place for turn in turns]
    merged = {}
    for name, *_ in found[0].present():
        stacked = np.stack([getattr(each, name) for each in found], axis=1)
        merged[name] = stacked.reshape(-1, *stacked.shape[2:])
    return Results(Labels(*repeated)._replace(place=places), Estimates(**merged))


def estimates_of(segments: list[Segment], channel: Channel, snapshots: AnyArray) -> Estimates:
    plan = segments[0].plan
    estimator: Any = channel.estimator.get()
    if plan.is_wideband or plan.is_covariance:
        snapshots = snapshots.reshape(-1, plan.windows.span, snapshots.shape[1])
    if plan.is_covariance:
        found: Estimates = estimator.estimate_covariance_factors(snapshots)
    else:
        found = estimator.estimate_many(snapshots, mark_invalid=True)
    if channel.frequency is not None:
        found = replace(found, frequency=np.full(len(found), float(channel.frequency)))
    if segments[0].heading_deg is not None:
        found = _with_compass(found, segments)
    if location := segments[0].location:
        found = _with_location(found, segments, location.key, estimator.array)
    return found


def _with_location(
    found: Estimates, segments: list[Segment], key: str, array: SensorArray
) -> Estimates:
    points = np.array([s.location.point for s in segments if s.location]).T
    repeated = np.repeat(points, [s.count for s in segments], axis=1)
    columns: dict[str, Any] = dict(zip(PAIRS[key], repeated, strict=True))
    if found.heading_deg is not None and (line_deg := mirror_line_deg(array)) is not None:
        columns["line_deg"] = (found.heading_deg - line_deg) % 180
    return replace(found, **columns)


def _with_compass(found: Estimates, segments: list[Segment]) -> Estimates:
    stated = np.repeat([s.heading_deg or 0.0 for s in segments], [s.count for s in segments])
    with np.errstate(invalid="ignore"):
        headings, bearings = compass(stated[:, None], found.doa_deg)
    return replace(found, heading_deg=headings[:, 0], bearing_deg=bearings)


def compass(heading_deg: Any, doa_deg: AnyArray) -> tuple[Any, AnyArray]:
    """The heading from 0 to 360, and the sources' compass bearings."""
    heading_deg = heading_deg % 360.0
    return heading_deg, (heading_deg - doa_deg) % 360


def snapshots_of(segments: list[Segment]) -> Sequence[AnyArray]:
    """Each channel's snapshots, from segments that share a plan."""
    plan, kind, sensors = segments[0].plan, segments[0].frame.kind, segments[0].frame.sensors
    bands = tuple(channel.band for channel in plan.channels if channel.band)
    if not bands and not plan.removes_dc:
        joined = (
            b"".join([s.samples() for s in segments]) if segments[1:] else segments[0].samples()
        )
        return [kind.decode(joined, sensors)]
    parts = [_filtered(each, data, bands) for each in segments for data in _stretches(each, bands)]
    return parts[0] if len(parts) == 1 else [np.concatenate(p) for p in zip(*parts, strict=True)]


def _stretches(segment: Segment, bands: tuple[Narrowband, ...]) -> Iterator[Buffer]:
    """For the outputs within `carried`, across the seam, and after it. Only the seam is copied."""
    if not bands or not segment.carried or len(segment.carried) + len(segment.data) < SEAM_BYTES:
        yield segment.samples()
        return
    step, length = bands[0].decimation, bands[0].length
    kept = len(segment.carried) // (segment.frame.sensors * segment.frame.kind.size)
    outputs = segment.count * segment.plan.windows.hop // step
    edges = np.clip([0, (kept - length) // step + 1, -(-kept // step), outputs], 0, outputs)
    for first, stop in pairwise(dict.fromkeys(edges.tolist())):
        before, after = segment.between(first * step, (stop - 1) * step + length)
        yield b"".join((before, after)) if before and after else before or after


def _filtered(segment: Segment, data: Buffer, bands: tuple[Narrowband, ...]) -> Sequence[AnyArray]:
    samples = segment.frame.kind.decode(data, segment.frame.sensors)
    blocks = apply_all(bands, samples) if bands else [samples]
    if segment.dc is None:
        return blocks
    gains = [band.dc_gain for band in bands] or [1]  # After the filter there are fewer samples.
    return [block - segment.dc * gain for block, gain in zip(blocks, gains, strict=True)]


def snapshot_blocks(segments: list[Segment]) -> Iterator[AnyArray]:
    """As the first channel's estimator would get them."""
    return (snapshots_of(run)[0] for run in by_plan(segments))


def labels_of(segments: list[Segment]) -> Labels:
    labels = streams, seqs, indices, times = Labels([], [], [], [])
    for segment in segments:
        frame, count, seq = segment.frame, segment.count, segment.frame.seq or 0
        streams += [frame.stream] * count
        times += [frame.t_ns] * count if segment.times is None else segment.times
        if frame.is_batch:  # The last snapshot of a window is the frame that completes it.
            hop = segment.plan.windows.hop
            first = seq + segment.start + segment.plan.windows.span - 1
            seqs += range(first, first + count * hop, hop)
            indices += [0] * count
        else:
            seqs += [seq] * count
            indices += range(segment.index, segment.index + count)
    return labels
