"""The wideband method: the accuracy table in short, and other arrays, waves and faults."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

from streamdoa import SensorArray, WidebandEstimator
from tools.trials import rooms, wideband
from tools.trials.elevation import distances_deg, on_a_sphere, towards
from tools.trials.signals import angle_error, gaussian

RATE, BAND = 16_000, (300, 7000)
CIRCLE = rooms.circle(6, 0.045)
SHAPES = {
    "pair": SensorArray.ula(2, 0.08).mounted(90).xyz,
    "line along x": SensorArray.ula(4, 0.04).mounted(90).xyz,
    "triangle": rooms.circle(3, 0.04),
    "wide circle": rooms.circle(8, 0.25),
    "upright": SensorArray.ura(4, 3, 0.04, upright=True).mounted(90).xyz,
    "sphere": on_a_sphere(12, 0.06),
    "many": SensorArray.ura(6, 6, 0.03).xyz,
}


def arriving(positions, angles, sound, rate=RATE, speed=343, carrier=0):
    """Delayed exactly, at each sensor."""
    hertz = carrier + np.fft.fftfreq(len(sound), 1 / rate)[:, None]
    heard = np.fft.ifft(
        np.fft.fft(sound)[:, None]
        * np.exp(2j * np.pi * hertz * (positions @ towards(angles)) / speed),
        axis=0,
    )
    return heard if np.iscomplexobj(sound) else heard.real


def hiss(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize(
    "row",
    [row for row in wideband.rows(1) if row.target()],
    ids=lambda row: f"{row.scene} {row.figure}",
)
def test_simulated_targets(row):
    assert row.low <= row.measure("refined") <= row.high


def test_recorded_targets(data):
    for row in wideband.recorded_rows(data, peers=()):
        assert row.low <= row.measure("refined") <= row.high, (row.scene, row.figure)


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize("positions", SHAPES.values(), ids=SHAPES)
def test_two_talkers_at_any_shape(positions):
    truth = [(57.3, 0), (121.9, 0)]
    heard = sum(arriving(positions, at, rooms.talker(3, [(0, 3)], n)) for n, at in enumerate(truth))
    found = wideband.located(positions, heard + 0.02 * hiss(0, *heard.shape), elevation_deg=None)
    assert wideband.f1((one.doa_deg, [57.3, 121.9]) for one in found) >= 0.9
    errors = np.concatenate(
        [np.abs(one.doa_deg[:, None] - [57.3, 121.9]).min(axis=1) for one in found]
    )
    assert np.median(errors) < 1


def test_steady_sources_have_their_directions_and_powers():
    truth, sizes = [(-140.2, 10), (33.3, 48)], (1, 0.7)
    heard = sum(
        size * arriving(CIRCLE, at, hiss(n, 8000))
        for n, (at, size) in enumerate(zip(truth, sizes, strict=True))
    )
    found = WidebandEstimator(CIRCLE, RATE, BAND, elevation_deg=(0, 90)).estimate(
        heard + 0.1 * hiss(5, 8000, 6)
    )
    assert found.count == 2 and np.abs(angle_error(found.doa_deg, np.array(truth)[:, 0])).max() < 5
    assert (
        found.power == pytest.approx(np.square(sizes) * 6700 / 8000, rel=0.4)
        and found.fit.min() > 0.9
    )


@pytest.mark.parametrize("band", [(-9e6, 8e6), (91e6, 108e6)])
def test_complex_samples_around_a_carrier(band):
    positions, rng = rooms.circle(5, 1.2), np.random.default_rng(0)
    heard = arriving(positions, (-63.4, 0), gaussian(rng, 20_000), 20e6, 3e8, 100e6)
    estimator = WidebandEstimator(positions, 20e6, band, 3e8, frequency=100e6)
    assert estimator.estimate(heard + gaussian(rng, 20_000, 5)).doa_deg == pytest.approx(
        [-63.4], abs=0.5
    )


def test_only_the_band_above_aliasing():
    positions = rooms.circle(8, 0.15)
    heard = arriving(positions, (12.5, 30), hiss(0, 8000)) + 0.5 * hiss(1, 8000, 8)
    found = WidebandEstimator(positions, RATE, (4000, 7500), elevation_deg=(0, 90)).estimate(heard)
    assert found.count == 1 and distances_deg(found, [(12.5, 30)]) < 1


@pytest.mark.slow(sample=3)
@pytest.mark.parametrize("kind", ["zeros", "white", "unequal", "diffuse", "hum"])
@pytest.mark.parametrize("shape", ["pair", "triangle", "wide circle", "sphere"])
def test_background_is_no_source(shape, kind):
    positions, length = SHAPES[shape], 20 * 8000
    heard = hiss(0, length, len(positions)) * {
        "zeros": 0,
        "unequal": np.geomspace(0.5, 2, len(positions)),
    }.get(kind, 1)
    if kind == "diffuse":
        hertz, apart = (
            np.fft.rfftfreq(length, 1 / RATE),
            np.linalg.norm(positions[:, None] - positions, axis=2),
        )
        mixing = np.linalg.cholesky(
            np.sinc(2 * hertz[:, None, None] * apart / 343) + 0.01 * np.eye(len(apart))
        )
        heard = np.fft.irfft((mixing @ np.fft.rfft(heard, axis=0)[..., None])[..., 0], axis=0)
    if kind == "hum":
        heard += 300 + 30 * np.sin(2 * np.pi * 50 / RATE * np.arange(length))[:, None]
    assert sum(one.count for one in wideband.located(positions, heard, elevation_deg=None)) <= 1


def test_a_quiet_recording_cancels_a_machine():
    quiet, machine = np.split(
        arriving(CIRCLE, (100, 5), 3 * hiss(0, 6 * RATE)) + 0.1 * hiss(1, 6 * RATE, 6), 2
    )
    heard = machine + arriving(CIRCLE, (-20, 20), rooms.talker(3, [(0, 3)], 0))
    assert (
        wideband.f1((one.doa_deg, [-20]) for one in wideband.located(CIRCLE, heard, noise=quiet))
        >= 0.9
    )


def test_swapped_wires_are_never_trusted():
    heard = arriving(CIRCLE, (40, 20), rooms.talker(3, [(0, 3)], 0))[:, [0, 3, 2, 5, 4, 1]]
    found = wideband.located(CIRCLE, heard + 0.02 * hiss(0, *heard.shape))
    assert np.mean([(one.fit >= 0.9).any() for one in found]) <= 0.2


def test_scale_and_type_do_not_matter():
    estimator, heard = (
        WidebandEstimator(CIRCLE, RATE, BAND),
        arriving(CIRCLE, (40, 20), hiss(0, 8000)),
    )
    for samples in (1e-100 * heard, 1e100 * heard, (3000 * heard).astype(np.int16)):
        assert estimator.estimate(samples).doa_deg == pytest.approx([40], abs=0.2)


@pytest.mark.parametrize(
    ("settings", "samples", "cause"),
    [
        ({"band": (300, 9000)}, None, "half the sample rate"),
        ({"band": (700, 300)}, None, "rising"),
        ({"band": (-300, 300)}, None, "below 0 Hz"),
        ({}, np.zeros((6, 8000)), r"shape \(samples, 6\)"),
        ({}, np.zeros((10, 6)), "too short"),
        ({}, np.full((8000, 6), np.nan), "NaN"),
        ({"noise": np.ones((100, 6))}, np.ones((8000, 6)), "noise must last"),
    ],
)
def test_refusals_name_the_cause(settings, samples, cause):
    with pytest.raises(ValueError, match=cause):
        WidebandEstimator(CIRCLE, RATE, **({"band": BAND} | settings)).estimate(samples)


@pytest.mark.parametrize(("sensors", "radius"), [(16, 0.2), (32, 0.1)])
def test_many_sensors_find_the_top_of_a_clean_source(sensors, radius):
    circle = rooms.circle(sensors, radius)
    estimator = WidebandEstimator(circle, RATE, BAND)
    for seed, azimuth in enumerate((-131, -17, 52, 160)):
        samples = arriving(circle, (azimuth, 26), hiss(seed, 8000))
        found = estimator.estimate(samples + 0.003 * hiss(9, 8000, sensors))
        assert found.doa_deg == pytest.approx([azimuth], abs=0.2) and found.doa_std_deg[0] < 0.2


def kernels():
    modules = [each for name, each in sys.modules.items() if "estimation.wideband." in name]
    found = {f for each in modules for f in vars(each).values() if isinstance(f, Dispatcher)}
    return [each for each in found if not each.targetoptions.get("forceinline")]


@pytest.mark.slow
def test_warming_up_leaves_nothing_to_compile():
    warm = "from streamdoa import WidebandEstimator as W; W([[0, 0], [0, 1]], 99, (1, 9)).warm_up()"
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1"}
    log = subprocess.check_output([sys.executable, "-c", warm], env=environment, text=True)
    assert all(f".{each.__name__}-" in log for each in kernels())
    WidebandEstimator(CIRCLE, RATE, BAND).warm_up()
    patterned = SensorArray.from_metres(CIRCLE, 7000, 343).with_pattern(
        lambda u, _: 2 + u @ CIRCLE.T
    )
    for positions, length, kind, settings in (
        (SHAPES["pair"], 300, np.int16, {}),
        (SHAPES["sphere"], 16_000, np.float32, {"noise": hiss(1, 16_000, 12)}),
        (SHAPES["wide circle"], 8000, np.complex128, {"range_m": (0.5, 9)}),
        (patterned, 8000, np.float64, {}),
    ):
        xyz = CIRCLE if positions is patterned else positions
        samples = 100 * arriving(xyz, (40, 10), hiss(0, length)) + hiss(2, length, len(xyz))
        estimator = WidebandEstimator(positions, RATE, BAND, **settings)
        assert estimator.estimate(samples.astype(kind, "F")).count
    assert {len(each.overloads) for each in kernels()} == {1}
