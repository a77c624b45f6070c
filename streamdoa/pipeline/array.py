"""From the array's settings to the array. The files that they name have been read by then."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.calibration.file import StoredCalibration
from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import SPEED_OF_LIGHT, SensorArray
from streamdoa.estimation.array.sizes import SMALLEST_APERTURE
from streamdoa.estimation.checks import Floats
from streamdoa.responses.sphere import on_a_sphere
from streamdoa.responses.table import ResponseTable
from streamdoa.settings.declare import flag_of
from streamdoa.settings.estimation import SHAPES, ArraySettings, StoredPositions

# A wavelength that suits an array of any size. A power of 2 scales it exactly.
FINEST_M = 2.0**-10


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


def with_table(settings: ArraySettings, table: ResponseTable) -> ArraySettings:
    """The table gives the shape too, unless the settings have one."""
    settings, speed = replace(settings, response=table), settings.speed or table.speed
    sensors, given = table.responses.shape[2], counted(settings).sensors
    if given not in (None, sensors):
        raise InputError(f"{table} has {sensors} sensors, and the array {given}")
    if has_shape(settings):
        return replace(settings, speed=speed) if is_in_metres(settings) else settings
    name, points = "positions", table.phase_centres if table.positions is None else table.positions
    if np.ptp(points, axis=0).max() < SMALLEST_APERTURE:
        raise InputError(
            f"{table}: its phases do not tell where the sensors are. Check that it holds complex "
            "responses, and give it positions or the array a shape"
        )
    if table.frequency is not None:
        wavelength = (table.speed or speed or SPEED_OF_LIGHT) / table.frequency
        name, points = "positions_m", points * wavelength
    shape: dict[str, Any] = {name: StoredPositions(str(table), tuple(map(tuple, points)), None)}
    return replace(settings, speed=speed, **shape)


def measurements(settings: ArraySettings) -> list[ResponseTable | StoredCalibration]:
    """The table and the calibration, where they know their frequencies."""
    return [
        each
        for each in (settings.response, settings.calibration)
        if isinstance(each, ResponseTable | StoredCalibration) and each.frequencies[0] > 0
    ]


def only_frequency(settings: ArraySettings) -> float | None:
    """That of a table which has just one, for when nothing else tells it. Raises InputError."""
    table = settings.response
    if isinstance(table, ResponseTable) and len(table.frequencies) == 1:
        return table.frequency
    if several := [each for each in measurements(settings) if len(each.frequencies) > 1]:
        raise InputError(f"{several[0]} has several frequencies: say which with --frequency")
    return None


def stream_width(settings: ArraySettings) -> int | None:
    """How many channels the input has, if the settings tell."""
    return settings.sensors if settings.channels is None else settings.stream_channels


def names_of(settings: ArraySettings) -> tuple[str, ...] | None:
    """The sensors', where a file of positions has them."""
    given = settings.positions_m or settings.positions
    return given.names if isinstance(given, StoredPositions) else None


def with_default_sensors(settings: ArraySettings, sensors: int) -> ArraySettings:
    return replace(settings, sensors=settings.sensors or sensors)


def resolved(settings: ArraySettings) -> SensorArray:
    """One in metres is at the wavelength FINEST_M, until `tuned` gives it its own."""
    try:
        array = _shape(settings).mounted(settings.mounting_offset_deg)
        wiring = settings.channel_order, settings.dead_channels, settings.conjugate
        array = _with_its_response(settings, array.wired(*wiring, settings.inverted_channels))
    except ValueError as error:
        raise InputError(str(error)) from None
    if isinstance(settings.calibration, StoredCalibration):
        settings.calibration.check(array)
    return array


def _with_its_response(settings: ArraySettings, array: SensorArray) -> SensorArray:
    if settings.baffle and settings.response:
        raise InputError("--baffle and --response each give the array's response: keep one")
    if settings.baffle:
        if not has_shape(settings):
            raise InputError("--baffle needs the sensors' places: give --radius-m or --positions-m")
        return on_a_sphere(array)
    assert not isinstance(settings.response, Path)
    return settings.response.applied_to(array) if settings.response else array


def tuned(
    settings: ArraySettings, array: SensorArray, frequency: float | None, wideband: bool
) -> SensorArray:
    """The resolved array at this frequency, and calibrated. Raises InputError."""
    array, calibration = _at_frequency(settings, array, frequency), settings.calibration
    assert not isinstance(calibration, Path)
    return calibration.correction.applied_to(array, wideband) if calibration else array


def _at_frequency(
    settings: ArraySettings, array: SensorArray, frequency: float | None
) -> SensorArray:
    if array.positions_m is None:
        return array
    name = next(name for name in SHAPES if getattr(settings, name) is not None)
    if frequency is None:
        raise InputError(
            f"a shape in metres ({flag_of(name)}) needs --frequency; or for sound, --speed"
        )
    size, wavelength = _size(settings, name), (settings.speed or SPEED_OF_LIGHT) / frequency
    aperture = (np.ptp(size, axis=0).max() if size.ndim else size * array.sensors) / wavelength
    if aperture < SMALLEST_APERTURE:
        raise InputError(
            f"the array is only {aperture:.2g} wavelengths across: check --frequency, "
            "and for sound give --speed (343 in air, 1500 in water)"
        )
    try:
        # Whether the sensors are in line, and so which way they face, depends on the wavelength.
        shape = SensorArray.from_positions(array.own_xyz * FINEST_M / wavelength)
        placed = shape.mounted(array.offset_deg).wired(array.channel_order, array.dead_channels)
    except ValueError as error:
        raise InputError(str(error)) from None
    return replace(
        array.at_wavelength(wavelength), facing_deg=placed.facing_deg, frequency=frequency
    )


def usual_frequency(array: SensorArray) -> float:
    """One that a shape in metres suits: its nearest sensors are 0.4 wavelengths apart."""
    assert array.frequency is not None
    gaps = array.whole_response.distances()
    return 0.4 * array.frequency / float(np.median(np.where(gaps > 0, gaps, np.inf).min(axis=1)))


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
    size, is_metric = _size(settings, name) if given else np.asarray(0.5), name.endswith("_m")
    if settings.speed is not None and not is_metric:
        raise InputError(
            "--speed applies to a shape in metres: give --spacing-m, --radius-m or --positions-m"
        )
    if settings.clockwise and not name.startswith("radius"):
        raise InputError("--clockwise applies to a circle: give --radius or --radius-m")
    if settings.rectangle and not name.startswith("spacing"):
        raise InputError(f"--rectangle and {flag_of(name)} each set the array's shape: keep one")
    if settings.upright and not settings.rectangle:
        raise InputError("--upright applies to a rectangle: give --rectangle")
    size = size / FINEST_M if is_metric else size
    if settings.rectangle:
        columns, rows = settings.rectangle
        array = SensorArray.ura(columns, rows, float(size), upright=settings.upright)
    elif name.startswith("spacing"):
        array = SensorArray.ula(settings.sensors, float(size))
    elif name.startswith("radius"):
        array = SensorArray.uca(settings.sensors, float(size), clockwise=settings.clockwise)
    else:
        array = SensorArray.from_positions(size)
    if not is_metric:
        return replace(array, frequency=settings.frequency)
    speed = settings.speed or SPEED_OF_LIGHT
    return SensorArray.from_metres(array.positions * FINEST_M, speed / FINEST_M, speed)
