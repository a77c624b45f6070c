"""Where the sensors are, and how they are wired to the input's channels."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.array.angles import unit_vectors, wrap_degrees
from streamdoa.estimation.checks import Complexes, Floats, Integers

MIN_SENSORS, MAX_SENSORS = 2, 1024
# Further out, double precision no longer holds a phase.
MAX_WAVELENGTHS = 1e12
SPEED_OF_LIGHT = 299_792_458.0
# Sensors within this many wavelengths of one line form a line array.
LINE_TOLERANCE = 1e-4


def plane_waves(positions: Floats, doa_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complexes:
    """Unit-norm responses, shape (sensors, directions), for positions in wavelengths."""
    directions = unit_vectors(np.atleast_1d(np.asarray(doa_deg, np.float64)), elevation_deg)
    turns = positions @ directions.T[: positions.shape[1]]
    waves: Complexes = np.exp(2j * np.pi * turns) / math.sqrt(len(positions))
    return waves


@dataclass(frozen=True, eq=False, repr=False)
class SensorArray:
    """An array of sensors. Build one with `ula`, `uca`, `ura` or `from_positions`.

    Attributes:
        positions: in wavelengths, shape (sensors, 2), or (sensors, 3) if heights were given.
        facing_deg: the broadside of an array that is a line from above; otherwise None.
        channel_order: sensor m arrives on input channel `channel_order[m]`.
        dead_channels: input channels to ignore, whatever they hold.
        conjugate: whether the receiver's phase runs the other way.
        gains: the complex gain of each input channel, which is divided out.
        positions_m: x, y and z in metres, if the array was given so.
    """

    positions: Floats
    facing_deg: float | None
    channel_order: tuple[int, ...]
    dead_channels: tuple[int, ...] = ()
    conjugate: bool = False
    gains: Complexes | None = None
    positions_m: Floats | None = None

    @classmethod
    def ula(cls, sensors: int, spacing: float = 0.5) -> Self:
        """A uniform line along +y; `spacing` is in wavelengths."""
        count = checks.whole_number("sensors", sensors, MIN_SENSORS, MAX_SENSORS)
        return cls.from_positions(np.arange(count) * checks.positive_number("spacing", spacing))

    @classmethod
    def uca(cls, sensors: int, radius: float, *, clockwise: bool = False) -> Self:
        """A uniform circle with sensor 0 on +x; `radius` is in wavelengths."""
        count = checks.whole_number("sensors", sensors, MIN_SENSORS, MAX_SENSORS)
        angle = (-2 if clockwise else 2) * np.pi * np.arange(count) / count
        unit = np.column_stack([np.cos(angle), np.sin(angle)])
        return cls.from_positions(checks.positive_number("radius", radius) * unit)

    @classmethod
    def ura(cls, columns: int, rows: int, spacing: float = 0.5, *, upright: bool = False) -> Self:
        """A uniform rectangle, row after row. Each row is a `ula`, and the next lies towards +x,
        or above it if `upright`: the array then faces +x.
        """
        shape = [
            checks.whole_number(name, count, 2, MAX_SENSORS // 2)
            for name, count in (("rows", rows), ("columns", columns))
        ]
        row, y = np.indices(shape).reshape(2, -1) * checks.positive_number("spacing", spacing)
        return cls.from_positions(np.column_stack([0 * y, y, row] if upright else [row, y]))

    @classmethod
    def from_positions(cls, xy: ArrayLike) -> Self:
        """Any (x, y) or (x, y, z) positions in wavelengths.

        Lone numbers are places on the y axis.
        """
        positions = checks.finite_reals("positions", xy)
        if positions.ndim == 1:
            positions = np.column_stack([np.zeros(len(positions)), positions])
        if positions.ndim != 2 or positions.shape[1] not in (2, 3):
            raise ValueError(
                f"positions must have shape (sensors, 2) or (sensors, 3), not {positions.shape}"
            )
        checks.whole_number("the number of sensors", len(positions), MIN_SENSORS, MAX_SENSORS)
        if np.abs(positions).max() > MAX_WAVELENGTHS:
            raise ValueError(
                f"positions must be within {MAX_WAVELENGTHS:g} wavelengths of the origin"
            )
        positions.flags.writeable = False
        return cls(positions, _broadside(positions), tuple(range(len(positions))))

    @classmethod
    def from_metres(cls, xy: ArrayLike, frequency: float, speed: float = SPEED_OF_LIGHT) -> Self:
        """Positions in metres, for waves of `frequency` Hz that travel at `speed` m/s."""
        hertz = checks.positive_number("frequency", frequency)
        wavelength = checks.positive_number("speed", speed) / hertz
        array = cls.from_positions(checks.finite_reals("positions", xy) / wavelength)
        return replace(array, positions_m=array.xyz * wavelength)

    def at_wavelength(self, metres: float) -> Self:
        """The same sensors and wiring at another wavelength, for an array given in metres."""
        if self.positions_m is None:
            raise ValueError("the array was not given in metres, so it has only one wavelength")
        scaled = self.positions_m / checks.positive_number("the wavelength", metres)
        return replace(
            self, positions=self.from_positions(scaled[:, : self.positions.shape[1]]).positions
        )

    def mounted(self, offset_deg: float) -> Self:
        """The array turned counter-clockwise, so that every bearing grows by `offset_deg`."""
        offset = checks.finite_number("the mounting offset", offset_deg)
        cos, sin = math.cos(math.radians(offset)), math.sin(math.radians(offset))
        facing = None if self.facing_deg is None else float(wrap_degrees(self.facing_deg + offset))
        turn, axes = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]), self.positions.shape[1]
        metres = None if self.positions_m is None else self.positions_m @ turn
        turned = self.positions @ turn[:axes, :axes]
        return replace(self, positions=turned, facing_deg=facing, positions_m=metres)

    def wired(
        self,
        channel_order: Iterable[int] | None = None,
        dead_channels: Iterable[int] = (),
        conjugate: bool = False,
    ) -> Self:
        """The array as a receiver delivers it. Channels count from 0."""
        last = self.sensors - 1
        given = range(self.sensors) if channel_order is None else channel_order
        order = tuple(checks.whole_number("a channel in channel_order", c, 0, last) for c in given)
        if sorted(order) != list(range(self.sensors)):
            raise ValueError(f"channel_order must name each channel from 0 to {last} once")
        dead = {checks.whole_number("a dead channel", c, 0, last) for c in dead_channels}
        if self.sensors - len(dead) < MIN_SENSORS:
            raise ValueError(f"dead_channels must leave at least {MIN_SENSORS} sensors")
        wired = replace(
            self, channel_order=order, dead_channels=tuple(sorted(dead)), conjugate=bool(conjugate)
        )
        # The sensors that remain of a planar array can lie on one line.
        facing = _broadside(wired.live_positions)
        return wired if self.facing_deg is not None else replace(wired, facing_deg=facing)

    def calibrated(self, gains: ArrayLike) -> Self:
        """The array with a complex gain for each input channel."""
        values = checks.finite_complexes("gains", gains)
        if values.shape != (self.sensors,) or (values == 0).any():
            raise ValueError(f"gains must be {self.sensors} non-zero numbers, one for each channel")
        return replace(self, gains=values)

    @property
    def sensors(self) -> int:
        """The number of values in a snapshot, dead channels included."""
        return len(self.positions)

    @property
    def xyz(self) -> Floats:
        """`positions` with all three coordinates."""
        return np.pad(self.positions, ((0, 0), (0, 3 - self.positions.shape[1])))

    @property
    def live_channels(self) -> Integers:
        """The input channel of each working sensor."""
        return np.array([c for c in self.channel_order if c not in self.dead_channels], np.int64)

    @property
    def live_positions(self) -> Floats:
        return self.positions[~np.isin(self.channel_order, self.dead_channels)]

    @property
    def aperture(self) -> float:
        """The greatest distance between two sensors, in wavelengths."""
        return greatest_distance(self.positions)

    def __repr__(self) -> str:
        parts = [f"{self.sensors} sensors, {self.aperture:.3g} wavelengths across"]
        parts += [] if self.facing_deg is None else [f"in a line facing {self.facing_deg:g}°"]
        parts += ["reordered"] * (self.channel_order != tuple(range(self.sensors)))
        parts += [f"dead channels {list(self.dead_channels)}"] * bool(self.dead_channels)
        parts += ["conjugate"] * self.conjugate + ["calibrated"] * (self.gains is not None)
        return f"<SensorArray: {', '.join(parts)}>"

    def steering(self, doa_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complexes:
        """The ideal array's unit-norm responses, shape (sensors, directions), in sensor order."""
        elevations = checks.finite_reals("elevation_deg", elevation_deg)
        return plane_waves(self.positions, checks.finite_reals("doa_deg", doa_deg), elevations)


def greatest_distance(positions: Floats) -> float:
    centred = positions - positions.mean(axis=0)
    squares = np.sum(centred**2, axis=1)
    return math.sqrt((squares[:, None] + squares - 2 * centred @ centred.T).max())


def _broadside(positions: Floats) -> float | None:
    """The normal in (-90°, 90°] of sensors on one line, or None."""
    centred = positions[:, :2] - positions[:, :2].mean(axis=0)
    if np.abs(centred).max() < LINE_TOLERANCE:
        if np.ptp(positions, axis=0).max() >= LINE_TOLERANCE:
            raise ValueError(
                "sensors on a vertical line see no azimuth: give their heights as places along a "
                "line, and read each bearing as an elevation"
            )
        raise ValueError("positions are all the same point, so the array has no aperture")
    normal = np.linalg.svd(centred, full_matrices=False)[2][1]
    if np.abs(centred @ normal).max() > LINE_TOLERANCE:
        return None
    return 90 - (90 - round(math.degrees(math.atan2(normal[1], normal[0])), 9)) % 180
