import re
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest

from streamdoa.cli.main import COMMANDS
from streamdoa.compiler import cache
from tests.physics import arrivals, line
from tests.services import ANY_PORT, json_lines, run

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_help_does_not_import_numba():
    script = f"""
import sys
from streamdoa import Publisher, Subscriber
from streamdoa.cli.main import _exit_code
codes = [_exit_code([*name, "--help"]) for name in [[], *zip({COMMANDS})]]
assert not any(codes) and "numba" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0 and "--max-sources" in done.stdout, done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--input-format gnuradio", "give --sensors"),
        ("--sensors one", "--sensors must be a whole number"),
        ("--sensors 8 --sensor 8", "--sensors"),
        ("--sensors 8 --max-age nan", "--max-age must be"),
        ("--sensors 8 --method music", "one of refined, grid"),
        ("--sensors 8 --max-sources 8", "max_sources"),
        ("--sensors 8 --sector-deg 30,-30", "sector_deg"),
        ("--sensors 8 --spacing 0.5 --radius 1", "keep one"),
        ("--sensors 8 --spacing-m 0.04 --frequency 900", "give --speed"),
        ("--sensors 8 --spacing-m 0.04 --frequency 2000", "--speed"),
        ("--sensors 8 --positions 0,0;0,1;1,0", "3 positions"),
        ("--sensors 8 --center-offset 5", "needs --bandwidth"),
        ("--sensors 8 --calibration absent.json", "absent.json"),
        ("--sensors 8 --input 5555", "not an endpoint"),
        ("--sensors 8 --spacing 1e300", "wavelengths"),
        ("--config absent.toml", "absent.toml"),
    ],
)
def test_a_bad_setting_gives_one_clear_line(cli, lab, arguments, cause):
    sockets = ["--input", lab.free_endpoint(), "--output", ANY_PORT]
    lines = cli("run", *sockets, *arguments.split(), code=2).err.splitlines()
    assert len(lines) == 1 and cause in lines[0]


@pytest.mark.parametrize("arguments", ["generate --seconds nan", "replay a.npy --speed nan"])
def test_nan_is_not_a_number(cli, arguments):
    assert "not a number" in cli(*arguments.split(), "--output", ANY_PORT, code=2).err


@pytest.mark.slow
def test_a_port_in_use_gives_one_clear_line(lab):
    taken = lab.sender().last_endpoint.decode()
    port, sockets = taken.rpartition(":")[2], ["--input", taken, "--output", ANY_PORT]
    for arguments in (["--output", taken], ["--input-bind"], ["--metrics-port", port]):
        lines = run("run", "--sensors", 8, *sockets, *arguments, code=1).stderr.splitlines()
        assert len(lines) == 1 and "in use" in lines[0] and port in lines[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("max_sorces = 3", "did you mean 'max_sources'"),
        ("format = 'csv'", "give the flag --format"),
        ("[array]\nsensors = 8", "top level"),
        ("sensors = 8.5", "sensors must be a whole number"),
        ("conjugate = 'no'", "true or false"),
        ("sensors = ", "not valid TOML"),
        ("max-age = 1\nmax_age = 2", "twice"),
    ],
)
def test_a_bad_config_names_the_cause(cli, tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(text)
    assert cause in cli("process", "unread.npy", "--config", tmp_path / "a.toml", code=2).err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_config_as_editors_save_it_and_flags_over_it(cli, tmp_path, encoding):
    xy = np.array([[0, 0], [0.2, 0.1], [-0.1, 0.25], [0.3, -0.2], [-0.2, -0.15]])
    np.save(tmp_path / "y.npy", arrivals(xy, -112, wavelength=343 / 500))
    np.savetxt(tmp_path / "xy.csv", xy, delimiter=",", header="x,y")
    text = '# Café, 20 °C\npositions_m = "xy.csv"\nfrequency = 500\n'
    text += "speed = 343\nmounting_offset_deg = 50\n"
    (tmp_path / "a.toml").write_text(text, encoding, newline="\r\n")
    shown = cli(
        "process", tmp_path / "y.npy", "--config", tmp_path / "a.toml", "--mounting-offset-deg", 2
    )
    assert json_lines(shown.out)[0]["doa_deg"] == pytest.approx([-110], abs=0.01)


def test_the_generator_obeys_its_seed_and_tells_the_truth(lab):
    streams = []
    for command in (
        [sys.executable, ROOT / "tools/generate_frames.py"],
        [sys.executable, "-m", "streamdoa", "generate"],
    ):
        scene = [
            "--source",
            "10,rate=5,magnitude=2",
            "--source=-40,on=1,off=2",
            "--snr",
            200,
            "--sensors",
            8,
        ]
        process = lab.start(
            "--output",
            ANY_PORT,
            *scene,
            "--rate",
            2,
            "--count",
            5,
            "--seed",
            1,
            "--flat-out",
            command=command,
        )
        listener = lab.listener(process.expect(r"on (tcp\S+)\n")[1])
        streams.append([msgpack.unpackb(listener.recv_multipart()[1]) for _ in range(5)])
        assert process.wait() == 0
    assert [f["data"] for f in streams[0]] == [f["data"] for f in streams[1]]
    assert [f["truth"]["doa_deg"] for f in streams[0]] == [
        [10],
        [12.5],
        [-40, 15],
        [-40, 17.5],
        [20],
    ]
    last = np.frombuffer(streams[0][-1]["data"], "<c8")
    assert abs(np.vdot(arrivals(line(8), 20), last)) / 8**0.5 == pytest.approx(2, rel=1e-5)


def test_the_demo_shows_estimates_beside_the_truth():
    lines = run(
        "demo", "--seconds", 2, "--port", 0, "--seed", 1, "--preset", "off-grid"
    ).stdout.splitlines()
    truth, estimate = (
        np.array(re.findall(r"(\S+)°", half), float) for half in lines[1].split("estimate")
    )
    assert "http://127.0.0.1:" in lines[0] and truth.tolist() == [-7.3, 6.9, 24.6]
    assert estimate == pytest.approx(truth, abs=1)


@pytest.mark.slow
def test_plot_draws_a_preset_and_a_file(cli, tmp_path):
    np.save(tmp_path / "y.npy", [arrivals(line(8), 20), np.zeros(8)])
    for number, source in enumerate(
        [[], [tmp_path / "y.npy"], [tmp_path / "y.npy", "--snapshot", 1]]
    ):
        cli("plot", *source, "-o", tmp_path / f"{number}.svg")
    titles = [
        re.search(r"chooses k = (\d+)", (tmp_path / f"{n}.svg").read_text())[1] for n in (1, 2)
    ]
    assert titles == ["1", "0"] and "truth" in (tmp_path / "0.svg").read_text()
    assert "has 2 snapshots" in cli("plot", tmp_path / "y.npy", "--snapshot", 2, code=2).err


def test_a_missing_extra_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install 'streamdoa[plot]'" in cli("plot", code=1).err


def test_the_cache_moves_on_from_places_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    places = [tmp_path / "file/below", tmp_path / "home"]
    monkeypatch.setattr(cache, "_cache_places", lambda package: places)
    assert cache.cache_folder.__wrapped__().parent == tmp_path / "home"
    places.pop()
    assert cache.cache_folder.__wrapped__() is None
