"""From the array's settings to the array. The files that they name have been read by then."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import SPEED_OF_LIGHT, SensorArray
from streamdoa.estimation.checks import Floats
from streamdoa.settings.declare import flag_of
from streamdoa.settings.estimation import SHAPES, ArraySettings, StoredPositions

# An array smaller than this many wavelengths comes from a wrong unit, frequency or speed.
SMALLEST_APERTURE = 0.01


def has_shape(settings: ArraySettings) -> bool:
    return any(getattr(settings, name) is not None for name in (*SHAPES, "rectangle"))


def is_in_metres(settings: ArraySettings) -> bool:
    return any(getattr(settings, name) is not None for name in SHAPES if name.endswith("_m"))


def counted(settings: ArraySettings) -> ArraySettings:
    """With `sensors` set, wherever the other settings tell their number.

    With `channels`, a `sensors` that differs from their number is that of the whole stream.
    """
    if settings.channels is not None:
        settings = _with_channels_counted(settings, settings.channels)
    counts = {
        name: len(_size(settings, name))
        for name in ("positions", "positions_m")
        if getattr(settings, name) is not None
    }
    if settings.rectangle is not None:
        counts["rectangle"] = math.prod(settings.rectangle)
    for name, count in counts.items():
        if settings.sensors not in (None, count):
            noun = "sensors" if name == "rectangle" else "positions"
            raise InputError(
                f"{flag_of(name)} holds {count} {noun}, "
                f"but {'--channels names' if settings.channels else '--sensors is'} "
                f"{settings.sensors}"
            )
        settings = replace(settings, sensors=count)
    return settings


def _with_channels_counted(settings: ArraySettings, channels: tuple[int, ...]) -> ArraySettings:
    if len(set(channels)) < max(len(channels), 2):
        raise InputError("--channels must name at least two channels, each once")
    whole = settings.sensors if settings.sensors != len(channels) else None
    return replace(
        settings, sensors=len(channels), stream_channels=settings.stream_channels or whole
    )


def stream_width(settings: ArraySettings) -> int | None:
    """How many channels the input has, if the settings tell."""
    return settings.sensors if settings.channels is None else settings.stream_channels


def names_of(settings: ArraySettings) -> tuple[str, ...] | None:
    """The sensors', where a file of positions has them."""
    given = settings.positions_m or settings.positions
    return given.names if isinstance(given, StoredPositions) else None


def with_default_sensors(settings: ArraySettings, sensors: int) -> ArraySettings:
    return replace(settings, sensors=settings.sensors or sensors)


def build_array(settings: ArraySettings) -> SensorArray:
    try:
        array = _shape(settings).mounted(settings.mounting_offset_deg)
        array = array.wired(settings.channel_order, settings.dead_channels, settings.conjugate)
    except ValueError as error:
        raise InputError(str(error)) from None
    if (calibration := settings.calibration) is None:
        return array
    assert not isinstance(calibration, Path)
    return array.calibrated(calibration.gains_for(array))


def array_in_metres(settings: ArraySettings) -> SensorArray:
    """For its `positions_m` and its wiring, at a wavelength of 1 mm, which suits any size."""
    return build_array(replace(settings, frequency=1e3 * (settings.speed or SPEED_OF_LIGHT)))


def usual_frequency(settings: ArraySettings) -> float:
    """One that a shape in metres suits: its nearest sensors are 0.4 wavelengths apart."""
    positions_m = array_in_metres(settings).positions_m
    assert positions_m is not None
    gaps = np.linalg.norm(positions_m[:, None] - positions_m, axis=2)
    nearest_m = float(np.median(np.where(gaps > 0, gaps, np.inf).min(axis=1)))
    return 0.4 * (settings.speed or SPEED_OF_LIGHT) / nearest_m


def _size(settings: ArraySettings, shape: str) -> Floats:
    given = getattr(settings, shape)
    return np.asarray(given.points if isinstance(given, StoredPositions) else given)


def _shape(settings: ArraySettings) -> SensorArray:
    given = [name for name in SHAPES if getattr(settings, name) is not None]
    if len(given) > 1:
        raise InputError(
            f"{' and '.join(map(flag_of, given))} each set the array's shape: keep one"
        )
    if settings.sensors is None:
        raise InputError("the array is not described: give --sensors, or --positions")
    name = given[0] if given else "spacing"
    size, wavelength = _size(settings, name) if given else np.asarray(0.5), _unit(settings, name)
    if settings.clockwise and not name.startswith("radius"):
        raise InputError("--clockwise applies to a circle: give --radius or --radius-m")
    if settings.rectangle and not name.startswith("spacing"):
        raise InputError(f"--rectangle and {flag_of(name)} each set the array's shape: keep one")
    if settings.upright and not settings.rectangle:
        raise InputError("--upright applies to a rectangle: give --rectangle")
    if name.endswith("_m"):
        _require_aperture(
            float(np.ptp(size, axis=0).max() if size.ndim else size * settings.sensors) / wavelength
        )
    if settings.rectangle:
        columns, rows = settings.rectangle
        array = SensorArray.ura(columns, rows, float(size / wavelength), upright=settings.upright)
    elif name.startswith("spacing"):
        array = SensorArray.ula(settings.sensors, float(size / wavelength))
    elif name.startswith("radius"):
        radius = float(size / wavelength)
        array = SensorArray.uca(settings.sensors, radius, clockwise=settings.clockwise)
    else:
        array = SensorArray.from_positions(size / wavelength)
    positions_m = array.xyz * wavelength if name.endswith("_m") else None
    return replace(array, positions_m=positions_m, frequency=settings.frequency)


def _require_aperture(aperture: float) -> None:
    if aperture < SMALLEST_APERTURE:
        raise InputError(
            f"the array is only {aperture:.2g} wavelengths across: check --frequency, "
            "and for sound give --speed (343 in air, 1500 in water)"
        )


def _unit(settings: ArraySettings, shape: str) -> float:
    """A wavelength, in the units that the shape is given in."""
    if not shape.endswith("_m"):
        if settings.speed is not None:
            raise InputError(
                "--speed applies to a shape in metres: give --spacing-m, "
                "--radius-m or --positions-m"
            )
        return 1.0
    if settings.frequency is None:
        raise InputError(
            f"a shape in metres ({flag_of(shape)}) needs --frequency; or for sound, --speed"
        )
    return (settings.speed or SPEED_OF_LIGHT) / settings.frequency
