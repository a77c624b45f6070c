import numpy as np
import pytest

from streamdoa import process_file
from tests.physics import arrivals, circle, noise, sound
from tests.services import frame, json_lines

XY, SHAPE = circle(4, 0.3), ["--radius", 0.3]
MOTORS = np.array([arrivals(XY, 150), arrivals(XY, -135)])


def heard(seed, count, talker=0):
    rng = np.random.default_rng(seed)
    motors = 10 * noise(rng, count, 2) @ MOTORS
    return motors + talker * noise(rng, count, 1) * arrivals(XY, 25) + noise(rng, count, 4)


@pytest.mark.parametrize("given", ["noise.json", "quiet.npy", "covariance.npy"])
def test_motors_are_cancelled(cli, tmp_path, given):
    quiet = heard(0, 5000)
    for name, array in (
        ("quiet", quiet),
        ("covariance", quiet.T @ quiet.conj()),
        ("a", heard(1, 2500, 10)),
    ):
        np.save(tmp_path / f"{name}.npy", array)
    assert (
        "5000 snapshots" in cli("noise", tmp_path / "quiet.npy", "-o", tmp_path / "noise.json").out
    )
    (tmp_path / "a.toml").write_text(f'noise = "{given}"\nintegrate = 250')
    results = json_lines(
        cli("process", tmp_path / "a.npy", *SHAPE, "--config", tmp_path / "a.toml").out
    )
    assert [r["doa_deg"] for r in results] == [pytest.approx([25], abs=5)] * 10


@pytest.mark.slow
def test_noise_is_measured_live_and_serves_a_node(lab, tmp_path):
    sender = lab.sender()
    source, path = sender.last_endpoint.decode(), tmp_path / "noise.json"
    measuring = lab.start(
        "noise", "--sensors", 4, "--input", source, "--snapshots", 3000, "-o", path
    )
    sender.recv()
    sender.send(frame(heard(0, 4000)))
    assert measuring.wait() == 0
    node = lab.node("--sensors", 4, *SHAPE, "--integrate", 250, "--noise", path)
    node.send(frame(np.vstack([heard(1, 250), heard(2, 250, 10)])))
    assert [r["doa_deg"] for r in node.take(2)] == [[], pytest.approx([25], abs=5)]
    assert node.status()["settings"]["noise"] == str(path)


def test_too_little_and_the_wrong_size_are_named(cli, tmp_path):
    np.save(tmp_path / "a.npy", heard(0, 50))
    np.save(tmp_path / "five.npy", np.eye(5))
    assert (
        "needs 80 snapshots"
        in cli("noise", tmp_path / "a.npy", "-o", tmp_path / "n.json", code=2).err
    )
    assert (
        "(4, 4)" in cli("process", tmp_path / "a.npy", "--noise", tmp_path / "five.npy", code=2).err
    )


def test_a_version_1_file_still_opens(cli, tmp_path, pytestconfig):
    np.save(tmp_path / "a.npy", heard(1, 250, 10))
    stored = pytestconfig.rootpath / "tests/data/version1.noise.json"
    done = cli("process", tmp_path / "a.npy", *SHAPE, "--integrate", 250, "--noise", stored)
    assert json_lines(done.out)[0]["doa_deg"] == pytest.approx([25], abs=5)


def test_a_version_2_file_still_opens(pytestconfig):
    """It holds a source at 100°."""
    xy, stored = circle(3, 0.05), pytestconfig.rootpath / "tests/data/version2.noise.json"
    samples = 0.5 * sound(xy, -30, 8000, seed=1) + sound(xy, 100, 8000, seed=2)
    settings = {"radius_m": 0.05, "speed": 343, "band": (1000, 2500), "sample_rate": 16000}
    found = process_file(samples, noise=stored, **settings)[0]
    assert found.doa_deg == pytest.approx([-30], abs=2)


@pytest.mark.parametrize(
    "front_end", [["--bandwidth", 25e3, "--integrate", 100], ["--integrate", 5000]]
)
@pytest.mark.parametrize("frame_size", [300, 20_000])
def test_a_carrier_beside_a_dc_spike(cli, tmp_path, front_end, frame_size):
    rng, xy, time = np.random.default_rng(0), circle(5, 0.36), np.arange(60_000)[:, None]
    carrier = np.exp(2j * np.pi * 3000 / 240e3 * time) * arrivals(xy, -112)
    spike = 10**0.5 * np.exp(2j * np.pi * rng.random(5))
    samples = carrier + spike + noise(rng, 60_000, 5)
    samples[40_000, 0] = np.nan
    np.save(tmp_path / "a.npy", samples)
    flags = "--radius", 0.36, "--sample-rate", 240e3, "--frame-size", frame_size, *front_end
    results = json_lines(cli("process", tmp_path / "a.npy", *flags, "--remove-dc").out)
    assert len(results) > 10 and all(r["doa_deg"] == pytest.approx([-112], abs=2) for r in results)
