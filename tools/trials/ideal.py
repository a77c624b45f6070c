"""The paper's scenes and their kin: an ideal array in white noise."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from streamdoa import Estimates, Estimator, SensorArray
from streamdoa.simulation.bound import cramer_rao_deg
from streamdoa.simulation.scenes import PRESETS, Scene, third_simulation, trials
from tools.trials.rows import Row

SEED = 2018


def simulate(scene, count, method, array=None, **options):
    array = array or SensorArray.ula(scene.sensors)
    truth = trials(scene, count * options.get("integrate", 1), SEED, array)
    return truth, Estimator(array, method, **options).estimate_many(truth.snapshots)


def detection(scene, count, method, **options):
    if method == "grid" and "integrate" in options:
        return np.nan
    return np.mean(simulate(scene, count, method, **options)[1].count == len(scene.sources))


def false_alarms(array, count, method, **options):
    return 1 - detection(PRESETS["noise"], count, method, array=array, **options)


def nearest_errors(truth_deg, found: Estimates):
    errors = np.abs(found.doa_deg[:, None, :] - truth_deg[:, :, None])
    return np.nan_to_num(errors, nan=np.inf).min(axis=2)


def share_found(scene, count, method):
    truth, found = simulate(scene, count, method)
    return np.mean(nearest_errors(truth.doa_deg, found) <= 1)


def errors_when_counted(scene, count, method):
    truth, found = simulate(scene, count, method)
    right, k = found.count == len(scene.sources), len(scene.sources)
    return truth, found, right, found.doa_deg[right, :k] - truth.doa_deg[right]


def rmse_over_bound(scene, count, method):
    truth, _, right, errors = errors_when_counted(scene, count, method)
    if not right.any():
        return np.nan
    array = SensorArray.ula(scene.sensors)
    bound = cramer_rao_deg(array, truth.doa_deg[0], truth.amplitudes[right], scene.noise_power)
    return np.sqrt(np.mean(errors**2) / np.mean(bound**2))


def within_two_deviations(scene, count, method):
    _, found, right, errors = errors_when_counted(scene, count, method)
    if found.doa_std_deg is None:
        return np.nan
    return np.mean(np.abs(errors) <= 2 * found.doa_std_deg[right, : errors.shape[1]])


def simulated_rows(count: int) -> Iterator[Row]:
    def pd(name, scene, low=-np.inf, **options):
        return Row(name, "PD", partial(detection, scene, count, **options), low)

    yield pd("Second simulation", PRESETS["paper2"], 0.94)
    for snr, least in ((15, 0.94), (30, 0.98)):
        name, scene = f"Off the grid, {snr} dB", replace(PRESETS["off-grid"], snr_db=snr)
        yield pd(name, scene, least)
        yield Row(name, "RMSE / bound", partial(rmse_over_bound, scene, count), high=1.1)
        yield Row(name, "within 2σ", partial(within_two_deviations, scene, count), 0.92, 0.98)
    yield pd("10.3° and 12.3°, 30 dB", Scene.fixed((10.3, 12.3), (1, 1), 30), 0.97)
    yield pd("Third simulation, 5 sources", third_simulation(5), 0.97)
    yield pd("Third simulation, 7 sources", third_simulation(7), 0.55)
    for name, preset in (
        ("Third simulation, 10 sources", "paper3"),
        ("First simulation", "paper1"),
    ):
        yield pd(name, PRESETS[preset])
        yield Row(name, "found within 1°", partial(share_found, PRESETS[preset], count))
    ten = PRESETS["paper3"]
    yield pd("Ten sources, 30 dB", replace(ten, snr_db=30), 0.8)
    yield pd("Ten sources, 20 dB, ideal, `false_alarm=0.1`", ten, model_error=0, false_alarm=0.1)
    weak = Scene.fixed((-20.7, 15.2), (1, 0.03), 47)
    yield pd("Magnitudes 1 and 0.03, 47 dB, ideal", weak, 0.97, model_error=0)
    faint = Scene.fixed((-20.7, 15.2), (1, 1), 0, sensors=8)
    yield pd(
        "Two sources, n = 8, 0 dB, integrate 100, `noise_error=0`",
        faint,
        0.95,
        integrate=100,
        noise_error=0,
    )
    yield pd(
        "Two sources, n = 8, 3 dB, integrate 100", replace(faint, snr_db=3), 0.95, integrate=100
    )


def noise_rows(count: int) -> Iterator[Row]:
    arrays = {f"n = {n}": SensorArray.ula(n) for n in (5, 8, 40, 128)}
    for name, array in (arrays | {"circle of 5": SensorArray.uca(5, 0.4)}).items():
        rate = partial(false_alarms, array, count)
        yield Row(f"Noise, {name}", "false alarms", rate, high=0.015)
        ideal = partial(rate, model_error=0)
        yield Row(f"Noise, {name}, ideal", "false alarms", ideal, 0.005, 0.015)
    joint = partial(false_alarms, SensorArray.ula(8), count, integrate=100)
    yield Row("Noise, n = 8, integrate 100", "false alarms", joint, high=0.015)
    yield Row(
        "The same, `noise_error=0`", "false alarms", partial(joint, noise_error=0), 0.005, 0.015
    )
