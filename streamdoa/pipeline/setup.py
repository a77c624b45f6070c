"""From settings to an array and an estimator."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamdoa.calibration.file import read_gains
from streamdoa.calibration.noise import read_noise
from streamdoa.errors import InputError
from streamdoa.estimation.geometry import SPEED_OF_LIGHT, SensorArray
from streamdoa.inputs.positions import read_positions
from streamdoa.settings.declare import flag_of
from streamdoa.settings.estimation import SHAPES, ArraySettings, EstimatorSettings, FrontEndSettings

if TYPE_CHECKING:
    from streamdoa.estimation.estimator import Estimator

# An array smaller than this many wavelengths comes from a wrong unit, frequency or speed.
SMALLEST_APERTURE = 0.01
NARROWBAND_ONLY = ("method", "grid_deg", "integrate")


@dataclass(frozen=True)
class Setup:
    """Everything that decides results.

    `is_tuned_by_data` if a file gave the array its frequency. `covariance_rows` if the input is no
    snapshots: each run of so many rows has the covariance of `integrate` of them.
    """

    array: ArraySettings
    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    front_end: FrontEndSettings = field(default_factory=FrontEndSettings)
    is_tuned_by_data: bool = False
    covariance_rows: int = 0

    def __post_init__(self) -> None:
        if self.front_end.center_offset is not None and self.front_end.bandwidth is None:
            raise InputError("--center-offset needs --bandwidth")
        if self.asks_for_wideband and (given := self._narrowband_settings()):
            raise InputError(
                f"{flag_of(given[0])} is for one frequency, and --band and --block are for "
                "wideband: keep one kind"
            )

    @property
    def is_in_metres(self) -> bool:
        return any(getattr(self.array, name) is not None for name in SHAPES if name.endswith("_m"))

    @property
    def follows_frequency(self) -> bool:
        return self.is_in_metres and (self.array.frequency is None or self.is_tuned_by_data)

    @property
    def asks_for_wideband(self) -> bool:
        return self.front_end.band is not None or self.front_end.block is not None

    @property
    def is_wideband(self) -> bool:
        """Asked for, or else the only sense in a shape in metres with a speed and no frequency."""
        lacks_frequency = self.array.speed is not None and self.array.frequency is None
        return self.asks_for_wideband or (lacks_frequency and not self._narrowband_settings())

    @property
    def takes_real_samples(self) -> bool:
        return self.front_end.bandwidth is not None or self.is_wideband

    def _narrowband_settings(self) -> list[str]:
        usual = EstimatorSettings()
        given = [n for n in NARROWBAND_ONLY if getattr(self.estimator, n) != getattr(usual, n)]
        return given + ["bandwidth"] * (self.front_end.bandwidth is not None)

    def new_estimator(self, array: SensorArray | None = None) -> "Estimator":
        array = array or build_array(self.array)
        noise = self.estimator.noise
        noise = read_noise(noise) if isinstance(noise, Path) else noise
        from streamdoa.estimation.estimator import Estimator  # Loads Numba.

        arguments: dict[str, Any] = vars(self.estimator) | {
            "noise": getattr(noise, "covariance", None)
        }
        try:
            return Estimator(array, **arguments)
        except ValueError as error:
            raise InputError(str(error)) from None

    def with_absolute_paths(self) -> "Setup":
        def absolute(group: Any) -> Any:
            paths = {k: v.absolute() for k, v in vars(group).items() if isinstance(v, Path)}
            return replace(group, **paths)

        return replace(self, array=absolute(self.array), estimator=absolute(self.estimator))


def has_shape(settings: ArraySettings) -> bool:
    return any(getattr(settings, name) is not None for name in SHAPES)


def with_positions_read(settings: ArraySettings) -> ArraySettings:
    """With any file of positions replaced by its content, and `sensors` set to their number.

    With `channels`, a `sensors` that differs from their number is that of the whole stream.
    """
    if settings.channels is not None:
        settings = _with_channels_counted(settings, settings.channels)
    if settings.rectangle is not None:
        columns, rows = settings.rectangle
        if settings.sensors not in (None, columns * rows):
            raise InputError(
                f"--rectangle holds {columns * rows} sensors, but --sensors is {settings.sensors}"
            )
        settings = replace(settings, sensors=columns * rows)
    for name in ("positions", "positions_m"):
        given = getattr(settings, name)
        if given is None:
            continue
        in_metres = name.endswith("_m")
        positions = read_positions(given, in_metres).points if isinstance(given, Path) else given
        if settings.sensors not in (None, len(positions)):
            raise InputError(
                f"{flag_of(name)} holds {len(positions)} positions, "
                f"but {'--channels names' if settings.channels else '--sensors is'} "
                f"{settings.sensors}"
            )
        changes: dict[str, Any] = {name: positions, "sensors": len(positions)}
        settings = replace(settings, **changes)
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
    settings = with_positions_read(settings)
    return settings.sensors if settings.channels is None else settings.stream_channels


def with_default_sensors(settings: ArraySettings, sensors: int) -> ArraySettings:
    settings = with_positions_read(settings)
    return replace(settings, sensors=settings.sensors or sensors)


def build_array(settings: ArraySettings) -> SensorArray:
    settings = with_positions_read(settings)
    try:
        array = _shape(settings).mounted(settings.mounting_offset_deg)
        array = array.wired(settings.channel_order, settings.dead_channels, settings.conjugate)
    except ValueError as error:
        raise InputError(str(error)) from None
    if settings.calibration is None:
        return array
    return array.calibrated(read_gains(settings.calibration, array))


def array_of_usual_size(settings: ArraySettings) -> SensorArray:
    """A shape in metres whose frequency is not yet known, with its sensors close enough for any."""
    speed = settings.speed or SPEED_OF_LIGHT
    array = build_array(replace(settings, frequency=1e3 * speed))
    assert array.positions_m is not None
    gaps = np.linalg.norm(array.positions_m[:, None] - array.positions_m, axis=2)
    return array.at_wavelength(2.5 * float(np.median(np.where(gaps > 0, gaps, np.inf).min(axis=1))))


def _shape(settings: ArraySettings) -> SensorArray:
    given = [name for name in SHAPES if getattr(settings, name) is not None]
    if len(given) > 1:
        raise InputError(
            f"{' and '.join(map(flag_of, given))} each set the array's shape: keep one"
        )
    if settings.sensors is None:
        raise InputError("the array is not described: give --sensors, or --positions")
    name = given[0] if given else "spacing"
    size, wavelength = np.asarray(getattr(settings, name) if given else 0.5), _unit(settings, name)
    if settings.clockwise and not name.startswith("radius"):
        raise InputError("--clockwise applies to a circle: give --radius or --radius-m")
    if settings.rectangle and not name.startswith("spacing"):
        raise InputError(f"--rectangle and {flag_of(name)} each set the array's shape: keep one")
    if settings.upright and not settings.rectangle:
        raise InputError("--upright applies to a rectangle: give --rectangle")
    if name.endswith("_m"):
        require_aperture(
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
    return replace(array, positions_m=array.xyz * wavelength) if name.endswith("_m") else array


def require_aperture(aperture: float) -> None:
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
