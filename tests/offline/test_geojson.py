import json
import math
from itertools import pairwise

import pytest
from geographiclib.geodesic import Geodesic

from streamdoa import geojson_of
from tests.hunts_by_hand import Hunt, pacific, room


def geometries(report, kind):
    features = json.loads(json.dumps(geojson_of(report), allow_nan=False))["features"]
    return [each["geometry"] for each in features if each["properties"]["kind"] == kind]


def paths(geometry):
    parts = geometry["coordinates"] if "Multi" in geometry["type"] else [geometry["coordinates"]]
    return [part[0] for part in parts] if "Polygon" in geometry["type"] else parts


def area_m2(geometry):
    """Positive if its rings run counter-clockwise."""
    total = 0
    for ring in paths(geometry):
        assert ring[0] == ring[-1] and len(ring) >= 4
        polygon = Geodesic.WGS84.Polygon()
        for lon, lat in ring[:-1]:
            polygon.AddPoint(lat, lon)
        total += polygon.Compute()[2]
    return total


def test_longitude_comes_first_and_the_ellipse_lies_as_the_fix_says():
    report = Hunt((60, 10)).node("a", (-900, 0)).fix(7, (0, 0), 400, 100, 30).report
    collection = geojson_of(report)
    assert "crs" not in collection
    fix = collection["features"][-1]
    assert fix["geometry"] == {"type": "Point", "coordinates": pytest.approx([10, 60])}
    assert fix["properties"].items() >= {"kind": "fix", "fix": 7, "ambiguous": False}.items()
    [ellipse], [region] = geometries(report, "ellipse"), geometries(report, "region")
    ways = [Geodesic.WGS84.Inverse(60, 10, lat, lon) for lon, lat in paths(ellipse)[0]]
    farthest = max(ways, key=lambda way: way["s12"])
    assert (farthest["s12"], farthest["azi1"] % 180) == pytest.approx((400, 30), abs=0.01)
    assert area_m2(ellipse) == pytest.approx(math.pi * 400 * 100, rel=0.01)
    assert area_m2(region) == pytest.approx(2 * 100**2, rel=0.01)


def test_shapes_are_cut_at_the_date_line_and_lose_nothing():
    report = pacific().report
    for kind in ("region", "ellipse", "bearing", "trail"):
        for geometry in geometries(report, kind):
            assert geometry["type"].startswith("Multi")
            for path in paths(geometry):
                assert all(abs(lon) <= 180 for lon, _ in path)
                assert all(abs(a[0] - b[0]) < 5 for a, b in pairwise(path))
    assert area_m2(*geometries(report, "ellipse")) == pytest.approx(math.pi * 6e4 * 3e4, rel=0.01)


def test_a_region_that_bends_back_across_the_date_line_falls_into_three():
    horseshoe = [(-2, 0), (2, 0), (2, 1), (-1, 1), (-1, 2), (2, 2), (2, 3), (-2, 3)]
    hunt = Hunt((0, 180)).fix(1, (0, 0), 9, 9, region=[(100 * x, 100 * y) for x, y in horseshoe])
    [region] = geometries(hunt.report, "region")
    assert len(paths(region)) == 3 and area_m2(region) == pytest.approx(9e4, rel=0.01)


def test_an_ellipse_around_the_pole_covers_it():
    [ellipse] = geometries(Hunt((89.99, 0)).fix(1, (0, 0), 9000, 5000).report, "ellipse")
    assert area_m2(ellipse) == pytest.approx(math.pi * 9000 * 5000, rel=0.01)


def test_metres_stay_metres_and_say_so():
    assert "metre" in geojson_of(room().report)["crs"]["properties"]["name"]
    assert geometries(room().report, "fix") == [{"type": "Point", "coordinates": [3, 2.5]}]


def test_an_unbounded_fix_has_no_ellipse_and_no_report_no_features():
    report = room().fix(2, (90, 5), 500, 4, reason="unbounded").report
    assert [len(geometries(report, kind)) for kind in ("fix", "region", "ellipse")] == [2, 2, 1]
    assert geojson_of(Hunt().report) == {"type": "FeatureCollection", "features": []}
