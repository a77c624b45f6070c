"""The places that are worth trying for an emitter."""

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.locating.likelihood import Match, Scene, climbed
from streamdoa.locating.surface import towards

MOST_CROSSED, MOST_CANDIDATES = 40, 60


def candidates(scene: Scene) -> Match | None:
    """The best places for an emitter, each with other rays than the rest."""
    if not len(points := _crossings(scene)):
        return None
    most = int(np.clip(6000 // len(scene.rays), 12, MOST_CANDIDATES))
    match = climbed(scene, _distinct(Match(scene, points), 2 * most), 6)
    return Match(scene, points) if len(points := _distinct(match, most)) else None


def _crossings(scene: Scene) -> Floats:
    """Of the heaviest rays, in pairs. Rays that run side by side meet far off."""
    rays, surface = scene.rays, scene.surface
    standing = np.argsort(-rays.odds[rays.is_standing], kind="stable")[:MOST_CROSSED]
    passing = np.cumsum(rays.weight * ~rays.is_standing)
    spaced = np.searchsorted(passing, np.linspace(0, passing[-1], 22)[1:-1])
    chosen = np.union1d(standing, spaced).astype(int)
    bearings = np.concatenate([rays.rows.bearing[chosen], scene.mirrors[chosen]])
    chosen, bearings = np.tile(chosen, 2)[np.isfinite(bearings)], bearings[np.isfinite(bearings)]
    origins, level = scene.origins[chosen], towards(bearings)
    ways = level[:, :1] * scene.axes[0][chosen] + level[:, 1:] * scene.axes[1][chosen]
    first, second = np.triu_indices(len(chosen), 1)
    apart, cosine = origins[second] - origins[first], np.sum(ways[first] * ways[second], axis=1)
    along, back = (np.sum(apart * ways[each], axis=1) for each in (first, second))
    sine_squared, lengths = np.maximum(1 - cosine**2, 1e-12), np.linalg.norm(apart, axis=1)
    out, other = (along - cosine * back) / sine_squared, (cosine * along - back) / sine_squared
    is_parallel = np.abs(cosine) > np.cos(
        np.radians(2 * np.hypot(*rays.std[chosen[[first, second]]]))
    )
    meets = (np.minimum(out, other) > 0) & (np.maximum(out, other) < scene.reach_m)
    out = np.where(meets, out, np.where(cosine > 0, 0.8 * scene.reach_m, along / 2))
    kept = (meets | is_parallel) & (lengths > scene.scale_m / 100) & (out > 0)
    return surface.grounded((origins[first] + out[:, None] * ways[first])[kept])


def _distinct(match: Match, most: int) -> Floats:
    """Best first, leaving out those that add few rays to one before them."""
    scene, kept = match.scene, list[int]()
    sides = np.hstack([match.hits & ~match.is_mirrored, match.hits & match.is_mirrored])
    weighted = sides * np.tile(scene.rays.weight, 2)
    totals, is_open = weighted.sum(axis=1), _is_from_two_places(match)
    for index in np.argsort(-match.log_likelihood):
        if is_open[index] and len(kept) < most:
            kept.append(int(index))
            is_alike = weighted @ sides[index] >= 0.7 * totals
            if scene.rays.is_standing.all():
                is_alike = np.all(sides == sides[index], axis=1)
            is_open &= ~is_alike
    return match.points[kept]


def _is_from_two_places(match: Match) -> AnyArray:
    origins, counts = match.scene.origins - match.scene.middle, np.maximum(match.hits.sum(1), 1)
    means = match.hits @ origins / counts[:, None]
    scatter = match.hits @ np.sum(origins**2, axis=1) / counts - np.sum(means**2, axis=1)
    is_so: AnyArray = scatter > (match.scene.scale_m / 300) ** 2
    return is_so
