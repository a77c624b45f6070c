"""Exact bearings, whose fixes follow from geometry alone."""

import math
import pickle

import msgpack
import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from streamdoa import Locator
from streamdoa.locating.locator import MOST_LOGS
from streamdoa.wire.fixes import decode_fixes
from tools.trials.hunts import as_found, compass, towards

TRIANGLE = {"a": (0, 0), "b": (1000, 0), "c": (400, 900)}
PAIR = {"a": (0, 0), "b": (1000, 0)}


def hear(locator, nodes, emitters, times=range(40), **more):
    for time in times:
        for name, (x, y) in nodes.items():
            for emitter in emitters:
                bearing = compass(np.subtract(emitter, (x, y)))
                locator.add_bearing(name, time, bearing, x_m=x, y_m=y, **more)
    return locator


def places(fixes):
    return sorted((round(fix.x_m), round(fix.y_m)) for fix in fixes)


@pytest.mark.parametrize("scale", [0.003, 1, 300])
def test_a_room_and_a_country_are_alike(scale):
    nodes = {name: np.multiply(place, scale) + 5e6 for name, place in TRIANGLE.items()}
    [fix] = hear(Locator(), nodes, [np.array([500, 300]) * scale + 5e6]).fixes()
    [unit] = hear(Locator(), TRIANGLE, [(500, 300)]).fixes()
    assert (np.array([fix.x_m, fix.y_m]) - 5e6) / scale == pytest.approx([500, 300], abs=0.01)
    assert fix.major_m / scale == pytest.approx(unit.major_m, rel=0.01)
    assert not fix.ambiguous and fix.nodes == ["a", "b", "c"] and fix.lat is None


def test_the_ellipse_of_a_right_angle():
    nodes = {"near": 1000 * towards(210), "far": 3000 * towards(300)}
    [fix] = hear(Locator(1), nodes, [(0, 0)], range(1000)).fixes()
    # A Gaussian's would be 2.45 deviations. Heavier tails add a little.
    deviations = np.array([fix.major_m, fix.minor_m]) / np.radians([3000, 1000])
    assert np.all((deviations > 2.45) & (deviations < 3.6))
    assert fix.orientation_deg == pytest.approx(30, abs=2)


@pytest.mark.parametrize("metres", [300, 20e3, 800e3])
@pytest.mark.parametrize("truth", [(52, 4), (-33, 179.999), (0, 0.5), (89.95, 20), (-70, -120)])
def test_on_the_ellipsoid(truth, metres):
    locator = Locator()
    for out, share in (10, 1), (100, 0.6), (200, 1.3):
        there = Geodesic.WGS84.Direct(*truth, out, share * metres)
        locator.add_bearing(str(out), 0, there["azi2"] + 180, lat=there["lat2"], lon=there["lon2"])
    report = decode_fixes(msgpack.packb(locator.report()))
    [fix] = report["fixes"]
    assert Geodesic.WGS84.Inverse(*truth, fix["lat"], fix["lon"])["s12"] < 1e-4 * metres
    assert 0.1 < fix["major_m"] / metres < 0.25 and "x_m" not in fix
    for ray in report["bearings"]:
        along = Geodesic.WGS84.Inverse(ray["lat"], ray["lon"], *ray["line"][-1])
        assert abs((along["azi1"] - ray["bearing_deg"] + 180) % 360 - 180) < 0.01


def test_two_nodes_cannot_tell_ghosts_from_emitters_and_a_third_can():
    emitters = [(300, 300), (700, 300)]
    fixes = hear(Locator(), PAIR, emitters).fixes()
    assert places(fixes) == [(300, 300), (500, 214), (500, 500), (700, 300)]
    assert {fix.reason for fix in fixes} == {"ghost"}
    fixes = hear(Locator(), TRIANGLE, emitters).fixes()
    assert places(fixes) == emitters and not any(fix.ambiguous for fix in fixes)


def test_emitters_that_take_turns_leave_no_ghosts():
    locator, emitters = Locator(), [(300, 300), (700, 300)]
    for turn in range(6):
        hear(locator, PAIR, [emitters[turn % 2]], range(60 * turn, 60 * turn + 60))
    assert places(locator.fixes()) == emitters and not any(f.ambiguous for f in locator.fixes())


def test_three_lines_that_disagree_are_never_a_sure_fix():
    locator = hear(hear(Locator(), PAIR, [(500, 400)]), {"c": TRIANGLE["c"]}, [(100, 200)])
    assert (500, 400) in places(locator.fixes()) and all(f.ambiguous for f in locator.fixes())


@pytest.mark.parametrize("emitter", [(500, 40_000), (500, 1e9), (400, 0), (3000, 10)])
def test_lines_that_run_together_are_unbounded(emitter):
    [fix] = hear(Locator(), PAIR, [emitter]).fixes()
    assert fix.ambiguous and fix.reason == "unbounded"


def test_a_stated_range_bounds_the_search():
    assert hear(Locator(max_range_m=3000), PAIR, [(500, 2000)]).fixes()
    report = hear(Locator(max_range_m=600), PAIR, [(500, 2000)]).report()
    assert not report["fixes"] and "--max-range-m" in report["causes"]["no_fix"]


def test_lines_on_one_axis_give_a_mirror_image_until_another_node_decides():
    locator = hear(Locator(), PAIR, [(400, 500)], line_deg=90)
    assert places(locator.fixes()) == [(400, -500), (400, 500)]
    assert {fix.reason for fix in locator.fixes()} == {"mirror"}
    [fix] = hear(locator, {"c": (-500, -300)}, [(400, -500)]).fixes()
    assert places([fix]) == [(400, -500)] and not fix.ambiguous


@pytest.mark.parametrize("turn", [0, 60])
def test_a_line_on_a_car_is_mirrored_until_the_car_turns(turn):
    locator, place, emitter = Locator(), np.zeros(2), np.array([900, 1000])
    for time in range(200):
        course = turn * (time >= 100)
        place += 10 * towards(course)
        true = compass(emitter - place)
        told = true if math.sin(math.radians(true - course)) < 0 else 2 * course - true
        locator.add_bearing("car", time, told, x_m=place[0], y_m=place[1], line_deg=course)
    fixes = locator.fixes()
    assert [fix.reason for fix in fixes] == ([None] if turn else ["mirror"] * 2)
    assert min(as_found(fix).size_of(emitter) for fix in fixes) < 0.2


def test_channels_stay_apart_and_receivers_may_differ_a_little():
    locator = Locator()
    for name, off in ("a", 0), ("b", 800):
        hear(locator, {name: PAIR[name]}, [(300, 300)], frequency=433.92e6 + off)
        hear(locator, {name: PAIR[name]}, [(700, 300)], frequency=433.9325e6 + off)
    found = [(fix.frequency, *places([fix]), fix.ambiguous) for fix in locator.fixes()]
    assert found == [(433.92e6, (300, 300), False), (433.9325e6, (700, 300), False)]
    assert len({fix.id for fix in locator.fixes()}) == 2


@pytest.mark.parametrize("width", [None, 25e3])
def test_nodes_on_different_frequencies_are_named(width):
    locator = Locator(channel_width=width)
    for name, frequency in ("a", 145e6), ("b", 145.01e6):
        hear(locator, {name: PAIR[name]}, [(300, 300)], frequency=frequency)
    cause = locator.report()["causes"].get("no_fix", "")
    assert bool(locator.fixes()) == bool(width) != ("145,010,000 Hz, heard by b" in cause)


def test_each_lack_of_a_fix_has_its_cause():
    locator = Locator()
    assert "no bearings" in locator.report()["causes"]["no_fix"]
    locator.add({"name": "a", "t_ns": 0, "location_m": [0, 0], "doa_deg": []})
    assert "heard anything" in locator.report()["causes"]["no_fix"]
    assert "one place" in hear(locator, {"a": (0, 0)}, [(-50, 90)]).report()["causes"]["no_fix"]
    report = hear(locator, {"b": (100, 0)}, [(150, 90)]).report()
    assert "do not meet" in report["causes"]["no_fix"] and len(report["bearings"]) == 2


def test_a_parked_receivers_jitter_is_no_baseline():
    locator, rng = Locator(), np.random.default_rng(0)
    for time in range(300):
        lat, lon = np.array([52, 4]) + rng.normal(size=2) * 4e-5
        locator.add_bearing("car", time, 40 + 3 * rng.normal(), lat=lat, lon=lon)
    report = locator.report()
    assert not report["fixes"] and "one place" in report["causes"]["no_fix"]


def test_memory_forgets_emitters_and_nodes():
    locator = hear(Locator(memory=60), TRIANGLE, [(300, 300)])
    [first] = locator.fixes()
    [second] = hear(locator, PAIR, [(900, 800)], range(200, 240)).fixes()
    assert places([second]) == [(900, 800)] and second.id != first.id
    assert [node["name"] for node in locator.report()["nodes"]] == ["a", "b"]
    assert not any(locator.report(400)[key] for key in ("fixes", "nodes", "bearings"))


def test_what_it_keeps_is_bounded():
    locator, rng, sizes = Locator(), np.random.default_rng(0), []
    for time, (x, y, bearing) in enumerate(rng.uniform(0, 360, (40_000, 3)).tolist()):
        locator.add_bearing("car", time, bearing, x_m=x, y_m=y)
        if time % 4000 == 3999:
            sizes.append(len(pickle.dumps(locator._channels[0].logs | {"": locator._trails})))
    assert max(sizes) < 1.2 * sizes[0]
    for name in range(MOST_LOGS + 50):
        locator.add_bearing(str(name), 1e6, 10, x_m=name, y_m=0, frequency=1e8 + 1e5 * (name % 9))
    report = locator.report()
    assert len(report["nodes"]) == MOST_LOGS and "51" in report["causes"]["crowded"]


def test_a_beacon_shows_each_nodes_error():
    locator = hear(Locator(), {"a": (0, 0)}, [1000 * towards(49)])
    hear(locator, {"b": (1000, 0)}, [(1000, 0) + 1000 * towards(-2)])
    errors = locator.site_errors(x_m=1000, y_m=1000)
    assert errors == {"a": [pytest.approx(4, abs=0.01)], "b": [pytest.approx(-2, abs=0.01)]}


def test_results_are_bearings():
    locator = Locator()
    for name, place in TRIANGLE.items():
        bearing = compass(np.subtract((500, 300), place))
        locator.add({"name": name, "t_ns": 5, "location_m": place, "bearing_deg": [bearing]})
    assert locator.fixes() == hear(Locator(), TRIANGLE, [(500, 300)], [5e-9]).fixes()


GOOD = {"name": "a", "t_ns": 1, "location": [52, 4], "doa_deg": [5], "bearing_deg": [10.0]}


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"location": None}, "no location"),
        ({"location": [91, 4]}, "lat"),
        ({"location": [52]}, "location"),
        ({"location": None, "location_m": [1, 2]}, "one kind"),
        ({"location_m": [1, 2]}, "either"),
        ({"bearing_deg": None}, "heading"),
        ({"bearing_deg": [10, math.nan]}, "bearing_deg"),
        ({"bearing_deg": "10"}, "bearing_deg"),
        ({"doa_std_deg": [1, 2]}, "doa_std_deg"),
        ({"doa_std_deg": [-1.0]}, "std_deg"),
        ({"name": None}, "name"),
        ({"t_ns": "now"}, "t_ns"),
        ({"t_ns": 1e30}, "time"),
        ({"frequency": math.inf}, "frequency"),
        ({"line_deg": []}, "line_deg"),
    ],
)
def test_a_bad_result_is_named_and_changes_nothing(change, named):
    locator = Locator()
    locator.add(GOOD)
    before = locator.report()
    with pytest.raises(ValueError, match=named):
        locator.add(GOOD | {"name": "b"} | change)
    assert locator.report() == before


@pytest.mark.parametrize("name", ["site_error_deg", "memory", "max_range_m", "channel_width"])
@pytest.mark.parametrize("bad", [-1, math.nan, "3"])
def test_a_bad_setting_is_named(name, bad):
    with pytest.raises(ValueError, match=name):
        Locator(**{name: bad})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(60))
def test_any_bearings_give_a_message_that_can_be_sent(seed):
    rng = np.random.default_rng(seed)
    locator = Locator(rng.choice([0, 3, 60]), max_range_m=rng.choice([None, None, 1, 1e8]))
    keys, scale = (("lat", "lon"), ("x_m", "y_m"))[seed % 2], rng.choice([0, 1e-7, 1e-2, 80])
    spots = rng.integers(-2, 3, (rng.choice([2, 5, 40]), 2)) * scale / 2
    pace, step = rng.choice([0, 1e-3, 1, 1e5]), rng.choice([1, 45, 180])
    for index in range(rng.choice([2, 6, 30, 300])):
        spot = rng.integers(len(spots))
        more = dict(zip(keys, spots[spot], strict=True))
        more |= {"std_deg": rng.choice([None, 0, 1e9]), "line_deg": 0 if seed % 3 == 0 else None}
        locator.add_bearing(
            str(spot % (1 + seed % 4)), index * pace, step * rng.integers(8), **more
        )
    report = decode_fixes(msgpack.packb(locator.report()))
    assert bool(report["fixes"]) != ("no_fix" in report["causes"])


def test_a_node_that_scans_costs_the_others_nothing():
    locator = hear(Locator(), TRIANGLE, [(500, 300)], frequency=1e8)
    for step in range(MOST_LOGS + 10):
        locator.add_bearing("scanner", 100 + step, 10, x_m=0, y_m=0, frequency=2e8 + 1e5 * step)
    assert places(locator.fixes()) == [(500, 300)]


@pytest.mark.parametrize("nodes", [1, 3])
def test_rounding_on_a_maps_grid_moves_no_node(nodes):
    far = {name: np.add(place, (279_214.37, 9_359_444.13)) for name, place in TRIANGLE.items()}
    emitter = np.add(far["a"], (500, 300))
    report = hear(Locator(), dict(list(far.items())[:nodes]), [emitter], range(9000)).report()
    assert len(report["bearings"]) == nodes and len(report["fixes"]) == nodes // 3
