"""One frequency's bearings from every node, and what they show."""

from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from streamdoa.estimation.checks import Floats
from streamdoa.locating.explanations import Emitter, explain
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
_SCATTERED = "The bearings are scattered: no direction lasts at two places."
_APART = (
    "The lines of bearing do not meet. Check each node's heading and location, "
    "or allow a larger --site-error-deg or --max-range-m."
)


@dataclass(frozen=True)
class Findings:
    fixes: list[Fix] = field(default_factory=list)
    bearings: list[dict[str, Any]] = field(default_factory=list)
    why_no_fix: str = ""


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
        surface, names = self._surface, list(rows)
        size = extent(np.concatenate([each.point for each in rows.values()]))
        is_spread = size > 2 * surface.jitter_m + 1e-6
        if (rays := rays_of(list(rows.values()), surface, site_deg)) is None:
            return Findings(why_no_fix=_SCATTERED)
        scene, emitters = Scene(rays, surface, max_range_m), list[Emitter]()
        if can_cross := is_spread and scene.size_m > size / 100:
            scene, emitters = explain(scene)
        placed = [self._fix(each, names) for each in emitters]
        points = [point for _, point in placed]
        fixes = self._numbering.numbered([fix for fix, _ in placed], points, scene.size_m / 5)
        ids, lengths = np.zeros(len(rays), int), np.full(len(rays), LINE_LENGTH * size)
        if not is_spread:
            lengths[:] = LONE_LINE_M[surface.keys[0]]
        for fix, point, emitter in list(zip(fixes, points, emitters, strict=True))[::-1]:
            ids[emitter.hits] = fix.id
            reached = np.linalg.norm(scene.origins[emitter.hits] - point, axis=1)
            lengths[emitter.hits] = 1.25 * reached
        why = "" if fixes else _APART if can_cross else _SCATTERED if is_spread else _ONE_PLACE
        bearings = self._bearings(scene, names, ids, np.minimum(lengths, max_range_m))
        return Findings(sorted(fixes, key=lambda fix: (fix.ambiguous, fix.id)), bearings, why)

    def _fix(self, emitter: Emitter, names: list[str]) -> tuple[Fix, Floats]:
        region, surface = region_of(emitter.scene, emitter.point), self._surface
        reason = emitter.reason or ("unbounded" if region.is_unbounded else None)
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
