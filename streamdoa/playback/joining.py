"""One signal out of the pieces of many."""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.playback.choice import Chooser, Wanted
from streamdoa.playback.fades import crossfaded, fade_length
from streamdoa.playback.pieces import Piece, Step

# No message ends a step. One that lacks a live source, or any wanted one, is given this long.
STRAGGLER_S = 0.1
# A channel keeps the ear for this long after its last wanted sound.
CHANNEL_HOLD_S = 1.0


class Part(NamedTuple):
    """One step's worth of what is heard: zeros, if no source is wanted.

    `skipped` samples lie between it and the last part. That is None if they share no axis.
    """

    samples: AnyArray
    sample_rate: float
    skipped: int | None
    heard: Piece | None
    step: Step

    @property
    def goes_on(self) -> bool:
        return not all(piece.is_last for piece in self.step.values())


class Joiner:
    """Give it each piece, and call `flush` whenever no more are waiting. Times are in seconds."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted, self._chooser = wanted, Chooser(wanted)
        self._step: Step = {}
        self._last: Part | None = None
        self._latest: Piece | None = None
        self._began = self._heard_at = -math.inf

    @property
    def is_gathering(self) -> bool:
        return bool(self._step)

    def add(self, piece: Piece, now: float) -> Part | None:
        """The step before the piece, if it begins another."""
        if not len(piece.samples) or not self._is_on_the_channel(piece, now):
            return None
        is_in_step = self._latest is not None and piece.is_in_step_with(self._latest)
        if is_in_step and not self._step:  # Its step has left without it.
            return None
        part = None if is_in_step else self._close(now)
        if not self._step:
            self._began = now
        self._step[piece.id] = self._latest = piece
        return part

    def flush(self, now: float) -> Part | None:
        before = self._last.step.values() if self._last else ()
        is_whole = all(piece.is_last or piece.id in self._step for piece in before)
        was = self._last.heard if self._last else None
        is_ready = is_whole and (self._has_a_match() or _id_of(was) in self._step)
        return self._close(now) if is_ready or now - self._began > STRAGGLER_S else None

    def _has_a_match(self) -> bool:
        return any(map(self._wanted.matches, self._step.values()))

    def _is_on_the_channel(self, piece: Piece, now: float) -> bool:
        if not self._wanted.takes_channel_of(piece):
            return False
        if self._latest is None or piece.channel == self._latest.channel:
            return True
        is_in_use = now - self._heard_at < CHANNEL_HOLD_S or self._has_a_match()
        return not is_in_use and self._wanted.matches(piece)

    def _close(self, now: float) -> Part | None:
        step, self._step = self._step, {}
        if not step:
            return None
        first = next(iter(step.values()))
        if (skipped := self._skipped_before(first)) is None:
            self._chooser = Chooser(self._wanted)
        if heard := self._chooser.choose(step):
            self._heard_at = now
        samples = heard.samples if heard else np.zeros_like(first.samples)
        if self._last and skipped == 0 and _id_of(was := self._last.heard) != _id_of(heard):
            old = step[was.id].samples if was and was.id in step else self._last.samples[-1]
            samples = crossfaded(old, samples, min(fade_length(first.sample_rate), len(samples)))
        self._last = Part(samples, first.sample_rate, skipped, heard, step)
        return self._last

    def _skipped_before(self, piece: Piece) -> int | None:
        if self._last is None:
            return None
        before = next(iter(self._last.step.values()))
        skipped = piece.offset - before.offset - len(before.samples)
        is_alike = (piece.channel, piece.sample_rate) == (before.channel, before.sample_rate)
        return skipped if is_alike and skipped >= 0 else None


def _id_of(piece: Piece | None) -> int | None:
    return None if piece is None else piece.id
