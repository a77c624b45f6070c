"""Cells as a mixture of background and sources, which enter one at a time.

A source's gain is how much it raises the cells' log-likelihood. In background alone a cell's ratio
has a mean of at most 1, so by Markov's inequality any of D directions gains g with a chance of at
most D·exp(−g).
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.climbing import (
    NEAR_HANDICAP,
    Heights,
    Peak,
    climbed,
    far_if_as_high,
    parts_of,
    stepped,
)
from streamdoa.estimation.wideband.onsets import Onsets
from streamdoa.estimation.wideband.proposals import Proposals

# Neighbouring cells overlap, so their gains count this many times too much.
OVERLAP = 1.2
# Reverberation ties cells together, so for a source's place they count this many times too much.
DEPENDENCE = 4.0
# The share of the cells at which candidates are compared, and the rounds that then fit it.
TRIAL_SHARE, ROUNDS = 0.05, 6
# The comparison skips cells whose likelihood no direction could raise by this share.
NEGLIGIBLE = 0.2


@dataclass
class Source:
    """Attributes:
    gain: Σ weight·ln(likelihood with it / without it), over the cells.
    power: for each sensor, if it is too weak to be told by the cells that it wins.
    lobes: other places that it may as well be at, each with its chance.
    """

    peak: Peak
    gain: float
    fit: float = field(default=1.0, kw_only=True)
    power: float | None = field(default=None, kw_only=True)
    lobes: list[tuple[Floats, float]] = field(default_factory=list, kw_only=True)

    @property
    def place(self) -> Floats:
        return self.peak.place


@dataclass
class Component(Source):
    """A source or an echo.

    Attributes:
        priors: of the background and of each component, as they would be with this one.
        ratios: how much each cell favours it over the background.
    """

    priors: AnyArray
    ratios: AnyArray
    is_echo: bool = False


class Mixture:
    def __init__(self, onsets: Onsets, proposals: Proposals) -> None:
        self.onsets, self._proposals, self._places = onsets, proposals, proposals.places
        if proposals.grid_beams is not None:
            self._on_grid = onsets.ratios(proposals.grid_beams)
            self._highest = self._on_grid.max(axis=1)
        self._parts = parts_of(onsets.bins, len(onsets.cells)) * onsets.weights
        self.components: list[Component] = []
        # The background comes first.
        self._ratios = np.ones((1, len(onsets.weights)), np.float32)
        self.priors = np.ones(1, np.float32)

    @property
    def sources(self) -> list[Component]:
        return [each for each in self.components if not each.is_echo]

    def candidate(self) -> Component:
        """The proposed place that would gain most."""
        onsets, explained = self.onsets, self.priors @ self._ratios
        rest, options = explained / np.float32(TRIAL_SHARE), []
        if self._proposals.grid_beams is not None:
            matter = np.flatnonzero(self._highest > NEGLIGIBLE * rest)
            trial = self._on_grid.take(matter, axis=0)
            trial += rest[matter, None]
            column = int((onsets.weights[matter] @ np.log(trial, out=trial)).argmax())
            options.append((self._places.far[column], self._on_grid[:, column]))
        if self._proposals.uses_pairs:
            unexplained = onsets.spread(onsets.weights * self.priors[0] / explained)
            places = self._proposals.from_pairs(onsets.for_pairs, unexplained)
            options += zip(places, onsets.ratios(onsets.model.beams(places)).T, strict=True)

        def promise(option: tuple[Floats, AnyArray]) -> float:
            handicap = NEAR_HANDICAP if option[0][3] else 1
            return handicap * float(onsets.weights @ np.log1p(option[1] / rest))

        (place, ratios), unknown = max(options, key=promise), np.eye(self._places.axes)
        return Component(Peak(place, unknown, unknown), *self._with(ratios), ratios)

    def climb(self, candidate: Component) -> None:
        """Move it to the top of its beam."""
        rest = candidate.priors[:-1] @ self._ratios / candidate.priors[-1]
        heights = partial(self._heights, rest)
        candidate.peak = climbed(self._places, candidate.place, heights)
        if candidate.place[3] and self._places.prefers_far:
            candidate.peak = far_if_as_high(self._places, candidate.peak, heights)
        candidate.ratios = self.onsets.ratios(self.onsets.model.beams(candidate.place[None]))[:, 0]
        candidate.gain, candidate.priors = self._with(candidate.ratios)

    def add(self, component: Component) -> None:
        self.priors, self._ratios = component.priors, np.vstack([self._ratios, component.ratios])
        self.components.append(component)

    def polish(self) -> None:
        """The first sources were placed before the later ones were known, which drew them aside."""
        sources = [number for number, each in enumerate(self.components) if not each.is_echo]
        for number in sources[:-1]:
            source = self.components[number]
            source.peak = stepped(
                self._places,
                source.place,
                self.heights_for(number),
                is_far=self._places.prefers_far and not source.place[3],
            )

    def heights_for(self, number: int) -> Heights:
        """What that component would gain at other places."""
        rest = np.delete(self.priors, number + 1) @ np.delete(self._ratios, number + 1, axis=0)
        return partial(self._heights, rest / self.priors[number + 1])

    def memberships(self) -> Floats:
        """Shape (components, cells): how much of each cell's weight each one has."""
        parts = self.priors[:, None] * self._ratios
        return np.asarray(parts[1:] * (self.onsets.weights / parts.sum(axis=0)))

    def _with(self, ratios: AnyArray) -> tuple[float, Floats]:
        """The gain of one more component, and the priors then, by expectation–maximisation."""
        weights, table = self.onsets.weights, np.vstack([self._ratios, ratios])
        priors = np.append(self.priors * (1 - TRIAL_SHARE), np.float32(TRIAL_SHARE))
        portions = weights / weights.sum()
        for _ in range(ROUNDS):
            priors *= table @ (portions / (priors @ table))
        priors = np.maximum(priors, 1e-9)
        return float(weights @ np.log((priors @ table) / (self.priors @ self._ratios))), priors

    def _heights(self, rest: AnyArray, places: Floats) -> AnyArray:
        ratios = self.onsets.ratios(self.onsets.model.beams(places))
        return np.asarray(self._parts @ np.log(ratios / rest[:, None] + 1) / DEPENDENCE)
