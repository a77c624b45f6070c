"""`run --separate`, as a real process behind real sockets."""

import subprocess
import time
from signal import SIGHUP

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from streamdoa.wire.frames import encode_frame
from tests.separation.pieces import error_db, laid_out
from tests.separation.test_talkers import two_talkers
from tests.services import COMMAND, http_get
from tools.trials.rooms import RATE
from tools.trials.transmitters import Scene, sent

SOUND = "--sensors", 6, "--radius-m", 0.05, "--speed", 343, "--separate"
RADIO = "--sensors", 5, "--radius", 0.35, "--integrate", 250, "--separate"
# A node whose separation is far too slow, or fails.
PATCHED = """
import sys, time
from streamdoa.cli.main import main
from streamdoa.separation.nulling import Nulling
signals, Nulling.calls = Nulling.signals, 0
def patched(self, *arguments):
    Nulling.calls += 1
    %s
    return signals(self, *arguments)
Nulling.signals = patched
main()
"""


def patched(change):
    return [COMMAND[0], "-c", PATCHED % change]


def pieces_of(node):
    pieces = node.messages[b"signal"]
    kinds = {"rf32_le": "<f4", "cf32_le": "<c8"}
    return [
        each | {"samples": np.frombuffer(each["data"], kinds[each["dtype"]])} for each in pieces
    ]


def send(node, samples, size, rate, first=0, pause_s=0.0):
    for at in range(0, len(samples), size):
        t_ns = 10**18 + round((first + at) * 1e9 / (rate or 1))
        node.send(
            encode_frame(samples[at : at + size], sample_rate=rate, offset=first + at, t_ns=t_ns)
        )
        time.sleep(pause_s)


@pytest.mark.slow
def test_a_piped_recording_gives_what_process_writes_and_listen_hands_it_on(lab, cli, tmp_path):
    samples, path = two_talkers(3.3)[0], tmp_path / "room.wav"
    soundfile.write(path, 0.5 * samples / np.abs(samples).max(), RATE)
    cli("process", path, *SOUND, tmp_path)
    node = lab.node(*SOUND, "--lossless", source="-", stdin=subprocess.PIPE)
    listening = lab.start("listen", "--input", node.output, "--doa-deg", 130, "--format", "f32")
    listening.expect("waiting for a source")
    node.process.popen.stdin.write(path.read_bytes())
    node.process.popen.stdin.close()
    status = node.status(state="stopped")
    assert (status["unseparated_snapshots"], node.process.wait()) == (0, 0)
    assert status["signal_pieces"] == len(node.messages[b"signal"])
    signals = laid_out(pieces_of(node), len(samples))
    assert (
        sorted(signals) == sorted(t["id"] for t in node.messages[b"tracks"][-1]["tracks"]) == [1, 2]
    )
    for name, signal in signals.items():
        written = wavfile.read(tmp_path / f"track-{name}.wav")[1]
        assert np.array_equal(signal[-len(written) :], written) and len(written) > 2 * RATE
    name = int(listening.expect(r"hearing source (\d) at 13")[1])
    listening.expect("has none now|gets no frames|waiting for a node")
    assert listening.stop() == 0
    heard = np.frombuffer(listening.output_bytes, "<f4")
    written = wavfile.read(tmp_path / f"track-{name}.wav")[1]
    assert error_db(heard[: len(written)], written) < -40


@pytest.mark.slow
def test_offsets_and_times_are_the_streams_and_a_stream_that_stops_is_finished(lab):
    samples, wanted, _ = sent(Scene((0,), (0,)), 0, 10_000)
    node = lab.node(*RADIO, "--stale-after", 0.3, "--max-age", 30)
    whole = np.rint(1000 * samples).astype("<c8")
    send(node, whole[:4000], 500, 25_000, 10**6)
    send(node, whole[6000:], 500, 25_000, 10**6 + 6000)
    while sum(piece["is_last"] for piece in node.messages[b"signal"]) < 2:
        node.status()
    for piece in (pieces := pieces_of(node)):
        assert piece["t_ns"] == 10**18 + piece["offset"] * 40_000
        piece["offset"] -= 10**6
    wanted[:, 4000:6000] = 0
    assert error_db(laid_out(pieces, 10_000)[1], 1000 * wanted[0]) < -25


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "cause"),
    [("time.sleep(0.5)", "cannot keep up"), ("assert Nulling.calls != 3", "AssertionError")],
)
def test_trouble_is_counted_and_named_and_costs_no_bearing(lab, change, cause):
    node = lab.node(*RADIO, "--max-age", 0.4, "--metrics-port", 0, command=patched(change))
    send(node, sent(Scene(), 0, 37_500)[0], 500, 25_000, pause_s=0.02)
    status = node.status(processed=75)
    assert cause in node.status()["causes"]["separation"] and status["unseparated_snapshots"] > 0
    metrics = http_get(node.process.expect(r"metrics on (\S+)")[1])[1]
    assert "streamdoa_snapshots_unseparated_total" in metrics
    node.stop()
    assert len(node.messages[b"doa"]) == 150 and pieces_of(node)[-1]["offset"] > 20_000


@pytest.mark.slow
@pytest.mark.parametrize("pause_s", [0.2, 2])
def test_bursts_keep_their_own_times_and_a_long_pause_is_silence(lab, pause_s):
    node, samples = lab.node(*RADIO, "--lossless"), sent(Scene((0,), (0,)), 0, 15_000)[0]
    for at in range(0, 15_000, 500):
        t_ns = 10**18 + at * 40_000 + round(at // 5000 * pause_s * 1e9)
        node.send(encode_frame(samples[at : at + 500], sample_rate=25_000, t_ns=t_ns))
    node.stop()
    pieces, places = pieces_of(node), np.arange(0, 15_000, 1250)
    times_s = places / 25_000 + places // 5000 * pause_s
    assert [(piece["t_ns"] - 10**18) / 1e9 for piece in pieces] == pytest.approx(times_s)
    offsets = times_s * 25_000 if pause_s > 1 else places
    assert [piece["offset"] for piece in pieces] == pytest.approx(offsets)


@pytest.mark.slow
def test_a_reload_breaks_the_signals_only_if_it_changes_the_array_and_a_gap_costs_no_more(
    lab, tmp_path
):
    (config := tmp_path / "a.toml").write_text("")
    node = lab.node(*SOUND, "--lossless", "--config", config)
    samples = two_talkers(4)[0].astype("<f4")
    for second, text in enumerate(["false_alarm = 0.001", "", "mounting_offset_deg = 1", ""]):
        send(
            node,
            samples[second * RATE :][320 * (second == 2) : RATE],
            320,
            RATE,
            second * RATE + 320 * (second == 2),
        )
        node.status(processed=50 * (second + 1) - (second >= 2))
        config.write_text(text)
        node.process.popen.send_signal(SIGHUP)
        node.process.expect(f"(?s)(reloaded the settings.*){{{second + 1}}}")
    node.stop()
    own = [piece for piece in pieces_of(node) if piece["id"] == 1]
    ends = [piece["offset"] + len(piece["samples"]) for piece in own if piece["is_last"]]
    assert ends == [2 * RATE, 3 * RATE, 4 * RATE]
    assert 2 * RATE + 320 in [piece["offset"] for piece in own]


@pytest.mark.slow
def test_a_lossless_node_waits_for_slow_separation(lab):
    node = lab.node(*RADIO, "--lossless", "--max-age", 0.01, command=patched("time.sleep(0.01)"))
    samples, wanted, _ = sent(Scene((0,), (0,)), 0, 75_000)
    send(node, samples, 2500, 25_000)
    assert node.stop()["unseparated_snapshots"] == 0
    assert error_db(laid_out(pieces_of(node), len(samples))[1], wanted[0]) < -25


@pytest.mark.slow
def test_slow_separation_at_the_end_is_not_taken_for_a_full_subscriber(lab):
    change = "sys.modules['streamdoa.node.node'].SHUTDOWN_PATIENCE_S = 0.5; time.sleep(0.8)"
    node = lab.node(*RADIO, "--lossless", command=patched(change))
    samples, wanted, _ = sent(Scene((0,), (0,)), 0, 7500)
    send(node, samples, 2500, 25_000)
    node.stop()
    assert error_db(laid_out(pieces_of(node), len(samples))[1], wanted[0]) < -20


@pytest.mark.slow
def test_frames_without_a_rate_give_bearings_and_the_reason_for_no_signal(lab):
    node = lab.node(*RADIO)
    send(node, sent(Scene(), 0, 1000)[0], 500, None)
    node.status(processed=2, unseparated_snapshots=1000)
    assert "give --sample-rate" in node.status()["causes"]["separation"]


@pytest.mark.slow
def test_without_the_flag_there_is_nothing_of_it(lab):
    node = lab.node(*RADIO[:-1])
    send(node, sent(Scene(), 0, 12_500)[0], 2500, 25_000)
    node.status(processed=5)
    assert "signal_pieces" not in node.stop() and not node.messages[b"signal"]
