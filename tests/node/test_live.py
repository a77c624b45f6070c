"""A node in operation: retuning, channels, reloads, causes, the compass, and the page."""

import json
import signal
import time

import numpy as np
import pytest
from rich.console import Console

from streamdoa import Subscriber, Tracker
from streamdoa.cli import display
from streamdoa.node.scope import Scope
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.estimation import ArraySettings
from streamdoa.wire.frames import Frame
from streamdoa.wire.samples import SAMPLE_TYPES
from tests.physics import arrivals, circle, line, noise
from tests.services import frame, http_get, json_lines, wait_until
from tools.browser import find_chromium, open_page

LIGHT, RATE, RING = 299_792_458, 1e6, circle(5, 0.12)
TUNED = "--sensors", 5, "--radius-m", 0.12, "--bandwidth", 25e3, "--integrate", 100


def transmitter(rng, samples, doa_deg, centre, offset=0.0):
    """Of unit power, 10 kHz wide."""
    phase = (
        2
        * np.pi
        * (
            offset * np.arange(samples)
            + np.cumsum(np.repeat(rng.uniform(-4e3, 4e3, samples // 200 + 1), 200))[:samples]
        )
        / RATE
    )
    return np.exp(1j * phase)[:, None] * np.ravel(
        arrivals(RING, doa_deg, LIGHT / (centre + offset))
    )


def two_transmitters(samples, size=1.0):
    rng = np.random.default_rng(0)
    both = transmitter(rng, samples, -61, 434e6, -37e3) + transmitter(
        rng, samples, 102, 434e6, 77e3
    )
    return size * both + noise(rng, samples, 5) + 3 * noise(rng, 5)  # With a DC offset.


@pytest.mark.slow
def test_a_hopping_receiver_is_followed(lab):
    node, rng = lab.node(*TUNED, "--max-age", 5), np.random.default_rng(0)
    for hop in range(12):
        centre = (434e6, 868e6, 1090e6)[hop % 3]
        heard = transmitter(rng, 100_000, 143, centre) + noise(rng, 100_000, 5)
        node.send(frame(heard, seq=hop, sample_rate=RATE, frequency=centre))
        time.sleep(0.1)
    results = node.take(12 * 24)
    assert np.mean([r["doa_deg"] == pytest.approx([143], abs=2) for r in results]) >= 0.95
    assert {r["frequency"] for r in results} == {434e6, 868e6, 1090e6}
    assert node.status(processed=12)["dropped"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("offsets", ["auto", "-37e3,77e3"])
def test_two_channels_live_and_from_a_file(lab, cli, tmp_path, offsets):
    heard = two_transmitters(200_000).astype(np.complex64)
    np.save(tmp_path / "y.npy", heard)
    flags = *TUNED, f"--center-offset={offsets}", "--frequency", 434e6, "--sample-rate", RATE
    offline = json_lines(cli("process", tmp_path / "y.npy", *flags).out)
    for frequency, truth in ((434e6 - 37e3, -61), (434e6 + 77e3, 102)):
        own = [r["doa_deg"] for r in offline if abs(r["frequency"] - frequency) < 2e3]
        assert own == [pytest.approx([truth], abs=2)] * 49
    tracks = json_lines(cli("process", tmp_path / "y.npy", *flags, "--tracks").out)[-2:]
    assert [[round(t["doa_deg"]) for t in message["tracks"]] for message in tracks] == [
        [-61],
        [102],
    ]
    node = lab.node(*flags, "--lossless", "--packed")
    with Subscriber(node.output, ("doa", "status")) as results:
        results.receive(20)
        for seq, part in enumerate(np.split(heard, 10)):
            node.send(frame(part, seq=seq))
        live = []
        while len(live) < len(offline):
            live += [message for topic, message in [results.receive(20)] if topic == "doa"]
    assert [(r["frequency"], r["index"], r["doa_deg"]) for r in live] == [
        (r["frequency"], r["index"], r["doa_deg"]) for r in offline
    ]


def test_auto_finds_nothing_in_noise_and_a_dc_spike(cli, tmp_path):
    np.save(tmp_path / "y.npy", two_transmitters(10**6, 0).astype(np.complex64))
    results = json_lines(
        cli(
            "process",
            tmp_path / "y.npy",
            *TUNED,
            "--center-offset",
            "auto",
            "--frequency",
            434e6,
            "--sample-rate",
            RATE,
        ).out
    )
    assert (
        len({r["frequency"] for r in results}) == 1
        and np.mean([r["count"] for r in results]) < 0.02
    )


def test_a_reload_loses_nothing_and_a_bad_file_changes_nothing(lab, tmp_path):
    (config := tmp_path / "a.toml").write_text("sensors = 8")
    node, wave = lab.node("--config", config, "--lossless"), np.ravel(arrivals(line(8), 20))

    def bearings(text, message, first):
        config.write_text(text)
        node.process.popen.send_signal(signal.SIGHUP)
        for seq in range(first, first + 200):
            node.send(frame(wave, seq=seq))
        node.process.expect(message)
        node.send(frame(wave, seq=first + 200))
        results = node.take(201)
        assert [r["seq"] for r in results] == list(range(first, first + 201))
        return results[-1]["doa_deg"]

    assert bearings("sensors = 8\nmounting_offset_deg = 30", "reloaded", 0) == pytest.approx(
        [50], abs=0.01
    )
    assert bearings(
        "sensors = 8\nmax_sources = 9", "old settings stay.*max_sources", 201
    ) == pytest.approx([50], abs=0.01)
    assert node.status(processed=402)["settings"]["mounting_offset_deg"] == 30


def test_a_beacon_keeps_its_id_and_gives_an_event_each_second(cli, tmp_path):
    rng, is_on = np.random.default_rng(0), np.arange(125_000)[:, None] % 25_000 - 5000
    heard = noise(rng, 125_000, 5) + 3 * transmitter(rng, 125_000, -20, 434e6) * (
        (is_on >= 0) & (is_on < 500)
    )
    np.save(tmp_path / "y.npy", heard)
    flags = "--radius-m", 0.12, "--frequency", 434e6, "--sample-rate", 25_000, "--integrate", 250
    events = json_lines(cli("process", tmp_path / "y.npy", *flags, "--events").out)
    assert [(e["id"], e["start_ns"], e["end_ns"]) for e in events] == [
        (1, n * 10**9 + 200_000_000, n * 10**9 + 220_000_000) for n in range(5)
    ]
    assert [e["doa_deg"] for e in events] == pytest.approx([-20] * 5, abs=2)
    assert (
        cli("process", tmp_path / "y.npy", *flags, "--events", "--format", "csv").out.count("\n")
        == 6
    )


@pytest.mark.slow
def test_a_turning_platform_keeps_one_track_in_compass_bearing(lab):
    node, rng, tracker = (
        lab.node("--sensors", 8, "--radius", 0.6, "--heading-deg", 350, "--lossless"),
        np.random.default_rng(0),
        Tracker(),
    )
    for step in range(100):
        heading = 350 + 0.9 * step
        heard = np.ravel(arrivals(circle(8, 0.6), heading - 75)) + 0.03 * noise(rng, 8)
        node.send(
            frame(heard, seq=step, t_ns=step * 10**7, **({"heading_deg": heading} if step else {}))
        )
    for result in node.take(100):
        assert result["bearing_deg"] == pytest.approx([75], abs=1.5)
        tracks = tracker.update(result)
    assert [(t.id, t.bearing_deg, t.doa_deg) for t in tracks] == [
        pytest.approx((1, 75, 4.1), abs=0.3)
    ]


@pytest.mark.slow
def test_a_subscriber_can_take_only_the_newest(lab):
    node = lab.node("--sensors", 8)
    with Subscriber(node.output, ("doa", "status"), latest=True) as newest:
        newest.receive(20)
        node.send(frame(noise(np.random.default_rng(0), 500, 8)))
        node.take(500)
        time.sleep(0.3)
        assert next(m for m in newest if "index" in m)["index"] == 499


def faulty_frames():
    rng = np.random.default_rng(0)
    good = 3 * transmitter(rng, 20_000, 30, 434e6, 5e3) + noise(rng, 20_000, 5)
    clipped = good.copy()
    clipped[:, 3] = np.clip(good[:, 3].real, -2, 2) + 1j * np.clip(good[:, 3].imag, -2, 2)
    return {
        "expected 5 sensors, got 8": (noise(rng, 100, 8), {}),
        "Every sample is zero": (0 * good, {}),
        "Silent: channel 2": (good * [1, 1, 1e-3, 1, 1], {}),
        "Clipping: channel 3": (clipped, {}),
        "overdrive on channel 1,4": (good, {"overdrive": 0b10010}),
        "No signal stands above": (noise(rng, 20_000, 5), {}),
        "fit stays poor": (good * np.exp([0, 0.7j, -0.6j, 0.6j, -0.5j]), {}),
        "peak at 434.00": (good, {}),
    }


@pytest.mark.slow
@pytest.mark.skipif(not find_chromium(), reason="Chromium is not installed")
def test_each_cause_reaches_status_metrics_watch_and_the_page(lab):
    node = lab.node(*TUNED, "--name", "Roof", "--metrics-port", 0)
    metrics = node.process.expect(r"metrics on (\S+)")[1]
    url = lab.start("monitor", "--input", node.output, "--port", 0).expect(r"http://\S+:\d+/")[0]
    with open_page(390, 800) as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(url)
        for text, (heard, fields) in faulty_frames().items():
            payload = frame(
                heard, sensors=heard.shape[1], sample_rate=RATE, frequency=434e6, **fields
            )

            def is_shown(text=text, payload=payload):
                node.send(payload)
                time.sleep(0.1)
                return text in page.inner_text("body")

            wait_until(is_shown)
            if text.startswith("Silent"):
                wanted = 'streamdoa_cause{cause="silent"} 1.0'
                wait_until(lambda w=wanted, shown=is_shown: shown() and w in http_get(metrics)[1])
        assert "Roof" in page.inner_text("h1") and "--radius-m 0.12" in page.inner_text("#settings")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390 and not errors
    assert "Clipping: channel 3" in node.process.log


def test_watch_names_the_cause_and_the_age():
    status = {"stale": True, "causes": {"rejected": "expected 5 sensors, got 8"}}
    console = Console(record=True, width=200)
    console.print(
        display.status_line(status, time.monotonic()),
        *display.cause_lines(status),
        display.aged(display.table("A"), 20),
    )
    assert all(
        text in console.export_text(clear=False) for text in ("is rejected", "got 8", "20 s ago")
    )


@pytest.mark.parametrize(("size", "clipped"), [(0.8, []), (1.6, [0, 1])])
def test_whole_numbers_that_wrap_round_count_as_clipping(size, clipped):
    wave = size * 2**15 * np.sin(np.arange(4000) / 7.3)[:, None] * np.ones(2)
    scope, data = Scope(), wave.astype(np.int64).astype("<i2").tobytes()
    scope.offer(
        [
            Frame("a", 0, 0, b"", SAMPLE_TYPES["ri16_le"], 2, 0),
            Frame("a", 1, 0, data, SAMPLE_TYPES["ri16_le"], 2, 4000),
        ]
    )
    assert scope.looks(Planner(Setup(ArraySettings(2))).plan_for)[0]["clipped"] == clipped


@pytest.mark.slow
def test_files_are_read_once_for_each_load(lab, tmp_path):
    np.savetxt(places := tmp_path / "ring.csv", RING, delimiter=",")
    gains = {"format": "streamdoa calibration", "version": 1, "gains": [[1, 0]] * 5}
    (stored := tmp_path / "gains.json").write_text(json.dumps(gains))
    node = lab.node("--positions-m", places, "--calibration", stored)

    def bearings(hertz):
        node.send(frame(arrivals(RING, 40, LIGHT / hertz), frequency=hertz))
        return node.take(1)[0]["doa_deg"]

    assert bearings(800e6) == pytest.approx([40], abs=0.01)
    np.savetxt(places, RING * [1, -1], delimiter=",")
    stored.write_text("half saved")
    assert bearings(900e6) == pytest.approx([40], abs=0.01)
    stored.write_text(json.dumps(gains))
    node.process.popen.send_signal(signal.SIGHUP)
    node.process.expect("reloaded")
    assert bearings(900e6) == pytest.approx([-40], abs=0.01)


@pytest.mark.parametrize("fault", ["hiss", "tone", "NaN", 1e-30, 1e20])
def test_auto_ignores_dead_channels_and_the_scale(cli, tmp_path, fault):
    rng = np.random.default_rng(0)
    heard = transmitter(rng, 100_000, 102, 434e6, 77e3) + noise(rng, 100_000, 5)
    tone = 1e4 * np.exp(2j * np.pi * 0.3 * np.arange(100_000))
    heard[:, 2] = {"hiss": 100 * noise(rng, 100_000), "tone": tone, "NaN": np.nan}.get(fault, 0)
    np.save(tmp_path / "y.npy", (heard if isinstance(fault, str) else fault * heard).astype("c8"))
    flags = (
        "--center-offset=auto",
        "--frequency",
        434e6,
        "--sample-rate",
        RATE,
        "--dead-channels",
        2,
    )
    results = json_lines(cli("process", tmp_path / "y.npy", *TUNED, *flags).out)
    assert [r["doa_deg"] for r in results] == [pytest.approx([102], abs=2)] * 24
