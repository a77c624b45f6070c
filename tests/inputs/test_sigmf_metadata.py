"""Stated metadata is used or named."""

import json
import shutil
import tarfile
import zipfile

import numpy as np
import pytest

from tests.physics import arrivals, line, noise
from tests.services import json_lines

XY = line(4, 0.14)
POINTS = [{"point": [x, y, 0]} for x, y in XY.tolist()]
GEOMETRY = "spatial:element_geometry"
WAVEFORM = noise(np.random.default_rng(0), 300, 1)
Y = WAVEFORM * arrivals(XY, 20, 0.299792458)


def write(stem, samples, captures=({},), **info):
    stem.parent.mkdir(exist_ok=True)
    np.asarray(samples, "<c8").tofile(f"{stem}.sigmf-data")
    stated = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": 1000}
    stated["core:num_channels"] = np.size(samples) // len(samples)
    captures = [{"core:sample_start": 0, "core:frequency": 1e9} | each for each in captures]
    metadata = {"global": stated | info, "captures": captures, "annotations": []}
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(metadata))
    return stem.with_suffix(".sigmf-meta")


def collect(folder, names, geometry=POINTS):
    streams = [{"name": str(name), "hash": ""} for name in names]
    collection = {"core:version": "1.2.0", "core:streams": streams, GEOMETRY: geometry}
    (folder / "a.sigmf-collection").write_text(json.dumps({"collection": collection}))
    return folder / "a.sigmf-collection"


@pytest.fixture
def at_20_degrees(cli):
    def check(path, count=300, *flags):
        done = cli("process", path, *flags)
        angles = [result["doa_deg"] for result in json_lines(done.out)]
        assert angles == [pytest.approx([20], abs=0.01)] * count
        return done.err

    return check


@pytest.mark.parametrize(
    "name", ["phase_offset", "channel_index", "capture_geometry", "late_start"]
)
def test_the_awkward_collections(cli, data, name):
    results = json_lines(cli("process", data / "awkward" / name / "a.sigmf-collection").out)
    assert np.median([result["doa_deg"][0] for result in results]) == pytest.approx(20, abs=0.1)


def test_phase_offsets_of_each_capture(at_20_degrees, tmp_path):
    for m in range(4):
        offsets = [40 * m, -70 * m * m, 0]
        captures = [{"core:sample_start": 100 * n} for n in range(3)]
        for capture, offset in zip(captures[:2], offsets, strict=False):
            capture["spatial:phase_offset"] = offset
        write(
            tmp_path / f"c{m}", Y[:, m] * np.exp(1j * np.radians(np.repeat(offsets, 100))), captures
        )
    at_20_degrees(collect(tmp_path, ["c0", "c1", "c2", "c3"]))
    at_20_degrees(tmp_path / "a.sigmf-collection", 2, "--integrate", 150)


@pytest.mark.parametrize("elements", [[2, 0, 3, 1], [3, 0, 1]])
def test_channel_indices_pick_from_the_geometry(at_20_degrees, tmp_path, elements):
    for m in elements:
        write(tmp_path / f"c{m}", Y[:, m], **{"spatial:channel_index": m})
    at_20_degrees(collect(tmp_path, [f"c{m}" for m in elements]))


def test_a_captures_geometry_wins_and_a_change_is_named(at_20_degrees, tmp_path):
    wrong = POINTS[::-1]
    captures = [{GEOMETRY: POINTS}, {"core:sample_start": 200, GEOMETRY: wrong}]
    assert "changes" in at_20_degrees(write(tmp_path / "a", Y, captures, **{GEOMETRY: wrong}), 200)


@pytest.mark.parametrize("key", ["core:global_index", "core:datetime"])
def test_recordings_that_start_late_or_lose_samples(at_20_degrees, tmp_path, key):
    def capture(row, index):
        value = index if key == "core:global_index" else f"2026-01-01T00:00:00.{index:03d}Z"
        return {"core:sample_start": row, key: value}

    for m in range(3):
        write(tmp_path / f"c{m}", Y[10 * m :, m], [capture(0, 10 * m)])
    write(tmp_path / "c3", Y[np.r_[:100, 130:300], 3], [capture(0, 0), capture(100, 130)])
    assert "aligned" in at_20_degrees(collect(tmp_path, ["c0", "c1", "c2", "c3"]), 250)


def test_sloppy_stamps_on_samples_that_are_in_step(at_20_degrees, tmp_path):
    for m in range(4):
        write(tmp_path / f"c{m}", Y[:, m], [{"core:datetime": f"2026-01-01T00:00:00.00{2 * m}Z"}])
    assert "in step" in at_20_degrees(collect(tmp_path, ["c0", "c1", "c2", "c3"]))


def test_calibration_captures_are_skipped(at_20_degrees, cli, tmp_path):
    samples, calibration = (
        np.vstack([Y[:50, [0] * 4], Y]),
        {"spatial:calibration": {"caltype": "xcorr"}},
    )
    path = write(
        tmp_path / "a", samples, [calibration, {"core:sample_start": 50}], **{GEOMETRY: POINTS}
    )
    assert "skipping 50 snapshots of calibration" in at_20_degrees(path)
    assert "only calibration" in cli("process", write(tmp_path / "b", Y, [calibration]), code=2).err


def test_headers_between_captures(at_20_degrees, tmp_path):
    captures = [{"core:sample_start": at, "core:header_bytes": 5} for at in (0, 100)]
    path = write(tmp_path / "a", Y, captures, **{GEOMETRY: POINTS})
    blocks = [b"head:" + rows.astype("<c8").tobytes() for rows in (Y[:100], Y[100:])]
    (tmp_path / "a.sigmf-data").write_bytes(b"".join(blocks))
    at_20_degrees(path)


def test_a_required_extension_is_named(at_20_degrees, tmp_path):
    extensions = [{"name": "scramble", "version": "1.0.0", "optional": False}]
    path = write(tmp_path / "a", Y, **{GEOMETRY: POINTS, "core:extensions": extensions})
    assert "scramble" in at_20_degrees(path)


def test_a_leap_second(cli, tmp_path):
    path = write(tmp_path / "a", Y, [{"core:datetime": "2016-12-31T23:59:60.5Z"}])
    assert json_lines(cli("process", path).out)[0]["t_ns"] == 1_483_228_800_500_000_000


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize("listed", ["{0}/rx", "{0}/rx.sigmf-meta", "{0}"])
def test_recordings_in_subfolders(at_20_degrees, tmp_path, listed):
    folders = [f"c{m}" for m in range(4)]
    (tmp_path / "all").mkdir()
    for m, folder in enumerate(folders):
        write(tmp_path / "all" / folder / ("rx" if "rx" in listed else folder), Y[:, m])
    at_20_degrees(collect(tmp_path / "all", map(listed.format, folders)))
    archive = shutil.make_archive(tmp_path / "b", "tar", tmp_path, "all")
    at_20_degrees(shutil.move(archive, tmp_path / "b.sigmf"))


def test_archives_with_namesakes(at_20_degrees, cli, tmp_path):
    write(tmp_path / "a", Y, **{GEOMETRY: POINTS})
    with (
        zipfile.ZipFile(tmp_path / "mac.sigmf.zip", "w") as mac,
        tarfile.open(tmp_path / "two.sigmf", "w") as two,
    ):
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            mac.write(tmp_path / name, f"a/{name}")
            mac.writestr(f"__MACOSX/a/._{name}", "fork")
            for folder in ("run1", "run2"):
                two.add(tmp_path / name, f"{folder}/{name}")
    at_20_degrees(tmp_path / "mac.sigmf.zip")
    assert "run2/a.sigmf-meta" in cli("process", tmp_path / "two.sigmf", code=2).err
