"""Paced frames, a burst, `process`, and `record` followed by `process` give the same results."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from streamdoa import process_file
from streamdoa.node.node import Node
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.settings.service import FrameInputSettings, NodeSettings
from streamdoa.wire.results import decode_results
from streamdoa.wire.signals import decode_signal
from tests.agreement.drawn import draw
from tests.physics import angle_error
from tests.separation.pieces import error_db, laid_out
from tests.services import ANY_PORT, json_lines

SEEDS = range(int(os.environ.get("STREAMDOA_TEST_SEEDS", 40)))
pytestmark = pytest.mark.filterwarnings("ignore::streamdoa.AmbiguityWarning")


@contextmanager
def running_node(lab, config, **settings):
    """On a thread of this process, which saves seconds, but behind real sockets."""
    sender = lab.sender()
    source = FrameInputSettings(input=sender.last_endpoint.decode())
    chosen = ChosenSettings({}, config)
    settings = NodeSettings(
        output=ANY_PORT, lossless=True, name=chosen.values.get("name"), **settings
    )
    node = Node(chosen.setup(), source, settings)
    node.warm_up()
    listener = lab.listener(node.output)
    time.sleep(0.02)
    with ThreadPoolExecutor(1) as threads:
        running = threads.submit(node.run)
        try:
            sender.recv()
            listener.recv_multipart()  # A status, so it is connected.
            yield node, sender, listener
        finally:
            node.stop()
        running.result()


def live(lab, config, payloads, decode, **settings):
    """What the frames give in a burst, which also starts the node, and then one by one."""
    with running_node(lab, config, **settings) as (node, sender, listener):
        for payload in payloads:
            sender.send_multipart([b"burst", payload])
        for sent, payload in enumerate(payloads, len(payloads)):
            deadline = time.monotonic() + 60
            while node.received < sent and time.monotonic() < deadline:
                time.sleep(2e-4)
            sender.send_multipart([b"paced", payload])
    results = []
    while listener.poll(100):
        results += decode(*listener.recv_multipart())
    return ([r for r in results if r["stream"] == name] for name in ("burst", "paced"))


def results_in(topic, payload):
    return decode_results(topic, payload) if topic != b"status" else []


def signals_in(topic, payload):
    return [decode_signal(payload)] if topic == b"signal" else []


def recorded(lab, cli, path, config, payloads):
    sender = lab.sender()

    def send():
        sender.recv()
        for payload in payloads:
            sender.send_multipart([b"array", payload])

    with ThreadPoolExecutor(1) as threads:
        sending, source = threads.submit(send), sender.last_endpoint.decode()
        cli("record", path, "--config", config, "--input", source, "--count", len(payloads))
        sending.result()
    return path


def unnamed(results):
    return [result | {"stream": ""} for result in results]


@pytest.mark.slow(sample=2)
@pytest.mark.parametrize("seed", SEEDS)
def test_every_path_gives_the_same_and_the_truth(lab, cli, tmp_path, seed):
    drawn = draw(seed, tmp_path)
    config, payloads = drawn.write_config(tmp_path / "a.toml"), drawn.payloads()

    def processed(path):
        flags = "--config", config, "--frame-size", drawn.frame_size
        return json_lines(cli("process", path, *flags).out)

    expected = unnamed(processed(drawn.write_sigmf(tmp_path / "a.sigmf-meta")))
    strongest = [r["doa_deg"][np.argmax(r["power"])] for r in expected if r["count"]]
    errors = angle_error(np.array(strongest)[:, None], drawn.doa_deg).min(axis=1)
    assert len(strongest) > 0.7 * len(expected) and np.quantile(errors, 0.8) < 3
    for key in "location", "location_m":
        assert expected[-1].get(key) == (drawn.settings | drawn.stated).get(key)

    burst, paced = live(lab, config, payloads, results_in, packed=seed % 7 == 6)
    assert unnamed(paced) == expected
    assert unnamed(burst) == expected
    name = "b.sdoa" if seed // 10 % 2 == 0 else "b.sigmf-meta"
    assert unnamed(processed(recorded(lab, cli, tmp_path / name, config, payloads))) == expected


@pytest.mark.slow(sample=2)
@pytest.mark.parametrize("seed", [seed for seed in SEEDS if seed % 10 > 2 and seed % 20 < 10])
def test_every_path_gives_the_same_signals(lab, tmp_path, seed):
    drawn, rng = draw(seed, tmp_path), np.random.default_rng([seed, 3])
    config, path = drawn.write_config(tmp_path / "a.toml"), tmp_path / "a.sigmf-meta"
    settings = {"separate": True, "look_ahead": [None, 0.01, 0.4][rng.integers(3)]}
    settings["acceleration"] = drawn.settings.get("acceleration")
    found = process_file(
        drawn.write_sigmf(path), config=config, frame_size=drawn.frame_size, **settings
    )
    assert found.signals
    for pieces in live(lab, config, drawn.payloads(), signals_in, packed=seed % 2, **settings):
        assert len({(each.get("frequency"), each["id"]) for each in pieces}) == len(found.signals)
        for whole in found.signals:
            own = [each for each in pieces if each.get("frequency") == whole.frequency]
            expected = laid_out([whole], len(drawn.samples))[whole.id]
            assert np.array_equal(laid_out(own, len(drawn.samples))[whole.id], expected)
    if "bandwidth" not in drawn.settings:  # Together they are what the first sensor hears.
        first = drawn.first_working_channel()
        first = first - first.mean() * drawn.settings.get("remove_dc", False)
        assert error_db(sum(laid_out(found.signals, len(first)).values()), first) < -6
