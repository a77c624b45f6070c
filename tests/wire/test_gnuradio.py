import json
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path

import msgpack
import numpy as np
import pytest

from streamdoa.pipeline.intake import Intake
from streamdoa.wire.packing import MessageError
from tests.gnuradio import message, rx_time
from tests.services import json_lines

EXAMPLE = Path(__file__).parents[2] / "docs/examples/gnuradio_array.grc"
SNAPSHOTS = (np.arange(400) * (1 + 2j)).astype("<c8").reshape(100, 4)
needs_gnuradio = pytest.mark.skipif(not shutil.which("grcc"), reason="GNU Radio is not installed")


def system_python():
    return Path(shutil.which("grcc")).read_text().splitlines()[0][2:].split()


def decode(payloads, **options):
    intake = Intake(4, "gnuradio", **options)
    frames = [intake.frame([payload], 1) for payload in payloads]
    return np.concatenate([frame.samples() for frame in frames]), frames, intake


@pytest.mark.parametrize("name", ["plain", "tags_key"])
def test_captures_decode_exactly(data, name):
    intake = Intake(8, "gnuradio", sample_rate=1000)
    messages = msgpack.unpackb((data / f"gnuradio/{name}.msgpack").read_bytes())
    frames = [intake.frame(parts, 1) for parts in messages]
    expected = np.load(data / "gnuradio/snapshots.npy")
    np.testing.assert_array_equal(np.concatenate([frame.samples() for frame in frames]), expected)
    assert intake.missed == 0
    if name == "tags_key":
        assert (frames[0].stream, frames[0].frequency) == ("array0", 433.92e6)
        assert [frame.t_ns for frame in frames[:2]] == [
            1_700_000_000_250_000_000,
            1_700_000_000_298_000_000,
        ]


def test_snapshots_may_straddle_untagged_messages():
    pieces = np.split(SNAPSHOTS.ravel(), [3, 5, 6, 50, 399])
    np.testing.assert_array_equal(decode([piece.tobytes() for piece in pieces])[0], SNAPSHOTS)


@pytest.mark.parametrize("cuts", [[6, 14, 22, 400], [6, 13, 21, 400], [8, 16, 27, 400]])
def test_an_interleaved_stream_joined_anywhere_finds_its_channels(cuts):
    payloads = [message(a, SNAPSHOTS.ravel()[a:b]) for a, b in pairwise(cuts)]
    np.testing.assert_array_equal(decode(payloads)[0], SNAPSHOTS[2:])


def test_vectors_joined_anywhere_lose_nothing():
    payloads = [message(a, SNAPSHOTS[a:b]) for a, b in pairwise([7, 20, 21, 100])]
    np.testing.assert_array_equal(decode(payloads)[0], SNAPSHOTS[7:])


def test_a_gap_is_counted_and_keeps_channels_and_time_right():
    flat = SNAPSHOTS.ravel()
    payloads = [
        message(0, flat[:10], rx_time(0, 100)),
        message(10, flat[10:21]),
        message(43, flat[43:80]),
    ]
    samples, frames, intake = decode(payloads, sample_rate=10)
    np.testing.assert_array_equal(samples, SNAPSHOTS[np.r_[0:5, 11:20]])
    assert intake.missed == 2 and [frame.t_ns / 1e9 for frame in frames] == [100.5, 100.7, 101.6]


@needs_gnuradio
def test_tags_of_every_type_that_gnuradio_serialises():
    script = """
import json, pmt
values = [pmt.PMT_T, pmt.PMT_NIL, pmt.from_long(-3), pmt.from_long(2**40), pmt.from_complex(1j),
    pmt.to_pmt({"a": [1, "b"], "c": (2.5, {})}),
    pmt.make_vector(2, pmt.PMT_F), pmt.cons(pmt.PMT_T, pmt.PMT_F)]
for kind in "u8 s8 u16 s16 u32 s32 u64 s64 f32 f64 c32 c64".split():
    values.append(getattr(pmt, f"make_{kind}vector")(3, 1))
print(json.dumps([pmt.serialize_str(v).hex() for v in values]))
"""
    values = json.loads(subprocess.check_output([*system_python(), "-c", script]))
    tags = [bytes(8) + b"\2\0\1k" + bytes.fromhex(value) + b"\1" for value in values]
    np.testing.assert_array_equal(decode([message(0, SNAPSHOTS, *tags)])[0], SNAPSHOTS)


@pytest.mark.slow
@needs_gnuradio
def test_the_example_flowgraph_into_a_node_and_a_recording(lab, cli, tmp_path):
    home = {"HOME": str(tmp_path)}
    assert lab.start("-o", tmp_path, EXAMPLE, command=["grcc"], env=home).popen.wait(60) == 0
    source, wire = (
        lab.free_endpoint(),
        ["--input-format", "gnuradio", "--sensors", 4, "--sample-rate", 48000],
    )
    band = ["--center-offset", 5000, "--bandwidth", 1000, "--integrate", 10]
    node = lab.node(*wire, *band, source=source)
    lab.start(
        tmp_path / "gnuradio_array.py",
        "--address",
        source,
        "--bearing=-33",
        command=system_python(),
        env=home,
    )
    assert (
        lab.start("record", tmp_path / "a.sdoa", "--input", source, *wire, "--count", 5).wait() == 0
    )
    for result in node.take(5) + json_lines(cli("process", tmp_path / "a.sdoa", *band).out):
        assert result["stream"] == "array0" and result["doa_deg"] == pytest.approx([-33], abs=0.01)
        assert result["power"] == pytest.approx([1], rel=0.01)


@pytest.mark.parametrize("length", [2, 5, 8])
def test_vectors_of_another_length_are_refused(length):
    with pytest.raises(MessageError, match=f"vectors of 4 samples .* got {length}"):
        decode(message(20 * n, np.ones((20, length), "<c8")) for n in range(4))


def test_losing_every_other_message_does_not_pass_for_short_vectors():
    starts = [0, 5, 10, 20, 30, 40, 50, 60]
    found, _, intake = decode(message(at, SNAPSHOTS[at : at + 5]) for at in starts)
    assert len(found) == 40 and intake.missed == 5
