"""What an estimator returns. Each field of a result is declared here, and nowhere else."""

from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from streamdoa.estimation.checks import Floats, Integers

# The count of a snapshot that holds NaN, infinity, or values whose squares would overflow.
INVALID = -1
LARGEST_VALUE = 1e140
# Below this `fit` a bearing is doubtful.
GOOD_FIT = 0.9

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


@dataclass(frozen=True)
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

    def present(self) -> list[Field]:
        """The fields that apply."""
        return [each for each in FIELDS if getattr(self, each.name) is not None]


FIELDS = tuple(Field(each.name, *each.metadata["declared"]) for each in fields(_Fields))


@dataclass(frozen=True)
class Estimate(_Fields[int, float]):
    """The sources in one snapshot, by ascending angle.

    Attributes:
        count: how many there are.
        doa_deg: degrees counter-clockwise from +x, towards the source.
        power: per sensor, in input units squared.
        magnitude: sqrt(sensors · power).
        noise_power: per sensor, of all that the sources leave unexplained.
        doa_std_deg: one standard deviation of each direction; None for the "grid" method.
        fit: from 0 to 1, how closely each wavefront is a plane wave; None for "grid" too.
        elevation_deg, elevation_std_deg: up from the x–y plane; None unless it is searched.
        frequency, heading_deg, bearing_deg: from a stream's channel and compass, where known.
        significance: of many snapshots: noise gives such a source with a chance below 10 to the
            minus this.
    """


@dataclass(frozen=True)
class Estimates(_Fields[Integers, Floats]):
    """The fields of `Estimate` with a row for each snapshot, NaN past that row's `count`."""

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, row: int) -> Estimate:
        sources = np.s_[row, : max(int(self.count[row]), 0)]
        values = {
            name: getattr(self, name)[sources] if per_source else getattr(self, name)[row].item()
            for name, per_source, *_ in self.present()
        }
        return Estimate(**values)
