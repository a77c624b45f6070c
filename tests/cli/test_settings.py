"""Units, help, and one settings file for every command."""

import os
import pty
import re
import subprocess

import numpy as np
import pytest
import zmq

from streamdoa.cli.main import COMMANDS
from streamdoa.errors import InputError
from streamdoa.offline.chosen import ARRAY_CONFIG
from streamdoa.settings.declare import read_flags
from tests.services import COMMAND, json_lines, run


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("frequency", "433.92M", 433.92e6),
        ("frequency", "2.4 GHz", 2.4e9),
        ("frequency", "20mHz", 0.02),
        ("bandwidth", "25k", 25e3),
        ("sample_rate", "2.4MS/s", 2.4e6),
        ("center_offset", "-37k, 77 kHz", (-37e3, 77e3)),
        ("band", "300 3.4k", (300, 3400)),
        ("radius_m", "32mm", 0.032),
        ("positions_m", "0,0; 3cm,0; 0,30 mm", ((0, 0), (0.03, 0), (0, 0.03))),
        ("positions_m", ["0", "5cm"], ((0, 0), (0, 0.05))),
        ("block", "250ms", 0.25),
        ("speed", "3.5km/s", 3500),
        ("sector_deg", "-60°,60deg", (-60, 60)),
        ("false_alarm", "0.1%", 0.001),
        ("integrate", "2.5k", 2500),
    ],
)
def test_values_take_units(name, text, value):
    assert read_flags(ARRAY_CONFIG, {name: text}) == {name: value}


@pytest.mark.parametrize(
    ("name", "text", "hint"),
    [
        ("frequency", "433.92m", "MHz"),
        ("frequency", "433.92mhz", "MHz"),
        ("frequency", "32mm", "MHz"),
        ("radius", "32mm", "add -m"),
        ("radius_m", "25k", "32mm"),
        ("block", "1m", "2min"),
        ("frequency", "1e999G", "a number"),
    ],
)
def test_a_wrong_or_doubtful_unit_is_refused(name, text, hint):
    with pytest.raises(InputError, match=hint):
        read_flags(ARRAY_CONFIG, {name: text})


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_two_examples_and_no_long_list(cli, command):
    shown = cli(command, "--help").out
    assert len(re.findall(rf"^  streamdoa {command}\b", shown, re.M)) == 2
    assert ("--config" in shown) == (command != "keygen")
    assert max(len(re.findall("^  -", group, re.M)) for group in shown.split("\n\n")) <= 14


@pytest.mark.slow
def test_one_file_serves_both_ends_of_a_nodes_sockets(lab, tmp_path):
    config = tmp_path / "roof.toml"
    config.write_text(
        f'input = "{lab.free_endpoint()}"\noutput = "{lab.free_endpoint()}"\ntopic = "roof"\n'
        'sensors = 5\nradius_m = "25cm"\nfrequency = "433.92M"\n'
        "channel_order = [2, 0, 1, 4, 3]\nconjugate = true\n"
    )
    lab.start("run", "--config", config).expect("ready")
    sender = lab.start("generate", "--config", config, "--source", 130, "--snr", 50)
    seen = json_lines(run("watch", "--config", config, "--count", 5).stdout)
    np.testing.assert_allclose([each["doa_deg"] for each in seen], 130, atol=1)
    sender.stop()
    run("generate", "--config", config, "--source=-70", "--snr", 50, "-o", tmp_path / "a.npy")
    lab.start("replay", tmp_path / "a.npy", "--config", config, "--pace", 0.5)
    seen = json_lines(run("watch", "--config", config, "--count", 5).stdout)
    np.testing.assert_allclose([each["doa_deg"] for each in seen], -70, atol=1)


@pytest.mark.slow
def test_watch_on_a_frame_port_gets_a_hint(lab):
    frames = lab.sender()
    lab.start("watch", "--input", frames.last_endpoint.decode()).expect("the node's --output")


@pytest.mark.slow
def test_swapped_endpoints_get_a_hint(lab, cli):
    node = lab.node("--sensors", 8)
    arguments = "run", "--sensors", 8, "--input", node.output, "--output"
    assert "swapped" in run(*arguments, node.input, code=1).stderr
    lab.start(*arguments, lab.free_endpoint()).expect("what a node publishes: are --input and")
    listener = lab.socket(zmq.SUB)
    listener.bind("tcp://127.0.0.1:*")
    lab.start("watch", "--input", listener.last_endpoint.decode()).expect("swapped")


@pytest.mark.slow
def test_the_status_is_a_table_in_a_terminal(lab):
    node = lab.node("--sensors", 8)
    node.send(b"rubbish")
    node.send(b"\x80")
    node.status(rejected=2)
    ours, theirs = pty.openpty()
    command = [*COMMAND, "watch", "--status", "--count", "1", "--input", node.output]
    subprocess.run(
        command, stdout=theirs, check=True, timeout=60, env=os.environ | {"TERM": "xterm"}
    )
    shown = re.sub(r"\x1b\[[\d;?]*\w", "", os.read(ours, 1 << 16).decode())
    os.close(ours), os.close(theirs)
    assert re.search(r"Rejected +2 ", shown) and "2 received" in shown and "{" not in shown
