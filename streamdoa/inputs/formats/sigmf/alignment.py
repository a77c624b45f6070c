"""Match up the snapshots that the recordings of a collection took at the same instants."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.formats.sigmf.captures import Capture, Part

PROBED_SNAPSHOTS = 4096
# How much more alike the channels must be as stored for their stamps to be disbelieved.
CLEARLY = 1.5


@dataclass(frozen=True)
class Stretch:
    """Snapshots that lie within one capture of each recording, `skips` into it."""

    captures: list[Capture]
    skips: list[int]
    length: int

    def read(self, start: int, stop: int) -> AnyArray:
        blocks = [
            capture.read(skip + start, skip + stop)
            for capture, skip in zip(self.captures, self.skips, strict=True)
        ]
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)


def align(parts: list[Part], notes: list[str]) -> list[Stretch]:
    """By `core:global_index` where the recordings differ in it, or else by `core:datetime`."""
    as_stored = _overlaps(parts, lambda capture: capture.row)
    if any(len(set(_shifts(each, lambda capture: capture.index))) > 1 for each in as_stored):
        notes.append("its recordings start or skip at different places: aligned by their indices")
        return _overlaps(parts, lambda capture: capture.index)
    rate, times = parts[0].sample_rate, [c.t_ns for part in parts for c in part.captures]
    if not rate or None in times or not as_stored:
        return as_stored
    origin = times[0] or 0

    def by_time(capture: Capture) -> int:
        return round(((capture.t_ns or 0) - origin) * rate / 1e9)

    if all(len(set(_shifts(each, by_time))) == 1 for each in as_stored):
        return as_stored
    timed = _overlaps(parts, by_time)
    indexed = all("core:global_index" in part.captures[0].fields for part in parts)
    # Some programs stamp each file as they open it, though the samples are in step.
    if indexed or _coherence(as_stored) > CLEARLY * _coherence(timed) + 0.05:
        notes.append("its recordings differ in core:datetime, but are in step: read as stored")
        return as_stored
    notes.append("its recordings start or skip at different times: aligned by core:datetime")
    return timed


def _shifts(stretch: Stretch, place: Callable[[Capture], int]) -> list[int]:
    return [place(c) + skip for c, skip in zip(stretch.captures, stretch.skips, strict=True)]


def _overlaps(parts: list[Part], place: Callable[[Capture], int]) -> list[Stretch]:
    """The stretches that every recording covers, where `place` puts each capture's start."""
    stretches, numbers = [], [0] * len(parts)
    while all(number < len(part.captures) for number, part in zip(numbers, parts, strict=True)):
        captures = [part.captures[number] for number, part in zip(numbers, parts, strict=True)]
        ends = [place(capture) + capture.length for capture in captures]
        start = max(map(place, captures))
        if min(ends) > start:
            skips = [start - place(capture) for capture in captures]
            stretches.append(Stretch(captures, skips, min(ends) - start))
        numbers = [n + (end == min(ends)) for n, end in zip(numbers, ends, strict=True)]
    return stretches


def require_overlap(stretches: list[Stretch], parts: list[Part]) -> None:
    if not stretches and all(part.captures for part in parts):
        raise InputError(
            "its recordings share no instant, by their core:global_index or core:datetime"
        )


def _coherence(stretches: list[Stretch]) -> float:
    """The mean squared correlation between channels: 1 for a clean source, 0 for noise."""
    if not stretches:
        return 0.0
    longest = max(stretches, key=lambda stretch: stretch.length)
    samples = np.nan_to_num(longest.read(0, min(longest.length, PROBED_SNAPSHOTS)).astype(complex))
    samples /= np.maximum(np.linalg.norm(samples, axis=0), 1e-300)
    products = np.abs(samples.conj().T @ samples) ** 2
    return float(products[np.triu_indices(len(products), 1)].mean())
