"""`calibrate` and `noise` for microphones, from files and live."""

from functools import partial

import msgpack
import numpy as np
import pytest
import soundfile

from tests.calibration.rig import listed, worst_error
from tests.physics import sound
from tests.services import json_lines
from tools.trials import bodies, rooms

pytestmark = pytest.mark.usefixtures("in_a_folder")
RATE, XYZ, BETWEEN = 16000, rooms.circle(6, 0.045), [-140, 17, 75]
SETTINGS = "--radius-m", 0.045, "--speed", 343, "--band", "2000,3000"
FEW_BINS = "--block", 0.125
USE = "--calibration", "calibration.json"
DELAYS_S, SIZES = np.array([0, 30, 45, -10, -40, -25]) * 1e-6, [1, 1.2, 0.8, 1, 0.9, 1.1]


def through_the_channels(samples):
    hertz = np.fft.rfftfreq(len(samples), 1 / RATE)[:, None]
    spectra = np.fft.rfft(samples, axis=0) * SIZES * np.exp(-2j * np.pi * hertz * DELAYS_S)
    return np.fft.irfft(spectra, len(samples), axis=0)


def heard(azimuth_deg, blocks=1, seed=0):
    return through_the_channels(sound(XYZ, azimuth_deg, blocks * RATE // 2, seed=seed))


def saved(samples, name="a.wav"):
    soundfile.write(name, 0.1 * samples, RATE, "FLOAT")
    return name


def processed(cli, hear, *flags):
    name = saved(np.vstack([hear(each, seed=9) for each in BETWEEN]), "later.wav")
    return json_lines(cli("process", name, *SETTINGS, *flags).out)


@pytest.mark.slow
def test_a_sweep_a_bearing_and_a_splitter_each_undo_the_channels(cli):
    assert worst_error(processed(cli, heard), BETWEEN) > 3
    azimuths = 10, 100, 190, 280
    files = [saved(heard(each, seed=each), f"{each}.wav") for each in azimuths]
    splitter = saved(through_the_channels(sound(0 * XYZ, 0, RATE)))
    for given in (
        [*files, "--doa-deg", listed(azimuths)],
        [files[0], "--doa-deg", 10],
        [splitter, "--splitter"],
    ):
        cli("calibrate", *given, *SETTINGS, *FEW_BINS, "--force")
        assert worst_error(processed(cli, heard, *USE), BETWEEN) < 0.5
    wider = cli("process", "later.wav", *SETTINGS[:4], *USE).err
    assert "is used at 300 to 7000 Hz" in wider


def test_a_sphere_is_learnt_from_its_axes_of_symmetry(cli):
    """There the uncalibrated bearings are exact, although the wavefronts are far off."""

    def on_a_sphere(azimuth_deg, seed):
        voice = np.random.default_rng(seed).normal(size=RATE // 2)
        return bodies.heard(partial(bodies.on_a_sphere, XYZ), azimuth_deg, voice, 0, seed)

    files = [saved(on_a_sphere(each, each), f"{each}.wav") for each in range(0, 360, 30)]
    cli("calibrate", *files, "--doa-deg", "0:360:30", *SETTINGS, *FEW_BINS)
    results = processed(cli, on_a_sphere, *USE)
    assert worst_error(results, BETWEEN) < 0.5 and min(r["fit"][0] for r in results) > 0.99


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: np.random.default_rng(0).normal(size=(2 * RATE, 6)), "stands out"),
        (lambda: rooms.heard(XYZ, [(0, 0, rooms.talker(2, [(0, 2)], 0))], 0.5), "echoes"),
        (lambda: sound(0 * XYZ, 0, RATE), "give --splitter"),
    ],
    ids=["noise", "a room", "a splitter"],
)
def test_one_bearing_that_would_mislead_is_refused(cli, make, cause):
    assert cause in cli("calibrate", saved(make()), "--doa-deg", 0, *SETTINGS, code=2).err


@pytest.mark.slow
def test_both_are_measured_live_and_serve_a_node(lab):
    def frame(samples):
        fields = {"dtype": "rf32_le", "sample_rate": RATE}
        return msgpack.packb({"data": samples.astype("<f4").tobytes()} | fields)

    runs = []
    for command, azimuth in (["calibrate", "--doa-deg", 40], 40), (["noise"], -100):
        sender = lab.sender()
        live = "--input", sender.last_endpoint.decode(), "--sensors", 6, "--snapshots", 40
        runs.append((lab.start(*command, *live, *SETTINGS), sender, azimuth))
    for process, sender, azimuth in runs:
        sender.recv()
        sender.send(frame(heard(azimuth, 4)))
        assert process.wait() == 0, process.log
    node = lab.node("--sensors", 6, *SETTINGS, *USE, "--noise", "noise.json")
    node.send(frame(0.5 * heard(75, seed=1) + heard(-100, seed=2)))
    assert worst_error(node.take(1), [75]) < 1


@pytest.mark.parametrize(
    "front_end", [SETTINGS, (*SETTINGS[:4], "--frequency", 2000, "--bandwidth", 400)]
)
def test_noise_that_lacks_a_channel_is_warned_of(cli, front_end):
    cli("noise", saved(heard(-100, 2)), *front_end, "--dead-channels", 2)
    use = "process", "a.wav", *front_end, "--noise", "noise.json"
    assert "no noise for the channels 2" in cli(*use).err
    assert "no noise" not in cli(*use, "--dead-channels", 2).err
