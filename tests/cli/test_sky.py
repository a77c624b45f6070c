"""Elevation through the commands."""

import csv
import json

import numpy as np
import pytest
from rich.console import Console

from streamdoa import SensorArray
from streamdoa.cli.display import source_table
from tests.services import json_lines
from tools.browser import find_chromium, open_page
from tools.trials.elevation import on_a_sphere, snapshots

SPHERE = on_a_sphere(10, 0.5)


@pytest.fixture
def heard(tmp_path):
    np.save(
        tmp_path / "y.npy", snapshots(SensorArray.from_positions(SPHERE), [(-77, -31)], 40, 1e-4)[0]
    )
    np.savetxt(tmp_path / "xyz.csv", SPHERE, delimiter=",", header="x,y,z", comments="")
    return tmp_path / "y.npy", "--positions", tmp_path / "xyz.csv"


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["--tracks"]])
def test_heights_in_a_file_of_positions_reach_the_csv_and_the_plot(cli, tmp_path, heard, more):
    written = cli("process", *heard, "--format", "csv", "--plot", tmp_path / "p.svg", *more).out
    last = list(csv.DictReader(written.splitlines()))[-1]
    assert [float(last[name]) for name in ("doa_deg", "elevation_deg")] == pytest.approx(
        [-77, -31], abs=0.5
    )
    assert (
        0 < float(last["elevation_std_deg"]) < 0.5
        and "Elevation" in (tmp_path / "p.svg").read_text()
    )


@pytest.mark.slow
def test_watch_and_plot_show_it(cli, tmp_path, heard):
    console = Console(record=True, width=100)
    console.print(source_table(json_lines(cli("process", *heard).out)[0]))
    assert "Elevation" in (text := console.export_text()) and ("-31." in text or "-30." in text)
    cli("plot", *heard, "-o", tmp_path / "path.svg")
    assert "elevation -31°" in (tmp_path / "path.svg").read_text()


def test_calibrate_takes_the_sources_elevation(cli, tmp_path, heard):
    (tmp_path / "a.toml").write_text("elevation_deg = [-90, 90]")
    flags = "--doa-deg=-77", "--elevation-deg=-31", "--config", tmp_path / "a.toml"
    cli("calibrate", *heard, *flags, "-o", tmp_path / "c.json")
    gains = json.loads((tmp_path / "c.json").read_text())["gains"]
    assert np.abs(np.array(gains) - [1, 0]).max() < 0.02


def test_the_log_names_the_flag(cli, tmp_path):
    np.save(tmp_path / "y.npy", snapshots(SensorArray.uca(8, 0.6), [(20, 45)], 5)[0])
    assert "--elevation-deg" in cli("process", tmp_path / "y.npy", "--radius", 0.6).err


@pytest.mark.parametrize(
    "flags", ["--rectangle 4", "--rectangle 2x5 --radius 1", "--upright", "--positions 0,0,0;1,0"]
)
def test_a_wrong_shape_is_named(cli, heard, flags):
    assert flags.split()[0] in cli("process", heard[0], *flags.split(), code=2).err


@pytest.mark.slow
@pytest.mark.skipif(not find_chromium(), reason="Chromium is not installed")
def test_from_the_generator_to_the_sky_view(lab):
    from playwright.sync_api import expect

    source, shape = lab.free_endpoint(), ("--rectangle", "6x4")
    node = lab.node(*shape, "--elevation-deg", "0,90", source=source)
    url = lab.start("monitor", "--input", node.output, "--port", 0).expect(r"http://\S+:\d+/")[0]
    lab.start(
        "generate",
        *shape,
        "--output",
        source,
        "--source=-120,elevation=40",
        "--snr",
        50,
        "--seconds",
        60,
    )
    with open_page(390, 800) as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(url)
        expect(page.locator("#sources .place")).to_contain_text(["elevation 40.0°"], timeout=20_000)
        expect(page.locator("#elevations")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 390 and not errors
