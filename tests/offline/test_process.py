import csv
import io
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from streamdoa import Estimator, SensorArray
from streamdoa.inputs.formats.recording import encode_header, encode_record
from streamdoa.offline import reading
from tests.physics import arrivals, line, snapshots
from tests.recordings import write_recording
from tests.services import COMMAND, frame, json_lines, run, wait_until

Y = snapshots(line(8), [-31.4, 12.7], 3000, 0.05).astype(np.complex64)


@pytest.mark.slow
def test_the_radar_file_needs_no_flags(data):
    (result,) = json_lines(run("process", data / "radar/realData_demo.mat").stdout)
    assert result["doa_deg"] == pytest.approx([0, 7], abs=0.1)


def test_positions_from_a_file(cli, data):
    path = data / "seismic/yellowknife.npz"
    results = json_lines(cli("process", path, "--positions", path).out)
    assert np.median(
        [r["doa_deg"][np.argmax(r["power"])] for r in results if r["count"]]
    ) == pytest.approx(144.4, abs=2)


def test_a_bad_snapshot_is_placed_and_the_rest_go_on(cli, tmp_path):
    np.save(tmp_path / "a.npy", np.where(np.arange(10)[:, None] == 6, np.inf, Y[:10]))
    shown = cli("process", tmp_path / "a.npy", "--plot", tmp_path / "a.svg")
    results, expected = json_lines(shown.out), Estimator(SensorArray.ula(8)).estimate_many(Y[:10])
    assert [r["seq"] for r in results] == [0, 1, 2, 3, 4, 5, 7, 8, 9]
    assert all(r["doa_deg"] == expected[r["seq"]].doa_deg.tolist() for r in results)
    assert "skipped snapshot 6" in shown.err and "results: 9 from 10 snapshots" in shown.err
    assert "Bearing" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    "flags", [[], ["--integrate", 7], ["--sample-rate", 1000, "--bandwidth", 200, "--integrate", 3]]
)
@pytest.mark.parametrize("name", ["a.npy", "a.sdoa"])
def test_where_batches_are_cut_changes_nothing(cli, tmp_path, monkeypatch, name, flags):
    np.save(tmp_path / "a.npy", Y)
    write_recording(
        tmp_path / "a.sdoa",
        [[b"ab"[n % 2 :], frame(rows)] for n, rows in enumerate(np.split(Y, 300))],
    )
    whole = cli("process", tmp_path / name, "--workers", 1, *flags).out
    monkeypatch.setattr(reading, "BATCH_WINDOWS", 11)
    assert cli("process", tmp_path / name, "--workers", 1, *flags).out == whole != ""


def test_several_workers_give_the_same_output(cli, tmp_path, monkeypatch):
    write_recording(tmp_path / "a.sdoa", [[frame(rows)] for rows in np.split(Y, 300)])
    alone = cli("process", tmp_path / "a.sdoa", "--workers", 1, "--integrate", 7).out
    monkeypatch.setattr(reading, "BATCH_WINDOWS", 50)
    assert cli("process", tmp_path / "a.sdoa", "--workers", 2, "--integrate", 7).out == alone


def test_csv_has_a_row_for_each_source_and_keeps_topics_as_text(cli, tmp_path):
    write_recording(tmp_path / "a.sdoa", [[b'=1+1,"\n', frame([Y[0], np.zeros(8)])]])
    rows = list(
        csv.DictReader(io.StringIO(cli("process", tmp_path / "a.sdoa", "--format", "csv").out))
    )
    assert [(row["index"], row["count"], row["source"]) for row in rows] == [
        ("0", "2", "0"),
        ("0", "2", "1"),
        ("1", "0", ""),
    ]
    assert (
        float(rows[0]["doa_deg"]) == pytest.approx(-31.4, abs=0.5)
        and rows[0]["stream"] == "'=1+1,\"\\n"
    )


def test_tracks(cli, tmp_path):
    np.save(tmp_path / "a.npy", [arrivals(line(8), 10 + 0.05 * step) for step in range(200)])
    (track,) = json_lines(cli("process", tmp_path / "a.npy", "--tracks", "--sample-rate", 50).out)[
        -1
    ]["tracks"]
    assert (track["id"], track["doa_deg"], track["rate_deg_s"]) == pytest.approx(
        (1, 19.95, 2.5), abs=0.02
    )


def test_output_files_are_not_overwritten_unasked(cli, tmp_path):
    np.save(tmp_path / "a.npy", Y[:2])
    command = ["process", tmp_path / "a.npy", "-o"]
    cli(*command, tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_text().startswith("stream,")
    assert "--force" in cli(*command, tmp_path / "b.csv", code=2).err
    assert "also an input" in cli(*command, tmp_path / "a.npy", "--force", code=2).err


@pytest.mark.slow
def test_head_ends_it_quietly(tmp_path):
    np.save(tmp_path / "a.npy", np.tile(Y, (20, 1)))
    with subprocess.Popen(
        [*COMMAND, "process", tmp_path / "a.npy"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert json.loads(process.stdout.readline())["seq"] == 0
        process.stdout.close()
        assert process.wait(30) == 0 and len(process.stderr.readlines()) == 1


@pytest.mark.slow
def test_dask_gives_the_local_output_though_a_worker_is_killed(lab, cli, tmp_path):
    from distributed import Client

    np.save(tmp_path / "a.npy", np.tile(Y, (100, 1)))
    write_recording(
        tmp_path / "a.sdoa", [[frame(rows)] for rows in np.split(np.tile(Y, (40, 1)), 400)]
    )
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    dask, scratch = [sys.executable, "-m", "dask"], {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    scheduler = lab.start("scheduler", *loopback, "--port", 0, command=dask, env=scratch)
    address = scheduler.expect(r"Scheduler at:\s+(\S+)\n")[1]
    workers = [
        lab.start(
            "worker", address, *loopback, "--nthreads", 1, "--no-nanny", command=dask, env=scratch
        )
        for _ in range(2)
    ]
    local = cli("process", tmp_path / "a.npy", "--workers", 1).out
    with Client(address) as client:
        client.wait_for_workers(2, timeout=30)
        joined = "process", tmp_path / "a.sdoa", "--integrate", 7
        assert run(*joined, "--scheduler", address).stdout == cli(*joined).out
        azimuths = np.arange(-80, 81, 5)
        waves = [arrivals(line(8), each) * np.arange(1, 9) ** 0.1j for each in azimuths]
        np.savez(tmp_path / "t.npz", response=waves, azimuth_deg=azimuths)
        tabled = *joined, "--response", tmp_path / "t.npz"
        assert cli(*tabled, "--scheduler", address).out == cli(*tabled).out
        process = lab.start("process", "a.npy", "--scheduler", address, cwd=tmp_path)
        # A range takes milliseconds, so one worker is held still until it has some.
        process.expect('"seq"')
        workers[0].popen.send_signal(signal.SIGSTOP)
        wait_until(lambda: any(client.processing().values()))
        workers[0].popen.kill()
        assert len(process.output) < len(local)
    assert process.wait() == 0 and process.output == local


def test_a_retuned_receiver_is_followed_or_reported(cli, tmp_path):
    tuned = [[frame(Y[n], frequency=433e6 if n < 2 else 315e6)] for n in range(4)]
    write_recording(tmp_path / "a.sdoa", tuned)
    followed = json_lines(cli("process", tmp_path / "a.sdoa", "--spacing-m", 0.3).out)
    assert [result["frequency"] for result in followed] == [433e6, 433e6, 315e6, 315e6]
    log = cli("process", tmp_path / "a.sdoa", "--spacing-m", 0.3, "--frequency", 433e6).err
    assert "reports 3.15e+08 Hz" in log and "problems: 1" in log


def test_force_replaces_nothing_that_is_read(cli, tmp_path):
    np.save(tmp_path / "a.npy", Y)
    (tmp_path / "a.toml").write_text("sensors = 8")
    (tmp_path / "b.sigmf-data").write_text("samples")
    for command in (["process"], ["calibrate", "--doa-deg", 0]):
        for target in tmp_path.iterdir():
            before, flags = target.read_bytes(), ["--config", tmp_path / "a.toml", "--force"]
            cli(*command, tmp_path / "a.npy", *flags, "-o", target, code=2)
            assert target.read_bytes() == before


def test_a_bad_later_file_leaves_the_earlier_results_whole(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "BATCH_WINDOWS", 500)
    np.save(tmp_path / "a.npy", Y)
    done = cli("process", tmp_path / "a.npy", tmp_path / "gone.npy", "--workers", 2, code=2)
    assert len(json_lines(done.out)) == len(Y) and "stopped early, after 3,000" in done.err


def test_recordings_of_two_wire_formats_are_each_read_in_their_own(cli, tmp_path):
    write_recording(tmp_path / "a.sdoa", [[frame(Y[0])]])
    header = encode_header({"sensors": 8, "input_format": "gnuradio"})
    (tmp_path / "b.sdoa").write_bytes(header + encode_record([Y[0].tobytes()], 1))
    first, second = json_lines(cli("process", tmp_path / "a.sdoa", tmp_path / "b.sdoa").out)
    assert first["doa_deg"] == second["doa_deg"]


def test_two_quick_interrupts_end_it(lab, tmp_path):
    np.save(tmp_path / "a.npy", np.tile(Y, (100, 1)))
    target = tmp_path / "a.jsonl"
    process = lab.start("process", tmp_path / "a.npy", "-o", target, "--workers", 2)
    wait_until(lambda: target.exists() and target.stat().st_size > 4e6)
    for _ in range(2):
        process.popen.send_signal(signal.SIGINT)
        time.sleep(0.03)
    assert process.wait() in (130, -signal.SIGINT)
