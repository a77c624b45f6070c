"""What changes the meaning of a file's positions, and what only seems to."""

import json

import numpy as np
import pandas as pd
import pytest

from streamdoa.errors import InputError
from streamdoa.inputs.positions import read_positions
from tests.inputs.test_positions import SHUFFLED, XY, XYZ, Z, table


@pytest.fixture
def read(tmp_path):
    def call(text, name="p.csv"):
        (tmp_path / name).write_text(text)
        return read_positions(tmp_path / name)

    return call


def assert_at(found, points=XY):
    np.testing.assert_allclose(found.points, points, atol=1e-9)


@pytest.mark.parametrize(
    "remark",
    [
        "back yard",
        "height in feet",
        "board size in mm",
        "2 units of ReSpeaker",
        "NED University",
        "mounted in yard",
        "tripod 3, left foot",
        "measured by KM",
        "surveyed 2024-05-01, CM",
        "converted from mm",
        "drawing was in mm, converted to SI",
        "drawn in mm, converted to metres",
        "date format: yyyy/mm/dd",
        "Unit: KrakenSDR 2",
        "lab unit: B12",
        "scale 1:10 model",
        "positions in metres, accuracy in mm",
        "cable lengths in cm",
        "for a mm-wave radar",
        "on rubber feet",
        "may be off by a few mm",
    ],
)
def test_a_unit_in_passing_changes_nothing(read, remark):
    assert_at(read(table(f"# {remark}\nx,y", "{x},{y}")))


@pytest.mark.parametrize(
    "remark",
    [
        "mic positions, mm, measured 2024-05-01",
        "positions are mm from centre",
        "mm units",
        "positions were measured in mm",
        "in mm, 2024",
        "values are millimeters relative to mic 0",
        "UNITS MM",
        "NOTE mm not m",
        "converted from inches to mm",
        "in mm, accuracy in µm",
        "posiciones en milímetros",
    ],
)
def test_a_stated_unit_counts(read, remark):
    assert_at(read(table(f"# {remark}\nx,y", "{X},{Y}")))


def test_a_comment_in_xml_counts(read):
    assert_at(read(table("<MicArray><!-- in mm -->", '<pos x="{X}" y="{Y}"/>') + "</MicArray>"))


@pytest.mark.parametrize(
    ("title", "cause"), [("  1.0e-03 *\n", "may change"), ("# unit: furlong", "not understood")]
)
def test_an_unknown_scale_is_refused(read, title, cause):
    with pytest.raises(InputError, match=cause):
        read(table(title, "{X} {Y}"))


def numbered(header, form, numbers):
    return "\n".join([header, *(form.format(n, *at) for n, at in zip(numbers, XY, strict=True))])


@pytest.mark.parametrize(
    "text",
    [
        numbered(",x,y", "{},{},{}", SHUFFLED),
        numbered(",0,1", "{},{},{}", SHUFFLED),
        numbered('"","x","y"', '"{}",{},{}', (3, 1, 5, 2, 4)),
        numbered('"x" "y"', '"{}" {} {}', (2, 9, 4, 7, 1)),
        numbered("id,x,y", "{},{},{}", (12, 7, 3, 15, 9)),
        numbered("serial,x,y", "{},{},{}", SHUFFLED),
        numbered("offset,x,y", "{},{},{}", (3, 2, 5, 1, 7)),
        numbered("unit,x,y", "{},{},{}", (1, 1, 1, 2, 2)),
        table("forward,left", "{x},{y}"),
        table("x (forward),y (left)", "{x},{y}"),
        table("x,y,DAQ input", "{x},{y},ai{i}", SHUFFLED),
        table("x,y,USB channel", "{x},{y},1{i}", SHUFFLED),
    ],
)
def test_only_channels_order_the_rows(read, text):
    assert_at(read(text))


def test_an_index_is_named_and_names_no_sensor(read):
    found = read(numbered(",x,y", "{},{},{}", SHUFFLED))
    assert found.names is None and "2, 0, 4, 1, 3" in found.notes[0]


def test_sites_are_names(read):
    assert read(table("x,y,site", "{x},{y},A{n}")).names == ("A1", "A2", "A3", "A4", "A5")


@pytest.mark.parametrize(
    "points",
    [
        [(0, 0, 0), (1, 0.5, 0.2), (2, -0.3, 0.6), (3, 0.8, 0.1)],
        [(0, 0, 0), (0.1, 0, 1), (0, 0.1, 2), (0.1, 0.1, 3)],
        [(0, 1), (0.5, 0.1), (-0.4, 0.2), (0.1, -0.6)],
        [(0.1, 0, 0.05), (-0.1, 0, 0), (0, 0, 0)],
    ],
)
def test_plain_rows_are_read_as_they_stand(read, points):
    found = read("\n".join(",".join(map(str, point)) for point in points))
    assert_at(found, points)
    assert found.notes


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Latitude|Longitude|Elevation|SiteName", "{}|{}|9|Roof"),
        ("Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth", "|BHZ|{}|{}|9|0|0"),
    ],
)
def test_stations_that_are_still_running(read, header, row):
    lines = [f"XX|A{n}|{row.format(40 + n / 1e3, -110)}|2020-01-01T00:00:00|" for n in range(3)]
    found = read("\n".join([f"#Network|Station|{header}|StartTime|EndTime", *lines]))
    assert found.names == ("A0", "A1", "A2")
    np.testing.assert_allclose(found.points, [(0, -111), (0, 0), (0, 111)], atol=0.1)


def test_reversed_polarity_is_named(read):
    found = read("station,x,y,dip\nA,0,0,-90\nB,9,0,90\nC,0,9,-90\n")
    assert "B has reversed polarity" in found.notes[0]


@pytest.mark.parametrize("opening", ["pos_mm = [", "pos_mm = [\n"])
def test_a_matrix_in_matlabs_code(read, opening):
    assert_at(read(opening + table("", "{X} {Y};").rstrip(";\n") + "];\n", "p.m"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("# x is north, y is east\nx,y", "{y},{x}"),
        ("# NED frame\nx,y,z", "{y},{x},0"),
        ("# x points north, y west\nx,y", "{x},{y}"),
        ("# counter-clockwise from east; north is 90\nr,angle", "{r},{a}"),
        ("# clockwise from east\nr,bearing", "{r},{cw}"),
        ("# 0 deg = north\nr,angle", "{r},{b}"),
        ("# mics numbered clockwise from north\nr,angle", "{r},{a}"),
        ("Radius [mm];Winkel [Grad]", "{R};{a}"),
    ],
)
def test_remarks_on_directions(read, header, row):
    assert_at(read(table(header, row)))


def on_the_globe(header, row):
    lat, lon = np.radians([[40, 40.00013, 40.00071], [-110, -109.99906, -110.00035]])
    centred = 6.37e6 * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    mercator = 6378137 * np.array([lon, np.arcsinh(np.tan(lat))])
    places = np.vstack([np.degrees([lat, lon]), centred, mercator]).T.round(6)
    return "\n".join([header, *(row.format(*place) for place in places)])


@pytest.mark.parametrize(
    ("header", "row"), [("X,Y,Z", "{2},{3},{4}"), ("x,y", "{5},{6}"), ("X,Y", "{1},{0}")]
)
def test_latitudes_count_before_axes_that_are_not_level_metres(read, header, row):
    truth = read(on_the_globe("lat,lon", "{0},{1}")).points
    assert_at(read(on_the_globe("lat,lon," + header, "{0},{1}," + row)), truth)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (on_the_globe("X,Y,Z", "{2},{3},{4}"), "ECEF"),
        (on_the_globe("WKT,name", '"POINT ({1} {0})",A'), "WKT"),
        *(
            (on_the_globe(h, "{0},{1}"), "look like latitudes")
            for h in ("N,E", "N,W", "north,east")
        ),
        ("X,Y\n11.2,48.5\n11.3,48.9\n11.9,48.2\n", "look like latitudes"),
        (table("", "{n},{N},{E},100,GEO"), "northing may come first"),
    ],
)
def test_maps_that_would_be_misread_are_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_small_array_in_a_corner_of_a_hall(read):
    assert_at(read("3,25\n3.1,25\n3.1,25.1\n"), [(3, 25), (3.1, 25), (3.1, 25.1)])


FRAME = pd.DataFrame(XY[:, ::-1] * 1e3, SHUFFLED, ["north_mm", "east_mm"])


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_json(orient="split"),
        FRAME.to_json(orient="table"),
        json.dumps({"meta": {"units": "mm"}, "positions": (XY * 1e3).tolist()}),
        json.dumps({"units": {"length": "mm"}, "positions": (XY * 1e3).tolist()}),
        json.dumps({"axes": ["north", "east"], "positions": XY.T[::-1].tolist()}),
        json.dumps({"frame": "NED", "mics": [{"x": y, "y": x} for x, y in XY]}),
        json.dumps({"positions": XY.tolist(), "lead_cm": [30, 30, 40, 40, 50], "radius_mm": 45}),
    ],
)
def test_labels_beside_a_matrix(read, text):
    assert_at(read(text, "p.json"))


def test_heights_beside_a_matrix(read):
    assert_at(read(json.dumps({"xy": XY.tolist(), "z": Z.tolist()})), XYZ)


@pytest.mark.parametrize("key", ["order", "channel_map"])
def test_an_order_that_could_run_either_way_is_refused(read, key):
    with pytest.raises(InputError, match=f"'{key}'.*label it channel"):
        read(json.dumps({"positions": XY.tolist(), key: SHUFFLED}))


def test_geojson_with_its_system(read):
    points = [{"geometry": {"type": "Point", "coordinates": [8, lat]}} for lat in (40, 40.001)]
    found = read(json.dumps({"crs": {"properties": {"name": "CRS84"}}, "features": points}))
    np.testing.assert_allclose(found.points, [(0, -55.5), (0, 55.5)], atol=0.1)


@pytest.mark.parametrize("above", ["band: [300, 3500]", "talker: [1, 2]\nmics:"])
def test_other_lists_in_yaml_are_no_sensors(read, above):
    assert_at(read(table(above, "  m{i}: [{x}, {y}]"), "p.yaml"))


def test_a_long_thin_array_is_not_polar(read):
    assert_at(read("0,-100\n0.5,0\n0,100\n"), [(0, -100), (0.5, 0), (0, 100)])
