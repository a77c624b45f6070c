"""From settings to the wideband estimator for one kind of stream."""

from dataclasses import replace

from streamdoa.calibration.noise import QuietSamples
from streamdoa.errors import InputError
from streamdoa.estimation.geometry import SPEED_OF_LIGHT, SensorArray
from streamdoa.estimation.wideband.band import checked_band, chosen_band, chosen_block_s
from streamdoa.estimation.wideband.estimator import WidebandEstimator
from streamdoa.logs import log
from streamdoa.pipeline.array import build_array
from streamdoa.pipeline.setup import Setup
from streamdoa.wire.continuity import RATE_TOLERANCE, differs

AUDIO_RATE = 16_000.0


def array_in_metres(setup: Setup, frequency: float | None = None) -> SensorArray:
    """By default at a wavelength of 1 mm, which suits any size."""
    if not setup.is_in_metres:
        raise InputError(
            "wideband needs a shape in metres: give --spacing-m, --radius-m or --positions-m, "
            "with --speed"
        )
    return build_array(
        replace(setup.array, frequency=frequency or 1e3 * (setup.array.speed or SPEED_OF_LIGHT))
    )


def stand_in(setup: Setup) -> WidebandEstimator:
    """For checking the settings before any stream has told its rate."""
    band, noise = setup.front_end.band, setup.estimator.noise
    ample = max(AUDIO_RATE, 2.5 * max(map(abs, band or (0,))))
    rate = setup.front_end.sample_rate or (
        noise.sample_rate if isinstance(noise, QuietSamples) else ample
    )
    return _estimator(setup, rate, band or chosen_band(rate), setup.array.frequency)


def for_stream(
    setup: Setup, rate: float | None, is_complex: bool, centre: float | None
) -> tuple[WidebandEstimator, int]:
    """The estimator, and the samples in a block. Raises InputError."""
    band, block = setup.front_end.band, setup.front_end.block
    if rate is None:
        raise InputError("wideband needs a sample rate: give --sample-rate")
    if band is None and is_complex:
        raise InputError("complex samples need --frequency, or for wideband --band")
    carrier = (setup.array.frequency or centre) if is_complex else None
    estimator = _estimator(setup, rate, band or chosen_band(rate), carrier)
    if not is_complex and (estimator.band[0] < 0 or setup.array.calibration):
        raise InputError("real wideband samples take no --calibration, and no --band below 0 Hz")
    seconds = block or chosen_block_s(estimator.band)
    log.info(
        "wideband: %g to %g Hz (--band), in blocks of %g s (--block)", *estimator.band, seconds
    )
    return estimator, max(1, round(seconds * rate))


def _estimator(
    setup: Setup, rate: float, band: tuple[float, ...], carrier: float | None
) -> WidebandEstimator:
    wanted, quiet = setup.estimator, setup.estimator.noise
    if isinstance(quiet, QuietSamples) and differs(quiet.sample_rate, rate, RATE_TOLERANCE):
        raise InputError(
            f"{quiet} has {quiet.sample_rate:g} samples a second, and the input {rate:g}"
        )
    if quiet is not None and not isinstance(quiet, QuietSamples):
        raise InputError(
            f"{quiet} is the noise at one frequency: for wideband, give --noise the quiet recording"
        )
    try:
        top = (carrier or 0.0) + checked_band(band, rate, carrier or 0.0)[1]
        return WidebandEstimator(
            array_in_metres(setup, top),
            rate,
            band,
            setup.array.speed or SPEED_OF_LIGHT,
            wanted.elevation_deg,
            wanted.sector_deg,
            wanted.max_sources,
            wanted.false_alarm,
            wanted.model_error,
            quiet.samples if isinstance(quiet, QuietSamples) else None,
            carrier,
        )
    except ValueError as error:
        raise InputError(str(error)) from None
