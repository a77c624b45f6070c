"""Files as receivers, pipes, MATLAB, Octave and spreadsheets leave them."""

import struct

import numpy as np
import pytest
import scipy.io
import soundfile

from streamdoa.errors import InputError
from streamdoa.inputs import spool
from streamdoa.inputs.formats.csv import table, values
from tests.physics import line, snapshots
from tests.services import json_lines

Y = np.round(1500 * snapshots(line(4), [30], 6), 2)
SOUND = np.random.default_rng(0).integers(-100, 100, (20_000, 3)) / 128
HEADER = "time,I0,Q0,I1,Q1,I2,Q2,I3,Q3\n"


@pytest.mark.parametrize("name", ["a.cu8", "a.npy"])
def test_an_rtl_sdrs_noise_holds_no_source(cli, tmp_path, name):
    levels = np.random.default_rng(0).normal(127.5, 1.5, (25_000, 5, 2)).round().astype(np.uint8)
    np.save(tmp_path / "a.npy", levels)
    levels.tofile(tmp_path / "a.cu8")
    results = json_lines(cli("process", tmp_path / name, "--sensors", 5, "--integrate", 250).out)
    assert sum(result["count"] for result in results) <= 4


@pytest.mark.parametrize(
    "subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"]
)
@pytest.mark.parametrize("container", ["WAV", "WAVEX"])
def test_wav_agrees_with_libsndfile(load, tmp_path, container, subtype):
    soundfile.write(tmp_path / "a.wav", SOUND, 8000, subtype, format=container)
    with (tmp_path / "a.wav").open("ab") as file:
        file.write(b"LIST\4\0\0\0INFO")
    samples, file = load(tmp_path / "a.wav")
    np.testing.assert_array_equal(samples, soundfile.read(tmp_path / "a.wav", dtype="float32")[0])
    assert (file.sample_rate, file.notes, file.faults) == (8000, [], [])


def wav_stating(path, length):
    soundfile.write(path, SOUND, 8000, "PCM_16")
    whole = path.read_bytes()
    path.write_bytes(whole[:40] + struct.pack("<I", length) + whole[44:])
    return path


@pytest.mark.parametrize("stated", [0, 600, 0x7FFFF000, 0xFFFFFFFF])
def test_a_wav_that_states_no_true_length(load, tmp_path, stated):
    samples, file = load(wav_stating(tmp_path / "a.wav", stated))
    np.testing.assert_array_equal(samples, SOUND)
    assert not file.faults


@pytest.mark.parametrize("stated", [0x7FFFF000, 0xFFFFFFFF])
def test_a_piped_wav_is_read_past_its_stated_gigabytes(tmp_path, stated):
    from streamdoa.inputs.files import open_file
    from streamdoa.inputs.layout import Hints

    with wav_stating(tmp_path / "a.wav", stated).open("r+b") as sparse:
        sparse.seek(44 + 6 * 10**9)
        sparse.write(struct.pack("<3h", 16384, 0, -16384))
    file = open_file(tmp_path / "a.wav", Hints())
    assert file.snapshots == 10**9 + 1 and file.read(10**9, 10**9 + 1).tolist() == [[0.5, 0, -0.5]]


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.aiff", "a.w64"])
def test_audio_that_is_cut_short_says_so(load, tmp_path, name):
    soundfile.write(tmp_path / name, SOUND, 8000, "PCM_16")
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) * 3 // 4])
    samples, file = load(tmp_path / name)
    np.testing.assert_array_equal(samples, SOUND[: len(samples)])
    assert len(samples) > 10_000 and "cut short" in file.faults[0]


def test_a_flac_that_states_no_length(load, tmp_path):
    soundfile.write(tmp_path / "a.flac", SOUND, 8000, "PCM_16")
    whole = bytearray((tmp_path / "a.flac").read_bytes())
    whole[22:42] = bytes(20)  # The count of samples, and their checksum.
    (tmp_path / "a.flac").write_bytes(whole)
    samples, file = load(tmp_path / "a.flac")
    np.testing.assert_array_equal(samples, SOUND)
    assert not file.faults


@pytest.mark.parametrize("name", ["pipe.flac", "unfinished.wav"])
def test_the_awkward_audio(cli, data, name):
    flags = ["--spacing-m", 0.04, "--speed", 343, "--center-offset", 2000, "--bandwidth", 200]
    results = json_lines(cli("process", data / "awkward" / name, *flags).out)
    assert results and all(r["doa_deg"] == pytest.approx([25], abs=0.1) for r in results)


def test_matlab_doubles_that_are_stored_as_bytes(load, tmp_path):
    levels = np.arange(24, dtype=np.uint8).reshape(6, 4)
    scipy.io.savemat(tmp_path / "a.mat", {"x": levels})
    whole = bytearray((tmp_path / "a.mat").read_bytes())
    assert whole[144] == 9  # The class uint8, which becomes double.
    whole[144] = 6
    (tmp_path / "a.mat").write_bytes(whole)
    np.testing.assert_array_equal(load(tmp_path / "a.mat", real=True)[0], levels)


@pytest.mark.parametrize("name", ["a.mat", "a.txt"])
def test_octaves_default_text(load, tmp_path, name):
    rows = "".join("".join(f" ({z.real},{z.imag})" for z in y) + "\n" for y in Y)
    text = "# Created by Octave 8.4.0\n# name: fs\n# type: scalar\n100\n\n\n"
    text += "# name: note\n# type: string\n# elements: 1\n# length: 2\nhi\n\n\n"
    text += "# name: X\n# type: complex matrix\n# rows: 6\n# columns: 4\n"
    (tmp_path / name).write_text(text + rows)
    np.testing.assert_array_equal(load(tmp_path / name)[0], Y)
    (tmp_path / "b.csv").write_text(rows)
    np.testing.assert_array_equal(load(tmp_path / "b.csv")[0], Y)


def sheet(cell=str, header=HEADER):
    rows = [[f"2026-03-04 10:00:0{n}", *map(cell, y)] for n, y in enumerate(Y.view(float).tolist())]
    return header + "".join(",".join(row) + "\n" for row in rows)


@pytest.mark.parametrize("label", ["Total", "Summe", "Grand total", "Mittelwert", ""])
def test_a_row_of_totals_is_no_snapshot(load, tmp_path, label):
    sums = ",".join(f"{value:.2f}" for value in Y.view(float).sum(axis=0))
    (tmp_path / "a.csv").write_text(f"{sheet()}{label},{sums}\n")
    samples, file = load(tmp_path / "a.csv")
    np.testing.assert_array_equal(samples, Y)
    assert any("line 8" in note for note in file.notes)


@pytest.mark.parametrize("style", ["({:.2f})", '"({:,.2f})"'])
def test_negative_numbers_in_brackets(load, tmp_path, style):
    (tmp_path / "a.csv").write_text(sheet(lambda x: style.format(-x) if x < 0 else str(x)))
    np.testing.assert_array_equal(load(tmp_path / "a.csv")[0], Y)


@pytest.mark.parametrize("name", ["mag{}_dB", "Level {} (dBm)", "magnitude{}", "phase{}"])
def test_chosen_columns_that_are_no_samples_are_refused(load, tmp_path, name):
    (tmp_path / "a.csv").write_text(
        sheet(header="time," + ",".join(map(name.format, range(8))) + "\n")
    )
    with pytest.raises(InputError, match="magnitude or a phase"):
        load(tmp_path / "a.csv", 2, columns=(2, 5))


@pytest.mark.parametrize("layout", ["complex later", "one sample a row"])
def test_a_long_table_is_read_in_blocks(load, tmp_path, monkeypatch, layout):
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 100)
    monkeypatch.setattr(values, "BLOCK_CELLS", 10)
    monkeypatch.setattr(table, "_HEAD_ROWS", 5)
    expected = np.vstack([np.zeros((6, 4)), Y, Y[::-1]])
    if layout == "complex later":
        text = "".join(",".join(str(z) if z else "0" for z in y) + "\n" for y in expected)
    else:
        rows = (f"{m},{z.real},{z.imag}\n" for m in (2, 0, 3, 1) for z in expected[:, m])
        text = "sensor,I,Q\n" + "".join(rows)
    (tmp_path / "a.csv").write_text(text)
    np.testing.assert_array_equal(load(tmp_path / "a.csv", 4)[0], expected)
