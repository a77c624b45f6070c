"""Newton's method on a height that can only be probed."""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.places import Places, eigen

# Each step fits a parabola over this share of the search's step.
SIZES = (0.5, 0.2)
# Direction and nearness trade along a ridge. It takes up to so many steps of each size, until one
# turns the sensors' phases by less than this many radians times its size.
RIDGE_STEPS, SETTLED = 3, 0.3
# A step along that ridge is at most this many times the search's own.
LONGEST = 4.0
# How these parts of the band disagree shows the errors that reverberation makes.
PARTS = 8
# A near place has one more freedom to fit with, so only this share of its gain counts.
NEAR_HANDICAP = 0.95
# From places to a log-likelihood, with the shape (PARTS, places).
Heights = Callable[[Floats], AnyArray]


class Peak(NamedTuple):
    """Its covariances are in steps: by the height's curvature, and by how the parts disagree."""

    place: Floats
    covariance: Floats
    scatter: Floats


def climbed(places: Places, start: Floats, heights: Heights, is_far: bool = False) -> Peak:
    # A pattern is searched on the sphere, where the way down to a plane's horizon is longer.
    for size in SIZES * (1 + places.grid.has_pattern):
        for _ in range(RIDGE_STEPS if places.nearest else 1):
            peak = stepped(places, start, heights, size, is_far)
            moved = np.std(places.leads(peak.place) - places.leads(start)) if places.nearest else 0
            start = peak.place
            if 2 * np.pi * moved < SETTLED * size:
                break
    return peak


def far_if_as_high(places: Places, near: Peak, heights: Heights) -> Peak:
    """Few sensors can take their own errors for a near source, and so turn its direction.

    Each sensor to spare makes that harder.
    """
    tangents, ties = places.tangents_at(near.place), near.covariance[-1]
    start = near.place - near.place[3] / tangents[-1, 3] * ties / ties[-1] @ tangents
    far = climbed(places, places.confined(start * [1, 1, 1, 0]), heights, is_far=True)
    as_far, as_near = heights(np.array([far.place, near.place])).sum(axis=0)
    return far if as_near - as_far < (1 - NEAR_HANDICAP) / (1 + places.spares) * as_near else near


def stepped(
    places: Places, start: Floats, heights: Heights, size: float = SIZES[-1], is_far: bool = False
) -> Peak:
    axes = places.axes - is_far
    points, solver, mixes = _stencil(axes)
    if places.nearest:
        mixes = places.even_axes(start, axes, LONGEST)
        size /= max(np.linalg.norm(mixes, axis=1).min(), 1)  # A small array has short steps.
    mixes = mixes * size
    tangents = mixes.dot(places.tangents_at(start)[:axes])
    probed = heights(places.probed(start + points.dot(tangents)))
    terms = probed.dot(solver)
    total = terms.sum(axis=0)
    falls, turn = eigen(total[axes:].reshape(axes, axes))
    slopes = total[:axes].dot(turn)
    falls = np.maximum(falls, np.abs(slopes) / 1.5 + 1e-9)  # Not far beyond what was probed.
    inverse = (turn / falls).dot(turn.T)
    move, to_steps = inverse.dot(total[:axes]), inverse.dot(mixes)
    pulls = (terms[:, :axes] - terms[:, axes:].reshape(-1, axes, axes).dot(move)).dot(to_steps)
    spreads = np.zeros((2, places.axes, places.axes))
    spreads[0, :axes, :axes], spreads[1, :axes, :axes] = mixes.T.dot(to_steps), pulls.T.dot(pulls)
    end = places.confined(start + move.dot(tangents))
    if places.nearest:
        # A clean source's peak is sharper than a parabola, which can then point down a ridge.
        highest = start + points[probed.sum(axis=0).argmax()].dot(tangents)
        ends = np.array([end, places.confined(highest)])
        end = ends[heights(ends).sum(axis=0).argmax()]
    return Peak(end, spreads[0], spreads[1])


@cache
def _stencil(axes: int) -> tuple[Floats, Floats, Floats]:
    """Points about the origin, what turns their heights into a gradient and the negative of a
    Hessian, and the axes themselves.
    """
    turns, own = np.arange(5) * 2 * np.pi / 5, np.eye(axes)
    half = np.vstack([own, *((one + other) / 2**0.5 for one, other in combinations(own, 2))])
    ring = (
        np.column_stack([np.cos(turns), np.sin(turns)]) if axes == 2 else np.vstack([-half, half])
    )
    points = np.vstack([np.zeros(axes), ring])
    squares = (points[:, :, None] * points[:, None]).reshape(len(points), -1) / 2
    solver = np.linalg.pinv(np.hstack([points, -squares])).T
    solver[0] = -solver[1:].sum(axis=0)  # Heights count from the origin's.
    return points, solver, own
