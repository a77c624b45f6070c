"""Sources out of the plane. Signals come from each sensor's delay, not from the product."""

from functools import cache, partial

import numpy as np

from streamdoa import Estimator, SensorArray
from tools.trials.rows import refined_row
from tools.trials.signals import gaussian

NOISE = 0.01  # 20 dB at each sensor.
PAIR = ((-37.3, 24.6), (101.9, 52.2))


def on_a_sphere(sensors, radius):
    height = 1 - (2 * np.arange(sensors) + 1) / sensors
    around = np.arange(sensors) * np.pi * (3 - np.sqrt(5))
    level = np.sqrt(1 - height**2)
    return radius * np.column_stack([level * np.cos(around), level * np.sin(around), height])


ARRAYS = {
    "8 × 8": (SensorArray.ura(8, 8), (0, 90)),
    "circle of 8": (SensorArray.uca(8, 0.6), (0, 90)),
    "sphere of 16": (SensorArray.from_positions(on_a_sphere(16, 0.6)), None),
}


def towards(angles_deg):
    azimuth, elevation = np.moveaxis(np.radians(angles_deg), -1, 0)
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def waves(array, angles_deg):
    """Shape (sources, sensors): a sensor nearer the source hears it earlier, by so many periods."""
    return np.exp(2j * np.pi * towards(angles_deg) @ array.xyz.T)


def snapshots(array, sources, trials, noise=NOISE, seed=0):
    rng = np.random.default_rng(seed)
    amplitudes = np.exp(2j * np.pi * rng.random((trials, len(sources))))
    signal = amplitudes @ waves(array, np.reshape(sources, (-1, 2)))
    return signal + np.sqrt(noise) * gaussian(rng, trials, array.sensors), amplitudes


def distances_deg(found, truth):
    """From each true direction to the nearest one found."""
    angles = np.stack([found.doa_deg, found.elevation_deg], axis=-1)
    cosines = np.nan_to_num(towards(angles) @ towards(truth).T, nan=-1)
    return np.degrees(np.arccos(np.minimum(cosines.max(axis=-2, initial=-1), 1)))


@cache
def estimates(name, sources, trials, **settings):
    array, elevations = ARRAYS[name]
    estimator = Estimator(array, elevation_deg=elevations, **settings)
    return estimator.estimate_many(snapshots(array, sources, trials)[0])


def detected(name, sources, trials):
    found = estimates(name, sources, trials)
    # A flat array barely sees elevation at the horizon, so there the deviation sets the limit.
    limit = 5 + 3 * np.nan_to_num(found.elevation_std_deg).max(axis=1, keepdims=True)
    return np.mean(
        (found.count == len(sources)) & (distances_deg(found, sources) < limit).all(axis=1)
    )


def bound_deg(array, sources, amplitudes):
    """The Cramér–Rao bound's RMS over trials and sources, for each angle, by differences."""
    A, step = waves(array, sources).T, 1e-5
    D = np.hstack(
        [(waves(array, np.add(sources, shift)).T - A) / step for shift in step * np.eye(2)]
    )
    curvature, s = D.conj().T @ (D - A @ np.linalg.pinv(A) @ D), np.tile(amplitudes, 2)
    information = 2 / NOISE * (s.conj()[:, :, None] * curvature * s[:, None]).real
    variances = np.diagonal(np.linalg.inv(information), axis1=1, axis2=2)
    return np.sqrt(variances.reshape(len(s), 2, -1).mean(axis=(0, 2)))


def errors(axis, trials):
    """Of the pair on 8 × 8, with the stated deviations."""
    found, field = estimates("8 × 8", PAIR, trials), ("doa", "elevation")[axis]
    angles, spreads = (
        getattr(found, f"{field}{end}")[found.count == 2, :2] for end in ("_deg", "_std_deg")
    )
    return angles - np.array(PAIR)[:, axis], spreads


def against_the_bound(axis, trials):
    array = ARRAYS["8 × 8"][0]
    bound = bound_deg(array, PAIR, snapshots(array, PAIR, trials)[1])[axis]
    return np.sqrt(np.mean(errors(axis, trials)[0] ** 2)) / bound


def covered(axis, trials):
    error, spread = errors(axis, trials)
    return np.mean(np.abs(error) < 2 * spread)


def false_alarms(name, trials, **settings):
    return np.mean(estimates(name, (), trials, **settings).count > 0)


def rows(trials):
    yield refined_row("8 × 8, two sources", "PD", partial(detected, "8 × 8", PAIR, trials), 0.97)
    for axis, angle in enumerate(("azimuth", "elevation")):
        scene = f"8 × 8, two sources, {angle}"
        yield refined_row(
            scene, "RMSE / bound", partial(against_the_bound, axis, trials), high=1.15
        )
        yield refined_row(scene, "within 2σ", partial(covered, axis, trials), 0.92, 0.98)
    for source in ((-141.3, 0), (23.7, 30), (179.6, 60), (-66.1, 85)):
        measure = partial(detected, "circle of 8", (source,), trials)
        yield refined_row(f"Circle of 8, {source[1]}° up", "PD", measure, 0.97)
    measure = partial(detected, "sphere of 16", ((-112.4, 41.3), (31.8, -57.6)), trials)
    yield refined_row("Sphere of 16, above and below", "PD", measure, 0.97)
    for name in ARRAYS:
        measure = partial(false_alarms, name, trials)
        yield refined_row(f"Noise, {name}", "false alarms", measure, high=0.015)
        measure = partial(measure, model_error=0)
        yield refined_row(f"Noise, {name}, ideal", "false alarms", measure, 0.004, 0.015)


@cache
def lofar(data):
    """Each dipole's own power is its noise, and the sky's glow is far below the default margin."""
    stored = np.load(data / "lofar" / "rs509.npz")
    R, array = stored["covariance"], SensorArray.from_positions(stored["positions"])
    settings = {"elevation_deg": (0, 90), "noise": np.diag(R.diagonal()), "noise_error": 0.002}
    found = Estimator(array.wired(dead_channels=[46]), **settings).estimate_covariance(R, 195_000)
    truth = np.column_stack([stored["true_deg"], stored["true_elevation_deg"]])
    return found.count, distances_deg(found, truth)


def recorded_rows(data):
    for number, name in enumerate(("Cas A", "Cyg A", "the Sun")):
        yield refined_row(f"LOFAR, {name}", "error, °", lambda n=number: lofar(data)[1][n], high=2)
    yield refined_row("LOFAR", "sources", lambda: lofar(data)[0])
