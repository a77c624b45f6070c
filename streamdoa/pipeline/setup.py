"""The settings that decide results, together."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.noise import NoiseSpectrum
from streamdoa.pipeline.array import is_in_metres, resolved, tuned
from streamdoa.settings.declare import flag_of
from streamdoa.settings.estimation import ArraySettings, EstimatorSettings, FrontEndSettings

if TYPE_CHECKING:
    from streamdoa.estimation.estimator import Estimator

NARROWBAND_ONLY = ("method", "grid_deg", "integrate")


@dataclass(frozen=True)
class Setup:
    """Everything that decides results.

    `is_tuned_by_data` if the data gave the array its frequency. `covariance_rows` if the input is
    no snapshots: each run of so many rows has the covariance of `integrate` of them.
    """

    array: ArraySettings
    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    front_end: FrontEndSettings = field(default_factory=FrontEndSettings)
    is_tuned_by_data: bool = False
    covariance_rows: int = 0

    def __post_init__(self) -> None:
        if self.front_end.center_offset is not None and self.front_end.bandwidth is None:
            raise InputError("--center-offset needs --bandwidth")
        if self.asks_for_wideband and (given := self.narrowband_settings()):
            raise InputError(
                f"{flag_of(given[0])} is for one frequency, and --band and --block are for "
                "wideband: keep one kind"
            )

    @cached_property
    def resolved(self) -> SensorArray:
        """The one array that these settings describe. Raises InputError."""
        return resolved(self.array)

    def array_at(self, frequency: float | None = None, wideband: bool = False) -> SensorArray:
        """By default at the settings' own frequency. Raises InputError."""
        return tuned(self.array, self.resolved, frequency or self.array.frequency, wideband)

    @property
    def is_in_metres(self) -> bool:
        return is_in_metres(self.array)

    @property
    def pinned_frequency(self) -> float | None:
        return None if self.is_tuned_by_data else self.array.frequency

    @property
    def follows_frequency(self) -> bool:
        return self.is_in_metres and self.pinned_frequency is None

    @property
    def asks_for_wideband(self) -> bool:
        return self.front_end.band is not None or self.front_end.block is not None

    @property
    def is_wideband(self) -> bool:
        """Asked for, or else the only sense in a shape in metres with a speed and no frequency."""
        lacks_frequency = self.array.speed is not None and self.array.frequency is None
        return self.asks_for_wideband or (lacks_frequency and not self.narrowband_settings())

    @property
    def takes_real_samples(self) -> bool:
        return self.front_end.bandwidth is not None or self.is_wideband

    def narrowband_settings(self) -> list[str]:
        usual = EstimatorSettings()
        given = [n for n in NARROWBAND_ONLY if getattr(self.estimator, n) != getattr(usual, n)]
        return given + ["bandwidth"] * (self.front_end.bandwidth is not None)

    def new_estimator(self, array: SensorArray | None = None) -> "Estimator":
        array = array or self.array_at()
        from streamdoa.estimation.estimator import Estimator  # Loads Numba.

        if isinstance(noise := self.estimator.noise, NoiseSpectrum):
            raise InputError(f"{noise} is wideband noise: measure it with these settings")
        arguments: dict[str, Any] = vars(self.estimator) | {
            "noise": getattr(noise, "covariance", None)
        }
        if arguments.pop("range_m") is not None:
            raise InputError(
                "--range-m is for wideband, and these data are taken at one frequency: leave it "
                "out, or give a shape in metres with --speed or --band"
            )
        try:
            return Estimator(array, **arguments)
        except ValueError as error:
            raise InputError(str(error)) from None
