"""What a moving node's rays reveal about their own errors, once an emitter fits them."""

from dataclasses import replace

import numpy as np

from streamdoa.locating.likelihood import Match, Scene
from streamdoa.locating.log import WANDER_S
from streamdoa.locating.rays import PASSING_SHARE

# Errors are compared up to this far apart in time.
LONGEST_LAG_S = 10 * WANDER_S
# An emitter moves if that adds this much log-likelihood. Slow wander alone adds up to half of it.
MOVES = 20.0


def widened(match: Match) -> Scene | None:
    """If a moving node's bearings scatter more about the best candidate than was assumed."""
    rays = match.scene.rays
    weights, deviations = rays.weight * ~rays.is_standing, match.deviations[0]
    if weights.sum() < 3:
        return None
    scale, share = 1.5, 0.5
    for _ in range(15):
        bell = share * np.exp(-0.5 * (deviations / scale) ** 2) / (2.5066 * scale * rays.std)
        owned = weights * bell / (bell + (1 - share) / 360)
        share = min(owned.sum() / weights.sum(), 0.95)
        scale = np.clip(np.sqrt(owned @ deviations**2 / (owned.sum() + 1e-9)), 0.5, 6)
    if scale < 1.2 or share < PASSING_SHARE / 2:
        return None
    return replace(match.scene, rays=replace(rays, std=rays.std * np.where(weights, scale, 1)))


def persistence(match: Match, index: int) -> float:
    """How many times longer the errors last than was assumed, about that candidate."""
    rays = match.scene.rays
    on = match.hits[index] & ~rays.is_standing
    weights, times, node = rays.weight[on], rays.rows.time[on], rays.node[on]
    if weights.sum() < LONGEST_LAG_S / WANDER_S:
        return 1.0
    scores = weights * match.deviations[index, on]
    near = np.maximum(1 - np.abs(times - times[:, None]) / LONGEST_LAG_S, 0)
    # The fit has itself taken up part of what lasts.
    return max(1.0, 1.5 * float(scores @ (near * (node == node[:, None])) @ scores) / weights.sum())


def emitter_speed(match: Match, standing: float) -> float:
    """In m/s, if one emitter on a straight course fits clearly better than any that stand.

    `standing` is their log-likelihood, less the cost of all but the first.
    """
    scene, rays = match.scene, match.scene.rays
    if rays.weight[~rays.is_standing].sum() < 6 or not np.ptp(rays.rows.time):
        return 0.0
    points = match.points[:2]
    velocities = np.zeros((len(points), 2))
    loose = replace(scene, rays=replace(rays, std=3 * rays.std))
    for each in (loose, loose, loose, scene, scene):
        steps = Match(each, points, velocities).steps()
        points, velocities = scene.surface.moved(points, steps[:, :2]), velocities + steps[:, 2:]
    scores = Match(scene, points, velocities).log_likelihood
    is_moving = scores.max() - standing > MOVES
    return float(np.linalg.norm(velocities[scores.argmax()])) if is_moving else 0.0
