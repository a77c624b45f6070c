"""Names, units and fields beside the samples are understood, or else named."""

import json

import h5py
import numpy as np
import pytest
import scipy.io

from streamdoa.errors import InputError
from streamdoa.inputs.files import open_file
from streamdoa.inputs.hints import Hints
from tests.physics import line, snapshots
from tests.services import json_lines

Y = np.round(snapshots(line(4), [30], 6), 4)
NAMES = ("north", "east", "south", "west")


def table(path, rows, above="", delimiter=","):
    path.write_text(above + "".join(delimiter.join(map(str, row)) + "\n" for row in rows))
    return path


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize("suffix", ["", "f0"])
def test_julias_complex_numbers(load, tmp_path, delimiter, suffix):
    def cell(y):
        return f"{y.real:.4f}{suffix} {'+-'[int(y.imag < 0)]} {abs(y.imag):.4f}{suffix}im"

    rows = [map(cell, row) for row in Y]
    np.testing.assert_array_equal(load(table(tmp_path / "a.csv", rows, "", delimiter))[0], Y)


def test_a_trailing_minus(load, tmp_path):
    rows = [[f"{abs(x):.4f}{'-' * int(x < 0)}" for x in row] for row in Y.view(float)]
    np.testing.assert_array_equal(load(table(tmp_path / "a.csv", rows), 4)[0], Y)


def test_a_row_of_units_is_understood(load, tmp_path):
    rows = np.dstack([20 * np.log10(9 * abs(Y)), np.angle(Y, deg=True)]).reshape(6, 8)
    above = ",".join(f"mag{k},phase{k}" for k in range(4)) + "\n" + ",".join(["dB,deg"] * 4) + "\n"
    np.testing.assert_allclose(load(table(tmp_path / "a.csv", rows, above))[0], 9 * Y)


@pytest.mark.parametrize(
    ("above", "named"),
    [
        ("# fs = 48000, conjugated\n", "conjugated"),
        ("a (V),b (V),c (mV),d (V)\n", "V and mV"),
        ("a,b,c,d\nV,V,mV,V\n", "V and mV"),
        ("ch1,ch0,ch2,ch3\n", "order of their numbers"),
    ],
)
def test_what_a_table_says_is_named(load, tmp_path, above, named):
    assert named in " ".join(load(table(tmp_path / "a.csv", Y, above))[1].notes)


@pytest.mark.parametrize("form", ["columns", "pairs", "rows", "long"])
def test_named_sensors_take_the_order_of_the_positions(tmp_path, form):
    order = [2, 0, 3, 1]
    names, stored = [NAMES[k].title() for k in order], np.ascontiguousarray(Y[:, order])
    above, rows = {
        "columns": (",".join(names) + "\n", stored),
        "pairs": (",".join(f"{name}_re,{name}_im" for name in names) + "\n", stored.view(float)),
        "rows": ("", [[name, *row] for name, row in zip(names, stored.T, strict=True)]),
        "long": ("sensor,value\n", zip(names * 6, stored.ravel(), strict=True)),
    }[form]
    file = open_file(table(tmp_path / "a.csv", rows, above), Hints(sensors=4, names=NAMES))
    np.testing.assert_array_equal(file.read(0, 6), Y)
    assert "by name" in file.notes[-1]


@pytest.mark.parametrize(
    "beside", [{"fc": 1.5e9}, {"center_freq_MHz": 1500}, {"frequency": 1.5e9, "Fs_kHz": 2}]
)
def test_a_carrier_beside_the_samples(cli, tmp_path, beside):
    np.savez(tmp_path / "a.npz", y=snapshots(line(4, 0.3), [30], 6), **beside)
    results = json_lines(cli("process", tmp_path / "a.npz", "--spacing-m", 0.06).out)
    assert [result["doa_deg"] for result in results] == [pytest.approx([30], abs=1)] * 6
    assert results[1]["t_ns"] == 500_000 * ("Fs_kHz" in beside)


def test_other_variables_are_named(load, tmp_path):
    np.savez(tmp_path / "a.npz", y=Y, fc=2.4, wavelength=0.125, mic_positions=np.eye(4, 2))
    file = load(tmp_path / "a.npz")[1]
    assert file.frequency is None and "fc, wavelength" in file.notes[-2]
    assert "mic_positions is not used" in file.notes[-1]


def save_cell(path, items, version):
    if version == "7":
        cell = np.empty((1, len(items)), object)
        for number, item in enumerate(items):
            cell[0, number] = item
        scipy.io.savemat(path, {"data": cell})
    elif version == "struct":
        scipy.io.savemat(path, {"data": np.array([(item,) for item in items], [("iq", object)])})
    elif version == "Octave":
        text = f"# name: data\n# type: cell\n# rows: 1\n# columns: {len(items)}\n"
        for item in items:
            text += "# name: <cell-element>\n# type: complex matrix\n"
            text += f"# rows: {len(item)}\n# columns: {item.shape[1]}\n"
            text += " ".join(f"({y.real},{y.imag})" for y in item.ravel()) + "\n"
        path.write_text(text)
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            parts = [("real", float), ("imag", float)]
            stored = [np.ascontiguousarray(item.T).view(parts) for item in items]
            cells = [file.create_dataset(f"#refs#/{k}", data=x).ref for k, x in enumerate(stored)]
            file["data"] = np.array(cells, h5py.ref_dtype)[:, None]
            file["data"].attrs["MATLAB_class"] = np.bytes_("cell")


@pytest.mark.parametrize("version", ["7", "7.3", "Octave", "struct"])
def test_matlab_cells(load, tmp_path, version):
    path = tmp_path / "a.mat"
    save_cell(path, [Y], version)
    np.testing.assert_array_equal(load(path)[0], Y)
    save_cell(path, [Y[:, [k]] for k in range(4)], version)
    np.testing.assert_array_equal(load(path, 4)[0], Y)


def test_cells_of_matrices_are_chosen_by_number(load, tmp_path):
    save_cell(path := tmp_path / "a.mat", [Y, 2 * Y], "7.3")
    with pytest.raises(InputError, match=r"--variable.*data\{2\}"):
        load(path)
    np.testing.assert_array_equal(load(path, variable="data{2}")[0], 2 * Y)


def sigmf(tmp_path, info=(), captures=(), annotations=(), header=b""):
    (tmp_path / "a.sigmf-data").write_bytes(header + Y.astype("<c16").tobytes())
    known = {"core:datatype": "cf64_le", "core:version": "1.2.0", "core:num_channels": 4}
    metadata = {"global": known | dict(info), "captures": captures, "annotations": annotations}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(metadata))
    return tmp_path / "a.sigmf-meta"


def test_sigmfs_whole_numbers_may_have_a_point(load, tmp_path):
    info = {"core:num_channels": 4.0, "core:offset": 0.0, "spatial:channel_index": 0.0}
    captures = [
        {"core:sample_start": 0.0, "core:header_bytes": 3.0},
        {"core:sample_start": 2.0, "core:global_index": 2.0},
    ]
    samples, file = load(sigmf(tmp_path, info, captures, header=b"abc"))
    np.testing.assert_array_equal(samples, Y)
    assert not file.notes + file.faults


def test_sigmf_in_any_order(load, tmp_path):
    backwards = [{"core:sample_start": 3}, {"core:sample_start": 0}]
    np.testing.assert_array_equal(load(sigmf(tmp_path, {}, backwards, backwards))[0], Y)


def test_sigmf_fields_that_are_misplaced_or_foreign(load, tmp_path):
    info = {"core:frequency": 1e9, "spatial:phase_offset": 30, "lab:iq_swapped": True}
    file = load(sigmf(tmp_path, info))[1]
    assert file.frequency == 1e9 and "lab:iq_swapped" in file.notes[0]
    assert "spatial:phase_offset" in file.faults[0]


@pytest.mark.parametrize("name", ["julia.csv", "cell.mat", "float_ch.sigmf-meta"])
def test_files_of_other_programs(cli, data, name):
    results = json_lines(cli("process", data / "awkward/other" / name).out)
    angles = [angle for result in results for angle in result["doa_deg"]]
    assert len(angles) >= len(results) > 1 and np.ptp(angles) < 10
