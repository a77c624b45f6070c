"""What the log says of the array in force, so that a slip in setting it up shows."""

from streamdoa.calibration.noise import MeasuredNoise
from streamdoa.estimation.array.angles import angles_deg
from streamdoa.estimation.array.geometry import SensorArray, greatest_distance
from streamdoa.estimation.array.noise import NoiseSpectrum
from streamdoa.estimation.directions.sky import Sky
from streamdoa.pipeline.array import has_shape
from streamdoa.pipeline.estimators import AnyEstimator
from streamdoa.pipeline.setup import Setup
from streamdoa.pipeline.tuning import too_wide, unmeasured


def array_line(setup: Setup, estimator: AnyEstimator, is_lasting: bool = False) -> str:
    """A line that `is_lasting` leaves out what a retuned receiver would change."""
    frequency = setup.pinned_frequency if is_lasting else setup.array.frequency
    is_tuned = frequency is not None and estimator.method != "wideband"
    return f"{array_size(setup, estimator.array, is_tuned)}; searching {search_range(estimator)}"


def array_size(setup: Setup, array: SensorArray, is_tuned: bool) -> str:
    size = f"{array.aperture:.3g} wavelengths across"
    if array.positions_m is not None:
        metres = f"{greatest_distance(array.positions_m):.4g} m across"
        size = f"{metres} ({array.aperture:.3g} wavelengths)" if is_tuned else metres
    guess = "" if has_shape(setup.array) else ", taken as a half-wavelength line"
    return f"{array.sensors} sensors{guess}, {size}"


def search_range(estimator: AnyEstimator) -> str:
    heights = estimator.elevation_deg
    upward = ", elevation {:g}° to {:g}°".format(*heights) if heights else ""
    return "{:g}° to {:g}°".format(*estimator.sector_deg) + upward


def array_warnings(setup: Setup, estimator: AnyEstimator) -> list[str]:
    array = estimator.array
    found = [too_wide(setup, array), _hidden_side(estimator), _unheard_channels(setup, array)]
    if (frequency := setup.array.frequency) and estimator.method != "wideband":
        found.append(unmeasured(setup, frequency, frequency))
    return [warning for warning in found if warning]


def _unheard_channels(setup: Setup, array: SensorArray) -> str | None:
    """Noise that was measured with --dead-channels calls those silent, and so trusts them most."""
    noise = setup.estimator.noise
    if not isinstance(noise, MeasuredNoise | NoiseSpectrum):
        return None
    matrix = noise.covariance if isinstance(noise, MeasuredNoise) else noise.covariances[0]
    if channels := ",".join(str(c) for c in sorted(array.live_channels) if matrix[c, c] == 0):
        return (
            f"{noise} has no noise for the channels {channels}, so bearings may be wrong: measure "
            "it again, or list them in --dead-channels"
        )
    return None


def _hidden_side(estimator: AnyEstimator) -> str | None:
    """Where the range that is searched lies on both sides of a planar array."""
    if estimator.elevation_deg is None:
        return None
    sky = Sky.of(estimator.array, estimator.sector_deg, estimator.elevation_deg)
    if sky.is_searched(sky.box.mesh(73, 37)).mean() > 0.95:
        return None
    azimuth, elevation = (round(float(angle)) for angle in angles_deg(sky.frame[2]))
    return (
        "the sensors lie in one plane, which hears its two sides alike. The side towards azimuth "
        f"{azimuth}°, elevation {elevation}° is searched, so a source behind it is mirrored. Say "
        "where the sources are with --sector-deg or --elevation-deg, such as --elevation-deg=-5,5"
    )
