import resource
import signal
from pathlib import Path

import msgpack
import numpy as np
import pytest
import sigmf

from streamdoa.inputs.formats.recording import Damage, Record, Recording
from tests.physics import line, snapshots, sound
from tests.recordings import write_recording
from tests.services import frame, json_lines, wait_until

Y = snapshots(line(8), [-31.4, 12.7], 2000, 0.05).astype(np.complex64)
VERSION_1 = Path(__file__).parents[1] / "data/version1.sdoa"


def recorder(lab, path, *arguments, **options):
    sender = lab.sender()
    process = lab.start(
        "record", path, "--input", sender.last_endpoint.decode(), *arguments, **options
    )
    sender.recv()
    return sender, process


def test_live_replayed_and_offline_results_are_the_same(lab, cli, tmp_path):
    live = lab.node("--sensors", 8, "--lossless")
    process = lab.start("record", tmp_path / "a.sdoa", "--input", live.input, "--rotate-mib", 0.2)
    live.sender.recv()
    for seq in range(5000):
        size = 1 + 2 * (seq % 100 == 0)
        live.send(frame(Y[seq % 1000 :][:size], seq=seq, t_ns=seq, sensors=8), b"ab"[seq % 2 :])
        if seq == 70:
            live.send(frame(Y[:2] * np.array([[1], [np.nan]]), sensors=8), b"bad")
    results = live.take(5100)
    assert process.stop() == 0 and "recorded 5001 frames" in process.log
    files = sorted(tmp_path.glob("a*.sdoa"), reverse=True)
    assert len(files) > 2 and all(file.stat().st_size <= 0.2 * 2**20 for file in files)

    source = lab.free_endpoint()
    replay = lab.start("replay", *files, "--output", source, "--flat-out", "--subscribers", 2)
    second = lab.node("--sensors", 8, "--lossless", source=source)
    lab.listener(source)  # Releases the replay, now that the node's own subscriber is in place.
    assert second.take(5100) == results and replay.wait() == 0

    offline = cli("process", *files)
    assert json_lines(offline.out) == results and "skipped the frame at byte" in offline.err


def test_kill_9_keeps_every_frame_and_a_restart_overwrites_nothing(lab, tmp_path):
    for _ in range(2):
        before = set(tmp_path.iterdir())
        sender, process = recorder(lab, tmp_path / "a.sdoa")
        for y in Y[:50]:
            sender.send_multipart([b"t", frame(y)])
        (path,) = set(tmp_path.iterdir()) - before
        wait_until(lambda path=path: len(list(Recording(path).records())) == 50)
        process.stop(signal.SIGKILL)
    for path in tmp_path.iterdir():
        assert [record.parts for record in Recording(path).records()] == [
            [b"t", frame(y)] for y in Y[:50]
        ]


def test_a_full_disk_is_one_line_and_leaves_a_torn_tail(lab, cli, tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    sender, process = recorder(lab, tmp_path / "a.sdoa", "--sensors", 8, preexec_fn=small_disk)
    for y in Y[:100]:
        sender.send(frame(y))
    assert process.wait() == 1 and "cannot write" in process.log
    shown = cli("process", tmp_path / "a.sdoa")
    whole = (3000 - Recording(tmp_path / "a.sdoa").first) // (24 + len(frame(Y[0])))
    assert [result["seq"] for result in json_lines(shown.out)] == list(range(whole))
    assert "tail is torn" in shown.err


def test_a_version_1_file_still_opens(cli):
    results = json_lines(cli("process", VERSION_1).out)
    assert [(r["stream"], r["seq"], r["index"]) for r in results] == [
        ("roof", 0, 0),
        ("roof", 1, 0),
        ("roof", 1, 1),
        ("", 0, 0),
    ]
    assert [r["doa_deg"] for r in results] == [
        pytest.approx([angle], abs=0.01) for angle in (-30, 10, 20, 45)
    ]


def test_any_cut_or_flipped_byte_costs_only_its_own_frame(tmp_path):
    whole, sound, path = (
        VERSION_1.read_bytes(),
        list(Recording(VERSION_1).records()),
        tmp_path / "a",
    )
    for place in range(sound[0].start, len(whole)):
        path.write_bytes(whole[:place])
        found = list(Recording(path).records())
        kept = [record for record in sound if record.end <= place]
        torn_from = kept[-1].end if kept else sound[0].start
        assert found == kept + [Damage(torn_from, place, True)] * (place > torn_from)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x40]) + whole[place + 1 :])
        found = [record for record in Recording(path).records() if isinstance(record, Record)]
        assert found == [record for record in sound if not record.start <= place < record.end]


def test_the_sigmf_package_validates_and_reads_what_we_record(lab, cli, tmp_path):
    sender, process = recorder(lab, tmp_path / "a.sigmf-meta", "--count", 3)
    sender.send(b"rubbish")
    for seq in (0, 1, 5):
        stamp = 1_700_000_000 * 10**9 + seq * 10**8
        sender.send(
            frame(
                Y[10 * seq :][:10], seq=seq, t_ns=stamp, sensors=8, sample_rate=100, frequency=1e9
            )
        )
    assert process.wait() == 0 and "skipped 1" in process.log
    recording = sigmf.fromfile(tmp_path / "a.sigmf-meta")
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples(), Y[np.r_[0:20, 50:60]])
    times = [
        r["t_ns"] % 10**9 // 10**7
        for r in json_lines(cli("process", tmp_path / "a.sigmf-meta").out)
    ]
    assert times == [*range(20), *range(50, 60)]


def test_sigmf_keeps_the_times_of_bursts(lab, cli, tmp_path):
    sender, process = recorder(lab, tmp_path / "a.sigmf", "--count", 3)
    for seq in range(3):
        sender.send(frame(Y[:2], seq=seq, t_ns=(1 + seq) * 10**9, sensors=8, sample_rate=1000))
    assert process.wait() == 0
    results = json_lines(cli("process", tmp_path / "a.sigmf").out)
    assert [r["t_ns"] // 10**6 for r in results] == [1000, 1001, 2000, 2001, 3000, 3001]


RESPEAKER = Path(__file__).parents[2] / "docs/examples/respeaker.toml"


def respeaker_frames():
    """Half a second of noise from 40°, on channels 1 to 4 of six."""
    square = 0.02285 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
    wide = np.pad(3000 * sound(square, 40, 8000), ((0, 0), (1, 1))).astype("<i2")
    fields = {"dtype": "ri16_le", "sensors": 6, "sample_rate": 16000}
    return [
        [b"usb", msgpack.packb({"data": part.tobytes(), "seq": seq, "t_ns": seq * 10**8} | fields)]
        for seq, part in enumerate(np.split(wide, 5))
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.sdoa", "a.sigmf-meta"])
def test_a_stream_with_more_channels_than_sensors_is_recorded_whole(lab, cli, tmp_path, name):
    sender, process = recorder(lab, tmp_path / name, "--config", RESPEAKER, "--count", 5)
    for message in respeaker_frames():
        sender.send_multipart(message)
    assert process.wait() == 0
    (result,) = json_lines(cli("process", tmp_path / name, "--config", RESPEAKER).out)
    assert result["doa_deg"] == pytest.approx([40], abs=1)


def test_a_recording_that_states_its_sensors_for_its_channels_opens(cli, tmp_path):
    path = write_recording(tmp_path / "a.sdoa", respeaker_frames(), sensors=4)
    (result,) = json_lines(cli("process", path, "--config", RESPEAKER).out)
    assert result["doa_deg"] == pytest.approx([40], abs=1)


def test_the_recorder_says_how_the_frames_complete_the_settings(lab, tmp_path):
    sender, process = recorder(lab, tmp_path / "a.sdoa", "--sensors", 8, "--count", 2)
    sender.send(frame(Y[0, :7]))
    process.expect("a frame does not suit the settings: expected a multiple of 64 bytes")
    sender.send(frame(Y[0], frequency=1e9, positions_m=line(8, 0.1).tolist()))
    assert process.wait() == 0 and "the array: 8 sensors, 0.7 m across" in process.log
    assert len(list(Recording(tmp_path / "a.sdoa").records())) == 2


def test_a_name_that_misleads_or_is_taken_gets_a_warning(lab, cli, tmp_path):
    (path := tmp_path / "room.wav").write_bytes(b"kept")
    said = cli("record", path, "--input", lab.free_endpoint(), "--seconds", 0.1).err
    assert "call it .sdoa" in said and "gets a numbered name" in said
    assert path.read_bytes() == b"kept"


@pytest.mark.parametrize("named", [["q", "--format", "sigmf"], ["q.sigmf"], ["q.sigmf-data"]])
def test_a_sigmf_name_that_is_taken_gets_a_warning(lab, cli, in_a_folder, tmp_path, named):
    flags = "--input", lab.free_endpoint(), "--seconds", 0.1
    assert "numbered name" not in cli("record", *named, *flags).err
    (tmp_path / "q.sigmf-meta").write_text("{}")
    assert "gets a numbered name" in cli("record", *named, *flags).err
