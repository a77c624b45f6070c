"""The logs of one channel as a few lines of bearing, with errors that can be trusted.

Errors last, so a thousand bearings from one place are one ray for each direction that they show.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats, Integers
from streamdoa.locating.log import WANDER_DEG, WANDER_S, Rows, groups, joined
from streamdoa.locating.stays import STRONG, Stay, heard_at, stays_and_way
from streamdoa.locating.surface import Surface, usual_extent

MOST_STRETCHES, MOST_PASSING, MOST_STANDING = 200, 300, 200
# Of a moving node's site error, up to this much is taken to be its heading's, and to go with it.
MOST_BIAS_DEG = 3.0
# At one stay: the number of false peaks to expect, and the chance of hearing an emitter.
FALSE_PEAKS, HEARD = 0.2, 0.8
# On the way: the share of the bearings that one emitter is expected to give.
PASSING_SHARE = 0.45
SPELLS = 32


@dataclass(frozen=True)
class Rays:
    """Each field has an entry for each ray. Those of one `stay` are adjacent."""

    rows: Rows
    node: Integers
    stay: Integers
    is_standing: AnyArray
    # Whether it needs explaining: a minor peak does not.
    is_strong: AnyArray
    # One deviation of its own error, and of that which its node's rays share.
    std: Floats
    bias: Floats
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
    nodes = [node for node, (places, _) in enumerate(parted) for _ in places]
    stays, current_s = heard_at([rows for places, _ in parted for rows in places], site_deg)
    spells = _spells([stay.rows for stay in stays])
    parts = [
        _standing(node, stay, site_deg, spells)
        for node, stay in zip(nodes, stays, strict=True)
        if stay.peaks
    ][-MOST_STANDING:]
    ways = [(node, rows[rows.time >= current_s]) for node, (_, rows) in enumerate(parted)]
    ways = [(node, rows) for node, rows in ways if len(rows)]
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
        found = [stay for stay in heard_at(stays, site_deg)[0] if stay.peaks]
        rows = [stay.peaks[stay.shares.argmax()].row for stay in found]
        if len(way):
            passing = _passing(0, way, size, site_deg, 1)
            rows.append(passing.rows[passing.weight >= np.median(passing.weight)])
        lasting.append(joined(rows))
    return lasting


def _parted(logs: list[Rows], surface: Surface) -> tuple[float, list[tuple[list[Rows], Rows]]]:
    samples = [rows.point[np.linspace(0, len(rows) - 1, 16).astype(int)] for rows in logs]
    size = max(usual_extent(np.concatenate(samples)), surface.jitter_m)
    return size, [stays_and_way(rows, max(surface.jitter_m, size / 300)) for rows in logs]


def _spells(stays: list[Rows]) -> Floats:
    """Edges in time, far enough apart that a steady emitter has bearings between any two."""
    if not stays:
        return np.zeros(0)
    count = int(np.clip(np.median([len(rows) for rows in stays]) // 12, 1, SPELLS))
    times = np.concatenate([rows.time for rows in stays])
    return np.asarray(np.quantile(times, np.arange(1, count) / count), np.float64)


def _standing(node: int, stay: Stay, site_deg: float, spells: Floats) -> Rays:
    def by_spell(some: Rows) -> Floats:
        return np.bincount(np.searchsorted(spells, some.time), some.count, SPELLS).astype(float)

    peaks, totals, ones = stay.peaks, by_spell(stay.rows), np.ones(len(stay.peaks), np.int64)
    heard = np.array([by_spell(stay.members(peak)) for peak in peaks])
    doubts = np.maximum(1, 2 * STRONG / stay.shares) * [1 + peak.doubt for peak in peaks]
    return Rays(
        joined([peak.row for peak in peaks]),
        node * ones,
        0 * ones,
        ones > 0,
        (stay.shares > STRONG) & (doubts < 3),
        np.hypot(site_deg, [peak.std_deg for peak in peaks]),
        np.zeros(len(ones)),
        np.ones(len(ones)),
        HEARD / (1 - HEARD) / (FALSE_PEAKS * doubts),
        heard / np.where(totals, totals, np.nan),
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
        ones > 0,
        std,
        np.zeros(len(ones)),
        weights[kept].astype(float),
        np.full(len(ones), PASSING_SHARE),
        np.full((len(kept), SPELLS), np.nan),
    )
