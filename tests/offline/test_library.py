"""Files in a notebook, and tables on disk. CSV, read by pandas, is the reference."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from streamdoa import Estimator, SensorArray, plot_bearings, plot_estimate, process_file
from streamdoa.offline import table_files
from tests.physics import circle, line, snapshots

Y = np.vstack([snapshots(line(8), [-20, 35], 60), np.zeros((3, 8)), snapshots(line(8), [10], 40)])
Y[5, 2] = np.nan


@pytest.fixture
def file(tmp_path):
    np.save(tmp_path / "a.npy", Y)
    return tmp_path / "a.npy"


def assert_same(found, expected):
    found = pd.DataFrame(found)
    assert list(found) == list(expected) and len(found) == len(expected) > 0
    assert found.stream.tolist() == expected.stream.tolist()
    numbers = [name for name in found if name != "stream"]
    wanted = expected.fillna({"source": -1})[numbers]
    np.testing.assert_allclose(found[numbers].astype(float), wanted.astype(float), rtol=1e-12)


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize("kind", [None, "tracks", "events"])
def test_every_table_holds_what_csv_does(cli, file, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(table_files, "GROUP_ROWS", 50)
    np.save(other := tmp_path / "longer name.npy", Y[60:])
    flags = [file, other, "--sample-rate", 100, "--heading-deg", 90, *[f"--{kind}"] * bool(kind)]
    expected = pd.read_csv(io.StringIO(cli("process", *flags, "--format", "csv").out))
    for name, read in ("b.parquet", pd.read_parquet), ("b.npz", lambda path: dict(np.load(path))):
        cli("process", *flags, "-o", tmp_path / name)
        assert_same(read(tmp_path / name), expected)
    more = {kind: True} if kind else {}
    results = process_file([file, other], sample_rate=100, heading_deg=90, **more)
    assert_same(results.columns(keep_empty=True), expected)


def test_a_table_takes_two_lines(file):
    results = process_file(str(file))
    table = pd.DataFrame(results.columns())
    assert len(results) == 102 and len(table) == 2 * 59 + 40
    assert table.groupby(["count", "source"]).doa_deg.median().tolist() == pytest.approx(
        [10, -20, 35], abs=0.1
    )
    assert "snapshot 5" in results.problems[0] and table.seq.tolist()[9:11] == [4, 6]
    assert "102 results; sources: 2 in 57.8 %" in repr(results) and results[-1].count == 1


def test_settings_are_python_values_or_text(tmp_path):
    np.save(tmp_path / "a.npy", snapshots(circle(5, 0.4), [130], 100).T)
    (tmp_path / "a.toml").write_text("mounting_offset_deg = 10\n")
    for shape in (
        {"positions": circle(5, 0.4), "noise": np.eye(5), "sector_deg": (np.int64(90), 180)},
        {"sensors": 5, "radius_m": "40cm", "frequency": 343, "speed": 343, "band": None},
    ):
        results = process_file(
            tmp_path / "a.npy", config=tmp_path / "a.toml", integrate=50, **shape
        )
        assert results.columns()["doa_deg"] == pytest.approx([140, 140], abs=0.2)
    with pytest.raises(ValueError, match="did you mean 'sensors'"):
        process_file(tmp_path / "a.npy", sensor=5)
    with pytest.raises(ValueError, match="integrate must be a whole number"):
        process_file(tmp_path / "a.npy", integrate=0.5)
    with pytest.raises(ValueError, match=r"cannot read .*b\.npy"):
        process_file(tmp_path / "b.npy")


def test_estimates_as_columns_and_as_text():
    estimator = Estimator(SensorArray.ula(8))
    many = estimator.estimate_many(Y[[0, 5, 61, 70]], mark_invalid=True)
    table = many.columns()
    assert table["index"].tolist() == [0, 0, 3] and table["source"].tolist() == [0, 1, 0]
    assert table["doa_deg"] == pytest.approx([-20, 35, 10], abs=0.2)
    assert many[0].columns()["doa_deg"].tolist() == table["doa_deg"][:2].tolist()
    assert (
        len(many[2].columns()["fit"]) == len(estimator.estimate_many(Y[:0]).columns()["fit"]) == 0
    )
    assert "2 sources" in repr(many[0]) and "° ± " in repr(many[0]) and "finite" in repr(many[1])
    assert all(len(repr(each)) < 200 for each in (many, estimator, estimator.array))


def test_the_public_plots(file):
    estimator = Estimator(SensorArray.ula(8))
    figure = plot_estimate(estimator, Y[70])
    axes = figure.axes[0]
    peak = max(axes.collections[0].get_paths()[0].vertices.tolist(), key=lambda point: point[1])
    assert peak == pytest.approx([10, 0], abs=0.3) and axes.get_title().startswith("1 source")
    assert figure._repr_png_().startswith(b"\x89PNG")
    for results in process_file(file), estimator.estimate_many(Y, mark_invalid=True):
        points = plot_bearings(results, axes := Figure().subplots()).axes[0].collections[0]
        assert set(np.round(points.get_offsets()[:, 1].data / 5)) == {-4, 2, 7}
    assert len(plot_bearings(process_file(file, tracks=True)).axes[0].lines) == 3


def test_plot_headlines_the_default_methods_count(cli, tmp_path):
    said = cli("plot", "--preset", "off-grid", "-o", tmp_path / "a.svg").out
    assert "3 sources" in said and "3 sources (refined)" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize("convert", [np.asarray, np.ndarray.tolist, pd.DataFrame, np.transpose])
def test_an_array_gives_what_its_file_gives(file, convert):
    found, expected = (process_file(each, sensors=8).columns() for each in (convert(Y), file))
    np.testing.assert_array_equal(found["doa_deg"], expected["doa_deg"])
    np.testing.assert_array_equal(found["seq"], expected["seq"])


@pytest.mark.parametrize(
    ("samples", "settings", "text"),
    [
        (Y, {"radius_m": 0.1}, "or else frequency"),
        (Y, {"center_offset": 5}, "center_offset needs bandwidth"),
        (Y.real, {"radius_m": 0.1, "iq": "none", "sample_rate": 8000}, "give speed=343"),
        (Y.real, {}, "iq='pairs'"),
        (5, {}, "an array of samples"),
    ],
)
def test_errors_name_arguments_and_no_flags(samples, settings, text):
    with pytest.raises(ValueError, match=text) as refusal:
        process_file(samples, **settings)
    assert "--" not in str(refusal.value)


def test_problems_and_the_log_name_arguments_too(caplog):
    assert process_file(Y[6:] * (np.arange(8) != 3)).problems == [
        "Silent: channel 3. Check its cable, or give dead_channels=3."
    ]
    assert "--" not in caplog.text
