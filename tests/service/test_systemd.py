import json
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest
import scipy.io

from tests.alsa import Cards, needs_portaudio
from tests.bridges.clients import accepted, aggregated, hops, listening, read_until
from tests.heimdall import heimdall_frame
from tests.hunting.field import SITES, Speaker, miss_m
from tests.physics import arrivals, circle, line
from tests.services import frame, http_get, wait_until

FOLDER = Path(__file__).parents[2] / "systemd"
CONFINED = [sys.executable, Path(__file__).with_name("confined.py")]
pytestmark = pytest.mark.skipif(
    not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed"
)


@pytest.fixture
def machine(lab, tmp_path):
    made = Machine(lab, tmp_path)
    yield made
    made.manager.close()


class Machine:
    """Starts units as systemd would, with its folders and the examples' ports moved aside."""

    def __init__(self, lab, root):
        self.lab, self.root, self.ports = lab, root, {}
        self.manager = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.manager.bind(str(root / "notify"))
        self.manager.settimeout(0.05)

    def port(self, stated):
        return self.ports.setdefault(int(stated), int(self.lab.free_endpoint().rpartition(":")[2]))

    def endpoint(self, stated):
        return f"tcp://127.0.0.1:{self.port(stated)}"

    def install(self, example, name, **changes):
        text = (FOLDER / example).read_text()
        text = re.sub(r"(?:(?<=1:)|(?<=port = ))\d+", lambda m: str(self.port(m[0])), text)
        for key, value in changes.items():
            text = re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", text)
        (self.root / name).write_text(text)

    def start(self, unit, instance, **environment):
        path = FOLDER / f"{unit}@.service"
        (self.root / f"streamdoa-{instance}").mkdir(exist_ok=True)
        command = re.search(r"ExecStart=(.*)", path.read_text())[1]
        places = {"/opt/streamdoa": sys.prefix, "/etc/streamdoa": self.root, "%S": self.root}
        for mark, value in (places | {"%i": instance}).items():
            command = command.replace(mark, str(value))
        environment |= {"NOTIFY_SOCKET": str(self.root / "notify")}
        process = self.lab.start(path, *command.split(), command=CONFINED, env=environment)
        wait_until(lambda: self._is_ready(process))
        return process

    def _is_ready(self, process):
        assert process.popen.poll() is None, process.log
        try:
            return self.manager.recv(4096) == b"READY=1"
        except TimeoutError:
            return False

    def node(self, instance, output, source=None):
        """A started node, with a subscriber and, given its input's port, a sender."""
        sender = source and self.lab.sender(self.endpoint(source))
        process = self.start("streamdoa", instance)
        return self.lab.attach(process, self.endpoint(output), sender)


def analyze(*arguments):
    done = subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def exposure(report):
    return float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1])


@pytest.mark.parametrize("unit", sorted(path.name for path in FOLDER.glob("*.service")))
def test_units_verify_and_are_sandboxed(unit, tmp_path):
    instance = tmp_path / unit.replace("@", "@roof")
    instance.write_text((FOLDER / unit).read_text().replace("/opt/streamdoa", sys.prefix))
    assert analyze("verify", instance) == ""
    assert exposure(analyze("security", "--offline=true", instance)) <= 2


def test_the_filter_that_the_tests_apply_bites(lab):
    script = "import os; os.nice(1)"
    unit = FOLDER / "streamdoa@.service"
    process = lab.start(unit, sys.executable, "-c", script, command=CONFINED)
    assert process.popen.wait(30) == 1 and "PermissionError" in process.log


@pytest.mark.slow
def test_two_arrays_with_their_pages_and_a_recorder(machine, cli):
    scenes = {
        "roof": ("example", 5555, line(40), 8050),
        "mast": ("second", 5565, circle(8, 0.6), 8060),
    }
    nodes, others = {}, []
    for name, (example, port, _, _) in scenes.items():
        machine.install(f"{example}.toml", f"{name}.toml")
        machine.install(f"{example}.monitor.toml", f"{name}.monitor.toml")
        nodes[name] = machine.node(name, port + 1, port)
        others.append(machine.start("streamdoa-monitor", name))
    others.append(machine.start("streamdoa-record", "roof"))
    nodes["roof"].sender.recv()

    def shown(name, angle):
        _, _, xy, page = scenes[name]
        nodes[name].send(frame(arrivals(xy, angle)))
        view = json.loads(http_get(f"http://127.0.0.1:{machine.port(page)}/api/view")[1])
        return view["detections"]

    for name, angle in (("roof", 20), ("mast", -112)):
        assert wait_until(lambda n=name, a=angle: shown(n, a)) == pytest.approx([angle], abs=0.01)
    assert http_get(f"http://127.0.0.1:{machine.port(9565)}/health")[0] == 200
    assert [process.stop() for process in others] == [0, 0, 0]
    assert all(node.stop()["rejected"] == 0 for node in nodes.values())
    assert '"count":1' in cli("process", machine.root / "streamdoa-roof/frames.sdoa").out


@pytest.mark.slow
def test_a_locator_with_its_map(machine):
    speakers = [Speaker(machine.lab, name, place) for name, place in SITES.items()]
    endpoints = json.dumps([each.endpoint for each in speakers])
    machine.install("example.locate.toml", "town.locate.toml", input=endpoints)
    locator = machine.start("streamdoa-locate", "town", WATCHDOG_USEC="30000000")
    listener = machine.lab.listener(machine.endpoint(5557), b"fixes")

    def fixes():
        for each in speakers:
            each.speak()
        return listener.poll(100) and msgpack.unpackb(listener.recv_multipart()[1])["fixes"]

    assert miss_m(wait_until(fixes)[0]) < 100
    assert http_get(f"http://127.0.0.1:{machine.port(8070)}/")[0] == 200
    assert locator.stop() == 0
    assert machine.manager.recv(4096) == b"WATCHDOG=1"


@pytest.mark.slow
def test_the_kraken_bridge_into_a_node(machine):
    machine.install("kraken.toml", "van.toml")
    machine.install("example.kraken.toml", "van.kraken.toml")
    node = machine.node("van", 5556)
    wave = arrivals(circle(5, 0.25) * [1, -1], 57, 299_792_458 / 433.92e6)
    samples = wave[:, None] * np.exp(2j * np.pi * 3000 / 2.4e6 * np.arange(30_000))
    with socket.create_server(("127.0.0.1", machine.port(5000))) as server:
        server.settimeout(30)
        bridge = machine.start("streamdoa-kraken", "van")
        with server.accept()[0] as client:
            assert client.recv(100) == b"streaming"
            client.sendall(heimdall_frame(samples))
            assert node.take(1)[0]["doa_deg"] == pytest.approx([57], abs=0.1)
    assert bridge.stop() == 0


@pytest.mark.slow
def test_a_node_into_the_bridge_and_its_three_outputs(machine):
    machine.install("example.toml", "roof.toml")
    machine.install("example.bridge.toml", "roof.bridge.toml")
    node = machine.node("roof", 5556, 5555)

    def served():
        node.send(frame([arrivals(line(40), 20)] * 20, location=[48.1, 11.5], heading_deg=90))
        return aggregated(http_get(f"http://127.0.0.1:{machine.port(8081)}/doa.xml")[1])["bearing"]

    with (
        listening(socket.SOCK_DGRAM, machine.port(4242)) as tak,
        listening(port=machine.port(9000)) as tracks,
        listening(port=machine.port(9001)) as candidates,
    ):
        bridge = machine.start("streamdoa-bridge", "roof")
        assert wait_until(served) == pytest.approx(70, abs=0.01)
        for server, key in ((tracks, "activity"), (candidates, "E")):
            with accepted(server) as connection:
                assert key in read_until(connection, hops)[0]["src"][0]
        assert b'<bearing value="70.00"' in tak.recv(65536)
        assert bridge.stop() == 0


@pytest.mark.slow
@needs_portaudio
def test_a_sound_card_into_a_node(machine):
    cards = Cards(machine.root)
    cards.microphones("ReSpeaker", np.zeros((16000, 6)), channels=6)
    machine.install("sound-card.toml", "room.toml")
    process = machine.start("streamdoa", "room", **cards.env)
    node = machine.lab.attach(process, machine.endpoint(5556), None)
    wait_until(lambda: node.status()["processed"])
    assert node.stop()["rejected"] == 0


def test_the_drop_in_opens_the_sandbox_to_sound_cards_alone(tmp_path):
    unit, folder = tmp_path / "streamdoa@room.service", tmp_path / "streamdoa@room.service.d"
    text = (FOLDER / "streamdoa@.service").read_text()
    unit.write_text(text.replace("/opt/streamdoa", sys.prefix))
    folder.mkdir()
    shutil.copy(FOLDER / "sound-card.conf", folder)
    assert analyze("verify", unit) == ""
    report = analyze("security", "--offline=true", unit)
    assert "char-alsa:rw" in report and "Service runs with supplementary groups" in report
    assert exposure(report) <= 2


def test_the_radar_snapshot_through_a_confined_node(machine, data):
    machine.install("example.toml", "radar.toml", sensors=86)
    node = machine.node("radar", 5556, 5555)
    node.send(frame(scipy.io.loadmat(data / "radar/realData_demo.mat")["bv_final"]))
    assert node.take(1)[0]["doa_deg"] == pytest.approx([0, 7], abs=0.1)
