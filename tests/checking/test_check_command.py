import re
import shlex
from functools import partial

import numpy as np
import pytest
import soundfile

from tests.physics import arrivals, circle, noise, snapshots, sound
from tests.services import frame, json_lines, wait_until
from tools.trials import bodies, rooms

PENTAGON, SQUARE = circle(5, 0.045), circle(4, 0.032)
AIR, SHAPE = ("--speed", 343), ("--radius-m", "45mm")
TALKER = 0.1 * sound(PENTAGON, 90, 48000)
PLACES = ";".join(f"{x},{y}" for x, y in PENTAGON[[0, 1, 2, 2, 4]])


def advised(output):
    return shlex.split(re.search("^Give: (.*)", output, re.M)[1])


def wav(tmp_path, samples):
    soundfile.write(path := tmp_path / "a.wav", samples, 16000)
    return path


def assert_mended(cli, *arguments):
    assert "do not agree" not in cli("check", *arguments).out
    done = cli("process", *arguments)
    bearings = [each["doa_deg"] for each in json_lines(done.out)]
    assert np.array(bearings) == pytest.approx(90, abs=3) and "streamdoa check" not in done.err


@pytest.mark.slow(sample=2)
@pytest.mark.parametrize(
    ("samples", "flags", "words"),
    [
        (TALKER[:, [1, 0, 2, 3, 4]], SHAPE, "Channels 0 and 1 are swapped"),
        (TALKER[:, [1, 0, 2, 4, 3]], (*SHAPE, "--channel-order", "0,1,2,4,3"), "0 and 1 are swap"),
        (TALKER * [1, -1, 1, -1, 0], (*SHAPE, "--inverted-channels", 1, "--dead-channels", 4), "3"),
        (TALKER * [1, 1, 0, 1, 1], SHAPE, "Nothing comes from channel 2"),
        (TALKER[:, [0, 3, 2, 3, 4]], SHAPE, "same signal is on channels 1 and 3"),
        (TALKER, ("--radius-m", 45), "0.001 times"),
        (TALKER, ("--radius-m", 4.5), "0.01 times"),
        (TALKER, ("--radius-m", "22.5mm"), "2 times"),
        (TALKER, ("--radius-m", "90mm", "--elevation-deg", "0,10"), "60° up"),
        (TALKER, (f"--positions-m={PLACES}",), "same position is given for channels 2 and 3"),
        (np.pad(TALKER, ((0, 0), (1, 1))), (*SHAPE, "--sensors", 5), "has 7 channels, not 5"),
        (np.pad(TALKER, ((0, 0), (0, 2))), SHAPE, "only 5 sensors"),
        (np.c_[TALKER.mean(axis=1), TALKER, 0 * TALKER[:, 0]], SHAPE, "1, 2, 3, 4 and 5."),
    ],
)
def test_the_advice_mends_the_setup(cli, tmp_path, samples, flags, words):
    arguments = wav(tmp_path, samples), *AIR, *flags
    output = cli("check", *arguments, code=1).out
    assert words in output
    assert_mended(cli, *arguments, *advised(output))


def test_six_raw_channels_read_as_four(cli, tmp_path):
    heard = 3000 * sound(SQUARE, 90, 48000)
    np.column_stack([heard.mean(axis=1), heard, 0 * heard[:, 0]]).astype("<i2").tofile(
        path := tmp_path / "a.raw"
    )
    arguments = (
        path,
        *AIR,
        "--radius-m",
        "32mm",
        "--sensors",
        4,
        "--dtype",
        "S16_LE",
        "--sample-rate",
        "16k",
    )
    assert "rows of 6 channels" in cli("process", *arguments).err
    advice = advised(cli("check", *arguments, code=1).out)
    assert advice == ["--channels", "1,2,3,4", "--stream-channels", "6"]
    assert_mended(cli, *arguments, *advice)


def test_process_names_the_cause(cli, tmp_path):
    swapped = cli("process", wav(tmp_path, TALKER[:, [1, 0, 2, 3, 4]]), *AIR, *SHAPE).err
    assert "0 and 1 are swapped. Run `streamdoa check`" in swapped and "problems: 1" in swapped
    twice = cli("process", wav(tmp_path, TALKER), *AIR, f"--positions-m={PLACES}").err
    assert "same position" in twice


def test_a_cluster_names_the_cause(cli, tmp_path):
    distributed = pytest.importorskip("distributed")
    path = wav(tmp_path, TALKER * [1, 1, -1, 1, 1])
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        done = cli("process", path, *AIR, *SHAPE, "--scheduler", cluster.scheduler_address)
    assert "channel 2 is inverted" in done.err


def test_what_cannot_be_told_is_said(cli, tmp_path):
    assert cli("check", wav(tmp_path, TALKER), *AIR, *SHAPE).out.startswith("The data agree")
    assert "size is open" in cli("check", tmp_path / "a.wav", *AIR, "--radius-m", "90mm").out
    np.save(tmp_path / "a.npy", snapshots(circle(5, 0.36), [40], 200)[:, [1, 0, 2, 3, 4]])
    assert "source that moves" in cli("check", tmp_path / "a.npy", "--radius", 0.36).out
    assert "cannot read" in cli("check", tmp_path / "none.npy", code=2).err


@pytest.mark.parametrize("seed", range(8))
def test_a_narrow_radio_band_is_one_frequency(cli, tmp_path, seed):
    """Neither a second source nor the receiver's own phases are then taken for a fault."""
    rng, path = np.random.default_rng(seed), tmp_path / "a.npy"
    waves = np.array([arrivals(circle(5, 0.36), each) for each in rng.uniform(0, 360, 2)])
    waves *= np.outer([1, 0], np.exp(6j * rng.random(5))) if seed % 2 else [[1], [1.5]]
    np.save(path, (noise(rng, 80000, 2) @ waves + 0.1 * noise(rng, 80000, 5)).conj())
    tuning = "--frequency", "433.92M", "--sample-rate", "2M", "--band=-800k,800k", "--block", "10ms"
    cli("check", path, "--radius-m", "25cm", "--conjugate", *tuning)


def test_no_flag_is_advised_that_a_table_or_a_calibration_would_defeat(cli, in_a_folder):
    azimuths = np.arange(0, 360, 5)
    small, large = ([arrivals(circle(7, r), each) for each in azimuths] for r in (0.25, 0.5))
    rng = np.random.default_rng(0)
    moving = np.repeat(large, 40, axis=0) * noise(rng, 2880, 1) + 0.05 * noise(rng, 2880, 7)
    np.savez("t.npz", response=small, azimuth_deg=azimuths)
    np.save("a.npy", moving)
    output = cli("check", "a.npy", "--response", "t.npz", code=1).out
    assert "2 times as large as in t.npz" in output and "Give" not in output
    np.save("b.npy", snapshots(circle(7, 0.5), [20], 500))
    cli("calibrate", "b.npy", "--radius", 0.5, "--doa-deg", 20, "-o", "c.json")
    np.save("a.npy", moving[:, [1, 0, 2, 3, 4, 5, 6]])
    output = cli("check", "a.npy", "--radius", 0.5, "--calibration", "c.json", code=1).out
    assert "Leave out: --calibration\nGive: --channel-order 1,0,2,3,4,5,6" in output


@pytest.mark.parametrize("given", ["20mm", "40"])
def test_a_sphere_grows_with_its_sensors(cli, tmp_path, given):
    hear = partial(bodies.on_a_sphere, rooms.circle(4, 0.04))
    path = wav(tmp_path, 0.1 * bodies.heard(hear, 50, rooms.talker(3, [(0, 3)], 0), 0, 0))
    output = cli("check", path, *AIR, "--baffle", "sphere", "--radius-m", given, code=1).out
    assert advised(output) == ["--radius-m", "0.04"]


def test_a_rewiring_from_one_place_asks_for_another(cli, tmp_path):
    path = wav(tmp_path, TALKER[:, [1, 0, 2, 3, 4]])
    assert "the source elsewhere" in cli("check", path, *AIR, *SHAPE, code=1).out


def test_a_head_and_infrasound_are_healthy(cli, data):
    other, stations = data / "awkward" / "other", sorted((data / "infrasound").glob("*.SAC"))
    head = other / "head1.wav", "--positions-m", other / "head.csv", *AIR
    assert "--baffle sphere" in cli("check", *head).out
    assert "do not agree" not in cli("process", *head).err
    cli("check", *stations, *AIR, "--band", "1,5", "--block", 10)


def send(socket, samples):
    for seq, block in enumerate(np.split(samples.astype("<f4"), len(samples) // 8000)):
        fields = {"dtype": "rf32_le", "sensors": block.shape[1], "sample_rate": 16000, "seq": seq}
        socket.send_multipart([b"array", frame([], data=block.tobytes(), **fields)])


@pytest.mark.slow
def test_a_node_names_the_cause_and_check_hears_the_live_input(lab):
    samples = sound(PENTAGON, 90, 80000)[:, [1, 0, 2, 3, 4]]
    node = lab.node("--sensors", 5, *AIR, *SHAPE, "--lossless")
    send(node.sender, samples)
    assert "0 and 1 are swapped" in wait_until(lambda: node.status()["causes"].get("setup"))
    node.stop()
    sender = lab.sender()
    source = "--input", sender.last_endpoint.decode(), "--seconds", 1
    check = lab.start("check", *source, "--sensors", 5, *AIR, *SHAPE)
    sender.recv()
    send(sender, np.pad(samples, ((0, 0), (0, 1))))
    assert check.wait() == 1 and "has 6 channels, not 5" in check.output
    assert advised(check.output)[:2] == ["--channels", "0,1,2,3,4"]
    assert advised(check.output)[-2:] == ["--channel-order", "1,0,2,3,4"]
