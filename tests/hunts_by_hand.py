"""`fixes` messages made by hand, so that what draws them is tested apart from the locator."""

import math

from geographiclib.geodesic import Geodesic

NOW_NS = 1_800_000_000 * 10**9


class Hunt:
    """Places are given in metres east and north. With an `origin`, they become degrees."""

    def __init__(self, origin=None):
        self.origin = origin
        self.report = {
            "v": 1,
            "t_ns": NOW_NS,
            "causes": {},
            "fixes": [],
            "nodes": [],
            "bearings": [],
        }
        self._nodes = {}

    def point(self, x, y):
        if self.origin is None:
            return [x, y]
        end = Geodesic.WGS84.Direct(*self.origin, math.degrees(math.atan2(x, y)), math.hypot(x, y))
        return [end["lat2"], end["lon2"]]

    def _add(self, name, at, /, **entry):
        keys = ("x_m", "y_m") if self.origin is None else ("lat", "lon")
        self.report[name].append(dict(zip(keys, self.point(*at), strict=True), t_ns=NOW_NS) | entry)
        return self

    def node(self, name, at, trail=()):
        self._nodes[name] = at
        return self._add("nodes", at, name=name, trail=[self.point(*each) for each in trail])

    def fix(self, number, at, major, minor, orientation=0, reason=None, region=None, **more):
        """Every node so far points at it."""
        for name, (x, y) in self._nodes.items():
            east, north = at[0] - x, at[1] - y
            line = [self.point(x + east * step / 4, y + north * step / 4) for step in range(9)]
            bearing = {"bearing_deg": math.degrees(math.atan2(east, north)) % 360, "std_deg": 3}
            self._add("bearings", (x, y), node=name, fix=number, line=line, **bearing)
        # Clockwise, and not closed.
        region = region or [(0, minor), (minor, 0), (0, -minor), (-minor, 0)]
        return self._add(
            "fixes",
            at,
            id=number,
            major_m=major,
            minor_m=minor,
            orientation_deg=orientation,
            ambiguous=reason is not None,
            reason=reason,
            nodes=list(self._nodes),
            region=[self.point(at[0] + x, at[1] + y) for x, y in region],
            **more,
        )


def room():
    hunt = Hunt().node("door", (0, 0)).node("window", (5, 0)).node("shelf", (0, 4))
    return hunt.fix(1, (3, 2.5), 0.4, 0.2, 60)


def pacific():
    """Hundreds of kilometres, with every kind of shape across the date line."""
    hunt = Hunt((-17, 180)).node("east", (2e5, 0))
    hunt.node("ship", (-2e5, -1e5), [(1e5, -2e5), (-1e5, -1.5e5), (-2e5, -1e5)])
    return hunt.fix(1, (1e4, 2e5), 6e4, 3e4, 70)
