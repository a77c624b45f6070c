import numpy as np
import pytest
import sigmf

from streamdoa.errors import InputError
from streamdoa.wire.samples import SAMPLE_TYPES
from tests.physics import arrivals, circle, line, snapshots
from tests.services import json_lines

Y = np.round(50 * snapshots(line(4), [-31.4, 12.7], 30))
START = "2026-01-02T03:04:05.123456789Z"
START_NS = 1_767_323_045_123_456_789


def write(stem, samples, datatype="cf32_le", info=None, captures=None):
    scalar = np.dtype(
        ("<" if datatype.endswith("le") else ">")
        + datatype[1]
        + str(int(datatype[2:].split("_")[0]) // 8)
    )
    zero = 2 ** (8 * scalar.itemsize - 1) * (scalar.kind == "u")
    (np.stack([samples.real, samples.imag], -1) + zero).astype(scalar).tofile(f"{stem}.sigmf-data")
    fields = {
        "core:datatype": datatype,
        "core:num_channels": samples.shape[1],
        "core:sample_rate": 100,
    }
    recording = sigmf.SigMFFile(data_file=f"{stem}.sigmf-data", global_info=fields | (info or {}))
    for start, capture in (
        captures or {0: {"core:frequency": 1e9, "core:datetime": START}}
    ).items():
        recording.add_capture(start, capture)
    recording.tofile(f"{stem}.sigmf-meta")
    return recording


def geometry(xy):
    return {
        "core:extensions": [{"name": "spatial", "version": "1.0.0", "optional": True}],
        "spatial:element_geometry": [{"point": [x, y, 0]} for x, y in xy.tolist()],
    }


@pytest.mark.parametrize("datatype", [name for name in SAMPLE_TYPES if name.startswith("c")])
def test_all_complex_types(load, tmp_path, datatype):
    write(tmp_path / "a", Y, datatype)
    half_step = (0.5 + 0.5j) * (datatype == "cu8")  # Its zero is 127.5, and `write` adds 128.
    np.testing.assert_array_equal(load(tmp_path / "a.sigmf-meta")[0], Y + half_step)


@pytest.mark.parametrize(
    "name", ["a", "a.sigmf-data", "b.sigmf", "b.sigmf.gz", "b.sigmf.xz", "b.sigmf.zip"]
)
def test_names_and_archives(load, tmp_path, name):
    recording = write(tmp_path / "a", Y)
    if name.startswith("b"):
        recording.archive(tmp_path / name)
    values, file = load(tmp_path / name)
    np.testing.assert_array_equal(values, Y)
    assert (file.sample_rate, file.frequency, file.runs[0].t_ns) == (100, 1e9, START_NS)


def test_geometry_frequency_and_time_come_from_the_metadata(cli, tmp_path):
    xy = circle(6, 0.12)
    captures = {
        0: {"core:frequency": 1e9, "core:datetime": START},
        2: {},
        3: {"core:global_index": 103},
    }
    write(
        tmp_path / "a",
        np.tile(arrivals(xy, -112, 0.299792458), (5, 1)),
        info=geometry(xy),
        captures=captures,
    )
    results = json_lines(cli("process", tmp_path / "a.sigmf-meta").out)
    assert [result["doa_deg"] for result in results] == [pytest.approx([-112], abs=0.01)] * 5
    assert [(result["t_ns"] - START_NS) / 1e7 for result in results] == [0, 1, 2, 103, 104]


def test_a_collection_of_one_recording_a_channel(cli, tmp_path):
    xy = circle(5, 0.12)
    names = [f"ch{m}" for m in (4, 0, 3, 1, 2)]
    for name, place, value in zip(names, xy, arrivals(xy, 57, 0.299792458), strict=True):
        write(tmp_path / name, np.full((3, 1), value), info=geometry(place[None]))
    collection = sigmf.SigMFCollection([f"{name}.sigmf-meta" for name in names], base_path=tmp_path)
    collection.tofile(tmp_path / "all")
    results = json_lines(cli("process", tmp_path / "all.sigmf-collection").out)
    assert [result["doa_deg"] for result in results] == [pytest.approx([57], abs=0.01)] * 3


def test_faults_are_named(load, tmp_path):
    write(tmp_path / "a", Y)
    with pytest.raises(InputError, match="4 channels"):
        load(tmp_path / "a.sigmf-meta", 8)
    (tmp_path / "a.sigmf-data").unlink()
    with pytest.raises(InputError, match="sigmf-data is missing"):
        load(tmp_path / "a.sigmf-meta")
    (tmp_path / "a.sigmf-meta").write_text('{"global": {}}')
    with pytest.raises(InputError, match="not valid SigMF"):
        load(tmp_path / "a.sigmf-meta")
