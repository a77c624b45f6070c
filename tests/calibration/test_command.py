"""`calibrate` at single frequencies, and the use of what it writes."""

import signal
from pathlib import Path

import numpy as np
import pytest

from streamdoa import Estimator, load_array
from tests.calibration import rig
from tests.calibration.rig import AROUND, BETWEEN, SHAPE, TUNED, listed, response, worst_error
from tests.physics import arrivals
from tests.services import frame

pytestmark = pytest.mark.usefixtures("in_a_folder")
USE = "--calibration", "calibration.json"


def test_a_sweep_of_files_serves_a_rewired_array(cli):
    order = [2, 0, 1, 4, 3]
    flags = *TUNED, "--channel-order", listed(order), "--conjugate", "--mounting-offset-deg", 40
    flags += "--inverted-channels", 1, "--dead-channels", 3

    def delivered(azimuths):
        return response(azimuths - 40).conj()[:, np.argsort(order)] * [1, -1, 1, 0, 1]

    done = cli("calibrate", *rig.saved(delivered(AROUND)), "--doa-deg", "0:360:30", *flags)
    assert "from 12 bearings" in done.out and "on bearings left out" in done.out
    assert worst_error(rig.processed(cli, delivered(BETWEEN), *flags, *USE)[0], BETWEEN) < 1


def test_a_refused_sweep_writes_nothing(cli):
    files = rig.saved(response(-AROUND))
    assert "wrong way" in cli("calibrate", *files, "--doa-deg", "0:360:30", *TUNED, code=2).err
    assert not Path("calibration.json").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--doa-deg", "0,30"], "s1.npy has 4 channels"),
        (["--doa-deg", "0", "--frequencies", "1G,2G"], "s1.npy has 4 channels"),
        (["--doa-deg", "0:90:30"], "3 values for 2 files"),
        ([], "say where the source was"),
    ],
)
def test_files_and_labels_that_do_not_match_are_named(cli, flags, cause):
    files = rig.saved([response([0])[0], np.ones(4)])
    assert cause in cli("calibrate", *files, "--radius", 0.35, *flags, code=2).err


def test_one_bearing_says_what_it_cannot_know(cli):
    done = cli("calibrate", *rig.saved(response([20])), "--doa-deg", 20, *TUNED)
    assert "may be worse than none" in done.out


@pytest.mark.parametrize(("spread", "code"), [(1, 2), (5, 0)], ids=["refused", "warned of"])
def test_a_splitter_is_not_taken_for_a_bearing(cli, spread, code):
    gains = np.exp(1j * spread * np.radians([0, 5, -8, 3, 8]))
    files = rig.saved([gains])
    assert "give --splitter" in cli("calibrate", *files, "--doa-deg", 0, *TUNED, code=code).err
    cli("calibrate", *files, "--splitter", "--force")
    wave = gains * arrivals(rig.XY_M, 50, rig.LIGHT / rig.HERTZ)
    assert worst_error(rig.processed(cli, wave, *TUNED, *USE)[0], [50]) < 0.5


def calibrate_at(cli, *frequencies):
    files = rig.saved(np.vstack([response(AROUND, hertz) for hertz in frequencies]))
    labels, tunings = np.tile(AROUND, len(frequencies)), np.repeat(frequencies, len(AROUND))
    flags = "--doa-deg", listed(labels), "--frequencies", listed(tunings), *SHAPE, "--force"
    cli("calibrate", *files, *flags)


@pytest.mark.slow
def test_frequencies_are_interpolated_and_others_warned_of(cli):
    calibrate_at(cli, 868e6, 915e6)
    flags = *SHAPE, *USE, "--frequency"
    results, log = rig.processed(cli, response(BETWEEN, 890e6), *flags, "890M")
    assert worst_error(results, BETWEEN) < 0.6 and "warning" not in log
    log = rig.processed(cli, response(BETWEEN, 960e6), *flags, "960M")[1]
    assert "measured at 868 to 915 MHz, and is used at 960 MHz" in log
    array = load_array(radius_m=0.12, sensors=5, frequency=890e6, calibration=USE[1])
    found = Estimator(array).estimate(response([77], 890e6)[0])
    assert found.doa_deg == pytest.approx([77], abs=0.5)
    unknown = cli("process", "later.npy", "--radius", 0.347, *USE, code=2)
    assert "say which with --frequency" in unknown.err


def test_frequencies_too_far_apart_are_warned_of(cli):
    calibrate_at(cli, 800e6, 1000e6)
    for hertz, is_doubted in (890e6, True), (1000e6, False):
        log = rig.processed(cli, response([20], hertz), *SHAPE, *USE, "--frequency", hertz)[1]
        assert ("turn too far from 800 to 1000 MHz" in log) == is_doubted


@pytest.mark.slow
def test_a_node_warns_of_another_frequency_until_it_is_calibrated_there(cli, lab):
    calibrate_at(cli, 868e6)
    node = lab.node("--sensors", 5, *SHAPE, *USE, "--integrate", 50)

    def result_at(hertz):
        node.send(frame(rig.received(response([20], hertz)), frequency=hertz))
        return node.take(1)

    assert worst_error(result_at(868e6), [20]) < 0.5 and "measured at" not in node.process.log
    result_at(915e6)
    node.process.expect("measured at 868 MHz, and is used at 915 MHz")
    calibrate_at(cli, 868e6, 915e6)
    node.process.popen.send_signal(signal.SIGHUP)
    node.process.expect("reloaded")
    assert worst_error(result_at(915e6), [20]) < 0.5


def test_a_version_2_file_still_opens(cli, pytestconfig):
    use = "--calibration", pytestconfig.rootpath / "tests/data/version2.calibration.json"
    patterns = 1 + 0.3 * np.cos(np.radians(2 * BETWEEN[:, None] + 50 * np.arange(5)))
    waves = response(BETWEEN, 880e6) * patterns
    results = rig.processed(cli, waves, *SHAPE, "--frequency", "880M", *use)[0]
    assert worst_error(results, BETWEEN) < 0.6 and min(r["fit"][0] for r in results) > 0.99
