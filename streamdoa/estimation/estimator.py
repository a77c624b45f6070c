"""The estimator that users and the node share."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks, directions
from streamdoa.estimation.ambiguity import AmbiguityWarning, describe_ambiguity
from streamdoa.estimation.angles import wrap_degrees
from streamdoa.estimation.checks import AnyArray, Complexes
from streamdoa.estimation.defaults import (
    DEFAULT_MAX_SOURCES,
    FALSE_ALARM,
    MAX_INTEGRATE,
    METHODS,
    MODEL_ERROR,
)
from streamdoa.estimation.estimates import INVALID, LARGEST_VALUE, Estimate, Estimates
from streamdoa.estimation.geometry import SensorArray
from streamdoa.estimation.gic import GAMMAS, RESIDUALS
from streamdoa.estimation.grid import GridMethod
from streamdoa.estimation.kernels.snapshots import Output
from streamdoa.estimation.manifold import Manifold
from streamdoa.estimation.refined import RefinedMethod

# Values converted to double precision at a time: 1 MB, which stays in cache.
BLOCK_VALUES = 1 << 16


class Estimator:
    """Counts and locates the sources in snapshots of one array. Threads may share an instance.

    Args:
        array: the geometry and wiring.
        method: "refined" (off the grid, with a set false-alarm rate) or "grid" (as published).
        grid_deg: the dictionary's directions, or a step between them. By default every 2° for
            "grid", and three to a beamwidth for "refined".
        sector_deg: (low, high): look only here.
        max_sources: at most sensors − 1; by default min(sensors // 2, 16).
        gamma: "grid": the criterion's penalty, 0, 1 or 2.
        residual: "grid": score each model by its "lasso" residual or by its "refit".
        false_alarm: "refined": the chance that pure noise yields a source.
        model_error: "refined": the RMS relative error of a wavefront across the sensors (gain in
            nepers and phase in radians, together); 0 for an ideal array.
        integrate: "refined": how many consecutive snapshots make one joint estimate.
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
    ) -> None:
        if not isinstance(array, SensorArray):
            raise ValueError(f"array must be a SensorArray, not {type(array).__name__}")
        _check_options(method, gamma, residual, false_alarm, model_error, integrate)
        self.array, self.method, self.integrate = array, method, int(integrate)
        self.max_sources = _max_sources(len(array.live_channels), max_sources)
        manifold = Manifold.of(array, sector_deg)
        directions.check_size(manifold, manifold.points_for(directions.POINTS_PER_BEAMWIDTH))
        self._method: GridMethod | RefinedMethod
        if method == "grid":
            angles = directions.published_grid(manifold, grid_deg, sector_deg is not None)
            self._method = GridMethod(
                manifold, angles, array.sensors, self.max_sources, gamma, residual
            )
        else:
            if grid_deg is None:
                grid = directions.fitted_grid(manifold)
            else:
                angles = directions.published_grid(manifold, grid_deg, sector_deg is not None)
                manifold = directions.sector_around(array, manifold, angles)
                grid = np.unique(manifold.coordinate(angles))
            angles = manifold.degrees(grid)
            self._method = RefinedMethod(
                manifold,
                grid,
                array.sensors,
                self.max_sources,
                float(false_alarm),
                float(model_error),
                self.integrate,
            )
        self.grid_deg, self.sector_deg = wrap_degrees(angles), manifold.sector_deg
        as_wired = np.array_equal(array.live_channels, np.arange(array.sensors))
        self._channels = None if as_wired else array.live_channels
        self._correction = None if array.gains is None else 1 / array.gains[array.live_channels]
        if warning := describe_ambiguity(array, manifold):
            warnings.warn(warning, AmbiguityWarning, stacklevel=2)

    @property
    def worst_case_s(self) -> float:
        """About the longest that one result takes on a desktop core, in the most crowded scene."""
        n, k = len(self.array.live_channels), self.max_sources
        rows = min(self.integrate, n)
        search = k**3 * (n + k) / 2 + k * rows * n * (len(self.grid_deg) + k * k)
        return 1e-9 * (search + 4 * self.integrate * n * rows)

    def estimate(self, y: ArrayLike) -> Estimate:
        """The sources in `y`, of shape (sensors,), or (integrate, sensors) when integrating."""
        snapshot, sensors = checks.numbers("y", y), self.array.sensors
        shape = (sensors,) if self.integrate == 1 else (self.integrate, sensors)
        if snapshot.shape != shape:
            raise ValueError(f"y must have shape {shape}, not {snapshot.shape}")
        return self.estimate_many(snapshot.reshape(-1, sensors))[0]

    def estimate_many(self, Y: ArrayLike, *, mark_invalid: bool = False) -> Estimates:
        """One estimate for each row of `Y`, or each run of `integrate` rows, on this thread.

        A snapshot with NaN or infinity is an error, or with `mark_invalid` gets a count of -1.
        """
        snapshots = self._checked(Y)
        results = len(snapshots) // self.integrate
        count, noise_power = np.empty(results, np.int64), np.empty(results)
        sources = np.empty((self._method.planes, results, self.max_sources))
        block = max(1, BLOCK_VALUES // (self.array.sensors * self.integrate))
        for first in range(0, results, block):
            rows = snapshots[first * self.integrate : (first + block) * self.integrate]
            self._method.run(self.as_ideal(rows), Output(count, noise_power, sources, first))
        if not mark_invalid and INVALID in count:
            raise ValueError(
                f"snapshot {int(count.argmin()) * self.integrate} "
                + ("or another of its group " if self.integrate > 1 else "")
                + f"holds NaN, infinity or values beyond {LARGEST_VALUE:g}"
            )
        deviations = sources[3] if len(sources) > 3 else None
        return Estimates(count, sources[0], sources[1], sources[2], noise_power, deviations)

    def warm_up(self) -> None:
        """Compile the kernels, or load them from the cache, ahead of the first snapshot."""
        # A source without noise takes "grid" through both its precisions.
        wave = np.empty(self.array.sensors, np.complex128)
        wave[list(self.array.channel_order)] = self.array.steering(self.grid_deg[:1])[:, 0]
        wave = wave.conj() if self.array.conjugate else wave
        wave = wave if self.array.gains is None else wave * self.array.gains
        self.estimate_many(np.tile(wave, (self.integrate, 1)))

    def as_ideal(self, snapshots: AnyArray) -> Complexes:
        """Rows of input channels as the ideal array's working sensors would give them."""
        live = snapshots if self._channels is None else snapshots[:, self._channels]
        ideal = np.array(live, np.complex128, order="C")
        if self._correction is not None:
            with np.errstate(invalid="ignore", over="ignore"):  # The kernel reports these.
                ideal *= self._correction
        return np.conjugate(ideal, out=ideal) if self.array.conjugate else ideal

    def _checked(self, Y: ArrayLike) -> AnyArray:
        snapshots, sensors = checks.numbers("Y", Y), self.array.sensors
        if snapshots.ndim != 2 or snapshots.shape[1] != sensors:
            raise ValueError(f"Y must have shape (snapshots, {sensors}), not {snapshots.shape}")
        if len(snapshots) % self.integrate:
            raise ValueError(
                f"Y has {len(snapshots)} snapshots, not a multiple of integrate={self.integrate}"
            )
        return snapshots


def _check_options(
    method: str, gamma: int, residual: str, false_alarm: float, model_error: float, integrate: int
) -> None:
    checks.one_of("method", method, METHODS)
    checks.one_of("gamma", gamma, GAMMAS)
    checks.one_of("residual", residual, RESIDUALS)
    if not 0 < checks.finite_number("false_alarm", false_alarm) < 1:
        raise ValueError(f"false_alarm must lie between 0 and 1, not {false_alarm!r}")
    if not 0 <= checks.finite_number("model_error", model_error) <= 1:
        raise ValueError(f"model_error must be from 0 to 1, not {model_error!r}")
    if checks.whole_number("integrate", integrate, 1, MAX_INTEGRATE) > 1 and method == "grid":
        raise ValueError('integrate needs method "refined": "grid" takes one snapshot at a time')


def _max_sources(sensors: int, given: int | None) -> int:
    if given is not None:
        return checks.whole_number("max_sources", given, 1, sensors - 1)
    return min(sensors // 2, DEFAULT_MAX_SOURCES)
