"""Where a node is, and has been."""

from typing import Any

import numpy as np

from streamdoa.locating.surface import Surface, extent

MOST_POINTS = 400


class Trail:
    def __init__(self, surface: Surface) -> None:
        self._surface, self._pace_s = surface, 0.0
        self._visits: list[tuple[float, float, float]] = []
        self.latest = -np.inf, 0.0, 0.0

    def add(self, time_s: float, place: tuple[float, float]) -> None:
        if time_s >= self.latest[0]:
            self.latest = time_s, *place
        last = self._visits[-1] if self._visits else None
        if last is None or (place != last[1:] and abs(time_s - last[0]) >= self._pace_s):
            self._visits.append((time_s, *place))
        if len(self._visits) > MOST_POINTS:
            self._visits = sorted(self._visits)[::2]
            self._pace_s = (self._visits[-1][0] - self._visits[0][0]) / MOST_POINTS

    def as_map(self, oldest_s: float) -> dict[str, Any]:
        self._visits = sorted(each for each in self._visits if each[0] >= oldest_s)
        places = np.array([*self._visits, self.latest])[:, 1:]
        has_moved = extent(self._surface.points(places)) > 2 * self._surface.jitter_m
        return dict(zip(self._surface.keys, self.latest[1:], strict=True)) | {
            "t_ns": round(self.latest[0] * 1e9),
            "trail": places.tolist() if has_moved else [],
        }
