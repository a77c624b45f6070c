"""Where one emitter probably is."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from streamdoa.estimation.checks import Floats, Integers
from streamdoa.locating.likelihood import Match, Scene, climbed
from streamdoa.locating.surface import towards

HELD = 0.95
# In deviations. The grid is fine in the middle, and still reaches far.
_STEPS = np.linspace(-3.4, 3.4, 41)
_GRID = np.stack(np.meshgrid(np.sinh(_STEPS), np.sinh(_STEPS)), -1).reshape(-1, 2)
_AREAS = np.outer(np.cosh(_STEPS), np.cosh(_STEPS)).ravel()


@dataclass(frozen=True)
class Region:
    point: Floats
    major_m: float
    minor_m: float
    orientation_deg: float
    outline: Floats
    is_unbounded: bool


def region_of(scene: Scene, start: Floats, lag_m: float) -> Region:
    """The ellipse allows for the emitter having gone on by `lag_m` in any direction."""
    best = climbed(scene, start[None], 4)
    point, ranges = best.points[0], best.ranges[0]
    precisions, axes = np.linalg.eigh(best.normal_equations()[0][0])
    deviations = np.minimum(np.maximum(precisions, 1e-30) ** -0.5, 0.3 * ranges.max())
    offsets = _GRID * deviations @ axes.T
    points = scene.surface.moved(point, offsets)
    grid = Match(scene, points)
    # Before any bearing, each tenfold range beyond the nodes is as likely as the last.
    prior = 1 / (np.sum((points - scene.middle) ** 2, axis=1) + scene.size_m**2)
    density = np.exp(grid.log_likelihood - grid.log_likelihood.max()) * prior
    mass = density * _AREAS / (density @ _AREAS)
    likely = _first_holding(np.argsort(-density), mass)
    # The ellipse has the shape of the likeliest cells, and the size that holds enough.
    floor = np.eye(2) * (0.1 * deviations.min()) ** 2
    shape = (offsets[likely].T * mass[likely]) @ offsets[likely] + floor
    sizes = np.sum(offsets @ np.linalg.inv(shape) * offsets, axis=1)
    squares, axes = np.linalg.eigh(
        shape * sizes[_first_holding(np.argsort(sizes), mass)[-1]] + floor
    )
    (minor, major), orientation = (
        np.sqrt(squares) + lag_m,
        np.degrees(np.arctan2(*axes[:, 1])) % 180,
    )
    is_needle = major > max(0.7 * ranges.mean(), 4 * minor)
    is_unbounded = is_needle or _far_fit(scene, best) > best.log_likelihood[0] - 2
    outline = points[likely][ConvexHull(_GRID[likely], qhull_options="QJ").vertices]
    return Region(
        point, float(major), float(minor), float(orientation), outline, bool(is_unbounded)
    )


def _first_holding(order: Integers, mass: Floats) -> Integers:
    return order[: max(int(np.searchsorted(np.cumsum(mass[order]), HELD)) + 1, 5)]


def _far_fit(scene: Scene, best: Match) -> float:
    """The best log-likelihood at the edge of the search, beyond the emitter."""
    out = scene.surface.bearings(scene.middle, best.points[0])
    ring = towards(out + np.linspace(-2, 2, 9) * scene.rays.std.min())
    points = scene.surface.moved(scene.middle, max(scene.reach_m - scene.size_m, 0) * ring)
    is_far = scene.reach_m > 3 * scene.size_m
    return float(Match(scene, points).log_likelihood.max()) if is_far else -np.inf
