"""Rotated recordings, as disks and people treat them."""

import pytest

from streamdoa.inputs.formats.recording import encode_header, encode_record
from tests.physics import arrivals, line
from tests.recordings import write_recording
from tests.services import frame, json_lines


def write(path, seq, **header):
    return write_recording(path, [[b"a", frame(arrivals(line(8), 20), seq=seq)]], **header)


def seqs(cli, *paths):
    return [result["seq"] for result in json_lines(cli("process", *paths).out)]


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize("content", [b"", b"\x89SDO", encode_header({}), bytes(4096)], ids=len)
@pytest.mark.parametrize("place", [0, 1])
def test_a_file_without_frames_is_passed_over(cli, lab, tmp_path, content, place):
    paths = [write(tmp_path / f"a_000{n}.sdoa", n) for n in range(3)]
    paths[place].write_bytes(content)
    done, others = cli("process", *paths), [n for n in range(3) if n != place]
    assert [r["seq"] for r in json_lines(done.out)] == others and "no whole frame" in done.err
    source = lab.free_endpoint()
    listener = lab.listener(source)
    assert lab.start("replay", *paths, "--output", source).wait() == 0
    assert [listener.recv_multipart()[0] for _ in others] == [b"a", b"a"]
    assert "no whole frame" in cli("process", paths[place], code=2).err


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize(
    ("stem", "suffix"), [("a", ".sdoa"), ("run_20261220", ".sdoa"), ("a", ".sigmf-meta")]
)
def test_a_restarted_recorder_numbers_on_from_the_highest(lab, tmp_path, stem, suffix):
    (tmp_path / f"{stem}_0007{suffix}").write_text("kept")
    sender = lab.sender()
    source = sender.last_endpoint.decode()
    recorder = lab.start("record", tmp_path / f"{stem}{suffix}", "--input", source, "--count", 1)
    sender.recv()
    sender.send(frame(arrivals(line(8), 20), sensors=8))
    assert recorder.wait() == 0
    assert sorted(p.stem for p in tmp_path.glob(f"*{suffix}")) == [f"{stem}_0007", f"{stem}_0008"]


def test_names_with_a_date_are_read_in_order(cli, tmp_path):
    stems = ["run_20261220", "run_20261220_0001", "run_20261220_10000", "run_20261221"]
    paths = [write(tmp_path / f"{stem}.sdoa", n) for n, stem in enumerate(stems)]
    assert seqs(cli, *paths[::-1]) == [0, 1, 2, 3]


def test_a_series_that_reused_pruned_names_is_read_by_its_times(cli, tmp_path):
    names = {"a_0002": 0, "a_0003": 1, "a": 2, "a_0001": 3}
    paths = [write(tmp_path / f"{name}.sdoa", n, created_ns=n) for name, n in names.items()]
    assert seqs(cli, *sorted(paths)) == [0, 1, 2, 3]


def test_a_flipped_bit_in_the_header_costs_no_frame(cli, tmp_path):
    header = encode_header({"sensors": 8, "sample_rate": 100.0})
    whole = header + encode_record([frame([arrivals(line(8), 20)] * 2)], 0)
    for place in range(0, len(header), 3):
        damaged = whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :]
        (tmp_path / "a.sdoa").write_bytes(damaged)
        done = cli("process", tmp_path / "a.sdoa", "--sensors", 8, "--method", "grid")
        times = [result["t_ns"] for result in json_lines(done.out)]
        # The rate is either right, or said to be lost.
        assert times == ([0, 0] if "header is damaged" in done.err else [0, 10**7])


def test_gnuradio_records_are_read_without_their_header(cli, tmp_path):
    path = write_recording(tmp_path / "a.sdoa", [[arrivals(line(8), 20).astype("<c8").tobytes()]])
    path.write_bytes(path.read_bytes().replace(b"{", b"z", 1))
    assert "--input-format" in cli("process", path, code=2).err
    assert seqs(cli, path, "--sensors", 8, "--input-format", "gnuradio") == [0]
