"""From settings to the wideband estimator for one kind of stream."""

from typing import TYPE_CHECKING, Any, NamedTuple

from streamdoa.calibration.file import StoredCalibration
from streamdoa.calibration.noise import MeasuredNoise, QuietSamples
from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import SPEED_OF_LIGHT, SensorArray
from streamdoa.estimation.directions.size_limits import check_aperture
from streamdoa.estimation.wideband.band import (
    checked_band,
    chosen_band,
    chosen_block_s,
    is_broad,
)
from streamdoa.logs import log
from streamdoa.pipeline.array import usual_frequency
from streamdoa.pipeline.setup import Setup
from streamdoa.pipeline.tuning import unmeasured
from streamdoa.wire.continuity import RATE_TOLERANCE, differs

if TYPE_CHECKING:
    from streamdoa.estimation.wideband.wideband_estimator import WidebandEstimator


class Tuning(NamedTuple):
    """What is heard of one kind of stream. `band` counts from the `carrier`, in Hz."""

    sample_rate: float
    band: tuple[float, float]
    carrier: float | None
    block_samples: int | None

    @property
    def top(self) -> float:
        return (self.carrier or 0.0) + self.band[1]


def require_metres(setup: Setup) -> None:
    if not setup.is_in_metres:
        raise InputError(
            "wideband needs a shape in metres: give --spacing-m, --radius-m or --positions-m, "
            "with --speed"
        )


def for_stream(setup: Setup, rate: float | None, is_complex: bool, centre: float | None) -> Tuning:
    """Raises ValueError."""
    wanted = setup.front_end.band
    if rate is None:
        raise InputError("wideband needs a sample rate: give --sample-rate")
    if wanted is None and is_complex:
        raise InputError("complex samples need --frequency, or for wideband --band")
    carrier = (setup.pinned_frequency or centre) if is_complex else None
    band = checked_band(wanted or chosen_band(rate), rate, carrier or 0.0)
    calibration = setup.array.calibration
    if (
        not is_complex
        and isinstance(calibration, StoredCalibration)
        and len(calibration.frequencies) == 1
    ):
        raise InputError(
            "real wideband samples take no --calibration of one frequency: make one with the "
            "wideband settings"
        )
    top = (carrier or 0.0) + band[1]
    seconds = setup.front_end.block or chosen_block_s(band, setup.array_at(top, True).crossing_s)
    return Tuning(rate, band, carrier, max(1, round(seconds * rate)))


def stand_in(setup: Setup) -> Tuning:
    """For checking the settings before a stream has told its rate and its centre frequency."""
    band, noise, carrier = setup.front_end.band, setup.estimator.noise, setup.array.frequency
    usual = usual_frequency(setup.resolved)
    ample = 2.5 * max(map(abs, band or (usual,)))
    rate = setup.front_end.sample_rate or getattr(noise, "sample_rate", ample)
    # Radio is always mixed down, and only complex samples have a band below their centre.
    if carrier is None and band and (band[0] < 0 or setup.array.speed is None):
        is_absolute = band[0] > min(rate / 2, usual / 10)
        carrier = sum(band) / 2 if is_absolute else max(usual, -2 * band[0])
        band = (band[0] - carrier, band[1] - carrier) if is_absolute else band
    return Tuning(
        rate, checked_band(band or chosen_band(rate), rate, carrier or 0.0), carrier, None
    )


def checked_array(setup: Setup, tuning: Tuning) -> SensorArray:
    """At the top of the band. This is all that can be checked quickly. Raises ValueError."""
    quiet, rate = setup.estimator.noise, tuning.sample_rate
    if isinstance(quiet, QuietSamples) and differs(quiet.sample_rate, rate, RATE_TOLERANCE):
        raise InputError(
            f"{quiet} has {quiet.sample_rate:g} samples a second, and the input {rate:g}"
        )
    if isinstance(quiet, MeasuredNoise):
        raise InputError(
            f"{quiet} is the noise at one frequency: measure it with the wideband settings"
        )
    array = setup.array_at(tuning.top, wideband=True)
    check_aperture(array, setup.estimator.sector_deg, is_broad(tuning.band, tuning.carrier or 0.0))
    return array


def new_estimator(setup: Setup, array: SensorArray, tuning: Tuning) -> "WidebandEstimator":
    from streamdoa.estimation.wideband.wideband_estimator import WidebandEstimator  # Loads Numba.

    wanted, (rate, band, carrier, samples) = setup.estimator, tuning
    noise: Any = getattr(wanted.noise, "samples", wanted.noise)
    estimator = WidebandEstimator(
        array,
        rate,
        band,
        setup.array.speed or SPEED_OF_LIGHT,
        wanted.elevation_deg,
        wanted.sector_deg,
        wanted.max_sources,
        wanted.false_alarm,
        wanted.model_error,
        noise,
        carrier,
        wanted.range_m,
    )
    estimator.warm_up(samples)
    if samples is not None:
        seconds = samples / rate
        log.info("wideband: %g to %g Hz (--band), in blocks of %g s (--block)", *band, seconds)
        if warning := unmeasured(setup, *((carrier or 0.0) + end for end in band)):
            log.warning("%s", warning)
    return estimator
