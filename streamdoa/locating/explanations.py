"""How many emitters the rays show, and which of them could be ghosts.

A set of emitters is scored as a whole, so that a ray counts once however many others it crosses.
"""

from dataclasses import dataclass, replace

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats, Integers
from streamdoa.locating.likelihood import Match, Scene, best_odds, climbed
from streamdoa.locating.rays import HEARD, PASSING_SHARE, Rays
from streamdoa.locating.surface import towards

MOST_CROSSED, MOST_CANDIDATES, BEAM, MOST_EMITTERS, MOST_RIVALS = 40, 60, 24, 8, 6
# In log-likelihood below the best explanation: one that casts doubt on it, and one that is shown.
BELIEVABLE, AS_GOOD = 3.0, 1.0
# The cost of each emitter after the first, and of rays that are never heard at the same time.
ANOTHER, NEVER_TOGETHER = 1.0, 10.0
# A stay should have heard an emitter if another did, from this share of its distance.
EARSHOT = 2 / 3
NEARBY = 0.03

Explanation = tuple[int, ...]


@dataclass(frozen=True)
class Emitter:
    """`scene` has only the rays that bear on it. `rays` point at it, and `hits` numbers those."""

    point: Floats
    scene: Scene
    rays: Rays
    hits: Integers
    reason: str | None


def explain(scene: Scene) -> tuple[Scene, list[Emitter]]:
    """The emitters, likeliest first. The scene comes back with the errors that they showed."""
    match = _candidates(scene)
    if match and (widened := _widened(match)):
        scene, match = widened, _candidates(widened)
    if not match:
        return scene, []
    costs, is_unheard = _costs(match)
    scores = _scored_explanations(match, costs)
    best, *others = sorted(scores, key=scores.__getitem__, reverse=True)
    believable = {each: gap for each in others if (gap := scores[best] - scores[each]) < BELIEVABLE}
    reasons = _doubts(match, best, believable, is_unheard)
    homes = [best, *believable]
    return scene, [
        _emitter(match, index, next(each for each in homes if index in each), reason)
        for index, reason in reasons.items()
    ]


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
    kept = (meets | is_parallel) & (lengths > scene.size_m / 100) & (out > 0)
    return surface.grounded((origins[first] + out[:, None] * ways[first])[kept])


def _candidates(scene: Scene) -> Match | None:
    """The best places for an emitter, each with other rays than the rest."""
    if not len(points := _crossings(scene)):
        return None
    most = int(np.clip(6000 // len(scene.rays), 12, MOST_CANDIDATES))
    match = climbed(scene, _distinct(Match(scene, points), 2 * most), 6)
    return Match(scene, points) if len(points := _distinct(match, most)) else None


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
    is_so: AnyArray = scatter > (match.scene.size_m / 300) ** 2
    return is_so


def _widened(match: Match) -> Scene | None:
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
    if scale < 1.2 or share < PASSING_SHARE:
        return None
    return replace(match.scene, rays=replace(rays, std=rays.std * np.where(weights, scale, 1)))


def _costs(match: Match) -> tuple[Floats, AnyArray]:
    """What each candidate must gain from its rays; and whether a stay in earshot missed it."""
    rays, hits = match.scene.rays, match.hits
    # It could have been anywhere: in any of so many cells, as fine as the rays can tell apart.
    cells = 360**2 / (16 * np.pi) * (hits @ (rays.weight / rays.std**2))
    starts = np.flatnonzero(np.diff(rays.stay, prepend=-1))
    is_standing, is_heard = rays.is_standing[starts], np.logical_or.reduceat(hits, starts, axis=1)
    farthest = np.where(hits, match.ranges, 0).max(axis=1, keepdims=True)
    is_due = is_standing & (is_heard | (EARSHOT * match.ranges[:, starts] <= farthest))
    costs = np.log(cells) + match.bias_cost - np.log(1 - HEARD) * is_due.sum(axis=1)
    # Any ray at all fits some place right beside its node.
    nearest = np.where(hits & rays.is_standing, match.ranges, np.inf).min(axis=1)
    costs += np.log1p(NEARBY * match.scene.size_m / nearest)
    costs += PASSING_SHARE * rays.weight[~rays.is_standing].sum()
    return costs + NEVER_TOGETHER * _time_apart(match) ** 2, np.any(is_due & ~is_heard, axis=1)


def _time_apart(match: Match) -> Floats:
    """From 0 to 1: how far each candidate's rays fail to come and go together."""
    is_standing = match.scene.rays.is_standing
    activity, hits = match.scene.rays.activity[is_standing], match.hits[:, is_standing]
    is_listening, levels = np.isfinite(activity), np.sqrt(np.nan_to_num(activity))
    squares = levels**2 @ is_listening.T
    norms = np.sqrt(squares * squares.T)
    unlike = (squares + squares.T > 0) - levels @ levels.T / np.maximum(norms, 1e-9)
    pairs = np.maximum(hits.sum(axis=1) * (hits.sum(axis=1) - 1), 1)
    apart: Floats = np.sum(hits @ unlike * hits, axis=1) / pairs
    return apart


def _scored_explanations(match: Match, costs: Floats) -> dict[Explanation, float]:
    """A beam search, which adds one emitter at a time."""
    rays, gains = match.scene.rays, np.log1p(match.odds)
    # A ray that another emitter has already is no miss, and no gain either.
    shares = np.log1p(HEARD / (1 - HEARD) * match.aim) * rays.is_standing
    # One emitter's bearings on the way must not feed a second one beside it.
    claims = np.where(match.hits & ~rays.is_standing, np.log1p(best_odds(match.scene)), gains)
    scores: dict[Explanation, float] = {(): 0.0}
    beam: list[Explanation] = [()]
    for _ in range(MOST_EMITTERS):
        grown: dict[Explanation, float] = {}
        for chosen in beam:
            claimed = claims[list(chosen)].max(axis=0, initial=0)
            added = np.maximum(gains - claimed, 0) + np.minimum(shares, claimed)
            extra = added @ rays.weight - costs - ANOTHER * bool(chosen)
            is_new = (match.hits & ~match.hits[list(chosen)].any(axis=0)).any(axis=1)
            for index in np.flatnonzero(is_new & (extra > -BELIEVABLE)):
                key = tuple(sorted((*chosen, int(index))))
                grown[key] = min(grown.get(key, np.inf), scores[chosen] + extra[index])
        beam = sorted(grown, key=grown.__getitem__, reverse=True)[:BEAM]
        scores |= {each: grown[each] for each in beam}
    return scores


def _doubts(
    match: Match, best: Explanation, believable: dict[Explanation, float], is_unheard: AnyArray
) -> dict[int, str | None]:
    """The candidates to report, each with the reason to doubt it."""
    is_same, hits = _is_same_place(match), match.hits
    reasons: dict[int, str | None] = dict.fromkeys(best)
    for other, gap in believable.items():
        new = [each for each in other if not is_same[each, list(best)].any()]
        for lost in (each for each in best if not is_same[each, list(other)].any()):
            rivals = [each for each in new if (hits[each] & hits[lost]).any()]
            if is_unheard[lost] and not rivals:
                reasons[lost] = reasons[lost] or "ghost"
            for rival in rivals:
                flipped = (
                    hits[rival] & hits[lost] & (match.is_mirrored[rival] != match.is_mirrored[lost])
                )
                reason = "mirror" if flipped.any() else "ghost"
                reasons[lost] = reasons[lost] or reason
                # Two rays always cross, so nothing but a guess chooses between such crossings.
                is_shown = gap < AS_GOOD or reason == "mirror" or hits[lost].sum() <= 2
                is_shown &= len(reasons) < len(best) + MOST_RIVALS
                if is_shown and not is_same[rival, list(reasons)].any():
                    reasons[rival] = reason
    return reasons


def _is_same_place(match: Match) -> AnyArray:
    """For each pair of candidates: whether either lies in the other's own region, or near it."""
    information, _ = match.normal_equations()
    apart = match.points - match.points[:, None]
    axes = np.stack(match.scene.surface.axes(match.points), 2)
    offsets = apart @ axes
    distances = np.sum(offsets @ information * offsets, axis=2)
    is_same: AnyArray = (np.minimum(distances, distances.T) < 9) & (
        np.maximum(distances, distances.T) < 36
    )
    return is_same


def _emitter(match: Match, index: int, among: Explanation, reason: str | None) -> Emitter:
    rays, hits, odds = match.scene.rays, match.hits[index], match.odds[index]
    others = [each for each in among if each != index]
    is_taken = match.hits[others].any(axis=0)
    is_own = (odds >= match.odds[others].max(axis=0, initial=0)) | ~is_taken
    is_shared = hits & is_taken & rays.is_standing
    # A peak that two emitters share may lie between them.
    std = np.hypot(rays.std, is_shared * rays.spread)
    kept = (is_own | is_shared) & (np.abs(match.deviations[index]) < 8) & (odds > 0)
    own = replace(rays, std=std, stay=np.cumsum(kept) - 1)[kept]
    scene = replace(match.scene, rays=own, max_range_m=match.scene.reach_m)
    return Emitter(
        match.points[index], scene, rays[hits & kept], np.flatnonzero(hits & kept), reason
    )
