"""Where the sensors are, and how they are wired to the input's channels."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.array import sizes
from streamdoa.estimation.array.angles import turn_about_z, unit_vectors, wrap_degrees
from streamdoa.estimation.array.response import Pattern, Response
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.phrases import listed

MIN_SENSORS, MAX_SENSORS = 2, 1024
# Further out, double precision no longer holds a phase.
MAX_WAVELENGTHS = 1e12
SPEED_OF_LIGHT = 299_792_458.0
_LIGHT = sizes.Unsaid(SPEED_OF_LIGHT)
# Sensors within this many wavelengths of one line form a line array.
LINE_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class SensorArray:
    """Where the sensors are, and how they are wired to the input's channels.

    Build one with `ula`, `uca`, `ura`, `from_positions` or `from_metres`. An array never changes,
    so each method that adds to its description returns a new array.

    Attributes:
        positions: In wavelengths, of shape (sensors, 2), or (sensors, 3) if heights were given.
        positions_m: In metres, of shape (sensors, 3). It is None for an array given in wavelengths.
        frequency: The frequency in Hz at which `positions` hold, if it is known.
        facing_deg: The broadside direction if the array is a line from above, and otherwise None.
        channel_order, dead_channels, conjugate, inverted_channels: As given to `wired`.
        gains: As given to `calibrated`.
        offset_deg: How far `mounted` has turned the array.
        pattern, known_sector_deg, known_elevation_deg: As given to `with_pattern`.
        bearing_errors_deg: The standard deviation that a calibration leaves, at evenly spaced
            azimuths from 0°. These azimuths and the known sector do not turn with `mounted`.
    """

    positions: Floats
    facing_deg: float | None
    channel_order: tuple[int, ...]
    dead_channels: tuple[int, ...] = ()
    conjugate: bool = False
    gains: Complexes | None = None
    positions_m: Floats | None = None
    frequency: float | None = None
    offset_deg: float = 0.0
    pattern: Pattern | None = None
    inverted_channels: tuple[int, ...] = ()
    known_sector_deg: tuple[float, float] | None = None
    known_elevation_deg: tuple[float, float] | None = None
    bearing_errors_deg: Floats | None = None

    def __post_init__(self) -> None:
        for name in ("positions", "gains", "positions_m", "bearing_errors_deg"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, _read_only(np.array(values)))

    @classmethod
    def ula(
        cls,
        sensors: int,
        spacing: float = sizes.HALF_WAVELENGTH,
        *,
        spacing_m: float | None = None,
        frequency: float | None = None,
        speed: float = _LIGHT,
    ) -> Self:
        """Build a uniform line of `sensors` along +y, so that 0° is broadside.

        Give the distance between neighbours as `spacing` in wavelengths, or as `spacing_m` in
        metres. A size in metres needs the waves' `frequency` in Hz. Their `speed`, in m/s, is that
        of light by default: give 343 for sound in air, or 1500 in water.
        """
        count = checks.whole_number("sensors", sensors, MIN_SENSORS, MAX_SENSORS)
        step = sizes.checked_size("spacing", spacing, spacing_m, frequency, speed)
        return cls._of_shape(np.arange(count) * step, frequency, speed)

    @classmethod
    def uca(
        cls,
        sensors: int,
        radius: float = sizes.NO_RADIUS,
        *,
        clockwise: bool = False,
        radius_m: float | None = None,
        frequency: float | None = None,
        speed: float = _LIGHT,
    ) -> Self:
        """Build a uniform circle of `sensors`, with sensor 0 on +x.

        Give either `radius` in wavelengths, or `radius_m` in metres with `frequency` and `speed` as
        for `ula`. The sensors are numbered counter-clockwise, unless `clockwise` is set.
        """
        count = checks.whole_number("sensors", sensors, MIN_SENSORS, MAX_SENSORS)
        size = sizes.checked_size("radius", radius, radius_m, frequency, speed)
        angle = (-2 if clockwise else 2) * np.pi * np.arange(count) / count
        unit = np.column_stack([np.cos(angle), np.sin(angle)])
        return cls._of_shape(size * unit, frequency, speed)

    @classmethod
    def ura(
        cls,
        columns: int,
        rows: int,
        spacing: float = sizes.HALF_WAVELENGTH,
        *,
        upright: bool = False,
        spacing_m: float | None = None,
        frequency: float | None = None,
        speed: float = _LIGHT,
    ) -> Self:
        """Build a uniform rectangle of `columns` by `rows` sensors, numbered row after row.

        Each row is a line along +y, and the next row lies towards +x. With `upright`, the next row
        lies above, and the array faces +x. `spacing`, `spacing_m`, `frequency` and `speed` are as
        for `ula`.
        """
        shape = [
            checks.whole_number(name, count, 2, MAX_SENSORS // 2)
            for name, count in (("rows", rows), ("columns", columns))
        ]
        step = sizes.checked_size("spacing", spacing, spacing_m, frequency, speed)
        row, y = np.indices(shape).reshape(2, -1) * step
        points = np.column_stack([0 * y, y, row] if upright else [row, y])
        return cls._of_shape(points, frequency, speed)

    @classmethod
    def _of_shape(cls, points: AnyArray, frequency: float | None, speed: float) -> Self:
        if frequency is None:
            return cls.from_positions(points)
        sizes.require_aperture(float(np.ptp(points, axis=0).max()), frequency, speed)
        return cls.from_metres(points, frequency, speed)

    @classmethod
    def from_positions(cls, xy: ArrayLike) -> Self:
        """Build an array of 2 to 1,024 sensors at any positions, in wavelengths.

        `xy` has a row of (x, y) or (x, y, z) for each sensor. A flat list gives places along the y
        axis.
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
        return cls(positions, _broadside(positions), tuple(range(len(positions))))

    @classmethod
    def from_metres(cls, xy: ArrayLike, frequency: float, speed: float = SPEED_OF_LIGHT) -> Self:
        """Build an array from positions `xy` in metres, laid out as for `from_positions`.

        The waves have this `frequency` in Hz, and travel at `speed` in m/s.
        """
        hertz = checks.positive_number("frequency", frequency)
        wavelength = checks.positive_number("speed", speed) / hertz
        array = cls.from_positions(checks.finite_reals("positions", xy) / wavelength)
        return replace(array, positions_m=array.xyz * wavelength, frequency=hertz)

    def at_wavelength(self, metres: float) -> Self:
        """Return the same array for a wavelength of `metres`. It must have been given in metres."""
        if self.positions_m is None:
            raise ValueError("the array was not given in metres, so it has only one wavelength")
        scaled = self.positions_m / checks.positive_number("the wavelength", metres)
        positions = self.from_positions(scaled[:, : self.positions.shape[1]]).positions
        rise = float(np.abs(positions).max() / np.abs(self.positions).max())
        frequency = self.frequency and self.frequency * rise
        return replace(self, positions=positions, frequency=frequency)

    def mounted(self, offset_deg: float) -> Self:
        """Return the array turned counter-clockwise, so that every angle grows by `offset_deg`."""
        offset = checks.finite_number("the mounting offset", offset_deg)
        turn, axes = turn_about_z(offset), self.positions.shape[1]
        facing = None if self.facing_deg is None else float(wrap_degrees(self.facing_deg + offset))
        metres = None if self.positions_m is None else self.positions_m @ turn
        turned = replace(self, positions=self.positions @ turn[:axes, :axes], positions_m=metres)
        return replace(turned, facing_deg=facing, offset_deg=self.offset_deg + offset)

    def wired(
        self,
        channel_order: Iterable[int] | None = None,
        dead_channels: Iterable[int] = (),
        conjugate: bool = False,
        inverted_channels: Iterable[int] = (),
    ) -> Self:
        """Return the array as a receiver delivers it. Channels count from 0.

        Args:
            channel_order: Sensor m arrives on input channel `channel_order[m]`.
            dead_channels: The input channels to ignore, whatever they hold.
            conjugate: True if the receiver's phase runs the other way, as when I and Q are swapped.
            inverted_channels: The input channels whose sign is reversed.
        """
        last = self.sensors - 1
        given = range(self.sensors) if channel_order is None else channel_order
        order = tuple(checks.whole_number("a channel in channel_order", c, 0, last) for c in given)
        if sorted(order) != list(range(self.sensors)):
            raise ValueError(f"channel_order must name each channel from 0 to {last} once")
        dead = {checks.whole_number("a dead channel", c, 0, last) for c in dead_channels}
        if self.sensors - len(dead) < MIN_SENSORS:
            raise ValueError(f"dead_channels must leave at least {MIN_SENSORS} sensors")
        signs = {checks.whole_number("an inverted channel", c, 0, last) for c in inverted_channels}
        wired = replace(
            self,
            channel_order=order,
            dead_channels=tuple(sorted(dead)),
            conjugate=bool(conjugate),
            inverted_channels=tuple(sorted(signs)),
        )
        # The sensors that remain of a planar array can lie on one line.
        facing = _broadside(wired.live_positions)
        return wired if self.facing_deg is not None else replace(wired, facing_deg=facing)

    def calibrated(self, gains: ArrayLike) -> Self:
        """Return the array with complex `gains`, one for each input channel, to be divided out."""
        values = checks.finite_complexes("gains", gains)
        if values.shape != (self.sensors,) or (values == 0).any():
            raise ValueError(f"gains must be {self.sensors} non-zero numbers, one for each channel")
        return replace(self, gains=values)

    def with_pattern(
        self,
        pattern: Pattern,
        sector_deg: ArrayLike | None = None,
        elevation_deg: ArrayLike | None = None,
    ) -> Self:
        """Return the array with a response of its own, for sensors that are not ideal points.

        Args:
            pattern: A function `pattern(directions, frequencies)` that returns the complex gain by
                which each sensor's plane wave is multiplied. Directions are unit vectors of shape
                (directions, 3), and do not turn with `mounted`. Frequencies are in Hz, or NaN if
                unknown. The gains have the shape (frequencies, directions, sensors), or
                (directions, sensors) if they are the same at every frequency.
            sector_deg, elevation_deg: The (low, high) in which the pattern is known. Estimators
                search nothing else.
        """
        if not callable(pattern):
            raise ValueError(f"pattern must be a function, not {type(pattern).__name__}")
        known = _range("sector_deg", sector_deg), _range("elevation_deg", elevation_deg)
        return replace(
            self, pattern=pattern, known_sector_deg=known[0], known_elevation_deg=known[1]
        )

    @property
    def sensors(self) -> int:
        """The number of sensors, including those on dead channels."""
        return len(self.positions)

    @property
    def xyz(self) -> Floats:
        """The positions in wavelengths, always of shape (sensors, 3)."""
        return np.pad(self.positions, ((0, 0), (0, 3 - self.positions.shape[1])))

    @property
    def own_xyz(self) -> Floats:
        """Internal: `xyz` as it was before the array was `mounted`."""
        return self.xyz @ turn_about_z(-self.offset_deg)

    @cached_property
    def live_channels(self) -> Integers:
        """The input channel of each working sensor."""
        return _read_only(np.array(self.channel_order, np.int64)[self._is_live])

    @cached_property
    def live_sensors(self) -> Integers:
        """Internal: the place of each working sensor among all."""
        return _read_only(np.flatnonzero(self._is_live))

    @cached_property
    def channel_gains(self) -> AnyArray | None:
        """Internal: `gains` with the signs of `inverted_channels`, or None if there are neither."""
        if not self.inverted_channels:
            return self.gains
        signs = np.ones(self.sensors, np.float32)
        signs[list(self.inverted_channels)] = -1
        return signs if self.gains is None else signs * self.gains

    @property
    def live_positions(self) -> Floats:
        """The rows of `positions` that belong to working sensors."""
        return np.asarray(self.positions[self._is_live])

    @cached_property
    def response(self) -> Response:
        """Internal: that of the working sensors, about their centre. The estimators ask this."""
        return self._response(self._is_live, self.xyz[self._is_live].mean(axis=0))

    @cached_property
    def whole_response(self) -> Response:
        """Internal: the response of all the sensors, about the origin."""
        return self._response(np.ones(self.sensors, bool), np.zeros(3))

    @property
    def is_known_only_level(self) -> bool:
        """Internal: whether its pattern is one of azimuths alone."""
        return self.known_elevation_deg == (0, 0)

    @property
    def aperture(self) -> float:
        """The greatest distance between two sensors, in wavelengths."""
        return greatest_distance(self.positions)

    @property
    def crossing_s(self) -> float:
        """Internal: the longest time a wave takes across the working sensors. Needs `frequency`."""
        return (
            float(np.linalg.norm(np.ptp(self.response.positions, axis=0))) / self.response.frequency
        )

    def __repr__(self) -> str:
        parts = [f"{self.sensors} sensors, {self.aperture:.3g} wavelengths across"]
        if self.positions_m is not None and self.frequency:
            hertz = float(f"{self.frequency:.6g}")
            parts[0] += f" ({greatest_distance(self.positions_m):.3g} m at {hertz:,.12g} Hz)"
        if self.facing_deg is not None:
            shape = "upright," if np.ptp(self.xyz[:, 2]) >= LINE_TOLERANCE else "in a line"
            parts.append(f"{shape} facing {self.facing_deg:g}°")
        parts += ["reordered"] * (self.channel_order != tuple(range(self.sensors)))
        parts += [f"dead channels {listed(self.dead_channels)}"] * bool(self.dead_channels)
        parts += [f"inverted {listed(self.inverted_channels)}"] * bool(self.inverted_channels)
        parts += ["conjugate"] * self.conjugate + ["calibrated"] * (self.gains is not None)
        parts += ["with a pattern"] * (self.pattern is not None)
        return f"<SensorArray: {', '.join(parts)}>"

    def steering(self, doa_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complexes:
        """Return steering vectors of unit norm, as a matrix of shape (sensors, directions).

        `doa_deg` is one azimuth or a list, and `elevation_deg` is one for all or one for each. The
        rows are in the sensors' order, without the wiring and the gains.
        """
        azimuths = np.atleast_1d(checks.finite_reals("doa_deg", doa_deg))
        elevations = checks.finite_reals("elevation_deg", elevation_deg)
        return self.whole_response.dictionary(unit_vectors(azimuths, elevations))

    @cached_property
    def widens(self) -> bool:
        """Internal: whether `widening.py` can change anything."""
        return self.known_sector_deg is not None or self.bearing_errors_deg is not None

    def as_ideal(self, samples: AnyArray) -> AnyArray:
        """Internal: rows of input channels as `response` has them, in order and without gains."""
        live = samples if self._is_in_order else samples[:, self.live_channels]
        if self._inverse_gains is not None:
            with np.errstate(invalid="ignore", over="ignore"):  # The estimators report these.
                live = live * self._inverse_gains
        return live.conj() if self.conjugate else live

    def as_delivered(self, ideal: AnyArray) -> AnyArray:
        """Internal: rows of all sensors as a receiver delivers them. Real ones take only signs."""
        samples = (ideal.conj() if self.conjugate else ideal)[:, np.argsort(self.channel_order)]
        gains = (replace(self, gains=None) if np.isrealobj(samples) else self).channel_gains
        return samples if gains is None else samples * gains

    @cached_property
    def _is_in_order(self) -> bool:
        return not self.dead_channels and self.channel_order == tuple(range(self.sensors))

    @cached_property
    def _inverse_gains(self) -> AnyArray | None:
        """As a row, by which NumPy multiplies one snapshot quickly."""
        gains = self.channel_gains
        return None if gains is None else 1 / gains[None, self.live_channels]

    @property
    def _is_live(self) -> AnyArray:
        return ~np.isin(self.channel_order, self.dead_channels)

    def _response(self, is_used: AnyArray, origin: Floats) -> Response:
        positions, back = _read_only(self.xyz[is_used] - origin), turn_about_z(-self.offset_deg)
        return Response(positions, self.pattern, self.frequency or math.nan, back, is_used)


def _range(name: str, ends: ArrayLike | None) -> tuple[float, float] | None:
    if ends is None:
        return None
    if (pair := checks.finite_reals(name, ends)).shape != (2,) or not pair[0] <= pair[1]:
        raise ValueError(f"{name} must be (low, high), not {ends!r}")
    return float(pair[0]), float(pair[1])


def _read_only(values: AnyArray) -> AnyArray:
    values.flags.writeable = False
    return values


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
