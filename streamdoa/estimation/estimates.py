"""What an estimator returns."""

from dataclasses import dataclass

import numpy as np

from streamdoa.estimation.checks import Floats, Integers

# The count of a snapshot that holds NaN, infinity, or values whose squares would overflow.
INVALID = -1
LARGEST_VALUE = 1e140


@dataclass(frozen=True)
class Estimate:
    """The sources in one snapshot, by ascending angle.

    Attributes:
        count: how many there are.
        doa_deg: degrees counter-clockwise from +x, towards the source.
        power: per sensor, in input units squared.
        magnitude: sqrt(sensors · power).
        noise_power: per sensor, of all that the sources leave unexplained.
        doa_std_deg: one standard deviation of each direction; None for the "grid" method.
    """

    count: int
    doa_deg: Floats
    power: Floats
    magnitude: Floats
    noise_power: float
    doa_std_deg: Floats | None = None


@dataclass(frozen=True)
class Estimates:
    """The fields of `Estimate` with a row for each snapshot, NaN past that row's `count`."""

    count: Integers
    doa_deg: Floats
    power: Floats
    magnitude: Floats
    noise_power: Floats
    doa_std_deg: Floats | None = None

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, row: int) -> Estimate:
        count = int(self.count[row])
        sources = np.s_[row, : max(count, 0)]
        return Estimate(
            count,
            self.doa_deg[sources],
            self.power[sources],
            self.magnitude[sources],
            float(self.noise_power[row]),
            None if self.doa_std_deg is None else self.doa_std_deg[sources],
        )
