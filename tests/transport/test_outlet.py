import threading
import time
from contextlib import closing

import pytest
import zmq

from streamdoa.transport.outlet import Outlet
from tests.services import ANY_PORT


@pytest.mark.parametrize("bind", [True, False])
def test_a_lossless_close_over_ipc_waits_for_a_busy_reader(lab, tmp_path_factory, bind):
    endpoint = f"ipc://{tmp_path_factory.mktemp('s')}/a"
    outlet = Outlet(endpoint, bind=bind, lossless=True)
    reader = lab.socket(zmq.SUB, rcvhwm=2, rcvtimeo=3000)
    reader.subscribe(b"")
    (reader.connect if bind else reader.bind)(endpoint)
    while not outlet.wait_for_subscribers(1, 0.01):
        reader.poll(0)  # A socket that binds subscribes only when it is used.
    assert outlet.send_all(b"t", [bytes(1000)] * 50) == 50
    closer = threading.Thread(target=outlet.close, args=(-1,), daemon=True)
    closer.start()
    time.sleep(0.3)
    assert [len(reader.recv_multipart()[1]) for _ in range(50)] == [1000] * 50
    closer.join(10)
    assert not closer.is_alive()


def test_close_tells_when_messages_stay_behind(lab):
    outlet = Outlet(ANY_PORT, lossless=True)
    lab.listener(outlet.endpoint, rcvhwm=1)
    assert outlet.wait_for_subscribers(1, 10)
    outlet.send_all(b"t", [bytes(1 << 20)] * 64)
    assert not outlet.close(100)


def test_a_subscriber_far_behind_is_cut_off_and_the_other_loses_nothing(lab):
    with closing(Outlet(ANY_PORT, queue_bytes=8 << 20)) as outlet:
        stalled, healthy = lab.listener(outlet.endpoint, rcvhwm=1), lab.listener(outlet.endpoint)
        assert outlet.wait_for_subscribers(2, 10)
        for number in range(64):
            outlet.send_all(b"t", [bytes([number]) * (1 << 20)])
            assert healthy.recv_multipart()[1][0] == number
        kept = []
        while stalled.poll(300):
            kept.append(stalled.recv_multipart()[1][0])
        assert kept[0] == 0 and len(kept) < 60
