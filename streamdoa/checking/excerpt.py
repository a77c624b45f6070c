"""Enough of one stream's segments to judge a set-up by."""

from dataclasses import replace

import numpy as np

from streamdoa.checking.evidence import Sound
from streamdoa.checking.findings import resized
from streamdoa.checking.verdict import Judge
from streamdoa.estimation.checks import AnyArray
from streamdoa.pipeline import wideband
from streamdoa.pipeline.processor import snapshot_blocks
from streamdoa.pipeline.segmenter import Segment
from streamdoa.pipeline.setup import Setup
from streamdoa.responses.sphere import grown

# Across a band that turns no phase by this many cycles, delays are only phases: one frequency.
NARROW = 0.25


class Excerpt:
    """It is full at this many wideband blocks, or snapshots of one frequency, or bytes."""

    def __init__(self, blocks: int, snapshots: int, most_bytes: int) -> None:
        self._blocks, self._snapshots, self._room = blocks, snapshots, most_bytes
        self.segments: list[Segment] = []
        self.windows = 0
        self.is_full = False

    def add(self, segments: list[Segment]) -> None:
        for segment in segments:
            first = self.segments[0] if self.segments else segment
            is_alike = segment.plan is first.plan and segment.frame.stream == first.frame.stream
            if self.is_full or not (segment.count and is_alike) or segment.plan.is_covariance:
                continue
            plan, band = segment.plan, segment.plan.channels[0].band
            snapshots = plan.windows.hop // (band.decimation if band else 1)
            wanted = self._blocks if plan.is_wideband else -(-self._snapshots // snapshots)
            left = max(1, min(wanted - self.windows, self._room // segment.hop_bytes))
            self.segments.append(segment.split(left)[0] if left < segment.count else segment)
            self.windows += segment.count
            self._room -= segment.count * segment.hop_bytes
            self.is_full = self.windows >= wanted or self._room <= 0

    def samples(self) -> AnyArray:
        """As the estimator gets them."""
        return np.concatenate(list(snapshot_blocks(self.segments)))

    def power(self) -> float:
        return float(np.var(np.nan_to_num(self.samples(), posinf=0, neginf=0), axis=0).mean())

    def judge(self, setup: Setup, is_quick: bool = False, size: float = 1.0) -> Judge:
        """Of the array in `setup`, made `size` times as large."""
        frame, plan = self.segments[0].frame, self.segments[0].plan
        sound, frequency = None, plan.channels[0].frequency
        if plan.is_wideband:
            rate, is_complex = frame.sample_rate, frame.kind.is_complex
            tuning = wideband.for_stream(setup, rate, is_complex, frame.frequency)
            low, high = tuning.band
            # Lower tones locate poorly, but their reverberation shows a large array's size.
            band = low if setup.front_end.band else low / 3, high
            sound, frequency = Sound(tuning.sample_rate, band, tuning.carrier or 0.0), tuning.top
            crossing_s = size * setup.array_at(frequency).crossing_s
            if is_complex and (high - low) * crossing_s < NARROW and not sound.spans_an_octave:
                sound, frequency = None, frequency - (high - low) / 2
        array = setup.array_at(frequency, wideband=sound is not None)
        array = replace(array, positions=size * array.positions, pattern=grown(array.pattern, size))
        settings = replace(setup.array, **resized(setup.array, size))
        return Judge(
            self.samples(), settings, array, sound, setup.estimator.elevation_deg, is_quick
        )
