"""Is a new track a source that was lost? It is if that one could have got there, as both move.

One detection cannot tell a talker who has set off from another who starts to speak nearby. The
next one can: the first is on the move, away from where the old track was last heard.
"""

from streamdoa.tracking.agility import DRIFT_S
from streamdoa.tracking.filters import Filter

# A source that returns this near to where it was is the same one. Flat arrays see elevation poorly.
RETURN_DEG, RETURN_ELEVATION_DEG = 10.0, 30.0
# Movement is followed through a silence this long, at up to this rate, and this far.
LONGEST_PAUSE_S, FASTEST_DEG_S, FARTHEST_DEG = 3.0, 80.0, 75.0
# A source may have gone this many times as far as its rate says. A new track's rate lags more.
HASTE, SETTING_OFF = 1.3, 2.0
# A rate is known once its deviation is this small, or after this time.
KNOWN_RATE_DEG_S, KNOWN_AFTER_S = 4.0, 0.4
# A source that has lately shown this much acceleration may have stepped this far in any direction.
LIVELY, STRIDE_DEG = 3.0, 22.0


def has_returned(old: Filter, new: Filter) -> bool:
    return _is_near(old.offset(new)) or _is_near(_leap(old, new))


def has_moved_on(old: Filter, new: Filter) -> bool:
    """Whether `old` got to where `new` began, by going on as it was or as `new` now goes."""
    if not is_within_reach(old, new):
        return False
    leap, before, after = _leap(old, new), old.heard_rate, new.heard_rate
    # Each detection may come from either end of its block.
    pause_s = _pause_s(old, new) + min(new.step_s, 0.5) / 2
    if _is_lively(old) and abs(leap) < min(RETURN_DEG + FASTEST_DEG_S * pause_s / 2, STRIDE_DEG):
        return True
    if before and after and abs(leap) < RETURN_DEG + HASTE * pause_s * max(abs(before), abs(after)):
        return True  # It may have turned.
    if after and _is_along(leap, after * SETTING_OFF * pause_s):
        return True
    if before:
        return _is_along(leap, before * HASTE * pause_s)
    return abs(leap) < min(RETURN_DEG, old.beamwidth)


def is_within_reach(old: Filter, new: Filter) -> bool:
    pause_s = _pause_s(old, new)
    if not -1e-6 < pause_s <= LONGEST_PAUSE_S or old.is_seen:
        return False
    reach = min(RETURN_DEG + FASTEST_DEG_S * max(pause_s, new.step_s), FARTHEST_DEG)
    return abs(_leap(old, new)) < reach


def may_yet_tell(old: Filter, new: Filter) -> bool:
    """Whether more detections could show that `new` is `old` on the move."""
    heard_s = new.age - new.unseen_s
    is_known = new.hits > 1 and (new.rate_std < KNOWN_RATE_DEG_S or heard_s > KNOWN_AFTER_S)
    return (not is_known or _is_lively(old)) and is_within_reach(old, new)


def was_passed_by(new: Filter, old: Filter) -> bool:
    """Whether the lone detection `new` was a step of `old`, which has since been heard again."""
    if new.hits > 1 or new.is_seen or not (old.is_seen and old.heard_rate):
        return False
    return _is_along(old.offset(new), -old.heard_rate * HASTE * new.age)


def _is_lively(old: Filter) -> bool:
    return old.agility.excess > LIVELY or (old.heard_rate != 0 and old.step_s > DRIFT_S / 2)


def distance(old: Filter, new: Filter) -> float:
    return min(abs(old.offset(new)), abs(_leap(old, new)))


def _pause_s(old: Filter, new: Filter) -> float:
    return old.unheard_s - new.age


def _leap(old: Filter, new: Filter) -> complex:
    """From where `old` was last heard to where `new` was first."""
    return old.offset(new) + old.coasted - new.travelled


def _is_along(leap: complex, way: complex) -> bool:
    return _is_near(leap - way * min(max((leap / way).real, 0), 1) if way else leap)


def _is_near(offset: complex) -> bool:
    return abs(offset.real) < RETURN_DEG and abs(offset.imag) < RETURN_ELEVATION_DEG
