"""Learning a response from several bearings, in the library."""

import numpy as np
import pytest

from streamdoa import Estimator, SensorArray, Sweep, learn_response
from streamdoa.errors import InputError
from tests.physics import angle_error, circle, noise
from tools.trials.signals import wavefronts

XY = circle(5, 0.35)
COUPLING = np.eye(5) + 0.25j * (np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0))
CABLES = np.exp([0, 0.1 + 0.3j, -0.4j, 0.2j - 0.1, 0.5j])
AROUND = np.arange(0, 360, 20)


def received(azimuth_deg, rng, mixing, count=100):
    wave = wavefronts(XY, azimuth_deg) @ mixing
    return noise(rng, count, 1) * wave + 0.05 * noise(rng, count, 5)


def swept(mixing, azimuths=AROUND, labels=None, array=None, deliver=lambda rows: rows):
    rng, sweep = np.random.default_rng(0), Sweep(array or SensorArray.from_positions(XY))
    for azimuth, label in zip(azimuths, azimuths if labels is None else labels, strict=True):
        sweep.add(deliver(received(azimuth, rng, mixing)), label)
    return learn_response(sweep)


@pytest.mark.parametrize(
    ("mixing", "model"), [(np.diag(CABLES), "gains"), (COUPLING * CABLES, "gains and coupling")]
)
def test_the_simplest_model_that_predicts_is_chosen(mixing, model):
    learnt = swept(mixing)
    assert learnt.model == model
    assert learnt.after.median_deg < 0.2 and learnt.before.median_deg > 2


def test_patterns_seldom_follow_the_errors_of_the_labels():
    line, models = SensorArray.ula(8), []
    for rng in map(np.random.default_rng, range(8)):
        sweep, cables = Sweep(line), np.exp(0.3j * rng.normal(size=8))
        for label in range(-60, 61, 10):
            wave = 3 * cables * line.steering(label + rng.normal(0, 0.5)).T
            sweep.add(noise(rng, 100, 1) * wave + 0.1 * noise(rng, 100, 8), label)
        models.append(learn_response(sweep).model)
    assert models.count("gains") >= 6


@pytest.mark.parametrize("seed", range(4))
def test_it_follows_the_mounting_and_the_wiring(seed):
    rng = np.random.default_rng(seed)
    order, offset, dead = rng.permutation(5), rng.uniform(-180, 180), [4] * (seed % 2)
    array = SensorArray.from_positions(XY).mounted(offset).wired(order, dead, seed > 1, [2])

    def deliver(rows):
        return (rows.conj() if seed > 1 else rows)[:, np.argsort(order)] * [1, 1, -1, 1, 1]

    learnt = swept(COUPLING * CABLES, AROUND, AROUND + offset, array, deliver)
    truth = rng.uniform(-180, 180, 40)
    Y = deliver(np.vstack([received(each, rng, COUPLING * CABLES) for each in truth]))
    found = Estimator(learnt.applied_to(array), integrate=100).estimate_many(Y)
    assert (found.count == 1).all() and found.fit[:, 0].min() > 0.99
    assert angle_error(found.doa_deg[:, 0], truth + offset).max() < 1


def test_one_that_is_no_better_than_none_is_refused():
    labels = AROUND + np.random.default_rng(1).normal(0, 1, len(AROUND))
    with pytest.raises(InputError, match="no better than none"):
        swept(np.eye(5), labels=labels)


def test_shuffled_labels_are_refused():
    with pytest.raises(InputError, match="calibration refused"):
        swept(COUPLING, labels=np.random.default_rng(0).permutation(AROUND))


def test_a_wrong_label_is_left_out_and_named():
    learnt = swept(COUPLING * CABLES, labels=np.where(AROUND == 100, 130, AROUND))
    assert "left out 130.0°" in learnt.notes[0] and learnt.after.percentile_90_deg < 0.5


def test_what_a_sweep_leaves_untried_is_said():
    assert "covers only 0° to 120°" in " ".join(swept(COUPLING * CABLES, AROUND[:7]).notes)


@pytest.mark.parametrize("cables", [CABLES, np.exp([0, 2j, -2.5j, 1j, 3j])])
@pytest.mark.parametrize(
    ("azimuths", "labels", "cause"),
    [
        (AROUND, -AROUND, "wrong way.* 0° minus each"),
        (AROUND, 90 - AROUND, "wrong way.* 90° minus each"),
        (AROUND, AROUND + 60, "--mounting-offset-deg=60"),
        (AROUND, AROUND + 180, "--conjugate"),
        (sorted(AROUND, key=str), AROUND, "in the order of their bearings"),
    ],
)
def test_labels_that_are_all_wrong_are_refused(cables, azimuths, labels, cause):
    with pytest.raises(InputError, match=cause):
        swept(COUPLING * cables, azimuths, labels)


@pytest.mark.filterwarnings("error")
def test_single_precision_samples_raise_no_warning():
    array = SensorArray.uca(5, 0.35)
    (sweep := Sweep(array)).add(np.tile(array.steering(10).T, (50, 1)).astype("c8"), 10)
    assert "50 snapshots" in repr(sweep)
