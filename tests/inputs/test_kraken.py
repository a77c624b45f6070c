import signal
import socket
import time
from pathlib import Path

import numpy as np
import pytest

from tests.heimdall import heimdall_frame
from tests.physics import arrivals, circle, noise
from tests.services import json_lines

CONFIG = Path(__file__).parents[2] / "systemd/kraken.toml"


def samples(length, doa_deg=-112.0):
    wave = arrivals(circle(5, 0.25) * [1, -1], doa_deg, 299_792_458 / 433.92e6)
    tone = np.exp(2j * np.pi * 3000 / 2.4e6 * np.arange(length))
    return wave[:, None] * tone + noise(np.random.default_rng(0), 5, length)


@pytest.mark.slow
def test_the_bridge_skips_counts_and_reconnects(lab):
    small, wrong = samples(30_000), samples(30_000, 40)
    first = [
        heimdall_frame(wrong, 0, kind=1),
        heimdall_frame(wrong, 1, kind=3),
        heimdall_frame(wrong, 2, in_sync=0),
        heimdall_frame(wrong, 3, noise_source=1),
        heimdall_frame(small, 4, overdrive=0b100),
        heimdall_frame(wrong, 5)[:5000],
    ]
    source = lab.free_endpoint()
    node = lab.node("--config", CONFIG, source=source)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        bridge = lab.start("kraken", "--port", server.getsockname()[1], "--output", source)
        for frames in (first, [heimdall_frame(samples(1 << 20), 6)]):
            with server.accept()[0] as client:
                for number, payload in enumerate(frames):
                    assert client.recv(100) == (b"IQDownload" if number else b"streaming")
                    client.sendall(payload)
        results = node.take(1 + 43)
    assert [result["seq"] for result in results] == [4] + [6] * 43
    assert np.median([result["doa_deg"][0] for result in results]) == pytest.approx(-112, abs=0.2)
    assert results[0]["t_ns"] == 1_700_000_000_004_000_000 + round((8 * 96 - 30_000) / 2.4e6 * 1e9)
    assert bridge.stop() == 0 and "overdrive on channels [2]" in bridge.log
    for count in (
        "2 sent",
        "1 skipped (dummy)",
        "1 skipped (calibration)",
        "1 skipped (not in sync)",
        "1 overdriven",
    ):
        assert count in bridge.log


def test_iqf_files(cli, tmp_path):
    path = tmp_path / "a.IQF"
    path.write_bytes(heimdall_frame(samples(60_000)) + bytes(5000))
    flags = ["--radius-m", 0.25, "--clockwise", "--bandwidth", 25e3, "--integrate", 200]
    results = json_lines(cli("process", path, *flags).out)
    assert [result["doa_deg"] for result in results] == [pytest.approx([-112], abs=0.5)] * 3
    path.write_bytes(heimdall_frame(samples(100), kind=3))
    assert "calibration" in cli("process", path, code=2).err


def test_a_stopped_bridge_finishes_its_frame_and_says_goodbye(lab):
    payload = heimdall_frame(samples(200_000))
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        bridge = lab.start(
            "kraken", "--port", server.getsockname()[1], "--output", lab.free_endpoint()
        )
        with server.accept()[0] as client:
            assert client.recv(100) == b"streaming"
            client.sendall(payload[:5000])
            bridge.popen.send_signal(signal.SIGINT)
            time.sleep(0.6)
            client.sendall(payload[5000:])
            assert client.recv(100) == b"q"
    assert bridge.wait() == 0


def test_a_frame_is_timed_from_its_first_sample(cli, tmp_path):
    (tmp_path / "a.iqf").write_bytes(heimdall_frame(samples(2400)))
    results = json_lines(
        cli("process", tmp_path / "a.iqf", "--radius-m", 0.25, "--integrate", 2400).out
    )
    assert results[0]["t_ns"] == 1_700_000_000 * 10**9 - 10**6
