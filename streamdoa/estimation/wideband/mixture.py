"""Cells as a mixture of background and sources, which enter one at a time.

A source's gain is how much it raises the cells' log-likelihood. In background alone a cell's ratio
has a mean of at most 1, so by Markov's inequality any of D directions gains g with a chance of at
most D·exp(−g).
"""

from dataclasses import dataclass, field

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.climbing import (
    NEAR_HANDICAP,
    PARTS,
    Heights,
    Peak,
    climbed,
    far_if_as_high,
    stepped,
)
from streamdoa.estimation.wideband.likelihood import fitted_priors, gains_by_bin
from streamdoa.estimation.wideband.onset_cells import Onsets
from streamdoa.estimation.wideband.proposals import Proposals

# Neighbouring cells overlap, so their gains count this many times too much.
OVERLAP = 1.2
# Reverberation ties cells together, so for a source's place they count this many times too much.
DEPENDENCE = 4.0
# The share of the cells at which candidates are compared.
TRIAL_SHARE = 0.05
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
            self._highest = self._on_grid.max(axis=0)
        self.components: list[Component] = []
        # The background comes first, and the last row is for a candidate.
        self._ratios = np.ones((2, len(onsets.weights)), np.float32)
        self._memberships: Floats | None = None
        self._set_priors(np.ones(1, np.float32))

    @property
    def sources(self) -> list[Component]:
        return [each for each in self.components if not each.is_echo]

    def candidate(self) -> Component:
        """The proposed place that would gain most."""
        onsets, options = self.onsets, []
        scales = TRIAL_SHARE / self._explained
        if self._proposals.grid_beams is not None:
            matter = np.where(self._highest * scales > NEGLIGIBLE, onsets.weights, np.float32(0))
            gains = gains_by_bin(self._on_grid, onsets.as_table(scales), onsets.as_table(matter))
            best = int(gains.dot(onsets.model.parts(1)[0]).argmax())
            options.append((self._places.far[best], self._on_grid[best]))
        if self._proposals.uses_pairs:
            unexplained = onsets.by_bin(onsets.weights * self.priors[0] / self._explained)
            places = self._proposals.from_pairs(onsets.for_pairs, unexplained)
            options += zip(places, self._ratios_at(places), strict=True)

        def promise(option: tuple[Floats, AnyArray]) -> float:
            handicap = NEAR_HANDICAP if option[0][3] else 1
            return handicap * float(onsets.weights @ np.log1p(option[1] * scales))

        place, ratios = max(options, key=promise) if len(options) > 1 else options[0]
        unknown = self._places.one_step
        return Component(Peak(place, unknown, unknown), *self._with(ratios), ratios)

    def climb(self, candidate: Component) -> None:
        """Move it to the top of its beam."""
        heights = self._heights_beside(candidate.priors[:-1], candidate.priors[-1])
        candidate.peak = climbed(self._places, candidate.place, heights)
        if candidate.place[3] and self._places.prefers_far:
            candidate.peak = far_if_as_high(self._places, candidate.peak, heights)
        candidate.ratios = self._ratios_at(candidate.place[None])[0]
        candidate.gain, candidate.priors = self._with(candidate.ratios)

    def add(self, component: Component) -> None:
        self._ratios[-1] = component.ratios
        self._ratios = np.concatenate([self._ratios, self._ratios[:1]])
        self._set_priors(component.priors)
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
        others = self.priors.copy()
        others[number + 1] = 0
        return self._heights_beside(others, self.priors[number + 1])

    def memberships(self) -> Floats:
        """Shape (components, cells): how much of each cell's weight each one has."""
        if self._memberships is None:
            parts = self.priors[1:, None] * self._ratios[1:-1]
            self._memberships = parts * (self.onsets.weights / self._explained)
        return self._memberships

    def _set_priors(self, priors: AnyArray) -> None:
        self.priors, self._explained = priors, priors.dot(self._ratios[:-1])
        trial = [each * (1 - TRIAL_SHARE) for each in priors.tolist()] + [TRIAL_SHARE]
        self._trial_priors = np.array(trial, np.float32)
        self._memberships = None

    def _with(self, ratios: AnyArray) -> tuple[float, Floats]:
        """The gain of one more component, and the priors then."""
        self._ratios[-1], weights, before = ratios, self.onsets.weights[None], self._explained[None]
        return fitted_priors(self._ratios, weights, self._trial_priors, before)

    def _ratios_at(self, places: Floats) -> AnyArray:
        return self.onsets.ratios(self.onsets.model.beam_vectors(places))

    def _heights_beside(self, others: AnyArray, prior: float) -> Heights:
        scales = self.onsets.as_table(prior / others.dot(self._ratios[:-1]))
        weights = self.onsets.as_table(self.onsets.weights / DEPENDENCE)
        parts = self.onsets.model.parts(PARTS)

        def heights(places: Floats) -> AnyArray:
            gains = gains_by_bin(self._ratios_at(places), scales, weights)
            return np.asarray(parts.dot(gains.T))

        return heights
