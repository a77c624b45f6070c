import socket
from contextlib import closing

import pytest

from streamdoa.transport.peer import Address, Peer
from tests.bridges.clients import accepted, listening, read_until
from tests.services import wait_until


def peer_of(server):
    protocol = "tcp" if server.type == socket.SOCK_STREAM else "udp"
    return closing(Peer(Address(protocol, *server.getsockname())))


@pytest.mark.parametrize("text", ["udp://127.0.0.1:4242", "tcp://[::1]:1", "tcp://tak.local:8087"])
def test_an_address_reads_back(text):
    assert str(Address.parse(text)) == text


@pytest.mark.parametrize(
    "text",
    ["localhost:1", "tls://localhost:1", "udp://localhost", "udp://localhost:0", "tcp://a..b:1"],
)
def test_what_is_no_address_is_refused(text):
    with pytest.raises(ValueError, match="such as udp://"):
        Address.parse(text)


def test_a_peer_that_is_absent_and_then_leaves_gets_only_the_newest_each_time():
    with listening() as server, peer_of(server) as peer:
        for trouble in ("refused", "cannot send"):
            wait_until(lambda trouble=trouble: trouble in (peer.trouble or ""))
            for number in range(1000):
                peer.offer([b"%d;" % number])
            with accepted(server) as connection:
                assert connection.recv(100) == b"999;"
                wait_until(lambda: peer.trouble is None)


def test_a_peer_that_stops_reading_misses_messages_but_never_gets_half_of_one():
    with listening() as server, peer_of(server) as peer, accepted(server) as connection:
        connection.sendall(b"what a server says is ignored")

        def is_stuck():
            peer.offer([b"<" + bytes(50_000) + b">"])
            return "too slowly" in (peer.trouble or "")

        wait_until(is_stuck)
        for _ in range(100):
            is_stuck()
        peer.offer([b"end"])
        data = read_until(connection, lambda data: data.endswith(b"end") and data)
        count = data.count(b"<")
        assert data == (b"<" + bytes(50_000) + b">") * count + b"end" and count < 50
        wait_until(lambda: peer.trouble is None)


def test_a_closed_udp_port_is_noticed_and_so_is_its_return():
    with listening(socket.SOCK_DGRAM) as server, peer_of(server) as peer:
        # It keeps its port, but takes datagrams only from itself.
        server.connect(server.getsockname())
        wait_until(lambda: peer.offer([b"one"]) or "refused" in (peer.trouble or ""))
        server.close()
        with listening(socket.SOCK_DGRAM, peer.address.port) as again:
            peer.offer([b"two", b"three"])
            assert [again.recv(100), again.recv(100)] == [b"two", b"three"]
            wait_until(lambda: peer.trouble is None)
