"""`fitting/steering.py` for the screen: in one angle, with a place in each lane.

`steer_in_lanes` takes row j of `places`. It writes a row for each sensor of the `Fold` into
`table`: a from `rows[0]` on, and a′ from `rows[1]` on.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.phasors import rough_phasor
from streamdoa.compiler.pinned import method
from streamdoa.compiler.tables import table_of
from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.fitting.domain import Domain
from streamdoa.estimation.snapshot.folding import Fold

# Along the array manifold. Between such close places, a straight line errs by about 10⁻⁴.
STEP = 0.02


class PlaneWaves(NamedTuple):
    positions: AnyArray  # A row for each coordinate.
    moduli: AnyArray
    is_line: bool

    @method
    def steer_in_lanes(self, places: AnyArray, j: int, table: AnyArray, rows: Any) -> None:
        n, place, zero = self.positions.shape[1], lanes.load(places, j, 0), lanes.zeros(places)
        cos, sin, cos_rate, sin_rate = zero, place, zero, zero + 2 * math.pi
        if not self.is_line:
            heading = rough_phasor(place * (0.5 / math.pi))
            cos, sin = lanes.real(heading), lanes.imaginary(heading)
            cos_rate, sin_rate = sin * (-2 * math.pi), cos * (2 * math.pi)
        for sensor in range(n):
            x, y = self.positions[0, sensor], self.positions[1, sensor]
            wave = rough_phasor(cos * x + sin * y) * self.moduli[sensor]
            rate = cos_rate * x + sin_rate * y
            lanes.store(table, rows[0] + sensor, 0, wave)
            lanes.store(table, rows[1] + sensor, 0, lanes.turned(wave * rate))


class TabulatedWaves(NamedTuple):
    """At even places. Each lane moves from the nearest along its tangent."""

    waves: AnyArray  # A row for each sensor, and a column for each place.
    tangents: AnyArray
    low: float
    step: float
    steps: int
    closed: bool

    @method
    def steer_in_lanes(self, places: AnyArray, j: int, table: AnyArray, rows: Any) -> None:
        at = (lanes.load(places, j, 0) - self.low) * (1.0 / self.step)
        if self.closed:
            at -= lanes.nearest_integer(at * (1.0 / self.steps) - 0.5) * self.steps
        nearest = lanes.nearest_integer(at)
        nearest = lanes.where_above(nearest, 0.0, nearest, 0.0)
        nearest = lanes.where_above(nearest, self.steps, self.steps, nearest)
        rest = (at - nearest) * self.step
        for sensor in range(len(self.waves)):
            tangent = lanes.gather(self.tangents, sensor, nearest)
            wave = lanes.gather(self.waves, sensor, nearest) + tangent * rest
            lanes.store(table, rows[0] + sensor, 0, wave)
            lanes.store(table, rows[1] + sensor, 0, tangent)


def screen_steering(domain: Domain, fold: Fold) -> PlaneWaves | TabulatedWaves:
    response, curve = domain.response, domain.space
    if response.pattern is None:
        positions = np.ascontiguousarray(curve.frame @ response.positions[fold.sensors].T, "f4")
        moduli = (fold.scales / math.sqrt(len(response.positions))).astype(np.float32)
        return PlaneWaves(positions, moduli, curve.is_line)
    steps = math.ceil(curve.speeds.max() * (curve.high - curve.low) / STEP) + 1
    places, step = np.linspace(curve.low, curve.high, steps + 1, retstep=True)
    ahead, aside = (unit_vectors(np.degrees(places) + turn, 0) for turn in (0, 90))
    both = response.steering(ahead), response.derivatives(ahead, aside)
    waves, tangents = (table_of(each.T / math.sqrt(each.shape[1]), np.float32) for each in both)
    return TabulatedWaves(waves, tangents, curve.low, float(step), steps, curve.closed)
