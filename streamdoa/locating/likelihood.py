"""How well the rays fit an emitter at each of some points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import t as student

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.locating.rays import Rays
from streamdoa.locating.surface import Surface, extent, usual_extent

# Errors follow Student's t. With this scale, a region holds about 96 % of Gaussian ones.
DEGREES, SCALE = 5, 0.87
_TOP = 360 * float(student.pdf(0, DEGREES)) / SCALE
# A ray points at what lies within this many deviations of it.
GATE = 3.5
# Unless the user says, nothing is sought further off than this many times the nodes' extent.
REACH = 100


@dataclass(frozen=True)
class Scene:
    rays: Rays
    surface: Surface
    max_range_m: float

    @cached_property
    def origins(self) -> Floats:
        return self.surface.grounded(self.rays.rows.point)

    @cached_property
    def axes(self) -> tuple[Floats, Floats]:
        return self.surface.axes(self.origins)

    @cached_property
    def middle(self) -> Floats:
        return self.surface.grounded(self.origins.mean(axis=0))

    @cached_property
    def size_m(self) -> float:
        return extent(self.origins)

    @property
    def has_baseline(self) -> bool:
        return self.size_m > self.surface.jitter_m / 2

    @cached_property
    def scale_m(self) -> float:
        return max(usual_extent(self.origins), self.surface.jitter_m)

    @cached_property
    def reach_m(self) -> float:
        is_told = np.isfinite(self.max_range_m)
        return min(self.max_range_m if is_told else REACH * self.size_m, self.surface.farthest_m)

    @cached_property
    def mirrors(self) -> Floats:
        return self.rays.rows.mirror()

    @cached_property
    def movers(self) -> Floats:
        """A column for each node whose rays share a bias, which marks them."""
        nodes = np.unique(self.rays.node[self.rays.bias > 0])
        return np.asarray(self.rays.node[:, None] == nodes, np.float64)

    def shared(self, values: Floats, precisions: Floats) -> Floats:
        """The part of each value that its node's bias explains."""
        prior = np.maximum(self.rays.bias.max(), 1e-9) ** -2
        biases = (values * precisions) @ self.movers / (precisions @ self.movers + prior)
        return np.asarray(biases @ self.movers.T)


def _turn(angles: Floats) -> Floats:
    """As `wrap_degrees`, in a fifth of the time."""
    return np.asarray(angles - 360 * np.rint(angles / 360))


class Match:
    """Its arrays have a row for each point, and a column for each ray.

    With `velocities`, east and north, each emitter passes its point at the rays' mean time.
    """

    def __init__(self, scene: Scene, points: Floats, velocities: Floats | None = None) -> None:
        self.scene, self.points, rays = scene, points, scene.rays
        self._east, self._north = (
            (points - scene.middle) @ axis.T - np.sum((scene.origins - scene.middle) * axis, 1)
            for axis in scene.axes
        )
        self._times = None if velocities is None else rays.rows.time - rays.rows.time.mean()
        if velocities is not None and self._times is not None:
            self._east += velocities[:, :1] * self._times
            self._north += velocities[:, 1:] * self._times
        self.ranges = np.sqrt(self._east**2 + self._north**2) + 1e-9 * scene.size_m
        # Close to a node, the error of its own place matters too.
        place_error = np.degrees(max(scene.surface.jitter_m / 4, scene.scale_m / 2000))
        self._stds = np.sqrt(rays.std**2 + (place_error / self.ranges) ** 2)
        self._best_odds = best_odds(scene) * rays.std / self._stds
        self._is_in_range = (self.ranges <= 1.01 * scene.reach_m) & (self._stds < rays.std + 30)
        seen = np.degrees(np.arctan2(self._east, self._north))
        self.errors = _turn(rays.rows.bearing - seen)
        self.is_mirrored: AnyArray = np.zeros(seen.shape, bool)
        if np.isfinite(scene.mirrors).any():
            others = _turn(scene.mirrors - seen)
            self.is_mirrored = np.abs(others) < np.abs(self.errors)
            self.errors = np.where(self.is_mirrored, others, self.errors)
        self.bias_cost = np.zeros(len(points))
        self._weigh(self.errors)
        if scene.movers.size:
            self._allow_for_bias()

    def _weigh(self, errors: Floats) -> None:
        rays = self.scene.rays
        self.deviations = errors / self._stds
        inverse = 1 / (1 + self.deviations**2 / (DEGREES * SCALE**2))
        # 1 where a ray points straight at the point, and the odds that it is that emitter's.
        self.aim = inverse * inverse * inverse * self._is_in_range
        if rays.stay[-1] + 1 < len(rays):  # An emitter gives one peak at each stay.
            starts = np.flatnonzero(np.diff(rays.stay, prepend=-1))
            self.aim *= self.aim == np.maximum.reduceat(self.aim, starts, axis=1)[:, rays.stay]
        self.odds = self.aim * self._best_odds
        robust = (DEGREES + 1) / DEGREES * inverse * self.odds / (1 + self.odds)
        self.precisions = robust * rays.weight / (SCALE * self._stds) ** 2

    def _allow_for_bias(self) -> None:
        for _ in range(2):
            biases = self.scene.shared(self.errors, self.precisions)
            self._weigh(self.errors - biases)
        each = biases[:, self.scene.movers.argmax(axis=0)] / self.scene.rays.bias.max()
        self.bias_cost = np.sum(each**2, axis=1) / 2

    @cached_property
    def hits(self) -> AnyArray:
        is_hit: AnyArray = (np.abs(self.deviations) < GATE) & (self.aim > 0)
        return is_hit

    @cached_property
    def log_likelihood(self) -> Floats:
        """Over that of no emitter."""
        gain: Floats = np.log1p(self.odds) @ self.scene.rays.weight - self.bias_cost
        return gain

    def normal_equations(self) -> tuple[Floats, Floats]:
        """The information matrix and the gradient, for a step in each place and velocity."""
        (ray_east, ray_north), per_metre = self.scene.axes, np.degrees(1) / self.ranges**2
        slopes = [
            (self._north * (axis @ ray_east.T) - self._east * (axis @ ray_north.T)) * per_metre
            for axis in self.scene.surface.axes(self.points)
        ]
        if self._times is not None:
            slopes += [each * self._times for each in slopes]
        free = [each - self.scene.shared(each, self.precisions) for each in slopes]
        weighted = np.stack(free, 1) * self.precisions[:, None]
        information = weighted @ np.stack(slopes, 2) + np.eye(len(slopes)) / self.scene.reach_m**2
        return information, (weighted @ self.errors[..., None])[..., 0]

    def steps(self) -> Floats:
        """Gauss and Newton's, cut short before a node or the end of the search."""
        information, gradient = self.normal_equations()
        damped = information * (1 + 1e-9 * np.eye(gradient.shape[1]))
        steps: AnyArray = np.linalg.solve(damped, gradient[..., None])[..., 0]
        reach = self.scene.reach_m
        nearest = np.where(self.hits, self.ranges, np.inf).min(axis=1, initial=reach)
        farthest = np.where(self.hits, self.ranges, 0).max(axis=1)
        longest = np.minimum(0.7 * nearest, np.maximum(reach - farthest, 0))
        steps *= np.minimum(1, longest / (np.linalg.norm(steps[:, :2], axis=1) + 1e-30))[:, None]
        return steps


def best_odds(scene: Scene) -> Floats:
    """Those of a ray that points straight at an emitter."""
    sides = 1 + np.isfinite(scene.mirrors)
    odds: Floats = scene.rays.odds * _TOP / scene.rays.std / sides
    return odds


def climbed(scene: Scene, points: Floats, rounds: int) -> Match:
    """Each moved to the best place near it."""
    for _ in range(rounds):
        points = scene.surface.moved(points, Match(scene, points).steps())
    return Match(scene, points)
