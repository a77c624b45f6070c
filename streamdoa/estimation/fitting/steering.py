"""The array response of `array/response.py`, compiled: a(u) and its derivatives, for the fits.

The plane wave is computed, and a pattern is interpolated from a table. If a noise was measured, the
result is whitened as the data were.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.phasors import phasor
from streamdoa.compiler.pinned import method
from streamdoa.compiler.tables import inner, table_of
from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.array.response import Response
from streamdoa.estimation.checks import AnyArray, Complexes, Floats
from streamdoa.estimation.directions.sky import Box
from streamdoa.estimation.fitting.vectors import Vector, in_the_world, wrap_in_kernel

# Of a pattern's table, in one angle and in two. Its error falls with the fourth power of the step.
STEP_DEG = (0.25, 2.0)
# Row k has the coefficients of 1, t, t² and t³ in the weight of node k − 1, at t between 0 and 1.
_CUBIC = tuple(map(tuple, np.linalg.inv(np.vander([-1.0, 0, 1, 2], increasing=True)).T.tolist()))


class NoPattern(NamedTuple):
    """Plane waves. Being a class of its own, it leaves no trace in their kernels."""

    @method
    def multiply(
        self, space: Any, place: Any, vectors: AnyArray, tangents: AnyArray, row: int
    ) -> bool:
        return False


class PatternTable(NamedTuple):
    """g on an even grid, which reaches one step beyond the directions searched."""

    gains: AnyArray  # A row for each azimuth, at one elevation after another.
    azimuths: int
    middle_deg: float  # Of the azimuths.
    lowest_deg: float  # Of the elevations.
    step_deg: float

    @method
    def multiply(
        self, space: Any, place: Any, vectors: AnyArray, tangents: AnyArray, row: int
    ) -> bool:
        """a ← g·a, and a′ ← g·a′ + g′·a for each axis. Returns whether there is a pattern."""
        x, y, z = in_the_world(space.frame, space.vectors(place)[0])
        level, axes = math.sqrt(x * x + y * y) + 1e-30, space.axes
        azimuth, up = place.real, 0.0  # In one angle, that is what a place is.
        if axes == 2:
            azimuth = math.atan2(y, x)
            up = (math.degrees(math.atan2(z, level)) - self.lowest_deg) / self.step_deg
        turn = wrap_in_kernel(math.degrees(azimuth) - self.middle_deg)
        across = turn / self.step_deg + 0.5 * (self.azimuths - 1)
        for at in range(0, vectors.shape[2], lanes.lane_count(vectors)):
            gain, by_azimuth, by_elevation = _interpolated(self, across, up, at)
            wave = lanes.load(vectors, row, at)
            lanes.store(vectors, row, at, wave * gain)
            for axis in range(axes):
                dx, dy, dz = in_the_world(space.frame, space.vectors(place)[1 + axis])
                slope = by_azimuth * ((x * dy - y * dx) / level**2) + by_elevation * (dz / level)
                own = lanes.load(tangents, row * axes + axis, at)
                lanes.store(tangents, row * axes + axis, at, own * gain - wave * slope * 1j)
        return True


class CompiledResponse(NamedTuple):
    positions: AnyArray  # Three rows: the sensors' coordinates in the space's `frame`.
    pattern: NoPattern | PatternTable
    whitening: AnyArray  # The columns of W, one a row. There are none if the noise is white.


def compiled(
    response: Response, frame: Floats, box: Box, whitener: Complexes | None
) -> CompiledResponse:
    """The response for kernels. A pattern is tabulated over `box`."""
    columns = np.zeros((0, len(response.positions)), complex) if whitener is None else whitener.T
    pattern = NoPattern() if response.pattern is None else _tabulated(response, box)
    positions = table_of(frame @ response.positions.T, np.float64)
    return CompiledResponse(positions, pattern, table_of(columns, np.float64))


def _tabulated(response: Response, box: Box) -> PatternTable:
    low, high = box.elevation_deg
    step_deg = STEP_DEG[high > low]
    reach = math.ceil(box.half_width_deg / step_deg) + 1
    azimuths = box.middle_deg + step_deg * np.arange(-reach, reach + 1)
    elevations = np.arange(low - step_deg, high + 2 * step_deg, step_deg) if high > low else [low]
    gains = response.gains(unit_vectors(azimuths, np.c_[elevations]).reshape(-1, 3))
    ends = float(box.middle_deg), float(elevations[0]), step_deg
    return PatternTable(table_of(gains, np.float64), len(azimuths), *ends)


@inlined
def steer(
    response: CompiledResponse,
    space: Any,
    place: Any,
    moduli: AnyArray,
    vectors: AnyArray,
    tangents: AnyArray,
    row: int,
) -> float:
    """Write a at unit norm into a row of `vectors`, and a′/√−1 for each axis into `tangents`.

    `moduli` scale the sensors, and the last row of `vectors` is scratch space. Returns the power
    gain that the scaling to unit norm took out: 1 for plane waves in white noise.
    """
    unit_and_tangents, axes = space.vectors(place), space.axes
    for at in range(0, moduli.shape[1], lanes.lane_count(moduli)):
        wave = phasor(_leads(response, at, unit_and_tangents[0], axes)) * lanes.load(moduli, 0, at)
        lanes.store(vectors, row, at, wave)
        for axis in range(axes):
            rates = _leads(response, at, unit_and_tangents[1 + axis], axes) * (2 * math.pi)
            lanes.store(tangents, row * axes + axis, at, wave * rates)
    has_pattern = response.pattern.multiply(space, place, vectors, tangents, row)
    if has_pattern or len(response.whitening) > 0:
        return _whiten_and_normalise(response.whitening, vectors, tangents, row, axes)
    return 1.0


@inlined
def _leads(response: CompiledResponse, at: int, vector: Vector, axes: int) -> Any:
    """p·vector for the sensors from `at` on. In one angle, a vector has no height."""
    x, y = lanes.load(response.positions, 0, at), lanes.load(response.positions, 1, at)
    level = x * vector[0] + y * vector[1]
    return level if axes == 1 else level + lanes.load(response.positions, 2, at) * vector[2]


@step
def _whiten_and_normalise(
    W: AnyArray, vectors: AnyArray, tangents: AnyArray, row: int, axes: int
) -> float:
    energy, scale, spare = 0.0, 1.0, len(vectors) - 1
    for turn in range(axes + 1):
        table, own = (vectors, row) if turn == 0 else (tangents, row * axes + turn - 1)
        for at in range(0, table.shape[2], lanes.lane_count(table)):
            product = lanes.zeros(table) if len(W) > 0 else lanes.load(table, own, at)
            for sensor in range(len(W)):
                product += lanes.load(W, sensor, at) * lanes.entry(table, own, sensor)
            lanes.store(vectors, spare, at, product)
        if turn == 0:
            energy = inner(vectors, spare, vectors, spare).real
            scale = 1.0 / math.sqrt(energy)
        for at in range(0, table.shape[2], lanes.lane_count(table)):
            lanes.store(table, own, at, lanes.load(vectors, spare, at) * scale)
    return energy


@inlined
def _interpolated(table: PatternTable, across: float, up: float, at: int) -> tuple[Any, Any, Any]:
    """g at a place counted in steps, by Lagrange's cubic; and its slopes for each radian."""
    elevations, gain = len(table.gains) // table.azimuths, lanes.zeros(table.gains)
    by_azimuth, by_elevation = gain, gain
    left = min(max(int(across), 1), table.azimuths - 3) - 1
    below = max(min(int(up), elevations - 3) - 1, 0)
    for i in range(min(elevations, 4)):
        height, rise = _weight(i, up - below - 1) if elevations > 1 else (1.0, 0.0)
        for j in range(4):
            width, run = _weight(j, across - left - 1)
            node = lanes.load(table.gains, (below + i) * table.azimuths + left + j, at)
            gain += node * (height * width)
            by_azimuth += node * (height * run)
            by_elevation += node * (rise * width)
    per_radian = 1.0 / math.radians(table.step_deg)
    return gain, by_azimuth * per_radian, by_elevation * per_radian


@inlined
def _weight(node: int, t: float) -> tuple[float, float]:
    """With its derivative."""
    c0, c1, c2, c3 = _CUBIC[node]
    return c0 + t * (c1 + t * (c2 + t * c3)), c1 + t * (2 * c2 + 3 * t * c3)
