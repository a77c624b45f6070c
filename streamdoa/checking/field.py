"""How well an array explains the views: each as one source, and in wideband a diffuse field too."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamdoa.checking.evidence import Evidence
from streamdoa.estimation.array.response import Response
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.responses.sphere import grown

# The grid's step, as a share of a wavelength over the aperture, and at most in radians.
STEP, WIDEST_STEP = 0.4, 0.2
MOST_ENTRIES, MOST_PAIRS, REFINEMENTS = 1 << 22, 120, 5
# A place is a direction and a nearness, from 0 for a far source to 1 for the nearest.
_MOVES = np.concatenate([np.zeros((1, 4)), np.eye(4), -np.eye(4)]).astype(np.float32)


class Fit(NamedTuple):
    """`parts` are the unexplained shares of the coherence, with the shape (views, bands).

    `places` has each view's source.
    """

    parts: AnyArray
    places: AnyArray

    @property
    def misfit(self) -> float:
        return float(self.parts.sum())


class Field:
    """For the array `size` times as large. Its `views` are stacks of the evidence's, rewired."""

    def __init__(self, response: Response, evidence: Evidence, size: float = 1.0) -> None:
        positions, pattern = size * response.positions, grown(response.pattern, size)
        self._response = response = replace(response, positions=positions, pattern=pattern)
        self._scales, self._is_wideband = evidence.scales, evidence.is_wideband
        self.pairs = first, second = _pairs(len(response.positions))
        self.distances = response.distances()
        radius = float(np.linalg.norm(response.positions, axis=1).max())
        self._inverse_range = 1 / max(evidence.nearest, 1.5 * radius)
        reach = radius * evidence.scales.max()
        nearness = np.linspace(0, 1, 1 + min(int(1.5 * reach * radius * self._inverse_range), 3))
        room = MOST_ENTRIES // (len(first) * len(self._scales) * len(nearness))
        directions, self._step = _directions(response, min(STEP / (2 * reach), WIDEST_STEP), room)
        self._grid = np.column_stack(
            [np.tile(directions, (len(nearness), 1)), np.repeat(nearness, len(directions))]
        ).astype(np.float32)
        self._table = self._waves(self._grid)
        if self._is_wideband:
            diffuse = response.diffuse_coherence(self._scales)
            sizes = np.sqrt(np.einsum("fii->fi", diffuse).real)
            self._diffuse = _reals(diffuse[:, first, second] / sizes[:, first] / sizes[:, second])

    def rough(self, views: AnyArray) -> tuple[Floats, AnyArray]:
        """The misfit and the places on the grid, for views with one more axis in front."""
        seen = direct = _reals(views[..., self.pairs[0], self.pairs[1]])
        if self._is_wideband:  # A part of the diffuse field, which would draw sources overhead.
            share = _dot(seen, self._diffuse) / (_dot(self._diffuse, self._diffuse) + 1e-3)
            direct = seen - 0.6 * np.clip(share, 0, 1)[..., None] * self._diffuse
        rows = direct.reshape(-1, self._table[0].size)
        best = (rows @ self._table.reshape(len(self._grid), -1).T).argmax(axis=1)
        best = best.reshape(views.shape[:2])
        return self._parts(views, seen, self._table[best]).sum(axis=(1, 2)), self._grid[best]

    def fit(self, views: AnyArray, places: AnyArray | None = None) -> Fit:
        """Off the grid, from the `places` that `rough` gave."""
        places = self.rough(views[None])[1][0] if places is None else places
        seen, each = _reals(views[..., self.pairs[0], self.pairs[1]]), np.arange(len(views))
        steps = np.tile(np.array([*[self._step / 2] * 3, 0.3], np.float32), (len(views), 1))
        for _ in range(REFINEMENTS):
            tried = places + _MOVES[:, None] * steps
            misfits = self._parts(views[None], seen[None], self._waves(tried)).sum(axis=2)
            # Each axis goes to the foot of its parabola, unless a single step does better.
            slope, bend = misfits[5:] - misfits[1:5], misfits[5:] + misfits[1:5] - 2 * misfits[0]
            move = np.clip(slope / np.maximum(2 * bend, 1e-9), -2, 2).T * steps
            tried = np.concatenate([tried, (places + move.astype(np.float32))[None]])
            last = self._parts(views[None], seen[None], self._waves(tried[-1:])).sum(axis=2)
            misfits = np.concatenate([misfits, last])
            places, steps = tried[misfits.argmin(axis=0), each], steps * np.float32(0.7)
        places[:, :3] /= np.linalg.norm(places[:, :3], axis=1, keepdims=True)
        waves = self._waves(places)
        parts = self._parts(views[None], seen[None], waves[None])[0]
        if self._is_wideband:  # Left free, a source overhead would mimic a smaller array's echoes.
            tails = self._parts(views[None], seen[None], waves[:-1, None])[:, -1]
            best = tails.sum(axis=1).argmin()
            parts[-1], places[-1] = tails[best], places[best]
        return Fit(parts, places)

    def strays(self, views: AnyArray, fit: Fit) -> AnyArray:
        """For each sensor, how far its pairs lie from the sources that were fitted."""
        seen = views[..., self.pairs[0], self.pairs[1]]
        lost = np.abs(seen) - (seen * self.waves(fit.places).conj()).real
        return np.bincount(np.concatenate(self.pairs), np.tile(lost.sum(axis=(0, 1)), 2))

    def waves(self, places: AnyArray) -> AnyArray:
        """Each pair's coherence for a source at each place: shape (*places, bands, pairs)."""
        directions = places[..., :3] / np.linalg.norm(places[..., :3], axis=-1, keepdims=True)
        inverse = np.clip(places[..., 3], 0, 1) * self._inverse_range
        steering = np.moveaxis(self._response.steering(directions, self._scales, inverse), 0, -2)
        steering = steering * (1 / (np.abs(steering) + np.float32(1e-20)))
        first, second = self.pairs
        return np.asarray(steering.take(first, -1) * steering.conj().take(second, -1))

    def _waves(self, places: AnyArray) -> AnyArray:
        return _reals(self.waves(places))

    def _parts(self, views: AnyArray, seen: AnyArray, waves: AnyArray) -> AnyArray:
        """Of the misfit, with the shape (candidates, views, bands)."""
        sw, ww = _dot(seen, waves), len(self.pairs[0])
        if not self._is_wideband:  # The share of the steering vector outside the signals' span.
            sensors, rank = views.shape[-1], np.einsum("...ii", views).real
            inside = (rank + sw * sensors * (sensors - 1) / ww) / sensors
            return np.asarray(np.maximum(1 - inside, 0) / views.shape[1])
        diffuse = self._diffuse
        ss, sd = _dot(seen, seen), _dot(seen, diffuse)
        wd, dd = _dot(waves, diffuse), _dot(diffuse, diffuse) + 1e-6
        # Least squares in each band for the two powers, neither of which can be negative.
        spread = np.clip((ww * sd - wd * sw) / (ww * dd - wd**2 + 1e-4), 0, 1)
        direct = np.maximum((sw - spread * wd) / ww, 0)
        spread = np.clip((sd - direct * wd) / dd, 0, 1)
        left = (
            ss + direct * (direct * ww - 2 * sw) + spread * (spread * dd + 2 * (direct * wd - sd))
        )
        return np.asarray(left / (ss.sum(axis=(1, 2), keepdims=True) + 1e-30))


def _pairs(sensors: int) -> tuple[AnyArray, AnyArray]:
    """All of them; or of many sensors, each with a few others."""
    first, second = np.triu_indices(sensors, 1)
    if len(first) <= MOST_PAIRS:
        return first, second
    first = np.tile(np.arange(sensors), 4)
    return first, (first + np.repeat([1, 2, sensors // 4, sensors // 2 - 1], sensors)) % sensors


def _directions(response: Response, step: float, most: int) -> tuple[Floats, float]:
    """Those that the array tells apart, and their step: half a circle, half a sphere, or all."""
    _, extents, axes = np.linalg.svd(response.positions.T @ response.positions)
    rank = 3 if response.pattern else int(np.sum(extents > 1e-6 * extents[0]))
    area = np.pi if rank == 1 else 2 * np.pi * (rank - 1)
    count = max(8, min(int(area / step ** min(rank, 2)), most))
    spread = (np.arange(count) + 0.5) / count
    if rank == 1:
        return np.column_stack([np.cos(np.pi * spread), np.sin(np.pi * spread)]) @ axes[:2], step
    heights, turns = 1 - spread * (rank - 1), np.pi * (3 - np.sqrt(5)) * np.arange(count)
    level = np.sqrt(1 - heights**2)
    points = np.column_stack([level * np.cos(turns), level * np.sin(turns), heights])
    return points @ axes, float(np.sqrt(area / count))


def _reals(values: AnyArray) -> AnyArray:
    return np.ascontiguousarray(values, np.complex64).view(np.float32)


def _dot(one: AnyArray, other: AnyArray) -> AnyArray:
    return np.asarray(np.einsum("...p,...p->...", one, other))
