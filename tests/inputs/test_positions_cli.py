"""A file of positions gives the right bearing, from the command line."""

import json

import numpy as np
import pytest

XY = np.array([[0.051, 0.007], [0.003, 0.038], [-0.044, -0.006], [0.009, -0.049], [0.022, 0.017]])
DOA_DEG, HERTZ, SPEED = 130, 3000, 343


def rows(form, order=range(5)):
    def row(i, x, y):
        polar = {"r": np.hypot(x, y), "a": np.degrees(np.arctan2(y, x))}
        # Metres in a degree at the equator, along a meridian and along the equator.
        globe = {"lat": y / 110_574.276, "lon": 30 + x / 111_319.491}
        return form.format(i=i, x=x, y=y, X=x * 1e3, Y=y * 1e3, **polar, **globe)

    return "\n".join(row(i, *XY[i]) for i in order)


FILES = {
    "ids.csv": rows("{i},{x},{y}"),
    "names.csv": rows("M{i},{x},{y},0"),
    "mm.csv": "x (mm),y (mm)\n" + rows("{X},{Y}"),
    "cells.csv": "x,y\n" + rows("{X}mm,{Y}mm"),
    "north.csv": "northing,easting\n" + rows("{y},{x}"),
    "polar.csv": "radius_m,angle_deg\n" + rows("{r},{a}"),
    "shuffled.csv": "channel,x,y\n" + rows("{i},{x},{y}", (2, 0, 4, 1, 3)),
    "savetxt.txt": "# x y\n" + rows("{x} {y}"),
    "pandas.csv": "0,1\n" + rows("{x},{y}"),
    "indexed.csv": ",0,1\n" + rows("{i},{x},{y}"),
    "across.csv": "\n".join(",".join(map(str, row)) for row in XY.T),
    "globe.csv": "lat,lon\n" + rows("{lat:.13f},{lon:.13f}"),
    "acoular.xml": "<MicArray>" + rows('<pos x="{x}" y="{y}" z="0"/>') + "</MicArray>",
    "odas.cfg": "general: { mics = (" + rows("{{ mu = ({x}, {y}, 0.0); }},") + "); };",
    "a.stationxml": '<FDSNStationXML><Network code="XX">'
    + rows(
        '<Station code="A{i}"><Latitude>{lat:.13f}</Latitude>'
        "<Longitude>{lon:.13f}</Longitude></Station>"
    )
    + "</Network></FDSNStationXML>",
    "mics": json.dumps(XY.tolist()),
}


def bearing(cli, *arguments):
    results = map(json.loads, cli("process", *arguments, "--speed", SPEED).out.splitlines())
    return np.median([result["doa_deg"][0] for result in results])


@pytest.mark.slow(sample=4)
@pytest.mark.parametrize("name", FILES)
def test_the_bearing(cli, tmp_path, name):
    towards = np.cos(np.radians(DOA_DEG)), np.sin(np.radians(DOA_DEG))
    np.save(tmp_path / "y.npy", np.exp(2j * np.pi * HERTZ / SPEED * XY @ towards))
    (tmp_path / name).write_text(FILES[name])
    found = bearing(cli, tmp_path / "y.npy", "--positions-m", tmp_path / name, "--frequency", HERTZ)
    assert found == pytest.approx(DOA_DEG, abs=0.05)


def test_the_shared_files_all_mean_the_plain_one(data):
    from streamdoa.inputs.positions import read_positions

    folder = data / "awkward/positions"
    plain = np.loadtxt(folder / "plain.csv", delimiter=",")
    for path in set(folder.iterdir()) - set(folder.glob("*.wav")):
        np.testing.assert_allclose(read_positions(path).points, plain, atol=1e-4, err_msg=path.name)
