"""Paced frames, a burst, `process`, and `record` followed by `process` give the same results."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from streamdoa.node.node import Node
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.settings.service import FrameInputSettings, NodeSettings
from streamdoa.wire.results import decode_results
from tests.agreement.drawn import draw
from tests.physics import angle_error
from tests.services import ANY_PORT, json_lines

SEEDS = range(int(os.environ.get("STREAMDOA_TEST_SEEDS", 40)))
pytestmark = pytest.mark.filterwarnings("ignore::streamdoa.AmbiguityWarning")


@contextmanager
def running_node(lab, config, packed):
    """On a thread of this process, which saves seconds, but behind real sockets."""
    sender = lab.sender()
    source = FrameInputSettings(input=sender.last_endpoint.decode())
    settings = NodeSettings(output=ANY_PORT, lossless=True, packed=packed)
    node = Node(ChosenSettings({}, config).setup(), source, settings)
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


def live(lab, config, payloads, packed):
    """The results of the frames in a burst, which also starts the node, and then one by one."""
    with running_node(lab, config, packed) as (node, sender, listener):
        for payload in payloads:
            sender.send_multipart([b"burst", payload])
        for sent, payload in enumerate(payloads, len(payloads)):
            deadline = time.monotonic() + 60
            while node.received < sent and time.monotonic() < deadline:
                time.sleep(2e-4)
            sender.send_multipart([b"paced", payload])
    results = []
    while listener.poll(100):
        topic, payload = listener.recv_multipart()
        results += decode_results(topic, payload) if topic != b"status" else []
    return ([r for r in results if r["stream"] == name] for name in ("burst", "paced"))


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

    burst, paced = live(lab, config, payloads, packed=seed % 7 == 6)
    assert unnamed(paced) == expected
    assert unnamed(burst) == expected
    name = "b.sdoa" if seed // 10 % 2 == 0 else "b.sigmf-meta"
    assert unnamed(processed(recorded(lab, cli, tmp_path / name, config, payloads))) == expected
