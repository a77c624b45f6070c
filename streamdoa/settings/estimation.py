"""The settings that decide results: the array, the estimator and the front end."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamdoa.calibration.file import StoredCalibration
from streamdoa.calibration.noise import MeasuredNoise, QuietSamples
from streamdoa.estimation import defaults
from streamdoa.estimation.array.geometry import MAX_SENSORS, MIN_SENSORS
from streamdoa.estimation.array.noise import NoiseSpectrum
from streamdoa.responses.table import ResponseTable
from streamdoa.settings import units, values
from streamdoa.settings.declare import setting
from streamdoa.settings.values import choice, degrees, listed, number, positive, whole
from streamdoa.wire.locations import DEGREES, HEADING, METRES, Location

Points = tuple[tuple[float, ...], ...]
SHAPES = ("spacing", "spacing_m", "radius", "radius_m", "positions", "positions_m")
PLACES = ("location", "location_m", "gpsd")
_channels = listed(whole(0, MAX_SENSORS - 1))
_wavelengths, _metres = positive(units.WAVELENGTHS), positive(units.METRES)
_rate, _share = number(1e-6, 1e13, units.HERTZ), number(0, 1, units.SHARE)


@dataclass(frozen=True)
class StoredPositions:
    """A file's content. `names` are the sensors', where it has them."""

    origin: str
    points: Points
    names: tuple[str, ...] | None

    def __str__(self) -> str:
        return self.origin


Positions = Points | Path | StoredPositions | None


@dataclass(frozen=True)
class SensorSettings:
    TITLE = "Array"
    sensors: int | None = setting(
        None, whole(MIN_SENSORS, MAX_SENSORS), "N", "Values in a snapshot, dead channels included."
    )


@dataclass(frozen=True)
class ShapeSettings(SensorSettings):
    spacing: float | None = setting(
        None,
        _wavelengths,
        "D",
        "A uniform line, this many wavelengths apart. Without any shape: 0.5.",
    )
    spacing_m: float | None = setting(None, _metres, "D", "The same, in metres.")
    radius: float | None = setting(
        None, _wavelengths, "R", "A uniform circle from +x, of this radius in wavelengths."
    )
    radius_m: float | None = setting(None, _metres, "R", "The same, in metres.")
    clockwise: bool = setting(False, values.switch, "", "The circle's sensors count clockwise.")
    rectangle: tuple[int, ...] | None = setting(
        None, values.rectangle, "COLSxROWS", "A uniform rectangle, --spacing apart, row after row."
    )
    upright: bool = setting(False, values.switch, "", "The rectangle stands up, and faces +x.")
    positions: Positions = setting(
        None,
        values.positions,
        "XY",
        "Wavelengths: 'x,y[,z];x,y[,z];…', 'y,y,…' for a line, or a file.",
    )
    positions_m: Positions = setting(None, values.positions_m, "XY", "The same, in metres.")
    frequency: float | None = setting(
        None,
        positive(units.HERTZ),
        "HZ",
        "The signal's frequency, for a shape in metres; by default the frames'.",
    )
    speed: float | None = setting(
        None,
        positive(units.SPEED),
        "M/S",
        "Propagation speed: light's unless given; 343 for sound in air.",
    )


@dataclass(frozen=True)
class PlaceSettings:
    TITLE = "Place"
    heading_deg: float | None = setting(
        None, degrees(360), "DEG", "The compass direction of +x, unless frames state it."
    )
    location: tuple[float, float] | None = setting(
        None, values.lat_lon, "LAT,LON", "Where the array is, in degrees, unless frames state it."
    )
    location_m: tuple[float, float] | None = setting(
        None, values.x_y, "X,Y", "The same, in metres east and north of any origin."
    )

    def place_keys(self) -> dict[str, Any]:
        """As a frame states them."""
        stated = {DEGREES: self.location, METRES: self.location_m, HEADING: self.heading_deg}
        return {key: value for key, value in stated.items() if value is not None}

    @property
    def fixed_location(self) -> Location | None:
        if self.location_m:
            return Location(METRES, self.location_m)
        return Location(DEGREES, self.location) if self.location else None


@dataclass(frozen=True)
class ArraySettings(PlaceSettings, ShapeSettings):
    TITLE = "Mounting and wiring"
    mounting_offset_deg: float = setting(0.0, degrees(360), "DEG", "Added to every bearing.")
    channels: tuple[int, ...] | None = setting(
        None, _channels, "C,C,…", "The input channels that are sensors, from 0; others are ignored."
    )
    stream_channels: int | None = setting(
        None,
        whole(1, MAX_SENSORS),
        "N",
        "With --channels: how many a stream has that does not say.",
    )
    channel_order: tuple[int, ...] | None = setting(
        None, _channels, "C,C,…", "The input channel of each sensor, from 0."
    )
    dead_channels: tuple[int, ...] = setting((), _channels, "C,C,…", "Input channels to ignore.")
    inverted_channels: tuple[int, ...] = setting(
        (), _channels, "C,C,…", "Input channels whose sign is reversed."
    )
    conjugate: bool = setting(False, values.switch, "", "For receivers of the opposite phase sign.")
    response: Path | ResponseTable | None = setting(
        None, values.path, "FILE", "A table of the sensors' responses: .npz, .mat or SOFA."
    )
    baffle: str | None = setting(
        None, choice("sphere"), "sphere", "The sensors lie on a rigid sphere about the origin."
    )
    calibration: Path | StoredCalibration | None = setting(
        None, values.path, "FILE", "From `streamdoa calibrate`."
    )


@dataclass(frozen=True)
class EstimatorSettings:
    """The arguments of `Estimator`, and `range_m` of `WidebandEstimator`."""

    TITLE = "Estimator"
    method: str = setting(
        "refined", choice(*defaults.METHODS), "NAME", "refined, or grid: c-LARS-GIC as published."
    )
    grid_deg: float | tuple[float, ...] | None = setting(
        None, values.grid, "GRID", "Dictionary directions: a step, a list, or START:STOP:STEP."
    )
    sector_deg: tuple[float, float] | None = setting(
        None, listed(degrees(360), 2), "LOW,HIGH", "Look only here."
    )
    elevation_deg: tuple[float, ...] | None = setting(
        None, listed(degrees(90), 2), "LOW,HIGH", "Find elevations too, in this range."
    )
    max_sources: int | None = setting(
        None,
        whole(1, MAX_SENSORS - 1),
        "K",
        "By default half the sensors, up to 16; with --integrate, all but one; wideband, up to 8.",
    )
    gamma: int = setting(2, choice(0, 1, 2), "0|1|2", "grid: the criterion's penalty.")
    residual: str = setting("lasso", choice("lasso", "refit"), "NAME", "grid: lasso or refit.")
    false_alarm: float = setting(
        defaults.FALSE_ALARM,
        number(0, 1, units.SHARE, above=True),
        "P",
        "refined: chance that noise yields a source.",
    )
    model_error: float = setting(
        defaults.MODEL_ERROR, _share, "RMS", "refined: wavefront error; 0 for an ideal array."
    )
    integrate: int = setting(
        1, whole(1, defaults.MAX_INTEGRATE), "N", "refined: snapshots in each joint estimate."
    )
    noise_error: float = setting(
        defaults.NOISE_ERROR,
        _share,
        "SHARE",
        "With --integrate: the share of the noise that sensors may have in common; 0 for none.",
    )
    noise: Path | MeasuredNoise | NoiseSpectrum | QuietSamples | None = setting(
        None, values.path, "FILE", "From `streamdoa noise`; or a covariance; or a quiet recording."
    )
    range_m: tuple[float, float] | None = setting(
        None,
        values.ranges,
        "LOW,HIGH",
        "Wideband: find distances too, within these. HIGH may be inf.",
    )


@dataclass(frozen=True)
class RateSettings:
    TITLE = "Band"
    sample_rate: float | None = setting(
        None, _rate, "HZ", "Snapshots a second. It overrides what the input states."
    )


@dataclass(frozen=True)
class FrontEndSettings(RateSettings):
    bandwidth: float | None = setting(
        None,
        _rate,
        "HZ",
        "Filter to a band this wide, and decimate to about this rate.",
    )
    center_offset: float | tuple[float, ...] | str | None = setting(
        None,
        values.offsets,
        "HZ",
        "The band's centre, from the receiver's; for real samples, from 0 Hz. Several, or auto.",
        alias="centre_offset",
    )
    max_channels: int = setting(4, whole(1, 64), "N", "The most that --center-offset auto follows.")
    band: tuple[float, ...] | None = setting(
        None,
        listed(number(unit=units.HERTZ), 2),
        "LOW,HIGH",
        "Wideband: hear this band, in Hz. Chosen for audio.",
    )
    block: float | None = setting(
        None,
        number(1e-6, 1e6, units.SECONDS),
        "SECONDS",
        "Wideband: one result for each block. 0.5 for audio.",
    )
    remove_dc: bool = setting(False, values.switch, "", "Take each channel's DC offset out.")

    @property
    def lone_offset(self) -> float | None:
        return self.center_offset if isinstance(self.center_offset, float | int) else None

    @property
    def has_many_channels(self) -> bool:
        return isinstance(self.center_offset, tuple | str)
