"""Whole signals from files: each track's pieces, with silence between its turns."""

import cmath
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.offline.tasks import BatchOutput
from streamdoa.separation.separation import Separation, tracks_after
from streamdoa.settings.service import SignalSettings, TrackSettings
from streamdoa.tracking.streams import StreamTrackers
from streamdoa.wire.signals import Signal

# After a longer gap, or at this length, a track's signal goes on as another. A WAV ends at 4 GiB.
LONGEST_GAP_S, MOST_SAMPLES = 60.0, 1 << 29


class Sink(Protocol):
    def write(self, place: int, samples: AnyArray) -> None:
        """`place` counts from the first piece's start. What is passed over is silence."""


class InMemory:
    def __init__(self, first: Signal) -> None:
        self._parts, self._length = [first.samples[:0]], 0

    def write(self, place: int, samples: AnyArray) -> None:
        self._parts += np.zeros(place - self._length, samples.dtype), samples
        self._length = place + len(samples)

    def samples(self) -> AnyArray:
        return np.concatenate(self._parts)


class Whole:
    """One track's signal, which goes to its `sink`."""

    def __init__(self, first: Signal, sink: Sink) -> None:
        self._first, self.sink, self.length = (
            replace(first, samples=first.samples[:0].copy()),
            sink,
            0,
        )
        self._sums: dict[str, complex] = {}
        self._energy = 0.0

    def goes_on_with(self, piece: Signal) -> bool:
        place = piece.offset - self._first.offset
        is_near = 0 <= place - self.length <= LONGEST_GAP_S * piece.sample_rate
        return is_near and place + len(piece.samples) <= MOST_SAMPLES

    def add(self, piece: Signal) -> None:
        place = piece.offset - self._first.offset
        self.sink.write(place, piece.samples)
        self.length = place + len(piece.samples)
        energy = float(np.sum(np.square(np.abs(piece.samples), dtype=np.float64))) + 1e-100
        self._energy += energy
        for name in ("doa_deg", "elevation_deg", "bearing_deg", "fit"):
            if (value := getattr(piece, name)) is not None:
                term = value if name == "fit" else cmath.rect(1, math.radians(value))
                self._sums[name] = self._sums.get(name, 0) + energy * term

    def summary(self) -> Signal:
        """Without its samples. Its angles and `fit` are means, weighted by its power."""
        means = {name: math.degrees(cmath.phase(each)) for name, each in self._sums.items()}
        if "bearing_deg" in means:
            means["bearing_deg"] %= 360
        if "fit" in means:
            means["fit"] = self._sums["fit"].real / self._energy
        return replace(self._first, is_last=True, **means)  # type: ignore[arg-type]


class WholeSignals:
    """`new_sink` gets each signal's first piece. Offsets count from their input's start."""

    def __init__(
        self,
        new_sink: Callable[[Signal], Sink],
        chosen: ChosenSettings,
    ) -> None:
        self._new_sink, self._trackers = (
            new_sink,
            StreamTrackers(chosen[TrackSettings].acceleration),
        )
        self._separation = Separation(chosen[SignalSettings].look_ahead, from_zero=True)
        self._latest: dict[object, Whole] = {}
        self.wholes: list[Whole] = []
        self.has_results = False

    def add(self, done: BatchOutput) -> None:
        results = (result for each in done.results for result in each.maps())
        tracks = tracks_after(results, self._trackers)
        for segment in done.segments:
            self._gather(self._separation.signals(segment, tracks))
        self.has_results |= bool(tracks)

    def finish(self) -> None:
        self._gather(self._separation.finish())

    def _gather(self, pieces: list[Signal]) -> None:
        for piece in pieces:
            key = piece.stream, piece.frequency, piece.id, piece.sample_rate, piece.samples.dtype
            if key not in self._latest or not self._latest[key].goes_on_with(piece):
                self._latest[key] = Whole(piece, self._new_sink(piece))
                self.wholes.append(self._latest[key])
            self._latest[key].add(piece)

    def in_memory(self) -> list[Signal]:
        """Of those whose sink is `InMemory`."""
        kept = [(each, each.sink) for each in self.wholes if isinstance(each.sink, InMemory)]
        return [replace(whole.summary(), samples=sink.samples()) for whole, sink in kept]
