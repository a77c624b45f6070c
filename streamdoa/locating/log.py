"""One node's bearings on one channel, in bounded memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats, Integers
from streamdoa.locating.surface import Surface, extent

MOST_ROWS, ANGLE_CELL_DEG = 4000, 2.0
# Errors that do not last as long as the site's are taken to be new after this long.
WANDER_S = 10.0
# Their deviation, until the bearings show another.
WANDER_DEG = 3.0

_COUNT, _LAST, _TIME, _BEARING, _VARIANCE = range(5)
_POINT, _LINE, _COLUMNS = np.s_[5:8], np.s_[8:10], 10


@dataclass(frozen=True)
class Rows:
    """Each is the mean of `count` bearings that were close in angle, time and place."""

    table: Floats

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, which: Any) -> "Rows":
        return Rows(self.table[which])

    count = property(lambda self: self.table[:, _COUNT])
    time = property(lambda self: self.table[:, _TIME])
    last = property(lambda self: self.table[:, _LAST])
    bearing = property(lambda self: self.table[:, _BEARING])
    point = property(lambda self: self.table[:, _POINT])
    # What the node stated of each, or zero.
    variance = property(lambda self: self.table[:, _VARIANCE])

    def mirror(self) -> Floats:
        """The other bearing that a line array could mean by each, or NaN."""
        doubled = self.table[:, _LINE] @ [1, 1j]
        is_steady = np.abs(doubled) > 0.9
        return np.where(is_steady, np.angle(doubled, deg=True) - self.bearing, np.nan) % 360

    def merged(self, *keys: AnyArray) -> "Rows":
        """A row for each combination of the keys, which must not span north."""
        group = groups(*keys) if keys else np.zeros(len(self), np.int64)
        counts = np.bincount(group, self.count)
        table: AnyArray = np.column_stack(
            [np.bincount(group, self.count * each) for each in self.table.T]
        )
        table /= counts[:, None]
        table[:, _COUNT], table[:, _LAST] = counts, -np.inf
        np.maximum.at(table[:, _LAST], group, self.last)
        return Rows(table)

    def summed_up(self, bearing: float) -> "Rows":
        """As one row of that bearing."""
        whole = self.merged()
        whole.table[:, _BEARING], whole.table[:, _LAST] = bearing % 360, self._last_in_earnest()
        return whole

    def _last_in_earnest(self) -> float:
        """Strays that fall on a peak after its source has gone do not count."""
        times = np.sort(self.last)
        if len(times) < 12 or self.count.max() > 1:
            return float(self.last[self.count >= np.median(self.count)].max())
        gaps = times[3:] - times[:-3]
        return float(times[3:][gaps <= 5 * np.quantile(gaps, 0.75)][-1])

    def looks(self) -> float:
        """How many of them have independent errors."""
        apart = len(np.unique((self.time - self.time.min()) // WANDER_S))
        in_one_row = 2 * (self.last - self.time).max() / WANDER_S
        return float(min(max(apart, in_one_row), self.count.sum()))


def joined(parts: list[Rows]) -> Rows:
    return Rows(np.concatenate([np.empty((0, _COLUMNS)), *(each.table for each in parts)]))


def groups(*keys: AnyArray) -> Integers:
    """Numbers the combinations of the keys, in their order."""
    order = np.lexsort(keys[::-1])
    is_new = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.concatenate([[0], np.cumsum(is_new)])
    return numbers


def age_cells(time: Floats, cells: float, finest_s: float) -> Integers:
    """From 0 for the newest. They grow with age, if that is needed to keep to so many."""
    age, growth = time.max() - time, 1e-6
    while np.log1p(growth * age.max() / finest_s) / growth > cells:
        growth = max(1.2 * growth, 0.01)
    return np.asarray(np.log1p(growth * age / finest_s) / growth, np.int64)


class Log:
    def __init__(self, surface: Surface) -> None:
        self._surface, self._rows = surface, joined([])
        self._new: list[tuple[float, ...]] = []
        self.added, self.latest_s = 0, -np.inf

    def add(
        self, time_s: float, bearing: float, std: float, place: tuple[float, float], line: float
    ) -> None:
        self._new.append((time_s, bearing % 360, std, *place, line))
        self.added, self.latest_s = self.added + 1, max(self.latest_s, time_s)
        if len(self._new) >= MOST_ROWS // 2:
            self._take_new()

    def since(self, oldest_s: float) -> Rows:
        """Older rows are forgotten."""
        self._take_new()
        self._rows = self._rows[self._rows.time >= oldest_s]
        return self._rows

    def _take_new(self) -> None:
        if not self._new:
            return
        new, self._new = np.array(self._new), []
        time, bearing, std, _, _, line = new.T
        doubled, point = (
            np.nan_to_num(np.exp(2j * np.radians(line))),
            self._surface.points(new[:, 3:5]),
        )
        columns = np.ones(len(new)), time, time, bearing, std**2, point, doubled.real, doubled.imag
        self._rows = joined([self._rows, Rows(np.column_stack(columns))])
        if len(self._rows) > MOST_ROWS:
            self._rows = _thinned(self._rows, self._surface)


def _thinned(rows: Rows, surface: Surface) -> Rows:
    """To half the limit. The newest keep the most detail."""
    cells, size = 400.0, extent(rows.point)
    while len(rows) > MOST_ROWS // 2:
        cell_m = max(size / cells, 2 * surface.jitter_m)
        place = np.round((rows.point - rows.point[-1]) / cell_m)
        when = age_cells(rows.time, cells, 0.25)
        rows, cells = rows.merged(-when, *place.T, rows.bearing // ANGLE_CELL_DEG), cells / 1.5
    return rows
