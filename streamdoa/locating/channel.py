"""One frequency's bearings from every node, and what they show."""

from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from streamdoa.estimation.checks import Floats
from streamdoa.locating.explanations import Emitter, Explained, explain
from streamdoa.locating.fix import Fix, Numbering
from streamdoa.locating.likelihood import Scene
from streamdoa.locating.log import WANDER_S, Log, Rows
from streamdoa.locating.rays import rays_of
from streamdoa.locating.region import region_of
from streamdoa.locating.surface import Surface, extent, towards

# Of a moving node's rays, so many are shown. A line that meets no fix is this many extents long.
MOST_SHOWN, LINE_LENGTH = 24, 2.0
LONE_LINE_M = {"lat": 5000.0, "x_m": 10.0}

_ONE_PLACE = "All bearings come from one place. Add a node elsewhere, or move this one."
_SCATTERED = "No direction lasts at two places: the bearings are scattered, or out of date."
_APART = (
    "The lines of bearing do not meet. Check each node's heading and location, "
    "or allow a larger --site-error-deg or --max-range-m."
)


@dataclass(frozen=True)
class Findings:
    fixes: list[Fix] = field(default_factory=list)
    bearings: list[dict[str, Any]] = field(default_factory=list)
    why_no_fix: str = ""
    # The nodes that hear something steadily, and point at no fix.
    astray: list[str] = field(default_factory=list)


class Channel:
    def __init__(self, frequency: float | None, surface: Surface, numbers: "count[int]") -> None:
        self.frequency, self._surface, self._numbering = frequency, surface, Numbering(numbers)
        self.logs: dict[str, Log] = {}
        self._last: tuple[Any, Findings] = None, Findings()

    def rows(self, oldest_s: float) -> dict[str, Rows]:
        """By node. Those that have nothing so new are forgotten."""
        rows = {name: log.since(oldest_s) for name, log in self.logs.items()}
        self.logs = {name: log for name, log in self.logs.items() if len(rows[name])}
        return {name: rows[name] for name in self.logs}

    def findings(self, oldest_s: float, site_deg: float, max_range_m: float) -> Findings:
        rows = self.rows(oldest_s)
        state = [(name, log.added, len(rows[name])) for name, log in self.logs.items()]
        if state != self._last[0]:
            self._last = state, self._found(rows, site_deg, max_range_m) if rows else Findings()
        return self._last[1]

    def _found(self, rows: dict[str, Rows], site_deg: float, max_range_m: float) -> Findings:
        explained, lag_m = self._explained(rows, site_deg, max_range_m), 0.0
        speed = explained.speed if explained else 0.0
        if explained and speed and len(rows) > 1:
            # Only so much of the past is kept as leaves the emitter within the rays' own error.
            rays = explained.scene.rays
            span_s = np.clip(
                explained.scene.scale_m / 15 / speed, 2 * WANDER_S, np.ptp(rays.rows.time)
            )
            rows = _since(rows, rays.rows.last.max() - span_s)
            explained, lag_m = self._explained(rows, site_deg, max_range_m), speed * span_s / 2
        if explained is None:
            return Findings(why_no_fix=_SCATTERED)
        scene, emitters, names = explained.scene, explained.emitters, list(rows)
        # One node cannot tell an emitter's distance from its motion.
        doubt = "unbounded" if speed and len(rows) == 1 else None
        placed = [self._fix(each, names, lag_m, doubt) for each in emitters]
        points = [point for _, point in placed]
        fixes = self._numbering.numbered([fix for fix, _ in placed], points, scene.scale_m / 5)
        is_spread = _is_spread(list(rows.values()), self._surface)
        usual = LINE_LENGTH * scene.scale_m if is_spread and scene.has_baseline else 0
        ids = np.zeros(len(scene.rays), int)
        lengths = np.full(len(ids), usual or LONE_LINE_M[self._surface.keys[0]])
        for fix, point, emitter in list(zip(fixes, points, emitters, strict=True))[::-1]:
            ids[emitter.hits] = fix.id
            reached = np.linalg.norm(scene.origins[emitter.hits] - point, axis=1)
            lengths[emitter.hits] = 1.25 * reached
        strong = set(scene.rays.node[scene.rays.is_strong]) - set(scene.rays.node[ids > 0])
        return Findings(
            sorted(fixes, key=lambda fix: (fix.ambiguous, fix.id)),
            self._bearings(scene, names, ids, np.minimum(lengths, max_range_m)),
            "" if fixes else _ONE_PLACE if not is_spread else _APART if usual else _SCATTERED,
            [names[node] for node in sorted(strong)] if fixes else [],
        )

    def _explained(
        self, rows: dict[str, Rows], site_deg: float, max_range_m: float
    ) -> Explained | None:
        logs = list(rows.values())
        if (rays := rays_of(logs, self._surface, site_deg)) is None:
            return None
        scene = Scene(rays, self._surface, max_range_m)
        can_cross = scene.has_baseline and _is_spread(logs, self._surface)
        return explain(scene) if can_cross else Explained(scene, [])

    def _fix(
        self, emitter: Emitter, names: list[str], lag_m: float, doubt: str | None
    ) -> tuple[Fix, Floats]:
        region, surface = region_of(emitter.scene, emitter.point, lag_m), self._surface
        reason = doubt or emitter.reason or ("unbounded" if region.is_unbounded else None)
        fix = Fix(
            0,
            region.major_m,
            region.minor_m,
            region.orientation_deg,
            reason is not None,
            reason,
            self.frequency,
            sorted(names[node] for node in np.unique(emitter.rays.node)),
            surface.places(region.outline).tolist(),
            round(emitter.rays.rows.last.max() * 1e9),
            **surface.as_map(region.point),
        )
        return fix, region.point

    def _bearings(
        self, scene: Scene, names: list[str], ids: Floats, lengths: Floats
    ) -> list[dict[str, Any]]:
        rays, surface = scene.rays, self._surface
        # Those that stand; and on the way, a few that point at a fix, and the latest.
        is_latest = rays.rows.last > rays.rows.last.max() - WANDER_S / 2
        telling = np.flatnonzero(~rays.is_standing & ((ids > 0) | (not ids.any())))
        spaced = telling[:: -(len(telling) // MOST_SHOWN + 1)]
        latest = np.flatnonzero(~rays.is_standing & is_latest)[-3:]
        shown = np.unique(np.concatenate([np.flatnonzero(rays.is_standing), spaced, latest]))
        is_mirrored = np.isfinite(scene.mirrors[shown])
        bearings = np.concatenate([rays.rows.bearing[shown], scene.mirrors[shown][is_mirrored]])
        shown = np.concatenate([shown, shown[is_mirrored]])
        offsets = (
            towards(bearings)[:, None] * np.outer(lengths[shown], np.linspace(0, 1, 9))[..., None]
        )
        lines = surface.places(surface.moved(scene.origins[shown, None], offsets)).tolist()
        return [
            dict(zip(surface.keys, line[0], strict=True))
            | {"node": names[rays.node[ray]], "bearing_deg": float(bearing)}
            | {"std_deg": float(rays.std[ray]), "t_ns": round(rays.rows.last[ray] * 1e9)}
            | ({} if self.frequency is None else {"frequency": self.frequency})
            | ({"fix": int(ids[ray])} if ids[ray] else {})
            | {"line": line}
            for ray, bearing, line in zip(shown, bearings, lines, strict=True)
        ]


def _since(rows: dict[str, Rows], oldest_s: float) -> dict[str, Rows]:
    recent = {name: each[each.last >= oldest_s] for name, each in rows.items()}
    return {name: each for name, each in recent.items() if len(each)}


def _is_spread(logs: list[Rows], surface: Surface) -> bool:
    """Whether the nodes stand apart, or one has gone further than its receiver strays."""
    apart = extent(np.array([rows.point.mean(axis=0) for rows in logs])) - surface.jitter_m / 2
    return max(apart, *(extent(rows.point) - 4 * surface.jitter_m for rows in logs)) > 0
