import stat

import msgpack
import pytest
import zmq
from zmq.auth import load_certificate

from streamdoa import Curve, Publisher, Subscriber
from streamdoa.transport.link import is_exposed
from tests.physics import arrivals, line
from tests.services import ANY_PORT, frame, json_lines


@pytest.fixture
def keys(cli, tmp_path):
    for name in ("node", "clients/friend", "stranger"):
        cli("keygen", tmp_path / name)
    return tmp_path


def credentials(keys, name):
    public, secret = load_certificate(keys / f"{name}.key_secret")
    server = load_certificate(keys / "node.key")[0]
    return {"curve_publickey": public, "curve_secretkey": secret, "curve_serverkey": server}


def test_keygen_writes_private_files_and_never_overwrites(cli, keys):
    assert stat.S_IMODE((keys / "node.key_secret").stat().st_mode) == 0o600
    assert "secret" not in (keys / "node.key").read_text()
    assert "exists" in cli("keygen", keys / "node", code=2).err


def test_only_listed_keys_receive_or_inject(lab, keys):
    server = ["--curve-key", keys / "node.key_secret", "--curve-allow", keys / "clients"]
    node = lab.start(
        "run", "--sensors", 8, "--input", ANY_PORT, "--input-bind", "--output", ANY_PORT, *server
    )
    source, output = node.expect(r"frames from (\S+), results on (\S+)\n").groups()
    outsiders = [credentials(keys, "stranger"), {}]
    spies = [lab.listener(output, **options) for options in outsiders]
    intruders = [lab.socket(zmq.XSUB, **options) for options in outsiders]  # Sends unasked.
    intruders += [lab.socket(zmq.PUB, **options) for options in outsiders]
    for intruder in intruders:
        intruder.connect(source)
    friend = lab.listener(output, **credentials(keys, "clients/friend"))
    curve = Curve(keys / "clients/friend.key_secret", server=keys / "node.key")
    client = ["--curve-key", curve.key, "--curve-server", curve.server]
    watcher = lab.start("watch", "--input", output, "--status", "--count", 2, *client)
    with (
        Subscriber(output, ("doa", "status"), curve=curve) as subscriber,
        Publisher(source, bind=False, wait=10, curve=curve) as publisher,
    ):
        assert friend.recv_multipart()[0] == b"status" and subscriber.receive(10)[0] == "status"
        node.expect("unlisted key")
        for intruder in intruders:
            intruder.send_multipart([b"forged", frame(arrivals(line(8), -60))])
        publisher.send(arrivals(line(8), 20))
        assert next(m for m in subscriber if "seq" in m)["doa_deg"] == pytest.approx([20], abs=0.01)
    assert watcher.wait() == 0 and len(json_lines(watcher.output)) == 2
    assert node.stop() == 0 and "1 received, 1 processed" in node.log
    assert (
        next(msgpack.unpackb(m[1]) for m in iter(friend.recv_multipart, None) if m[0] == b"doa")[
            "stream"
        ]
        == "array"
    )
    assert not any(spy.poll(100) for spy in spies)


def test_generate_and_record_speak_curve(lab, keys, cli):
    server = ["--curve-key", keys / "node.key_secret", "--curve-allow", keys / "clients/friend.key"]
    source = lab.start("generate", "--output", ANY_PORT, "--count", 5, *server).expect(
        r"on (tcp\S+)\n"
    )[1]
    client = [
        "--curve-key",
        keys / "clients/friend.key_secret",
        "--curve-server",
        keys / "node.key",
    ]
    assert (
        lab.start("record", keys / "a.sdoa", "--input", source, "--count", 5, *client).wait() == 0
    )
    assert len(json_lines(cli("process", keys / "a.sdoa").out)) == 5


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"--curve-key": "node.key_secret"}, "encrypts nothing"),
        ({"--curve-server": "node.key"}, "need --curve-key"),
        ({"--curve-key": "node.key", "--curve-server": "node.key"}, "no secret key"),
        ({"--curve-key": "node.key_secret", "--curve-server": "absent.key"}, "cannot read"),
    ],
)
def test_incomplete_keys_are_refused(cli, lab, keys, flags, cause):
    arguments = [part for flag, name in flags.items() for part in (flag, keys / name)]
    assert cause in cli("watch", "--input", lab.free_endpoint(), *arguments, code=2).err


def test_which_addresses_count_as_open():
    assert all(
        is_exposed(f"tcp://{host}:1") for host in ("*", "0.0.0.0", "eth0", "example.org", "[::]")
    )
    assert not any(
        map(is_exposed, ("tcp://127.0.0.2:1", "tcp://localhost:1", "tcp://[::1]:1", "ipc:///a"))
    )


def test_an_open_address_without_encryption_warns(cli, lab, monkeypatch):
    monkeypatch.setattr("streamdoa.transport.link.is_loopback", lambda host: False)
    assert (
        "without encryption" in cli("watch", "--input", lab.free_endpoint(), "--seconds", 0.1).err
    )
