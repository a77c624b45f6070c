"""Files of positions as people keep them. Unless a test says otherwise, each means XY."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
from obspy.geodetics import gps2dist_azimuth

from streamdoa.errors import InputError
from streamdoa.inputs.positions import read_positions
from streamdoa.settings import values

XY = np.array([[0.051, 0.007], [0.003, 0.038], [-0.044, -0.006], [0.009, -0.049], [0.022, 0.017]])
Z = np.array([0.01, -0.02, 0.0, 0.03, 0.015])
XYZ, SHUFFLED = np.column_stack([XY, Z]), (2, 0, 4, 1, 3)
STATIONS = [(-17.0, 179.9992), (-17.0011, -179.9990), (-16.9987, -179.9996), (-17.0004, 179.9981)]


def table(header, row, order=range(5)):
    """`row` is a format of these fields. Capitals are millimetres."""
    lines = [header] if header else []
    for i in order:
        x, y, z = XYZ[i]
        r, a, d = np.hypot(x, y), np.degrees(np.arctan2(y, x)), np.linalg.norm(XYZ[i])
        fields = {"i": i, "n": i + 1, "x": x, "y": y, "z": z, "r": r, "a": a, "d": d, "down": -z}
        fields |= {"X": round(x * 1e3), "Y": round(y * 1e3), "cx": x * 100, "R": r * 1e3}
        fields |= {"ix": x / 0.0254, "fy": y / 0.3048, "rad": np.radians(a), "west": -x}
        fields |= {"b": (90 - a) % 360, "el": np.degrees(np.arcsin(z / d)), "cw": -a}
        fields |= {"inc": np.degrees(np.arccos(z / d)), "E": x + 5e5, "N": y + 4.4e6}
        lines.append(row.format(**fields))
    return "\n".join(lines) + "\n"


def across(labels, scale=1, mark=","):
    rows = zip(labels, (XY * scale).T, strict=True)
    return "".join(label + mark.join(f"{n:g}" for n in row) + "\n" for label, row in rows)


@pytest.fixture
def read(tmp_path):
    def call(text, name="p.csv", in_metres=True):
        (tmp_path / name).write_text(text)
        return read_positions(tmp_path / name, in_metres)

    return call


LEVEL = [
    table("", "{x},{y}"),
    table("", "{x} {y} 0  # a mic"),
    table("", "{i},{x},{y}"),
    table("", "{n}\t{X}mm\t{Y}mm\t0", SHUFFLED),
    table("", "{x},{y},{n}", SHUFFLED),
    table("", "{n}.0e0 {x} {y}"),
    table("", "10{n},{x},{y}"),
    table("", "Mic {n};{x};{y}").replace(".", ","),
    table("", "{x} {y}").replace(".", ","),
    table("", "N{n},{x},{y}"),
    table("", "{x},{y},M{n}"),
    table("", "{X},{Y},mm"),
    table("", "{X} mm {Y} mm"),
    table("", "ch{i},{x},{y}", SHUFFLED),
    table("Mic #,X,Y", "{n},{x},{y}", SHUFFLED),
    table("#,x,y", "{n},{x},{y}", SHUFFLED),
    table("mic,x,y,channel", "{i},{x},{y},{n}", SHUFFLED),
    table(",name,y,x", "{i},M{n},{y},{x}"),
    table('"x" "y"', '"{n}" {x} {y}'),
    table('"","V1","V2"', '"{n}",{x},{y}'),
    table("x1,x2", "{x},{y}"),
    table("a,b", "{x},{y}"),
    table("PosY,PosX", "{y},{x}"),
    table("x,y,gain,comment", "{x},{y},1.{n},") + "# measured on 3 May\n",
    table("x,y,azimuth,elevation", "{x},{y},{a},{el}"),
    *(
        table(f"{label.format('x')},{label.format('y')}", "{X},{Y}")
        for label in ("{}_mm", "{} (mm)", "{} [MM]", "{}/mm", "{}mm", "{} in millimetres")
    ),
    table("x [mm] y [mm]", "{X} {Y}"),
    table("x_cm,y_mm", "{cx},{Y}"),
    table("x (in),y (feet)", "{ix},{fy}"),
    table("x,y", '{ix}",{Y} mm'),
    table("id,x,y\n,cm,mm", "{n},{cx},{Y}"),
    table("id x y\n[mm] [mm]", "{n} {X} {Y}"),
    table("x,y,,all in mm", "{X},{Y}"),
    table("", "({x}, {y}),"),
    table("# columns: y, x", "{y},{x}"),
    table("# x points east, y points north", "{x},{y}"),
    table("# y is north, x is east", "{x},{y}"),
    str(XY),
    f"y = {XY[:, 1].tolist()}\nx = {XY[:, 0].tolist()}",
    "M1,M2,M3,M4,M5\n" + across(["", ""]),
    "1,2,3,4,5\n" + across(["", ""]),
    table('"x\n(mm)","y\n(mm)",note', '{X},{Y},"two\nlines"'),
    table("x,y,unit", "{X},{Y},mm"),
    table("x_wl,y_wl,x_mm,y_mm", "{y},{x},{X},{Y}"),
    *(
        table(title, "{X},{Y}")
        for title in (
            "# units: mm",
            "% Positions in millimeters",
            "Array 2 (mm)\n\nx,y",
            "Unit,mm\nx,y",
            "# x, y in mm",
            "# x y [mm]",
            "# mm",
            "# in mm",
            "# All dimensions are in mm, speed in m/s",
            "Roof array, measured 2024, mm\nx,y",
        )
    ),
    table("x,y", "{X},{Y}") + "All in mm\n",
    *(
        table(title, "{x},{y}")
        for title in (
            "# A ring of 45 mm, to the nearest mm",
            "# spacing below half a wavelength",
            "# wavelength in cm: 69",
            "Roof array, second try",
            "Sensors,5\nx,y",
        )
    ),
    table("Microphone positions", "{x} {y}"),
    table("# y x", "{y},{x}"),
    table("# The columns are north, east", "{y} {x}"),
    table("N,E", "{y},{x}"),
    table("x (north),y (east)", "{y},{x}"),
    table("west,north", "{west},{y}"),
    table("r (mm),theta", "{R},{a}"),
    table("phi,rho", "{rad},{r}"),
    table("radius,angle", "{R}mm,{a}°"),
    table("distance_m,bearing", "{r},{b}"),
    table("range,azimuth from north (deg)", "{r},{b}"),
    table("# angles run clockwise\nr,angle", "{r},{cw}"),
    table("0,1", "{x},{y}"),
    table(",0,1", "{i},{x},{y}"),
    pd.DataFrame(XY.T).to_csv(),
    pd.DataFrame(XY.T).to_csv(index=False),
    pd.DataFrame(XY.T, ["x", "y"]).to_csv(),
    across(["", ""], mark=" "),
    "name,A,B,C,D,E\n" + across(["x_mm,", "y_mm,"], 1e3),
    across(["x,mm,", "y,mm,"], 1e3),
    "".join(across(["east: ", "north: "], mark=" ").splitlines(True)[::-1]),
    json.dumps(XY.tolist()),
    json.dumps({"unit": "mm", "mics": (XY * 1e3).tolist(), "rate": 16000}),
    json.dumps([{"channel": i, "y": XY[i, 1], "x": XY[i, 0]} for i in SHUFFLED]),
    json.dumps([{"name": f"M{i}", "pos_mm": (XY[i] * 1e3).tolist()} for i in range(5)]),
    json.dumps({"mics": {str(i): XY[i].tolist() for i in SHUFFLED}}),
    pd.DataFrame(XY * 100, columns=["x_cm", "y_cm"]).to_json(),
    table('<?xml version="1.1"?><MicArray>', '<pos Name="P {n}" x=" {x}" y="{y}" z="0"/>')
    + "</MicArray>",
]


@pytest.mark.parametrize("text", LEVEL, ids=lambda text: text[:40])
def test_a_level_array(read, text):
    np.testing.assert_allclose(read(text).points, XY, atol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        table("", "{x},{y},{z}"),
        table("", "{n},{x},{y},{z}", SHUFFLED),
        table("# x y", "{x} {y} {z}"),
        table("north,east,down", "{y},{x},{down}"),
        table("x,y,depth", "{x},{y},{down}"),
        table("E,N,U", "{x},{y},{z}"),
        table("# NED", "{y},{x},{down}"),
        table("r,azimuth,elevation", "{d},{a},{el}"),
        table("r,azimuth,inclination", "{d},{a},{inc}"),
        table("r,angle,elevation_m", "{r},{a},{z}"),
    ],
    ids=lambda text: text[:30],
)
def test_heights(read, text):
    np.testing.assert_allclose(read(text).points, XYZ, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("0\n0.5\n2\n", [(0, 0), (0, 0.5), (0, 2)]),
        ("0,0.5,2,3\n", [(0, 0), (0, 0.5), (0, 2), (0, 3)]),
        ("position\n0\n0.5\n", [(0, 0), (0, 0.5)]),
        ("id,x_cm\n1,0\n2,50\n", [(0, 0), (0, 0.5)]),
        ("0,0,0\n1,0,0\n2,0,0\n3,0,0\n", [(0, 0), (1, 0), (2, 0), (3, 0)]),
        ("0,0\n1,0.5\n2,0\n3,0.5\n", [(0, 0), (1, 0.5), (2, 0), (3, 0.5)]),
        ("1,0,0\n2,0.05,0\n3,0.1,0\n", [(0, 0), (0.05, 0), (0.1, 0)]),
        ("0,1\n0.866,-0.5\n-0.866,-0.5\n", [(0, 1), (0.866, -0.5), (-0.866, -0.5)]),
        ("N,0,1\nE,1,0\nS,0,-1\nW,-1,0\n", [(0, 1), (1, 0), (0, -1), (-1, 0)]),
    ],
)
def test_small_whole_numbers_that_are_coordinates(read, text, points):
    np.testing.assert_allclose(read(text).points, points)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (table("x,y,gain", "{x},{y},2"), "not used: 'gain'"),
        (table("# x points north", "{x},{y}"), "'x points north'"),
        (table("name,x,y", "M{n},{x},{y}", SHUFFLED), "M3, M1"),
        (table("channel,x,y", "{n}0,{x},{y}"), "--channels"),
        (table("x_mm,y", "{X},{Y}"), "'y' is taken to be in mm"),
        (table("r,angle", "{r},{rad}"), "radians"),
        (table("", "{x},{y},{z}", range(3)), "3 × 3 numbers are taken as a row for each sensor"),
        (table("", "{x},{y}", range(2)), "2 × 2 numbers are taken as a row for each sensor"),
        (".1,.2,.4\n.3,.1,.2\n0,0,0\n", "3 × 3 numbers are taken as a row for each sensor"),
    ],
)
def test_what_is_not_used_or_not_certain_is_named(read, text, said):
    assert said in "\n".join(read(text).notes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it is empty"),
        ("x,y\n", "no numbers"),
        (table("x (px),y (furlong)", "{X},{Y}"), "not understood"),
        (table("x [λ/2],y [λ/2]", "{X},{Y}"), "'2' is not understood"),
        (table("x,y", "{X}px,{Y}px"), "unit"),
        (table("x,y,unit", "{X},{Y},px"), "the unit 'px'"),
        (table("x,y\npx,px", "{X},{Y}"), "px"),
        (table("# units: 0.1 mm", "{X},{Y}"), "unit in 'units: 0.1 mm'"),
        (table("# in mm\n# in cm", "{X},{Y}"), "both cm and mm"),
        (table("x_cm,y_cm", "{X}mm,{Y}mm"), "line 2: its unit"),
        (table("x_lambda,y_lambda", "{x},{y}"), "give it to --positions$"),
        (table("# in wavelengths", "{x},{y}"), "give it to --positions$"),
        (table("x*1000,y*1000", "{X},{Y}"), "'1000' is not understood"),
        (table("# scale = 1000", "{X},{Y}"), "may change the positions"),
        (table("", "{X}px,{Y}"), "line 1: '51px' is not a number"),
        (table("", "0.05,{a}"), "look like radii and angles"),
        (table("", "{n},{X},{Y}", (0, 1, 3, 4)), "may number the sensors"),
        ("front left 1 2\nback 3 4\nside 5 1\n", "line 1"),
        (table("radius,angle", "{r},"), "line 2: a number is missing"),
        (table("radius", "{r}"), "no angles"),
        (table("x,y", "{x},{y},{z}"), "the header has 2"),
        (table("foo,bar", "{x},{y}"), "'foo', 'bar'"),
        (table("x,why", "{x},{y}"), "'why'"),
        (table("x,y,scale", "{X},{Y},0.001"), "'scale'"),
        (table("x,y,jack", "{x},{y},{n}", SHUFFLED), "'jack'.*order"),
        (table("channel,x,y", "1,{x},{y}"), "line 3.*twice"),
        (table("r,theta,phi", "{d},{inc},{a}"), "theta and phi"),
        (table("# polar", "{r},{a}"), "radius,angle"),
        (table("", "{r},{a}°"), "in degrees"),
        (table("id,angle", "{n},{a}"), "no radius"),
        (table("", "{x},{y},{z},{r}"), "5 rows of 4"),
        ("x,y\n0,0\n1,oops\n2,1\n", "line 3: 'oops' is not a number"),
        ("0.5,\n1,3\n2,1\n7,7\n", "line 1: a number is missing"),
        ("x,y\n0,0\n1,5,2,5\n", "line 3 has 4 values"),
        ("0,0\n1,0.5\n2,1\n", "may number the sensors or be a coordinate"),
        ("40.0,-110.0\n40.001,-110.002\n40.002,-110.0\n", "look like latitudes"),
        ("lat,lon\n-110,40\n-110.1,40\n", "swapped"),
        ("station,x,y\nA,0,0\nA,1,1\nB,2,0\n", "'A' has two positions"),
        ('<!DOCTYPE a [<!ENTITY b "1">]><a><pos x="&b;" y="1"/></a>', "DOCTYPE"),
        ("<kml/>", "neither StationXML nor Acoular"),
        ('{"a": [[0, 1], [1, 0]], "b": [[0, 2], [2, 0]]}', "any of 'a', 'b'"),
    ],
)
def test_refusals_name_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_wavelengths_refuse_lengths_and_degrees(read):
    np.testing.assert_allclose(read(table("x/λ,y/λ", "{x},{y}"), in_metres=False).points, XY)
    for text in (table("x_m,y_m", "{x},{y}"), "lat,lon\n1,2\n1,2.001\n", LEVEL[-1]):
        with pytest.raises(InputError, match="give it to --positions-m"):
            read(text, in_metres=False)


def test_a_map_grid_is_counted_from_the_middle(read):
    found = read(table("Northing,Easting", "{N},{E}"))
    np.testing.assert_allclose(found.points, XY - XY.mean(axis=0), atol=1e-8)


def sexagesimal(degrees, letters, form):
    minutes, seconds = divmod(round(abs(degrees) * 3600, 4), 60)
    return form.format(*divmod(int(minutes), 60), seconds, letters[degrees < 0])


def station_xml(lat, lon):
    place = f"<Latitude>{lat}</Latitude><Longitude>{lon}</Longitude><Elevation>9</Elevation>"
    channels = "".join(f'<Channel code="BH{c}" locationCode="">{place}</Channel>' for c in "ZNE")
    return f"<Latitude>0</Latitude><Longitude>0</Longitude>{channels}</Station>"


@pytest.mark.parametrize(
    ("start", "row", "end"),
    [
        ("name,lon,lat", lambda n, lat, lon: f"{n},{lon},{lat}", ""),
        ("name,Lat (°S),Long", lambda n, lat, lon: f"{n},{-lat},{lon % 360}", ""),
        ("", lambda n, lat, lon: f"{n} {abs(lon)} {'EW'[lon < 0]} {-lat}S", ""),
        ("sta,lat,NS,lon,EW", lambda n, a, o: f"{n},{-a},S,{abs(o)},{'EW'[o < 0]}", ""),
        *(
            (
                "station,latitude,longitude",
                lambda n, a, o, f=f: f"{n},{sexagesimal(a, 'NS', f)},{sexagesimal(o, 'EW', f)}",
                "",
            )
            for f in ("{}°{}'{:.4f}\"{}", "{3} {0} {1} {2:.4f}", "{}:{}:{:.4f} {}")
        ),
        (
            "#Network | Station | Location | Channel | Latitude | Longitude | Elevation | Scale",
            lambda n, lat, lon: "\n".join(f"XX|{n}||BH{c}|{lat}|{lon}|9|6e8" for c in "ZN"),
            "",
        ),
        (
            '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1"><Network code="XX">',
            lambda n, lat, lon: f'<Station code="{n}">{station_xml(lat, lon)}',
            "</Network></FDSNStationXML>",
        ),
    ],
)
def test_latitude_and_longitude_across_the_date_line(read, start, row, end):
    rows = [row(f"K{n}", *place) for n, place in enumerate(STATIONS)]
    found = read("\n".join([start, *rows, end]))
    metres, compass, _ = np.array([gps2dist_azimuth(*STATIONS[0], *each) for each in STATIONS]).T
    truth = metres * np.array([np.sin(np.radians(compass)), np.cos(np.radians(compass))])
    np.testing.assert_allclose(np.subtract(found.points, found.points[0]), truth.T, atol=0.01)
    assert found.names == ("K0", "K1", "K2", "K3")


def odas(mapping):
    mics = table("", "{{ mu = ( {x:+}, {y:+}, +0.0 ); angle = ( 80.0, 90.0 ); }},", SHUFFLED)
    return (
        f"raw: {{ nChannels = 8; }}\nmapping: {{ map: {mapping}; }}\ngeneral: {{\n"
        f"speedofsound: {{ mu = 343.0; }};\nmics = (\n# {{ mu = (9, 9, 9); }},\n{mics}); }};"
    )


def test_odas_maps_microphones_to_channels(read):
    found = read(odas("(4, 2, 6, 3, 5)"), "a.cfg")
    np.testing.assert_allclose(found.points, XY)
    assert any("--channels 1,2,3,4,5" in note for note in found.notes)
    with pytest.raises(InputError, match="each of its 5 mics"):
        read(odas("(1, 2)"))


def test_yaml_and_toml(read):
    for name, text in {
        "a.yaml": table("unit: mm\nmics:", "  - [{X}, {Y}]"),
        "b.yml": table("", "M{n}: [{x}, {y}]  # front"),
        "a.toml": table("", "[[mic]]\nid = {n}\nx_mm = {X}\ny_mm = {Y}", SHUFFLED),
    }.items():
        np.testing.assert_allclose(read(text, name).points, XY)
    with pytest.raises(InputError, match="of YAML only"):
        read(table("", "- x: {x}\n  y: {y}"), "c.yaml")


@pytest.mark.parametrize(
    ("name", "variables"),
    [
        ("a.npz", {"positions": XY, "other": np.ones((7, 2)), "y": np.ones((9, 5), complex)}),
        ("a.npz", {"R": XY.T, "fs": 16e3}),
        ("a.npz", {"mic_pos_mm": XY * 1e3}),
        ("a.npz", {"y": XY[:, 1], "x": XY[:, 0]}),
        ("a.npz", {"positions": XY[list(SHUFFLED)].T * 100, "unit": "cm", "channels": SHUFFLED}),
        ("a.mat", {"array": {"xyz": np.vstack([XY.T * 1e3, np.zeros(5)]), "units": "mm"}}),
    ],
)
def test_variables(tmp_path, name, variables):
    path = tmp_path / name
    np.savez(path, **variables) if name == "a.npz" else scipy.io.savemat(path, variables)
    np.testing.assert_allclose(read_positions(path).points, XY)


def test_an_array_with_named_fields(tmp_path):
    np.save(tmp_path / "a.npy", np.rec.fromarrays(XY.T[::-1] * 1e3, names="north_mm,east_mm"))
    np.testing.assert_allclose(read_positions(tmp_path / "a.npy").points, XY)


def test_a_name_is_told_from_a_list():
    for name in ("mics", "4mic.json", "a.stationxml", "../8", "4_mics", "2024/roof", "a,b.h5"):
        assert str(values.positions_m(name)) == name
    for slip in ("0,0;1", "0,0;1,x", "0 0.5 1px", "1/2,1", "x,y;0,0", "", "3furlong"):
        with pytest.raises(ValueError, match="x,y pairs"):
            values.positions_m(slip)
