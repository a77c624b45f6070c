"""Integrated snapshots of uncalibrated arrays, in noise that is not white. SNR is per sensor."""

from functools import cache, partial

import numpy as np
import scipy.signal

from streamdoa import Estimator, SensorArray
from tools.trials.rows import refined_row
from tools.trials.signals import gaussian, nearest_errors, wavefronts

ARRAYS = {"circle": SensorArray.uca(5, 0.36), "line": SensorArray.ula(8)}
LOOKS = 250


def distances(array):
    return np.linalg.norm(array.positions[:, None] - array.positions, axis=2)


def neighbours(array):
    apart = distances(array)
    return (apart > 0) & (apart < 1.01 * apart[apart > 0].min())


def with_covariance(white, covariance):
    return white @ np.linalg.cholesky(covariance).T


def low_passed(white):
    taps = scipy.signal.firwin(65, 0.25)
    stream = scipy.signal.oaconvolve(
        white.reshape(-1, white.shape[-1]), taps[:, None], "same", axes=0
    )
    return 2 * stream.reshape(white.shape)


# Each takes white noise of shape (results, snapshots, sensors), the array and a generator.
NOISES = {
    "One channel 6 dB noisier": lambda w, array, rng: (
        w * np.where(np.arange(array.sensors) == 2, 2, 1)
    ),
    "A common DC offset at -15 dB": lambda w, array, rng: w + 10 ** (-15 / 20),
    "Half of it diffuse": lambda w, array, rng: with_covariance(
        w, 0.5 * np.sinc(2 * distances(array)) + 0.5 * np.eye(array.sensors)
    ),
    "Low-passed to a quarter": lambda w, array, rng: low_passed(w),
    "Crosstalk at -25 dB": lambda w, array, rng: w + 10 ** (-25 / 20) * w @ neighbours(array),
    "Impulsive": lambda w, array, rng: w / np.sqrt(rng.gamma(1.5, size=(*w.shape[:2], 1))),
}


def estimate(array, groups, **options):
    estimator = Estimator(array, integrate=groups.shape[1], **options)
    return estimator.estimate_many(groups.reshape(-1, array.sensors))


def false_alarms(kind, array, looks, trials):
    rng = np.random.default_rng(0)
    trials = min(trials, 500 * trials // looks)
    white = gaussian(rng, trials, looks, array.sensors)
    return np.mean(estimate(array, NOISES[kind](white, array, rng)).count > 0)


def worst_false_alarms(kind, trials):
    return max(false_alarms(kind, a, n, trials) for a in ARRAYS.values() for n in (50, 250, 2500))


def bearings(array, rng, trials, sources, apart):
    """At random, `apart` degrees or more from each other; on a line, within 60° of broadside."""
    span = 360 - apart if array.facing_deg is None else 120
    spare = np.sort(rng.uniform(0, span - apart * (sources - 1), (trials, sources)), axis=1)
    start = rng.uniform(-180, 180, (trials, 1)) if array.facing_deg is None else -60
    return rng.permuted(start + spare + apart * np.arange(sources), axis=1)


@cache
def scene(array, snrs_db, trials, gains=0.0, fault="", apart=40, noise=None, looks=LOOKS):
    """The true bearings and the estimates. Each trial has its own bearings and its own gains."""
    rng, n = np.random.default_rng(1), array.sensors
    angles = bearings(array, rng, trials, len(snrs_db), apart)
    waveforms = gaussian(rng, trials, looks, len(snrs_db))
    if fault == "coherent":
        angles = rng.uniform(
            *((-180, 180) if array.facing_deg is None else (-60, 0)), (trials, 1)
        ) + np.array([0, 60])
        waveforms = waveforms[..., :1] * np.exp(2j * np.pi * rng.random((trials, 1, 2)))
    waves = wavefronts(array.positions, angles) * (1 + gains * gaussian(rng, trials, 1, n))
    if fault == "coupling":
        waves = waves + 0.2 * waves @ neighbours(array)
    if fault == "phases":
        waves = waves * np.exp(2j * np.pi * rng.random((trials, 1, n)))
    background = gaussian(rng, trials, looks, n)
    background = NOISES[noise](background, array, rng) if noise else background
    return angles, estimate(
        array, (waveforms * 10 ** (np.array(snrs_db) / 20)) @ waves + background
    )


def detection(*arguments, within=180, **options):
    angles, found = scene(*arguments, **options)
    return np.mean(
        (found.count == angles.shape[1]) & (nearest_errors(found, angles) <= within).all(axis=1)
    )


def within_two_deviations(*arguments, **options):
    angles, found = scene(*arguments, **options)
    one = found.count == 1
    return np.mean(nearest_errors(found, angles)[one, 0] <= 2 * found.doa_std_deg[one, 0])


def trusted(*arguments, **options):
    """The share of results in which some source has a good fit."""
    return np.mean((scene(*arguments, **options)[1].fit >= 0.9).any(axis=1))


def talker_among_motors(trials):
    """Four microphones, with two motors behind them that are each as loud as the talker."""
    rng, array = np.random.default_rng(2), SensorArray.uca(4, 0.3)
    gains, motors = 1 + 0.1 * gaussian(rng, 4), wavefronts(array.positions, np.array([150, -135]))

    def background(*shape):
        return 10 * gaussian(rng, *shape, 2) @ motors * gains + gaussian(rng, *shape, 4)

    quiet, angles = background(5000), rng.uniform(-60, 60, (trials, 1))
    talker = 10 * gaussian(rng, trials, LOOKS, 1) * wavefronts(array.positions, angles) * gains
    measured = quiet.T @ quiet.conj() / len(quiet)
    found = estimate(
        array, talker + background(trials, LOOKS), noise=measured, sector_deg=(-90, 90)
    )
    return np.mean((found.count == 1) & (nearest_errors(found, angles)[:, 0] <= 10))


def rows(trials):
    for kind in NOISES:
        figure = "false alarms, worst"
        yield refined_row(kind, figure, partial(worst_false_alarms, kind, trials), high=0.02)
    for name, array in ARRAYS.items():

        def row(
            scene, figure, measure, snrs_db, low, high=np.inf, name=name, array=array, **options
        ):
            measured = partial(measure, array, snrs_db, trials, **options)
            return refined_row(f"{scene}, {name}", figure, measured, low, high)

        yield row("One at -3 dB", "PD", detection, (-3,), 0.97)
        yield row(
            "30 dB and 5 dB, gains 0.1",
            "PD within 5°",
            detection,
            (30, 5),
            0.95,
            gains=0.1,
            within=5,
        )
        yield row("One, gains 0.3", "PD", detection, (20,), 0.95, gains=0.3)
        yield row("One, coupling 0.2", "PD", detection, (20,), 0.95, fault="coupling")
        yield row("Two coherent, 60° apart", "PD", detection, (20, 20), 0.95, fault="coherent")
        for gains in (0.1, 0.2, 0.3):
            yield row(
                f"One, gains {gains}",
                "within 2σ",
                within_two_deviations,
                (20,),
                0.88,
                0.99,
                gains=gains,
            )
        yield row(
            "One, random phases", "`fit` ≥ 0.9", trusted, (20,), -np.inf, 0.15, fault="phases"
        )
        yield row("One, gains 0.2", "`fit` ≥ 0.9", trusted, (20,), 0.98, gains=0.2)
    for sources in (3, 4):
        measure = partial(detection, ARRAYS["circle"], (20,) * sources, trials)
        yield refined_row(f"{sources} independent, circle", "PD", measure, 0.95)
    yield refined_row(
        "Two motors as `noise`", "the talker alone", partial(talker_among_motors, trials), 0.9
    )


def recorded_rows(data):
    cells = np.load(data / "radar_noise/cells.npy")[:3800].reshape(38, 100, 8)
    yield refined_row(
        "Empty radar cells, N = 100",
        "of 38 with a source",
        lambda: np.sum(estimate(ARRAYS["line"], cells).count > 0),
        high=1,
    )
