"""Which of the emitters that were found could be ghosts or mirror images."""

import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.locating.likelihood import Match

# A rival is shown if it is within this log-likelihood of the best explanation.
AS_GOOD, MOST_RIVALS = 1.0, 6
# A node has a say if it is within this many times the distance of the farthest that agrees.
WITHIN_HEARING = 3.0

Explanation = tuple[int, ...]


def doubts(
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
    for rank, index in enumerate(sorted(best)):
        if _is_outvoted(match, index, best, is_first=not rank):
            reasons[index] = reasons[index] or "ghost"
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


def _is_outvoted(match: Match, index: int, best: Explanation, is_first: bool) -> bool:
    """Whether more nodes point at nothing than agree on it, beyond the two that any crossing has.

    Echoes cross by chance, so a further emitter needs a clear majority.
    """
    rays, hits = match.scene.rays, match.hits[index]
    is_own = hits & ~match.hits[[each for each in best if each < index]].any(axis=0)
    is_near = match.ranges[index] <= WITHIN_HEARING * match.ranges[index][hits].max()
    is_astray = ~match.hits[list(best)].any(axis=0) & rays.is_strong & is_near
    # Each stay has a vote, and so has each node for its way.
    voter = np.where(rays.is_standing, rays.stay, rays.stay[-1] + 1 + rays.node)
    own, astray = (np.bincount(voter, rays.weight * each) for each in (is_own, is_astray))
    agrees = (own > 0) & ((np.bincount(voter, rays.is_standing) > 0) | (own > astray / 2 + 1))
    support, dissent = own[agrees].sum() - 2, np.sum(~agrees & (astray >= 1))
    return bool(dissent > 0 and dissent + (not is_first) > support)
