"""Cells as a mixture of background and sources, which enter one at a time.

A source's gain is how much it raises the cells' log-likelihood. In background alone a cell's ratio
has a mean of at most 1, so by Markov's inequality any of D directions gains g with a chance of at
most D·exp(−g).
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.onsets import Onsets
from streamdoa.estimation.wideband.proposals import Proposals

# Neighbouring cells overlap, so their gains count this many times too much.
OVERLAP = 1.2
# The share of the cells at which candidates are compared, and the rounds that then fit it.
TRIAL_SHARE, ROUNDS = 0.05, 6
# Each climb fits a parabola over this share of the grid's step.
CLIMB_SIZES = (0.5, 0.2)
# A near place has one more freedom to fit with, so only this share of its gain counts at first.
NEAR_HANDICAP = 0.95
# How these parts of the band disagree shows the errors that reverberation makes.
SCATTER_PARTS = 8


@dataclass
class Component:
    """A source or an echo.

    Attributes:
        ratios: how much each cell favours it over the background.
        gain: Σ weight·ln(likelihood with it / without it), over the cells.
        priors: of the background and of each component, as they would be with this one.
        covariance: in steps, by the likelihood's curvature.
        scatter: the same, by how the parts of the band disagree.
    """

    place: Floats
    ratios: AnyArray
    gain: float
    priors: AnyArray
    covariance: Floats
    scatter: Floats
    is_echo: bool = False
    fit: float = 1.0


class Mixture:
    def __init__(self, onsets: Onsets, proposals: Proposals) -> None:
        self.onsets, self._proposals, self._places = onsets, proposals, proposals.places
        beams = proposals.grid_beams
        self._on_grid = None if beams is None else onsets.ratios(beams)
        parts = onsets.bins * SCATTER_PARTS // len(onsets.cells)
        self._parts = (parts == np.arange(SCATTER_PARTS)[:, None]) * onsets.weights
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
        rest = explained[:, None] / np.float32(TRIAL_SHARE)
        places = self._proposals.off_the_grid(onsets, onsets.weights * self.priors[0] / explained)
        ratios = onsets.ratios(onsets.model.beams(places)) if len(places) else rest[:, :0]
        if self._on_grid is not None:
            trial = self._on_grid + rest
            column = int((onsets.weights @ np.log(trial, out=trial)).argmax())
            places = np.vstack([places, self._places.far[column]])
            ratios = np.column_stack([ratios, self._on_grid[:, column]])
        gains = onsets.weights @ np.log1p(ratios / rest) * np.where(places[:, 3], NEAR_HANDICAP, 1)
        best, unknown = int(gains.argmax()), np.eye(self._places.axes)
        return Component(
            places[best], ratios[:, best], *self._with(ratios[:, best]), unknown, unknown
        )

    def climb(self, candidate: Component) -> None:
        """Move it to the top of its beam."""
        rest = candidate.priors[:-1] @ self._ratios / candidate.priors[-1]
        # A pattern is searched on the sphere, where the way down to a plane's horizon is longer.
        for size in CLIMB_SIZES * (1 + self._places.grid.has_pattern):
            self._step(candidate, rest, size)
        candidate.ratios = self.onsets.ratios(self.onsets.model.beams(candidate.place[None]))[:, 0]
        candidate.gain, candidate.priors = self._with(candidate.ratios)

    def add(self, component: Component) -> None:
        self.priors, self._ratios = component.priors, np.vstack([self._ratios, component.ratios])
        self.components.append(component)

    def polish(self) -> None:
        """The first sources were placed before the later ones were known, which drew them aside."""
        sources = [n for n, each in enumerate(self.components, 1) if not each.is_echo]
        for number in sources[:-1]:
            rest = np.delete(self.priors, number) @ np.delete(self._ratios, number, axis=0)
            self._step(self.components[number - 1], rest / self.priors[number], CLIMB_SIZES[-1])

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

    def _step(self, component: Component, rest: Floats, size: float) -> None:
        tangents = size * self._places.tangents(component.place[None])[0]
        (points, solver), axes = _stencil(len(tangents)), len(tangents)
        beams = self.onsets.model.beams(self._places.probed(component.place + points @ tangents))
        heights = self._parts @ np.log(self.onsets.ratios(beams) / rest[:, None] + 1)
        terms = (heights - heights[:, :1]) @ solver.T
        bends = -terms[:, axes:].reshape(-1, axes, axes)
        falls, turn = np.linalg.eigh(bends.sum(axis=0))
        slopes = terms[:, :axes].sum(axis=0) @ turn
        falls = np.maximum(falls, np.abs(slopes) / 1.5 + 1e-9)  # Not far beyond what was probed.
        move, inverse = turn @ (slopes / falls), (turn / falls) @ turn.T
        pulls = (terms[:, :axes] - bends @ move) @ inverse
        component.place = self._places.confined(component.place + move @ tangents)
        component.covariance, component.scatter = size**2 * inverse, size**2 * pulls.T @ pulls


@cache
def _stencil(axes: int) -> tuple[Floats, Floats]:
    """Points about the origin, and what turns their heights into a gradient and a Hessian."""
    turns, own = np.arange(5) * 2 * np.pi / 5, np.eye(axes)
    ring = np.vstack([own, -own, *((one + other) / 2**0.5 for one, other in combinations(own, 2))])
    ring = np.column_stack([np.cos(turns), np.sin(turns)]) if axes == 2 else ring
    points = np.vstack([np.zeros(axes), ring])
    squares = (points[:, :, None] * points[:, None]).reshape(len(points), -1) / 2
    return points, np.linalg.pinv(np.hstack([points, squares]))
