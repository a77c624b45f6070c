import json
from pathlib import Path

import numpy as np
import pytest

from streamdoa import Calibrator, Estimator, Publisher, SensorArray
from streamdoa.calibration.file import read_calibration
from streamdoa.simulation.scenes import PRESETS, trials
from tests.physics import arrivals, line, noise, snapshots
from tests.services import ANY_PORT, json_lines

RNG = np.random.default_rng(0)
GAINS = 10 ** (RNG.uniform(-3, 3, 40) / 20) * np.exp(1j * RNG.uniform(-np.pi, np.pi, 40))


@pytest.mark.parametrize("noise_gains", [GAINS, 1], ids=["noise before the gains", "noise after"])
def test_calibration_restores_the_ideal_arrays_figures(cli, tmp_path, noise_gains):
    rng, scene, array = np.random.default_rng(1), PRESETS["off-grid"], SensorArray.ula(40)
    reference = (
        snapshots(line(40), [11.0], 1000, 0) * GAINS + 0.3 * noise(rng, 1000, 40) * noise_gains
    )
    np.save(tmp_path / "a.npy", reference)
    assert (
        "gains good to"
        in cli("calibrate", tmp_path / "a.npy", "--doa-deg", 11, "-o", tmp_path / "c.json").out
    )
    truth = trials(scene, 4000, 2)
    clean = truth.amplitudes @ array.steering(truth.doa_deg[0]).T
    measured = clean * GAINS + (truth.snapshots - clean) * noise_gains

    def figures(array, Y):
        found = Estimator(array).estimate_many(Y)
        errors = (found.doa_deg[:, :3] - truth.doa_deg)[found.count == 3]
        return np.mean(found.count == 3), np.sqrt(np.mean(errors**2))

    calibrated = array.calibrated(read_calibration(tmp_path / "c.json").gains_for(array))
    assert figures(calibrated, measured) == pytest.approx(figures(array, truth.snapshots), rel=0.1)
    assert np.mean(Estimator(array).estimate_many(measured).count == 3) < 0.1


@pytest.mark.slow
def test_live_calibration_of_a_rewired_array(lab, cli, tmp_path):
    order, target = [2, 0, 1, 3, 5, 4], tmp_path / "c.json"
    wiring = ["--sensors", 6, "--channel-order", "2,0,1,3,5,4", "--conjugate", "--dead-channels", 3]

    def received(angle, count):
        channels = np.empty((count, 6), complex)
        channels[:, order] = snapshots(line(6), [angle], count).conj()
        return channels * GAINS[:6] * (np.arange(6) != 3)

    with Publisher(ANY_PORT, wait=0) as publisher:
        process = lab.start(
            "calibrate",
            "--input",
            publisher.endpoint,
            "--doa-deg=-20",
            "--snapshots",
            100,
            "-o",
            target,
            *wiring,
        )
        assert publisher.wait_for_subscriber(30)
        publisher.send(received(-20, 150))
        assert process.wait() == 0
    np.save(tmp_path / "a.npy", received(41, 1))
    use = ["process", tmp_path / "a.npy", "--calibration", target]
    assert json_lines(cli(*use, *wiring).out)[0]["doa_deg"] == pytest.approx([41], abs=0.2)
    assert json.loads(target.read_text())["snapshots"] == 100
    assert "channel_order" in cli(*use, code=2).err
    assert (
        "--force" in cli("calibrate", tmp_path / "a.npy", "--doa-deg", 0, "-o", target, code=2).err
    )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (noise(RNG, 5000, 8), "too weak"),
        (snapshots(line(8), [10], 50, 3), "too weak"),
        (snapshots(line(8), [10, -35], 1000), "more than one source"),
        (np.array([arrivals(line(8), angle) for angle in np.linspace(0, 15, 500)]), "moved"),
        (snapshots(line(8), [10], 1000) * (np.arange(8) != 5), "--dead-channels 5"),
        (
            snapshots(line(8), [10], 1000) * (np.arange(8) != 2) + 0.3 * noise(RNG, 1000, 8),
            "--dead-channels 2",
        ),
        (snapshots(line(8), [10], 3), "at least 10"),
        (np.zeros((50, 8)), "zero"),
    ],
)
def test_a_poor_fit_is_refused(data, cause):
    calibrator = Calibrator(SensorArray.ula(8), 10)
    calibrator.add(data)
    with pytest.raises(ValueError, match=cause):
        calibrator.fit()


def test_a_version_1_file_still_opens():
    stored = read_calibration(Path(__file__).parents[1] / "data/version1.calibration.json")
    gains = stored.gains_for(SensorArray.ula(3))
    np.testing.assert_allclose(gains, [1, 2j, -0.5], atol=1e-6)
