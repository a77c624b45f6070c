"""How many emitters the rays show, and which of them could be ghosts.

A set of emitters is scored as a whole, so that a ray counts once however many others it crosses.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from streamdoa.estimation.checks import AnyArray, Floats, Integers
from streamdoa.locating.candidates import candidates
from streamdoa.locating.doubts import Explanation, doubts
from streamdoa.locating.likelihood import Match, Scene, best_odds
from streamdoa.locating.rays import FALSE_PEAKS, HEARD, PASSING_SHARE, Rays
from streamdoa.locating.ways import emitter_speed, persistence, widened

BEAM, MOST_EMITTERS = 24, 8
# An explanation casts doubt on the best one if it is within this log-likelihood.
BELIEVABLE = 3.0
# The cost of each emitter after the first, and of rays that are never heard at the same time.
ANOTHER, NEVER_TOGETHER = 1.0, 10.0
# A stay should have heard an emitter if another did, from this share of its distance.
EARSHOT = 2 / 3
# Within this share of the nodes' extent, a place is right beside one.
NEARBY = 0.03


@dataclass(frozen=True)
class Emitter:
    """`scene` has only the rays that bear on it. `rays` point at it, and `hits` numbers those."""

    point: Floats
    scene: Scene
    rays: Rays
    hits: Integers
    reason: str | None


@dataclass(frozen=True)
class Explained:
    """`scene` has the errors that the emitters showed. `speed` is that of `emitter_speed`."""

    scene: Scene
    emitters: list[Emitter]
    speed: float = 0.0


def explain(scene: Scene) -> Explained:
    """The likeliest emitters come first."""
    match = candidates(scene)
    if match and (wider := widened(match)):
        scene, match = wider, candidates(wider)
    if not match:
        return Explained(scene, [])
    costs, is_unheard = _costs(match)
    scores = _scored_explanations(match, costs)
    best, *others = sorted(scores, key=scores.__getitem__, reverse=True)
    believable = {each: gap for each in others if (gap := scores[best] - scores[each]) < BELIEVABLE}
    emitters = [
        _emitter(match, index, next(each for each in [best, *believable] if index in each), reason)
        for index, reason in doubts(match, best, believable, is_unheard).items()
    ]
    return Explained(scene, emitters, emitter_speed(match, costs[0] + scores[best] - scores[()]))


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
    costs += np.log1p(NEARBY * match.scene.scale_m / nearest)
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
    return {each: score + _for_clutter(match, each) for each, score in scores.items()}


def _for_clutter(match: Match, chosen: Explanation) -> float:
    """Where some peaks are false, more may be: their rate has an exponential prior."""
    rays = match.scene.rays
    left = np.sum(rays.is_standing & rays.is_strong & ~match.hits[list(chosen)].any(axis=0))
    stays = len(np.unique(rays.stay[rays.is_standing]))
    return float(gammaln(1 + left) - left * np.log1p(FALSE_PEAKS * stays))


def _emitter(match: Match, index: int, among: Explanation, reason: str | None) -> Emitter:
    rays, hits, odds = match.scene.rays, match.hits[index], match.odds[index]
    others = [each for each in among if each != index]
    is_taken = match.hits[others].any(axis=0)
    is_own = (odds >= match.odds[others].max(axis=0, initial=0)) | ~is_taken
    is_shared = hits & is_taken & rays.is_standing
    kept = (is_own | is_shared) & (np.abs(match.deviations[index]) < 8) & (odds > 0)
    weight = rays.weight / np.where(rays.is_standing, 1, persistence(match, index))
    own = replace(rays, weight=weight, stay=np.cumsum(kept) - 1)[kept]
    scene = replace(match.scene, rays=own, max_range_m=match.scene.reach_m)
    return Emitter(
        match.points[index], scene, rays[hits & kept], np.flatnonzero(hits & kept), reason
    )
