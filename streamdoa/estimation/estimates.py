"""What an estimator returns. Each field of a result is declared here, and nowhere else."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats, Integers
from streamdoa.estimation.phrases import counted

# The count of a snapshot that holds NaN, infinity, or values whose squares would overflow.
INVALID = -1
LARGEST_VALUE = 1e140
# Below this `fit` a bearing is doubtful.
GOOD_FIT = 0.9
# Room for the coordinates of any map's grid.
FARTHEST_M = 1e8

Count = TypeVar("Count", int, Integers)
Level = TypeVar("Level", float, Floats)


class Field(NamedTuple):
    """Maps, packed columns, their checks and CSV all follow from these."""

    name: str
    per_source: bool
    is_optional: bool
    low: float
    high: float
    wire_type: str


def _field(
    per_source: bool,
    low: float = 0,
    high: float = 1e300,
    wire_type: str = "<f8",
    *,
    optional: bool = False,
) -> Any:
    metadata = {"declared": (per_source, optional, low, high, wire_type)}
    return field(default=None if optional else MISSING, metadata=metadata)


_EACH_SOURCE, _WHOLE_RESULT = True, False


@dataclass(frozen=True, repr=False)
class _Fields(Generic[Count, Level]):
    """New fields go last, and are optional: None where they do not apply."""

    count: Count = _field(_WHOLE_RESULT, 0, 2**16 - 1, "<u2")
    doa_deg: Floats = _field(_EACH_SOURCE, -360, 360)
    power: Floats = _field(_EACH_SOURCE)
    magnitude: Floats = _field(_EACH_SOURCE)
    noise_power: Level = _field(_WHOLE_RESULT)
    doa_std_deg: Floats | None = _field(_EACH_SOURCE, optional=True)
    fit: Floats | None = _field(_EACH_SOURCE, 0, 1, optional=True)
    elevation_deg: Floats | None = _field(_EACH_SOURCE, -90, 90, optional=True)
    elevation_std_deg: Floats | None = _field(_EACH_SOURCE, optional=True)
    significance: Floats | None = _field(_EACH_SOURCE, optional=True)
    frequency: Level | None = _field(_WHOLE_RESULT, -1e300, optional=True)
    heading_deg: Level | None = _field(_WHOLE_RESULT, 0, 360, optional=True)
    bearing_deg: Floats | None = _field(_EACH_SOURCE, 0, 360, optional=True)
    range_m: Floats | None = _field(_EACH_SOURCE, optional=True)
    range_std_m: Floats | None = _field(_EACH_SOURCE, optional=True)
    lat: Level | None = _field(_WHOLE_RESULT, -90, 90, optional=True)
    lon: Level | None = _field(_WHOLE_RESULT, -180, 180, optional=True)
    x_m: Level | None = _field(_WHOLE_RESULT, -FARTHEST_M, FARTHEST_M, optional=True)
    y_m: Level | None = _field(_WHOLE_RESULT, -FARTHEST_M, FARTHEST_M, optional=True)
    line_deg: Level | None = _field(_WHOLE_RESULT, 0, 180, optional=True)

    @classmethod
    def of(cls, values: dict[str, Any]) -> Self:
        """Internal: as `cls(**values)`, unchecked. A frozen class's constructor is far slower."""
        made = object.__new__(cls)
        object.__setattr__(made, "__dict__", _ABSENT | values)
        return made

    def present(self) -> list[Field]:
        """Internal: the fields that apply."""
        return [each for each in FIELDS if getattr(self, each.name) is not None]


FIELDS = tuple(Field(each.name, *each.metadata["declared"]) for each in fields(_Fields))
_ABSENT = dict.fromkeys(each.name for each in FIELDS)


@dataclass(frozen=True, repr=False)
class Estimate(_Fields[int, float]):
    """The sources found in one snapshot, or in one group or block of samples.

    A field that describes sources is an array with a value for each, by ascending `doa_deg`. A
    field that does not apply is None.

    Attributes:
        count: The number of sources, or -1 if the samples were not finite.
        doa_deg: The direction towards each source, in degrees counter-clockwise from +x.
        doa_std_deg: The standard deviation of each direction. The method "grid" gives none.
        power: Each source's power at one sensor, in the input's units squared.
        magnitude: Each source's amplitude over the whole array: sqrt(sensors · power).
        noise_power: The power at one sensor of all that the sources leave unexplained.
        fit: How closely each source's wavefront matches the array's response, from 0 to 1. Below
            0.9 the direction is doubtful. The method "grid" gives none.
        significance: How sure each source is. A value of 6 means that noise gives such a source
            less than once in a million results. Only `integrate` and wideband give it.
        elevation_deg, elevation_std_deg: Each source's angle up from the x–y plane, and its
            standard deviation, if elevation is searched.
        range_m, range_std_m: Each source's distance from the sensors' centre, and its standard
            deviation, if asked for. Both are NaN for a source whose distance cannot be told.
        frequency: The frequency of the channel in Hz, if it is known.
        heading_deg: The compass direction of the array's +x axis, if it is known.
        bearing_deg: Each source's compass bearing, clockwise from north, if there is a heading.
        lat, lon, x_m, y_m: Where the array was, in degrees or in metres east and north, if known.
        line_deg: For a line array with a place and a heading, the compass direction of its axis.
            Each source may really be at its mirror image about that axis.
    """

    def columns(self) -> dict[str, AnyArray]:
        """Return a table with a row for each source, as a dict of arrays that pandas accepts."""
        rows = {name: np.array(getattr(self, name))[None] for name, *_ in self.present()}
        return {name: each for name, each in Estimates(**rows).columns().items() if name != "index"}

    def __repr__(self) -> str:
        if self.count == INVALID:
            return "<Estimate of a snapshot that is not finite>"
        head = f"{counted(self.count, 'source')}, noise power {self.noise_power:.3g}"
        return "<Estimate: " + "\n  ".join([head, *map(self._describe, range(self.count))]) + ">"

    def _describe(self, source: int) -> str:
        def angle(values: Floats, deviations: Floats | None) -> str:
            spread = "" if deviations is None else f" ± {deviations[source]:.2g}°"
            return f"{values[source]:.2f}°{spread}"

        parts = [angle(self.doa_deg, self.doa_std_deg)]
        if self.elevation_deg is not None:
            parts.append(f"elevation {angle(self.elevation_deg, self.elevation_std_deg)}")
        if self.bearing_deg is not None and not np.isnan(self.bearing_deg[source]):
            parts.append(f"compass {self.bearing_deg[source]:.1f}°")
        if self.range_m is not None and self.range_std_m is not None and self.range_m[source] > 0:
            parts.append(f"{self.range_m[source]:.3g} ± {self.range_std_m[source]:.2g} m away")
        parts.append(f"power {self.power[source]:.3g}")
        if self.fit is not None:
            parts.append(
                f"fit {self.fit[source]:.2f}{' (doubtful)' * int(self.fit[source] < GOOD_FIT)}"
            )
        return ", ".join(parts)


@dataclass(frozen=True, repr=False)
class Estimates(_Fields[Integers, Floats]):
    """Many estimates, held as arrays. `len()` counts them, and `[row]` gives one `Estimate`.

    It has the fields of `Estimate`, with a row for each estimate. A field that describes sources
    has the shape (estimates, max_sources), and holds NaN beyond that row's `count`.
    """

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, row: int) -> Estimate:
        sources = row, slice(max(int(self.count[row]), 0))
        values = {
            name: rows[sources] if rows.ndim == 2 else rows[row].item()
            for name in _ABSENT
            if (rows := getattr(self, name)) is not None
        }
        return Estimate.of(values)

    def columns(self, *, keep_empty: bool = False) -> dict[str, AnyArray]:
        """Return a table with a row for each source, as a dict of arrays that pandas accepts.

        The column `index` numbers the estimates, and `source` the sources of each. With
        `keep_empty`, an estimate without sources has a row too, in which `source` is -1.
        """
        sizes = np.where(self.count == 0, int(keep_empty), np.maximum(self.count, 0))
        rows = np.repeat(np.arange(len(self)), sizes)
        places = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
        cells, counts = rows * self.doa_deg.shape[1] + places, self.count[rows]
        table = {"index": rows, "count": counts, "noise_power": self.noise_power[rows]}
        table["source"] = np.where(counts > 0, places, -1)
        for name, per_source, *_ in self.present():
            if name not in table:
                table[name] = getattr(self, name).take(cells if per_source else rows)
        return table

    @classmethod
    def joined(cls, parts: Sequence["Estimates"]) -> "Estimates":
        """Join a list of `parts` into one `Estimates`. A field that a part lacks is NaN there."""
        width, ends = max(p.doa_deg.shape[1] for p in parts), np.cumsum([len(p) for p in parts])
        merged: dict[str, Any] = {}
        for part, end in zip(parts, ends, strict=True):
            for name, per_source, *_ in part.present():
                values = getattr(part, name)
                if name not in merged:
                    shape = (ends[-1], width) if per_source else ends[-1]
                    merged[name] = np.full(shape, 0 if name == "count" else np.nan)
                merged[name][end - len(part) : end][..., : values.shape[-1]] = values
        return cls(**merged)

    def summary(self) -> str:
        """Return a line of text with the number of results and their commonest counts."""
        counts = Counter(self.count[self.count >= 0].tolist())
        return (
            f"{counts.total():,} results; sources: {shares_of(counts)}" if counts else "no results"
        )

    def __repr__(self) -> str:
        return f"<Estimates: {self.summary()}; fields: {', '.join(f.name for f in self.present())}>"


def shares_of(counts: Counter[int]) -> str:
    """The commonest numbers of sources, from how many results had each."""
    commonest = sorted(counts.items(), key=lambda each: (-each[1], each[0]))[:4]
    return ", ".join(f"{k} in {100 * results / counts.total():.3g} %" for k, results in commonest)
