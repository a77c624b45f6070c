"""The command between real sockets."""

import socket
from xml.etree import ElementTree

import msgpack
import numpy as np
import pytest
import takproto

from tests.bridges.clients import HERE, accepted, aggregated, hops, listening, read_until, report
from tests.physics import circle, snapshots
from tests.services import frame, http_get, wait_until


def port_of(server):
    return server.getsockname()[1]


def test_a_real_node_reaches_every_client_while_one_is_absent(lab):
    name = 'Roof, "north" <1>'
    node = lab.node(
        *("--sensors", 8, "--radius", 0.6, "--integrate", 10, "--packed", "--name", name),
        *("--location", "48.1,11.5", "--heading-deg", 100),
    )
    with listening(socket.SOCK_DGRAM) as tak, listening() as studio, listening() as absent:
        bridge = lab.start(
            *("bridge", "--input", node.output, "--kraken", "--kraken-port", 0, "--odas"),
            *("--odas-tracks-port", port_of(studio), "--odas-candidates-port", port_of(absent)),
            *("--cot", f"udp://127.0.0.1:{port_of(tak)}", "--fresh-for", 3),
        )
        url = bridge.expect(r"pages are at (\S+)")[1]
        assert aggregated(http_get(url + "doa.xml")[1])["bearing"] is None

        def served():
            node.send(frame(snapshots(circle(8, 0.6), [-50], 100), sample_rate=5000))
            return aggregated(http_get(url + "doa.xml")[1])["bearing"]

        def described():
            """The array's shape comes with the node's status, which a result may overtake."""
            page = served() and http_get(url + "DOA_value.html")[1]
            return page and "Custom" not in page and page.split(", ")

        with accepted(studio) as tracks:
            assert wait_until(served) == pytest.approx(150, abs=0.5)
            fields = wait_until(described)
            assert float(fields[1]) == pytest.approx(50, abs=0.5) and len(fields) == 377
            assert fields[5] == "UCA" and fields[7] == "Roof; 'north' <1>"

            hop = read_until(tracks, lambda data: [h for h in hops(data) if h["src"][0]["id"]])[0]
            vector = [hop["src"][0][axis] for axis in "xyz"]
            assert vector == pytest.approx([*np.sin(np.radians([40, -50])), 0], abs=0.01)

        data = tak.recv(65536)
        event = takproto.parse_proto(bytearray(data)).cotEvent
        assert [event.lat, event.lon] == HERE and event.detail.contact.callsign.startswith(name)
        line = ElementTree.fromstring(data).find("detail/bearing")
        assert float(line.get("value")) == pytest.approx(150, abs=0.5)

        assert node.stop()["rejected"] == 0
        bridge.expect(rf"cannot send to tcp://127.0.0.1:{port_of(absent)} \(Connection refused")
        wait_until(lambda: http_get(url + "DOA_value.html") == (200, ""))
        assert aggregated(http_get(url + "doa.xml")[1])["bearing"] is None
        wait_until(lambda: "nothing comes from" in http_get(url)[1])
        assert bridge.stop() == 0


@pytest.mark.slow
def test_a_locators_fixes_reach_a_tcp_server_past_bad_messages(lab):
    locator = lab.sender()
    with listening() as server:
        bridge = lab.start(
            *("bridge", "--input", locator.last_endpoint.decode(), "--fresh-for", 60),
            *("--cot", f"tcp://127.0.0.1:{port_of(server)}", "--kraken", "--kraken-port", 0),
        )
        wait_until(lambda: locator.recv() == b"\1fixes")
        locator.send_multipart([b"fixes", msgpack.packb(report(major_m="wide"))])
        bridge.expect("ignored a message.*major_m")
        locator.send_multipart([b"fixes", msgpack.packb(report())])
        with accepted(server) as connection:
            stream = read_until(connection, lambda data: data.count(b"</event>") > 1 and data)
        events = [bytearray(each + b"</event>") for each in stream.split(b"</event>")[:2]]
        assert [takproto.parse_proto(e).cotEvent.type for e in events] == ["a-u-G", "u-rb-a"]
        bridge.expect("--kraken and --odas need a node")
        assert bridge.stop() == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "choose an output"),
        ("--kraken-port 0", "--kraken-port does nothing without --kraken"),
        ("--cot 127.0.0.1:4242", "--cot must be an address such as udp://"),
        ("--odas-host localhost:9000", "without a port"),
        ("--odas --odas-tracks-port 0 --odas-candidates-port 0", "must differ"),
        ("--only-hz 434M,433M", "two rising frequencies"),
    ],
)
def test_mistakes_are_named(cli, arguments, cause):
    assert cause in cli("bridge", *arguments.split(), code=2).err


def test_a_port_in_use_is_named(cli, lab):
    with listening() as taken:
        taken.listen()
        flags = "--input", lab.sender().last_endpoint.decode(), "--kraken-port", port_of(taken)
        assert "Address already in use" in cli("bridge", "--kraken", *flags, code=1).err
