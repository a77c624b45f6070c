"""The estimator that users and the node share."""

import pkgutil
import warnings

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.noise import ideal_covariance
from streamdoa.estimation.array.widening import widened
from streamdoa.estimation.checks import AnyArray, Complexes
from streamdoa.estimation.defaults import FALSE_ALARM, METHODS, MODEL_ERROR, NOISE_ERROR
from streamdoa.estimation.directions.sector_ambiguity import AmbiguityWarning
from streamdoa.estimation.directions.size_limits import check_aperture
from streamdoa.estimation.estimates import INVALID, LARGEST_VALUE, Estimate, Estimates
from streamdoa.estimation.method import CovarianceMethod, Method, Options, Output
from streamdoa.estimation.phrases import counted
from streamdoa.estimation.significance import of_many_snapshots

# Values converted to double precision at a time: 1 MB, which stays in cache.
BLOCK_VALUES = 1 << 16
# Groups of snapshots give few results for each block, and a block has its own cost in Python.
INTEGRATED_BLOCK_VALUES = 1 << 18
# Below this share of a single-precision covariance's largest entry, values are rounding.
SINGLE_ROUNDING = 1e-6


class Estimator:
    """Counts the sources in snapshots at one frequency, and finds their directions and powers.

    A snapshot is one complex sample from each sensor. Threads may share an estimator. `gamma` and
    `residual` apply only to the method "grid", and the arguments after them only to "refined".

    Args:
        array: The `SensorArray` that takes the snapshots.
        method: "refined" fits directions off the grid, at a set rate of false alarms. "grid" is
            c-LARS-GIC as published.
        grid_deg: The directions to try, as a list or as a step. The default is every 2° for "grid",
            and three to a beamwidth for "refined", which looks at most one step beyond a list.
        sector_deg: The (low, high) azimuths to search, counter-clockwise, so (170, -170) spans 20°.
            The default is all that the array covers.
        max_sources: The most sources in one result, at most sensors − 1. The default is min(sensors
            // 2, 16), or min(sensors − 1, 127) with `integrate`.
        gamma: The penalty for each further source: 0, 1 or 2, as for `clars_gic`.
        residual: "lasso" or "refit", as for `clars_gic`.
        false_alarm: The chance that noise alone yields a source in one result.
        model_error: How far the real array may differ from its description, as the RMS error of a
            wavefront (gain in nepers and phase in radians, together). Give 0 for an ideal array.
        integrate: The number of consecutive snapshots that make one estimate.
        noise_error: With `integrate`, the share of each sensor's noise power that may be common to
            all sensors without counting as a source. Give 0 if the noise is exactly as assumed.
        noise: The noise's covariance matrix between the input channels, at any scale. The default
            is white noise.
        elevation_deg: The (low, high) elevations to search. By default a line or a flat array
            searches none, and any other array searches all that it can see.

    Attributes:
        grid_deg, sector_deg, elevation_deg, max_sources: The values in force, defaults included.
    """

    def __init__(
        self,
        array: SensorArray,
        method: str = "refined",
        grid_deg: ArrayLike | None = None,
        sector_deg: ArrayLike | None = None,
        max_sources: int | None = None,
        gamma: int = 2,
        residual: str = "lasso",
        false_alarm: float = FALSE_ALARM,
        model_error: float = MODEL_ERROR,
        integrate: int = 1,
        noise_error: float = NOISE_ERROR,
        noise: ArrayLike | None = None,
        elevation_deg: ArrayLike | None = None,
    ) -> None:
        if not isinstance(array, SensorArray):
            raise ValueError(f"array must be a SensorArray, not {type(array).__name__}")
        checks.one_of("method", method, tuple(METHODS))
        check_aperture(array, sector_deg)
        for_refined = false_alarm, model_error, integrate, noise_error, noise, elevation_deg
        options = Options(grid_deg, sector_deg, max_sources, gamma, residual, *for_refined)
        new_method = pkgutil.resolve_name(f"{__package__}.{METHODS[method]}")
        self._method: Method = new_method(array, options)
        self.array, self.method, self.integrate = array, method, int(integrate)
        self.max_sources = self._method.max_sources
        self.grid_deg, self.sector_deg = self._method.grid_deg, self._method.sector_deg
        self.elevation_deg: tuple[float, float] | None = getattr(
            self._method, "elevation_deg", None
        )
        if elevation_deg is not None and self.elevation_deg is None:
            raise ValueError(f'elevation_deg needs method "refined", not "{method}"')
        if self._method.ambiguity:
            warnings.warn(self._method.ambiguity, AmbiguityWarning, stacklevel=2)

    @property
    def worst_case_s(self) -> float:
        """Internal: about the longest that a result takes on a desktop core, in a crowded scene."""
        n, k = len(self.array.live_channels), self.max_sources
        rows = min(self.integrate, n)
        search = k**3 * (n + k) / 2 + k * rows * n * (len(self.grid_deg) + k * k)
        return 1e-9 * float(search + 4 * self.integrate * n * rows)

    @property
    def table_bytes(self) -> int:
        """Internal: about the memory that it keeps: dictionaries, a Gram matrix, scratch space."""
        directions = len(self.grid_deg)
        gram = 8 * directions**2 if directions < 3000 else 0
        return int(gram + directions * (48 * self.array.sensors + 32 * self.max_sources + 200))

    def estimate(self, y: ArrayLike) -> Estimate:
        """Return the `Estimate` of one snapshot `y`, of shape (sensors,).

        With `integrate`, `y` has the shape (integrate, sensors).
        """
        snapshot, sensors = checks.numbers("y", y), self.array.sensors
        shape = (sensors,) if self.integrate == 1 else (self.integrate, sensors)
        if snapshot.shape != shape:
            raise ValueError(f"y must have shape {shape}, not {snapshot.shape}")
        if self.integrate == 1 and not self.array.widens:
            output = self._run(snapshot[None])
            if output.counts.item() != INVALID:
                return output.only_estimate(self._method.fields)
        return self.estimate_many(snapshot.reshape(-1, sensors))[0]

    def estimate_many(self, Y: ArrayLike, *, mark_invalid: bool = False) -> Estimates:
        """Return `Estimates`, with one for each row of `Y`, or for each group of `integrate` rows.

        `Y` has the shape (snapshots, sensors). A snapshot with NaN or infinity raises ValueError,
        or gets a `count` of -1 if `mark_invalid` is set. The call uses one thread and releases the
        GIL. A snapshot's result does not depend on the others in its batch.
        """
        output = self._run(self._checked(Y))
        counts = output.counts
        if not mark_invalid and len(counts) and counts[counts.argmin()] == INVALID:
            raise ValueError(
                f"snapshot {int(counts.argmin()) * self.integrate} "
                + ("or another of its group " if self.integrate > 1 else "")
                + f"holds NaN, infinity or values beyond {LARGEST_VALUE:g}"
            )
        found = widened(self.array, output.estimates(self._method.fields))
        return found if self.integrate == 1 else self._with_significance(found)

    def _run(self, snapshots: AnyArray) -> Output:
        results = len(snapshots) // self.integrate
        output = Output.for_results(results, len(self._method.fields), self.max_sources)
        most = BLOCK_VALUES if self.integrate == 1 else INTEGRATED_BLOCK_VALUES
        if 0 < snapshots.size <= most:
            self._method.run(self.as_ideal(snapshots), output)
            return output
        block = max(1, most // (self.array.sensors * self.integrate))
        for first in range(0, results, block):
            rows = snapshots[first * self.integrate : (first + block) * self.integrate]
            self._method.run(self.as_ideal(rows), Output(*output[:3], first))
        return output

    def _with_significance(self, found: Estimates) -> Estimates:
        sensors = len(self.array.live_channels)
        with np.errstate(all="ignore"):
            snr = sensors * found.power / np.maximum(found.noise_power[:, None], 1e-300)
        significance = of_many_snapshots(snr, sensors, self.integrate)
        return Estimates.of(vars(found) | {"significance": significance})

    def estimate_covariance(self, R: ArrayLike, snapshots: int) -> Estimate:
        """Return the `Estimate` of a covariance matrix. It needs the method "refined".

        `R` is the mean of y·yᴴ, of shape (sensors, sensors). `snapshots` is the number of
        independent snapshots in that mean, which is fewer than were summed if they are oversampled.
        The result has no `significance`.
        """
        if not isinstance(self._method, CovarianceMethod):
            raise ValueError(f'estimate_covariance needs method "refined", not "{self.method}"')
        count = checks.whole_number("snapshots", snapshots, 1)
        matrix = checks.numbers("R", R)
        is_single = matrix.dtype.kind in "fc" and np.finfo(matrix.dtype).bits <= 32
        ideal = ideal_covariance(self.array, "R", matrix)
        precision = SINGLE_ROUNDING * is_single
        found = widened(self.array, self._method.from_covariances(ideal[None], count, precision))[0]
        if found.count == INVALID:
            raise ValueError(f"R holds values beyond {LARGEST_VALUE**2:g}")
        return found

    def estimate_covariance_factors(self, factors: AnyArray) -> Estimates:
        """Internal: estimates from (rows, sensors) matrices that stand for covariances.

        Each one's rows have the covariance of `integrate` snapshots. One that is not finite gets a
        count of -1.
        """
        assert isinstance(self._method, CovarianceMethod)
        ideal = self.as_ideal(factors.reshape(-1, factors.shape[2]))
        rows = ideal.reshape(*factors.shape[:2], -1)
        with np.errstate(invalid="ignore", over="ignore"):
            matrices = rows.transpose(0, 2, 1) @ rows.conj() / rows.shape[1]
        precision = SINGLE_ROUNDING * (factors.dtype == np.complex64)
        found = self._method.from_covariances(matrices, self.integrate, precision)
        return self._with_significance(widened(self.array, found))

    def __repr__(self) -> str:
        heights = (
            ", elevation {:g}° to {:g}°".format(*self.elevation_deg) if self.elevation_deg else ""
        )
        return (
            f"<Estimator: {self.method}, {self.array.sensors} sensors, {self.sector_deg[0]:g}° to "
            f"{self.sector_deg[1]:g}°{heights}, up to {self.max_sources} sources in "
            f"{counted(self.integrate, 'snapshot')}>"
        )

    def warm_up(self) -> None:
        """Compile the kernels, or load them from the cache, so that the first estimate is quick."""
        # A source without noise takes "grid" through both its precisions.
        wave = self.array.as_delivered(self.array.steering(self.grid_deg[:1]).T)
        self.estimate_many(np.tile(wave, (self.integrate, 1)))

    def as_ideal(self, snapshots: AnyArray) -> Complexes:
        """Internal: rows of input channels as the ideal array's working sensors would give them."""
        return np.ascontiguousarray(self.array.as_ideal(snapshots.astype(np.complex128, "C")))

    def _checked(self, Y: ArrayLike) -> AnyArray:
        snapshots, sensors = checks.numbers("Y", Y), self.array.sensors
        if snapshots.ndim != 2 or snapshots.shape[1] != sensors:
            raise ValueError(f"Y must have shape (snapshots, {sensors}), not {snapshots.shape}")
        if len(snapshots) % self.integrate:
            raise ValueError(
                f"Y has {len(snapshots)} snapshots, not a multiple of integrate={self.integrate}"
            )
        return snapshots
