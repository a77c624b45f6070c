"""A node that compiles says so, but only to those who ask."""

import sys

import msgpack
import pytest
import zmq

from tests.services import ON_A_TERMINAL, http_get, wait_until

# A node whose warming up lasts until a file exists.
HELD_BACK = """
import os, sys, time
from streamdoa.cli.main import main
from streamdoa.pipeline.planner import Planner

def held_back(planner, warm_up=Planner.warm_up):
    while not os.path.exists(sys.argv[1]):
        time.sleep(0.02)
    return warm_up(planner)

Planner.warm_up = held_back
main(sys.argv[2:])
"""


@pytest.fixture
def starting(lab, tmp_path):
    output, go = lab.free_endpoint(), tmp_path / "go"
    flags = "run", "--sensors", 8, "--input", lab.free_endpoint(), "--output", output
    return lab.start(go, *flags, command=[sys.executable, "-c", HELD_BACK]), output, go


def test_the_page_and_watch_say_that_it_starts(lab, starting):
    _, output, go = starting
    url = lab.start("monitor", "--input", output, "--port", 0).expect(r"http://\S+:\d+/")[0]
    piped = lab.start("watch", "--input", output, "--status", "--count", 1)
    on_screen = lab.start("watch", "--input", output, command=ON_A_TERMINAL)
    wait_until(lambda: '"state": "starting"' in http_get(url + "api/view")[1])
    piped.expect("the node is starting")
    on_screen.expect("Starting")
    go.touch()
    on_screen.expect("no frames are arriving")
    assert piped.wait() == 0 and piped.output.count("\n") == 1 and '"running"' in piped.output
    assert piped.log.count("starting") == 1
    wait_until(lambda: '"state": "stale"' in http_get(url + "api/view")[1])


def test_a_program_that_takes_every_topic_first_hears_a_running_node(lab, starting):
    _, output, go = starting
    everything = lab.listener(output)
    connected = everything.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED)
    assert connected.poll(30_000) and not everything.poll(800)
    everything.disable_monitor()
    connected.close()
    go.touch()
    topic, payload = everything.recv_multipart()
    assert topic == b"status" and msgpack.unpackb(payload)["state"] == "running"


def test_it_can_be_stopped_meanwhile(lab, starting):
    node, output, _ = starting
    assert lab.listener(output, b"starting").recv_multipart()[0] == b"starting"
    assert node.stop() == 0
