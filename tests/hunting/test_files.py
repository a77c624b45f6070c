import json
from pathlib import Path

import numpy as np
import pytest

from tests.hunting.field import EMITTER, SITES, bearing_from, bearing_m, miss_m, result
from tests.physics import circle, snapshots
from tests.services import json_lines, run

pytestmark = pytest.mark.usefixtures("in_a_folder")
HEADER = "node,time_s,lat,lon,bearing_deg"
ROWS = [f"{name},0,{at[0]},{at[1]},{bearing_from(at):.4f}" for name, at in SITES.items()]


def saved(name, *lines, encoding="utf-8"):
    Path(name).write_text("".join(f"{line}\n" for line in lines), encoding)
    return name


def results_file(name, results):
    return saved(name, *map(json.dumps, results))


def test_a_table_gives_a_fix_a_picture_and_geojson(cli):
    table = saved("t.csv", HEADER, *ROWS)
    said = cli("locate", table, "--geojson", "map.geojson", "--plot", "map.png")
    (fix,) = json_lines(said.out)
    assert miss_m(fix) < 30 and not fix["ambiguous"] and sorted(fix["nodes"]) == sorted(SITES)
    assert "1 fix from 3 nodes" in said.err
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")
    shapes = [each["geometry"] for each in json.loads(Path("map.geojson").read_text())["features"]]
    points = [shape["coordinates"] for shape in shapes if shape["type"] == "Point"]
    assert pytest.approx([fix["lon"], fix["lat"]], abs=1e-5) in points
    assert cli("locate", table, "-o", "fixes.jsonl").out == ""
    assert Path("fixes.jsonl").read_text() == said.out
    assert "--force" in cli("locate", table, "-o", "fixes.jsonl", code=2).err
    assert "also an input" in cli("locate", table, "--geojson", table, "--force", code=2).err


def test_settings_come_from_flags_or_a_file(cli):
    table = saved("t.csv", HEADER, *ROWS)
    saved("hunt.toml", "site_error_deg = 6", 'output = "tcp://127.0.0.1:5557"')
    usual, wide, flagged = (
        json_lines(cli("locate", table, *more).out)[0]["major_m"]
        for more in ([], ["--config", "hunt.toml"], ["--site-error-deg", "6°"])
    )
    assert wide == flagged > 1.3 * usual


def test_channels_are_kept_apart_in_a_room_and_memory_forgets(cli):
    emitters, places = {433e6: (2, 3), 434e6: (4, 1.5)}, [(0, 0), (6, 0), (3, 5)]
    rows = [
        f"n{number},{hertz - 433e6},{x},{y},{bearing_m((x, y), target)},{hertz},0.5"
        for hertz, target in reversed(emitters.items())
        for number, (x, y) in enumerate(places)
    ]
    table = saved("t.csv", "node,time_s,x_m,y_m,bearing_deg,frequency,std_deg", *rows)
    found = {f["frequency"]: (f["x_m"], f["y_m"]) for f in json_lines(cli("locate", table).out)}
    assert found == {hertz: pytest.approx(at, abs=0.1) for hertz, at in emitters.items()}
    recent = json_lines(cli("locate", table, "--memory", "1h").out)
    assert [fix["frequency"] for fix in recent] == [434e6]


@pytest.mark.parametrize(
    "lines, encoding",
    [
        ([line.replace(",", ";").replace(".", ",") for line in [HEADER, *ROWS]], "utf-8-sig"),
        (["Hunt 3", "", *(line.replace(",", "\t") for line in [HEADER, *ROWS])], "utf-16"),
        (
            ["Station,Time (s),Latitude,Longitude,Bearing (deg)", "# go", ",s,°,°,°", *ROWS],
            "cp1252",
        ),
        ([HEADER, *(row.replace(",0,", ",1970-01-01T00:00:00Z,") + "°" for row in ROWS)], "cp1252"),
        ([json.dumps(dict(zip(HEADER.split(","), r.split(","), strict=True))) for r in ROWS], None),
    ],
)
def test_tables_as_people_save_them(cli, lines, encoding):
    plain = cli("locate", saved("plain.csv", HEADER, *ROWS)).out
    assert plain and cli("locate", saved("t.txt", *lines, encoding=encoding)).out == plain


@pytest.mark.parametrize(
    "row, cause",
    [
        ("van,0,48.2,16.3,north", "line 5: bearing_deg must be a number from -360 to 360"),
        ("van,0,48.2,16.3,", "line 5: bearing_deg is empty"),
        ("van,0,148.2,16.3,10", "line 5: lat must be a number from -90 to 90, not '148.2'"),
        ("van,0,48.2,,10", "line 5: lon is empty"),
        ("van,0,0,0,10", "line 5: lat and lon are 0, 0"),
        ("van,noon,48.2,16.3,10", "line 5: time_s must be"),
        (",0,48.2,16.3,10", "line 5: node is empty"),
        ("van,0,48,2,16,3,10", "line 5 has 7 cells"),
    ],
)
def test_a_bad_row_is_named(cli, row, cause):
    assert f"t.csv: {cause}" in cli("locate", saved("t.csv", HEADER, *ROWS, row), code=2).err


@pytest.mark.parametrize(
    "lines, cause",
    [
        ([], "it is empty"),
        ([HEADER], "no rows"),
        (["1,2,3"], "neither results nor a table"),
        (["node,lat,lon", "a,1,2"], "line 1: there is no column for bearing_deg"),
        (["[", "{}]"], "one JSON array"),
        (["{}", "{}"], "line 1: there is no column"),
        (['{"v":1,"tracks":[]}'], "line 1: this is not a result"),
        ([json.dumps(result("a", EMITTER, 0)), "{", "{}"], "line 2: each line must be"),
        ([json.dumps(result("a", EMITTER, 0, ["location"]))], "no location: give the node"),
        ([json.dumps(result("a", EMITTER, 0, ["bearing_deg"]))], "--heading-deg"),
    ],
)
def test_a_file_of_no_use_says_why(cli, lines, cause):
    said = cli("locate", saved("t.txt", *lines), code=2).err
    assert "t.txt: " in said and cause in said


def test_metres_and_degrees_do_not_mix(cli):
    metres = saved("m.csv", "node,time_s,x_m,y_m,bearing_deg", "van,5,0,0,10")
    assert "m.csv: line 2: " in cli("locate", saved("t.csv", HEADER, *ROWS), metres, code=2).err


def test_no_fix_is_explained(cli):
    said = cli("locate", saved("t.csv", HEADER, ROWS[0]))
    assert said.out == "" and "warning: " in said.err and "no fix from 1 node" in said.err


@pytest.mark.slow
def test_every_format_that_process_writes_gives_the_same_fix(cli):
    pytest.importorskip("pyarrow")
    for seed, (name, place) in enumerate(SITES.items()):
        heard = snapshots(circle(6, 0.4), [30 - bearing_from(place), 100 * seed], 20, seed=seed)
        heard[:15] = snapshots(circle(6, 0.4), [30 - bearing_from(place)], 15, seed=seed)
        heard[3] = 0
        np.save(f"{name}.npy", heard)
        for suffix in ("jsonl", "csv", "parquet", "npz"):
            setup = "--radius", 0.4, "--heading-deg", 30, "--location", "{},{}".format(*place)
            cli("process", f"{name}.npy", *setup, "--name", f"-{name}", "-o", f"{name}.{suffix}")
    fixes = [
        json_lines(cli("locate", *(f"{name}.{suffix}" for name in SITES)).out)
        for suffix in ("jsonl", "csv", "parquet", "npz")
    ]
    assert miss_m(fixes[0][0]) < 30 and sorted(fixes[0][0]["nodes"])[0] == "-bridge"
    for other in fixes[1:]:
        assert [fix["nodes"] for fix in other] == [fix["nodes"] for fix in fixes[0]]
        for key in ("lat", "lon", "major_m"):
            assert other[0][key] == pytest.approx(fixes[0][0][key], rel=1e-6)


def test_namesakes_are_kept_apart_and_damage_costs_only_itself(cli):
    files = [
        results_file(f"{name}.jsonl", [result("node", place, second) for second in range(5)])
        for name, place in SITES.items()
    ]
    with Path(files[0]).open("a") as file:
        file.write(json.dumps(result("node", EMITTER, 6, ["location"])) + '\n{"v":1,"str')
    said = cli("locate", *files)
    (fix,) = json_lines(said.out)
    assert miss_m(fix) < 30 and len(fix["nodes"]) == 3
    for part in ("3 nodes are called node", "skipped 1 results without a location", "cut off"):
        assert part in said.err


@pytest.mark.slow
def test_a_pipe_is_read():
    (fix,) = json_lines(run("locate", "-", input="\n".join([HEADER, *ROWS])).stdout)
    assert miss_m(fix) < 30


def test_a_beacon_shows_each_error_and_a_wrong_heading(cli):
    errors = {"tower": 3, "bridge": -4, "park": 170}
    rows = [f"{n},0,{p[0]},{p[1]},{(bearing_from(p) + errors[n]) % 360}" for n, p in SITES.items()]
    table = saved("t.csv", HEADER, *rows)
    said = cli("locate", table, "--beacon", "{},{}".format(*EMITTER)).out
    for part in ("tower: +3.0°", "bridge: -4.0°", "park: +170.0°, which is left out"):
        assert part in said
    assert f"--site-error-deg {np.sqrt(12.5):.1f}" in said
    assert "order" in cli("locate", table, "--beacon", "{1},{0}".format(*EMITTER), code=2).err
    assert "latitude" in cli("locate", table, "--beacon", "300,200", code=2).err


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ("t.csv --input tcp://127.0.0.1:1", "not for files"),
        ("t.csv -o tcp://127.0.0.1:1", "is a file"),
        ("t.csv -o fixes.csv", "JSON Lines"),
        ("t.csv -o a.json --geojson a.json", "of their own"),
        ("missing.csv", "cannot read missing.csv"),
        ("-o fixes.jsonl", "watch --fixes"),
        ("--input tcp://127.0.0.1:1 --input tcp://127.0.0.1:1", "twice"),
    ],
)
def test_flags_that_do_not_fit(cli, arguments, cause):
    assert cause in cli("locate", *arguments.split(), code=2).err
