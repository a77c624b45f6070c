"""The logs of one channel as a few lines of bearing, with errors that can be trusted.

Errors last, so a thousand bearings from one place are one ray for each direction that they show.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats, Integers
from streamdoa.locating.log import WANDER_DEG, WANDER_S, Rows, groups, joined
from streamdoa.locating.motion import moving_peaks
from streamdoa.locating.peaks import Peak, standing_peaks
from streamdoa.locating.surface import Surface, extent

# A node with more stays than this is on its way, and only this long in one place is then a stay.
MOST_STAYS, SHORTEST_STAY_S = 12, 30.0
MOST_STRETCHES, MOST_PASSING, MOST_STANDING = 200, 300, 200
# Of a moving node's site error, up to this much is taken to be its heading's, and to go with it.
MOST_BIAS_DEG = 3.0
# At one stay: the number of false peaks to expect, and the chance of hearing an emitter.
FALSE_PEAKS, HEARD = 0.2, 0.8
# On the way: the share of the bearings that one emitter is expected to give.
PASSING_SHARE = 0.3
SPELLS = 32


@dataclass(frozen=True)
class Rays:
    """Each field has an entry for each ray. Those of one `stay` are adjacent."""

    rows: Rows
    node: Integers
    stay: Integers
    is_standing: AnyArray
    # One deviation of: its own error; the error that its node's rays share; and its bearings.
    std: Floats
    bias: Floats
    spread: Floats
    # The independent looks that it is worth, and the odds that it is an emitter's.
    weight: Floats
    odds: Floats
    # Its share of its stay's bearings in each spell of time. NaN where the stay has none.
    activity: Floats

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Any) -> "Rays":
        return Rays(*(getattr(self, each.name)[which] for each in fields(self)))


def rays_of(logs: list[Rows], surface: Surface, site_deg: float) -> Rays | None:
    """The nodes are numbered as the logs are."""
    size, parted = _parted(logs, surface)
    stays = [(node, rows) for node, (each, _) in enumerate(parted) for rows in each]
    peaks = _up_to_date([_peaks(rows, site_deg) for _, rows in stays])
    spells = _spells([rows for _, rows in stays])
    parts = [
        _standing(node, rows, found, site_deg, spells)
        for (node, rows), found in zip(stays, peaks, strict=True)
        if found
    ][-MOST_STANDING:]
    ways = [(node, rows) for node, (_, rows) in enumerate(parted) if len(rows)]
    parts += [_passing(node, rows, size, site_deg, len(ways)) for node, rows in ways]
    if not parts:
        return None
    columns = [np.concatenate([getattr(each, f.name) for each in parts]) for f in fields(Rays)[1:]]
    rays = Rays(joined([each.rows for each in parts]), *columns)
    stay = groups(np.repeat(np.arange(len(parts)), [len(each) for each in parts]), rays.stay)
    has_moved = np.array([len(each) > 1 or len(way) > 0 for each, way in parted])
    return replace(rays, stay=stay, bias=has_moved[rays.node] * min(site_deg, MOST_BIAS_DEG))


def lasting_bearings(logs: list[Rows], surface: Surface, site_deg: float) -> list[Rows]:
    """For each node, the direction heard most at each stay, and on each stretch of its way."""
    size, parted = _parted(logs, surface)
    lasting = []
    for stays, way in parted:
        found = [peaks for rows in stays if (peaks := _peaks(rows, site_deg))]
        rows = [max((peak.row for peak in peaks), key=lambda row: row.count[0]) for peaks in found]
        if len(way):
            passing = _passing(0, way, size, site_deg, 1)
            rows.append(passing.rows[passing.weight >= np.median(passing.weight)])
        lasting.append(joined(rows))
    return lasting


def _parted(logs: list[Rows], surface: Surface) -> tuple[float, list[tuple[list[Rows], Rows]]]:
    size = extent(np.concatenate([rows.point for rows in logs]))
    return size, [_stays(rows, max(surface.jitter_m, size / 300, 1e-9)) for rows in logs]


def _stays(rows: Rows, near_m: float) -> tuple[list[Rows], Rows]:
    """The rows of each place where the node stood, and those from its way between them."""
    places: list[Rows] = []
    rest = rows
    while len(rest) and len(places) < MOST_STAYS:
        cell = groups(*np.round((rest.point - rest.point[0]) / near_m).T)
        busiest = rest[cell == np.bincount(cell, rest.count).argmax()].merged().point
        is_here = np.linalg.norm(rest.point - busiest, axis=1) <= 2 * near_m
        places.append(rest[is_here])
        rest = rest[~is_here]
    is_stay = [not len(rest) or each.looks() * WANDER_S > SHORTEST_STAY_S for each in places]
    way = joined([rest, *(each for each, is_so in zip(places, is_stay, strict=True) if not is_so)])
    return [each for each, is_so in zip(places, is_stay, strict=True) if is_so], way


def _peaks(rows: Rows, site_deg: float) -> list[Peak]:
    movers, rest = moving_peaks(rows)
    return movers + standing_peaks(rest, max(np.clip(3 * site_deg, 3, 8), 1.5 * site_deg))


def _up_to_date(stays: list[list[Peak]]) -> list[list[Peak]]:
    """Once an emitter is seen to move, old peaks may point to where it has been."""
    movers = [peak for peaks in stays for peak in peaks if peak.moving_since < np.inf]
    if not movers:
        return stays
    now = max(peak.row.last[0] for peak in movers)
    oldest = (now + max(peak.moving_since for peak in movers)) / 2

    def current(peaks: list[Peak]) -> Iterator[Peak]:
        for peak in peaks:
            if _was_heard_since(peak.members, min(oldest, now - WANDER_S)):
                drift = peak.rate_deg_s * (now - peak.row.last[0])
                yield replace(peak, std_deg=float(np.hypot(peak.std_deg, drift)))

    return [list(current(peaks)) for peaks in stays]


def _was_heard_since(members: Rows, time_s: float) -> bool:
    """A stray bearing or two that fall on an old peak do not count."""
    share = members.count[members.last >= time_s].sum() / members.count.sum()
    expected = (members.last.max() - time_s) / max(members.last.max() - members.time.min(), 1e-9)
    return bool(share > 0.2 * np.clip(expected, 0, 1))


def _spells(stays: list[Rows]) -> Floats:
    """Edges in time, far enough apart that a steady emitter has bearings between any two."""
    if not stays:
        return np.zeros(0)
    count = int(np.clip(np.median([len(rows) for rows in stays]) // 12, 1, SPELLS))
    times = np.concatenate([rows.time for rows in stays])
    return np.asarray(np.quantile(times, np.arange(1, count) / count), np.float64)


def _standing(node: int, rows: Rows, peaks: list[Peak], site_deg: float, spells: Floats) -> Rays:
    def by_spell(some: Rows) -> Floats:
        return np.bincount(np.searchsorted(spells, some.time), some.count, SPELLS).astype(float)

    totals, ones = by_spell(rows), np.ones(len(peaks), np.int64)
    activity = np.array([by_spell(peak.members) for peak in peaks]) / np.where(
        totals, totals, np.nan
    )
    shares = np.array([peak.row.count[0] for peak in peaks]) / rows.count.sum()
    false_peaks = FALSE_PEAKS * np.maximum(1, 0.15 / shares) * [1 + peak.doubt for peak in peaks]
    return Rays(
        joined([peak.row for peak in peaks]),
        node * ones,
        0 * ones,
        ones > 0,
        np.hypot(site_deg, [peak.std_deg for peak in peaks]),
        np.zeros(len(ones)),
        np.array([peak.spread_deg for peak in peaks]),
        np.ones(len(ones)),
        HEARD / (1 - HEARD) / false_peaks,
        activity,
    )


def _passing(node: int, rows: Rows, size_m: float, site_deg: float, movers: int) -> Rays:
    """A ray for each direction in each short stretch of the way."""
    span = np.ptp(rows.time)
    when = (rows.time - rows.time.min()) // max(WANDER_S / 3, span * movers / MOST_STRETCHES)
    stretch = groups(when, *np.round(rows.point / (size_m / 8)).T)
    stretches = rows.merged(stretch)
    # The errors are new after some time, or at a place well apart.
    steps = np.linalg.norm(np.diff(stretches.point, axis=0), axis=1)
    fresh = np.maximum(np.abs(np.diff(stretches.time)) / WANDER_S, steps / (size_m / 4))
    fresh = np.minimum(np.concatenate([[1], fresh, [1]]), 1)
    looks = (fresh[1:] + fresh[:-1]) / 2
    ray = groups(stretch, rows.bearing // 5)
    weights = np.bincount(ray, (looks / stretches.count)[stretch] * rows.count)
    kept = np.sort(np.argsort(-weights, kind="stable")[: max(MOST_PASSING // movers, 20)])
    merged, ones = rows.merged(ray)[kept], np.ones(len(kept), np.int64)
    std = np.sqrt(np.maximum(merged.variance, max(site_deg, WANDER_DEG) ** 2))
    return Rays(
        merged,
        node * ones,
        np.arange(len(kept)),
        ones < 0,
        std,
        np.zeros(len(ones)),
        np.zeros(len(ones)),
        weights[kept].astype(float),
        np.full(len(ones), PASSING_SHARE),
        np.full((len(kept), SPELLS), np.nan),
    )
