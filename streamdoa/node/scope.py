"""A look at the input, once for each status: its spectrum, its channels' levels, and a beam."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from streamdoa.estimation.array.beams import beam_power
from streamdoa.estimation.checks import AnyArray
from streamdoa.pipeline.levels import decibels, levels_of
from streamdoa.pipeline.occupancy import spectrum_of
from streamdoa.pipeline.plan import Plan
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError

# Of each stream, between two statuses. These bound the time that a look takes.
MOST_STREAMS, MOST_FRAMES, MOST_VALUES = 4, 64, 1 << 16
SPECTRUM_BINS, BEAM_POINTS, BEAM_SNAPSHOTS = 256, 121, 256


class Scope:
    def __init__(self) -> None:
        self._samples: dict[str, list[AnyArray]] = {}
        self._frames: dict[str, Frame] = {}
        self._overdrive: dict[str, int] = {}

    def offer(self, frames: list[Frame]) -> None:
        """Nearly always there is enough already, and this costs next to nothing."""
        for frame in frames[-MOST_FRAMES:] if self._wants(frames[-1]) else ():
            if frame.snapshots and self._wants(frame):
                self._take(frame)
        if frames[-1].overdrive and frames[-1].stream in self._frames:
            self._overdrive[frames[-1].stream] = frames[-1].overdrive

    def looks(self, plan_of: Callable[[Frame], Plan]) -> list[dict[str, Any]]:
        """One for each stream since the last call. `plan_of(frame)` is the plan in force for it."""
        looks = []
        for stream, frame in self._frames.items():
            samples = np.nan_to_num(np.concatenate(self._samples[stream]), posinf=0, neginf=0)
            with np.errstate(all="ignore"):
                look = levels_of(samples, frame.kind) | _spectrum(samples, frame)
                with suppress(MessageError):
                    look |= _through(plan_of(frame), samples)
            driven = [c for c in range(frame.sensors) if self._overdrive.get(stream, 0) >> c & 1]
            looks.append({"stream": stream, "overdriven": driven} | look)
        self._samples, self._frames, self._overdrive = {}, {}, {}
        return looks

    def _wants(self, frame: Frame) -> bool:
        held, first = self._samples.get(frame.stream), self._frames.get(frame.stream)
        if held is None or first is None:
            return len(self._frames) < MOST_STREAMS
        is_alike = (frame.kind, frame.sensors) == (first.kind, first.sensors)
        is_alike &= frame.frequency == first.frequency
        has_room = len(held) < MOST_FRAMES and sum(each.size for each in held) < MOST_VALUES
        return is_alike and has_room

    def _take(self, frame: Frame) -> None:
        size = MOST_VALUES // frame.sensors * frame.sensors * frame.kind.size
        self._frames.setdefault(frame.stream, frame)
        self._samples.setdefault(frame.stream, []).append(
            frame.kind.decode(bytes(frame.data[:size]), frame.sensors)
        )


def _spectrum(samples: AnyArray, frame: Frame) -> dict[str, Any]:
    size = min(SPECTRUM_BINS * (2 - frame.kind.is_complex), len(samples))
    if not frame.sample_rate or size < 32:
        return {}
    pieces = samples[: len(samples) // size * size].reshape(-1, size, frame.sensors)
    hertz, power = spectrum_of(pieces, frame.sample_rate)
    ends = [float(hertz[0]), float(hertz[-1])]
    return {"spectrum_db": decibels(power), "spectrum_hz": ends, "frequency": frame.frequency}


def _through(plan: Plan, samples: AnyArray) -> dict[str, Any]:
    """The chosen bands, and the first channel's level beam."""
    bands = [each.band for each in plan.channels if each.band]
    look: dict[str, Any] = {
        "bands_hz": [
            [b.offset + side * b.sample_rate / b.decimation for side in (-0.5, 0.5)] for b in bands
        ]
    }
    estimator: Any = plan.channels[0].estimator.built
    if estimator is None or (bands and len(samples) < bands[0].length):
        return look
    look["beam_frequency"] = plan.channels[0].frequency
    azimuths = np.linspace(estimator.sector_deg[0], estimator.sector_deg[1], BEAM_POINTS)
    if plan.is_wideband:
        look["bands_hz"] = [list(estimator.band)]
    else:
        samples = (bands[0].apply(samples) if bands else samples)[:BEAM_SNAPSHOTS]
    power = beam_power(estimator, samples, azimuths)
    return look | {
        "beam_db": decibels(power / power.max()),
        "beam_deg": list(map(float, estimator.sector_deg)),
    }
