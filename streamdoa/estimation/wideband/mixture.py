"""Cells as a mixture of background and sources, which enter one at a time.

A source's gain is how much it raises the cells' log-likelihood. In background alone a cell's ratio
has a mean of at most 1, so by Markov's inequality any of D directions gains g with a chance of at
most D·exp(−g).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.direction_grid import DirectionGrid
from streamdoa.estimation.wideband.onsets import Onsets

# Neighbouring cells overlap, so their gains count this many times too much.
OVERLAP = 1.2
# The share of the cells at which candidates are compared, and the rounds that then fit it.
TRIAL_SHARE, ROUNDS = 0.05, 6
# Each climb fits a parabola over this share of the grid's step.
CLIMB_SIZES = (0.5, 0.2)


@dataclass
class Component:
    """A source or an echo.

    Attributes:
        ratios: how much each cell favours it over the background.
        gain: Σ weight·ln(likelihood with it / without it), over the cells.
        priors: of the background and of each component, as they would be with this one.
        covariance: in the grid's steps, by the likelihood's curvature.
    """

    direction: Floats
    ratios: AnyArray
    gain: float
    priors: AnyArray
    covariance: Floats
    is_echo: bool = False
    fit: float = 1.0


class Mixture:
    def __init__(self, onsets: Onsets, grid: DirectionGrid, grid_beams: AnyArray) -> None:
        self.onsets, self._grid = onsets, grid
        self._on_grid = onsets.ratios(grid_beams)
        self.components: list[Component] = []
        # The background comes first.
        self._ratios = np.ones((1, len(onsets.weights)), np.float32)
        self.priors = np.ones(1, np.float32)

    @property
    def sources(self) -> list[Component]:
        return [each for each in self.components if not each.is_echo]

    def candidate(self) -> Component:
        """The grid's direction that would gain most."""
        rest = self.priors @ self._ratios / np.float32(TRIAL_SHARE)
        trial = self._on_grid + rest[:, None]
        column = int((self.onsets.weights @ np.log(trial, out=trial)).argmax())
        ratios, axes = self._on_grid[:, column], len(self._grid.step)
        return Component(self._grid.directions[column], ratios, *self._with(ratios), np.eye(axes))

    def climb(self, candidate: Component) -> None:
        """Move it off the grid."""
        rest = candidate.priors[:-1] @ self._ratios / candidate.priors[-1]
        # A pattern is searched on the sphere, where the way down to a plane's horizon is longer.
        for size in CLIMB_SIZES * (1 + self._grid.has_pattern):
            self._step(candidate, rest, size)
        beams = self.onsets.model.beams(candidate.direction[None])
        candidate.ratios = self.onsets.ratios(beams)[:, 0]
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
        tangents = size * self._grid.tangents(component.direction[None])[0]
        points, solver = _stencil(len(tangents))
        probes = self._grid.probed(component.direction + points @ tangents)
        beams = self.onsets.model.beams(probes)
        heights = self.onsets.weights @ np.log(self.onsets.ratios(beams) / rest[:, None] + 1)
        terms, axes = solver @ (heights - heights[0]), len(tangents)
        falls, turn = np.linalg.eigh(-terms[axes:].reshape(axes, axes))
        slopes = terms[:axes] @ turn
        falls = np.maximum(falls, np.abs(slopes) / 1.5 + 1e-9)  # Not far beyond what was probed.
        move = turn @ (slopes / falls) @ tangents
        component.direction = self._grid.confined(component.direction + move)
        component.covariance = size**2 * (turn / falls) @ turn.T


@cache
def _stencil(axes: int) -> tuple[Floats, Floats]:
    """Points about the origin, and what turns their heights into a gradient and a Hessian."""
    turns = np.arange(5) * 2 * np.pi / 5
    ring = np.column_stack([np.cos(turns), np.sin(turns)]) if axes == 2 else np.array([[-1], [1]])
    points = np.vstack([np.zeros(axes), ring])
    squares = (points[:, :, None] * points[:, None]).reshape(len(points), -1) / 2
    return points, np.linalg.pinv(np.hstack([points, squares]))
