import threading
import types

import msgpack
import numpy as np
import pytest

from streamdoa.cli import replay
from streamdoa.inputs.formats.recording import encode_header, encode_record
from streamdoa.transport import pacing
from tests.physics import line, snapshots
from tests.services import ANY_PORT, frame

Y = snapshots(line(8), [12.7], 10).astype(np.complex64)


@pytest.fixture
def schedule(cli, tmp_path, monkeypatch):
    """What `replay` would send, and when. The recorded clock steps back before the last frame."""
    arrivals_s = [100, 101, 103, 50]
    records = [
        encode_record([b"t", frame(Y[n], seq=n)], s * 10**9) for n, s in enumerate(arrivals_s)
    ]
    (tmp_path / "a.sdoa").write_bytes(encode_header({}) + b"".join(records))
    sent = []

    def note(outlet, messages, stop):
        sent.extend(
            (second, msgpack.unpackb(parts[1]))
            for _, (second, parts) in zip(range(6), messages, strict=False)
        )
        return len(sent)

    def plan(*flags, name="a.sdoa"):
        cli("replay", tmp_path / name, "--output", ANY_PORT, "--subscribers", 0, *flags)
        return sent

    monkeypatch.setattr(replay, "send_paced", note)
    return plan


@pytest.mark.parametrize(
    ("flags", "seconds", "seqs"),
    [
        ([], [0, 1, 3, 3], [0, 1, 2, 3]),
        (["--speed", 2], [0, 0.5, 1.5, 1.5], [0, 1, 2, 3]),
        (["--rate", 4], [0, 0.25, 0.5, 0.75], [0, 1, 2, 3]),
        (["--flat-out"], [0, 0, 0, 0], [0, 1, 2, 3]),
        (["--start", 0.5], [0, 2, 2], [1, 2, 3]),
        (["--end", 3, "--loop"], [0, 1, 2, 3, 4, 5], [0, 1] * 3),
        (["--start-frame", 1, "--end-frame", 3], [0, 2], [1, 2]),
    ],
)
def test_pace_span_and_loop(schedule, flags, seconds, seqs):
    assert [(second, fields["seq"]) for second, fields in schedule(*flags)] == list(
        zip(seconds, seqs, strict=True)
    )


def test_a_bad_snapshot_travels_apart_from_the_good_ones(schedule, tmp_path):
    damaged = np.where(np.arange(10)[:, None] == 2, np.nan, Y)
    damaged[:, 4] = np.nan  # A dead channel alone splits nothing.
    np.save(tmp_path / "a.npy", damaged)
    sent = schedule("--sample-rate", 10, "--frame-size", 5, name="a.npy")
    assert [(second, f["offset"], f["t_ns"] / 1e9) for second, f in sent] == [
        (0, 0, 0),
        (0, 2, 0.2),
        (0, 3, 0.3),
        (0.5, 5, 0.5),
    ]
    assert b"".join(fields["data"] for _, fields in sent) == damaged.tobytes()


def test_each_message_waits_for_its_second(monkeypatch):
    clock, sent = [0.0], []

    class Stop(threading.Event):
        def wait(self, seconds):
            clock[0] += seconds

    class Outlet:
        def send(self, parts):
            sent.append(clock[0])
            return True

    monkeypatch.setattr(pacing, "time", types.SimpleNamespace(monotonic=lambda: clock[0]))
    pacing.send_paced(Outlet(), [(0, []), (2, []), (2, []), (5, [])], Stop())
    assert sent == [0, 2, 2, 5]


def test_the_first_frame_reaches_a_late_subscriber(lab, tmp_path):
    np.save(tmp_path / "a.npy", Y)
    process = lab.start("replay", tmp_path / "a.npy", "--output", ANY_PORT)
    listener = lab.listener(process.expect(r"subscriber on (\S+)\n")[1])
    assert [msgpack.unpackb(listener.recv_multipart()[1])["data"] for _ in Y] == [
        y.tobytes() for y in Y
    ]
    assert process.wait() == 0


def test_a_subscriber_who_leaves_is_reported(lab, tmp_path):
    np.save(tmp_path / "a.npy", Y)
    process = lab.start("replay", tmp_path / "a.npy", "--output", ANY_PORT, "--loop")
    with lab.listener(process.expect(r"subscriber on (\S+)\n")[1]) as listener:
        listener.recv_multipart()
    assert process.expect("a subscriber left before frame") and process.stop() == 0
