"""Gaps, pauses and changes, as a node, `process` and the SigMF recorder each meet them."""

import json
import time

import numpy as np
import pytest

from streamdoa import limits
from tests.gnuradio import message, number_tag, rx_time
from tests.physics import line, snapshots
from tests.recordings import write_recording
from tests.services import frame, json_lines

Y = snapshots(line(8), [20], 1024, 0.05).astype("<c8")
OTHER = snapshots(line(8), [-40], 1024, 0.05).astype("<c8")


@pytest.fixture
def offline(cli, tmp_path):
    def process(payloads, *flags, code=0, **header):
        messages = [each if isinstance(each, list) else [each] for each in payloads]
        done = cli(
            "process", write_recording(tmp_path / "a.sdoa", messages, **header), *flags, code=code
        )
        return json_lines(done.out), done.err

    return process


def record_sigmf(lab, path, payloads, *flags):
    sender = lab.sender()
    source = sender.last_endpoint.decode()
    recorder = lab.start(
        "record", path, "--input", source, "--sensors", 8, "--count", len(payloads), *flags
    )
    sender.recv()
    for payload in payloads:
        sender.send(payload)
    assert recorder.wait() == 0
    return json.loads(path.read_text())["captures"]


def test_jitter_in_rate_and_frequency_changes_nothing(offline, lab, tmp_path):
    def stream(jitter):
        wobble = 1 + jitter * np.random.default_rng(0).standard_normal(40)
        return [
            frame(Y[:100], seq=n, t_ns=n * 10**7, sample_rate=1e4 * w, frequency=1e9 * w)
            for n, w in enumerate(wobble.tolist())
        ]

    steady, jittery = (offline(stream(j), "--bandwidth", 500, "--integrate", 10) for j in (0, 1e-6))
    assert len(jittery[0]) == len(steady[0]) == 18 and "problems: 0" in jittery[1]
    assert len(record_sigmf(lab, tmp_path / "b.sigmf-meta", stream(1e-6))) == 1
    assert len(list(tmp_path.glob("b*"))) == 2


def test_bursts_at_any_offset_each_give_their_result(offline):
    results, log = offline([frame(Y, offset=77 + 5003 * n) for n in range(20)], "--integrate", 1024)
    assert [r["seq"] for r in results] == list(range(20)) and "problems: 0" in log


@pytest.mark.slow
@pytest.mark.parametrize("with_offsets", [False, True])
def test_a_window_over_pauses_has_the_time_of_its_first_snapshot(
    offline, lab, cli, tmp_path, with_offsets
):
    bursts = [
        frame(
            Y[:100],
            seq=n,
            t_ns=n * 10**9,
            sample_rate=1e4,
            offset=100 * n if with_offsets else None,
        )
        for n in range(10)
    ]
    assert [r["t_ns"] / 1e9 for r in offline(bursts, "--integrate", 500)[0]] == [0, 5]
    assert [r["t_ns"] / 1e9 for r in offline(bursts, "--integrate", 250)[0]] == [0, 2.005, 5, 7.005]
    assert len(record_sigmf(lab, tmp_path / "b.sigmf-meta", bursts)) == 10
    again = json_lines(cli("process", tmp_path / "b.sigmf-meta", "--integrate", 500).out)
    assert [r["t_ns"] / 1e9 for r in again] == [0, 5]


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"sample_rate": 2e4}, {"frequency": 1.001e9}])
def test_a_change_inside_a_window_resets_it(offline, lab, change):
    stated = {"sample_rate": 1e4, "frequency": 1e9}
    payloads = [frame(OTHER[:60], **stated), *[frame(Y[:60], **stated | change)] * 2]
    results, log = offline(payloads, "--integrate", 100)
    assert [r["doa_deg"] for r in results] == [pytest.approx([20], abs=0.1)]
    assert "60 of the 100 snapshots" in log and "a change of" in log
    node = lab.node("--sensors", 8, "--integrate", 100)
    for payload in payloads:
        node.send(payload)
    assert node.take(1)[0]["doa_deg"] == results[0]["doa_deg"]
    status = node.stop()
    assert (status["resets"], status["discarded_snapshots"]) == (1, 60)
    assert "lost an unfinished window" in node.process.log


def test_gaps_that_cost_every_result_are_named(offline):
    _, log = offline([frame(Y[:60], seq=2 * n) for n in range(5)], "--integrate", 100, code=2)
    assert log.count("there was a gap") == 4


@pytest.mark.slow
@pytest.mark.parametrize("jump_at", [200, 230])
def test_an_overflow_that_only_rx_time_shows(lab, tmp_path, jump_at):
    samples = np.vstack([OTHER[:jump_at], Y])
    tags = {0: [rx_time(0, 100), number_tag(0, b"rx_rate", 1000)], 200: [rx_time(jump_at, 105)]}
    payloads = [message(at, samples[at : at + 100], *tags.get(at, [])) for at in range(0, 400, 100)]
    node = lab.node("--sensors", 8, "--input-format", "gnuradio", "--integrate", 60)
    for payload in payloads:
        node.send(payload)
    results = node.take(5)
    assert [r["t_ns"] / 1e9 for r in results] == [100.5, 100.56, 100.62, 105.5, 105.56]
    assert [r["doa_deg"] for r in results] == [
        pytest.approx([a], abs=0.2) for a in (-40, -40, -40, 20, 20)
    ]
    status = node.stop()
    assert [status[key] for key in ("processed", "missed", "gaps", "resets")] == [4, 1, 1, 1]
    captures = record_sigmf(lab, tmp_path / "b.sigmf-meta", payloads, "--input-format", "gnuradio")
    assert [capture["core:sample_start"] for capture in captures] == [0, jump_at]


@pytest.mark.parametrize(
    ("stated", "doubted"), [(1000, False), (1100, False), (8000, True), (250, True)]
)
def test_a_stated_rate_that_does_not_arrive(offline, stated, doubted):
    payloads = [
        message(100 * n, Y[:100], number_tag(100 * n, b"rx_rate", stated)) for n in range(50)
    ]
    _, log = offline(payloads, "--integrate", 100, interval_ns=10**8, input_format="gnuradio")
    assert log.count("--sample-rate") == doubted


@pytest.mark.slow
def test_a_node_doubts_a_stated_rate_too(lab):
    node = lab.node("--sensors", 8, "--input-format", "gnuradio", "--integrate", 100)
    for n in range(200):
        node.send(message(100 * n, Y[:100], number_tag(100 * n, b"rx_rate", 2.4e6)))
        time.sleep(0.1)
        if "rx_rate" in node.process.log:
            break
    assert "states a sample rate of 2.4e+06" in node.process.log


def test_a_window_past_the_limit_is_refused(offline):
    payloads = [frame(Y, sample_rate=1e6)]
    assert "at most 64 MiB" in offline(payloads, "--bandwidth", 10, code=2)[1]
    assert "too few" in offline(payloads, "--bandwidth", 20, code=2)[1]


def test_the_oldest_window_gives_way_when_too_much_is_carried(offline, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CARRIED_BYTES", 2 * Y[:60].nbytes)
    payloads = [[topic, frame(Y[:60])] for topic in (b"a", b"b", b"c", b"b", b"c", b"a")]
    results, log = offline(payloads, "--integrate", 100)
    assert [r["stream"] for r in results] == ["b", "c"] and "window of 'a'" in log
