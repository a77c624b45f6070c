"""Scenes that invite a confident wrong fix."""

from dataclasses import replace

import numpy as np
import pytest

from streamdoa import Locator
from tools.trials import hunts
from tools.trials.hunts import Errors, Hunt, compass, driving, fed, ours, spoilt, standing, towards

TIMES = Errors().times


def is_wrong(hunt):
    return any(not f.ambiguous and min(map(f.size_of, hunt.emitters)) > 2 for f in ours(hunt))


def mast(place):
    return np.tile(place, (len(TIMES), 1))


def car(start_deg):
    return 2000 * towards(start_deg + TIMES / 3)


def chase(seed, ways, emitter):
    rng = np.random.default_rng(seed)
    heard = [
        (str(node), TIMES, way, spoilt(rng, compass(emitter - way), Errors()))
        for node, way in enumerate(ways)
    ]
    return Hunt(heard, emitter[-1:], [], Errors())


MASTS = [mast(2000 * towards(angle)) for angle in (0, 120, 240)]
CHASES = {
    "two masts and a car": ([*MASTS[:2], car(200)], 4 * (TIMES - 300)),
    "three cars and a walker": ([car(0), car(120), car(240)], 1.4 * (TIMES - 300)),
    "it set off a minute ago": (MASTS, 10 * np.maximum(TIMES - 540, 0)),
    "it parked three minutes ago": (MASTS, 5 * (np.minimum(TIMES, 420) - 250)),
}


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize("name", CHASES)
def test_an_emitter_is_not_left_where_it_has_been(name):
    ways, along = CHASES[name]
    scenes = [chase(seed, ways, along[:, None] * towards(50 * seed)) for seed in range(8)]
    sizes = [[each.size_of(hunt.emitters[0]) for each in ours(hunt)] for hunt in scenes]
    assert sum(len(each) == 1 and each[0] < 1.5 for each in sizes) >= 7


def turned(hunt, by_deg):
    heard = [(*rest, b + off) for (*rest, b), off in zip(hunt.heard, by_deg, strict=True)]
    return replace(hunt, heard=heard)


def test_wrong_headings_give_no_sure_fix():
    for seed in range(12):
        offsets = np.random.default_rng(seed).uniform(0, 360, 6)
        assert not is_wrong(turned(standing(seed, 6), offsets))


def test_an_array_mounted_sideways_rarely_gives_a_sure_fix():
    """Its lines can truly meet, for part of a drive."""
    assert sum(is_wrong(turned(driving(seed), [90])) for seed in range(30)) <= 3


@pytest.mark.slow
def test_echoes_that_cross_are_rarely_taken_for_an_emitter():
    def with_echoes(seed):
        hunt = standing(seed, 6)
        echoes = turned(hunt, np.random.default_rng(seed).uniform(25, 335, 6)).heard
        return replace(
            hunt, heard=hunt.heard + [(n, *(a[::2] for a in rest)) for n, *rest in echoes]
        )

    assert sum(is_wrong(with_echoes(seed)) for seed in range(20)) <= 1


def test_the_node_that_is_stuck_is_named():
    report = fed(turned(standing(0, 4), [0, 70, 0, 0])).report()
    assert [fix["ambiguous"] for fix in report["fixes"]] == [False]
    assert "of n1 points" in report["causes"]["astray"]


@pytest.mark.parametrize("name", ["n0", "elsewhere"])
def test_one_mistyped_place_spoils_nothing(name):
    hunt = standing(1)
    [good], locator = ours(hunt), fed(hunt)
    locator.add_bearing(name, 300, 45, x_m=500e3, y_m=0)
    [fix] = locator.fixes()
    assert not fix.ambiguous and good.size_of(hunts.as_found(fix).place) < 0.2


def test_nodes_whose_times_do_not_overlap_are_named():
    hunt = standing(0)
    name, times, *rest = hunt.heard[0]
    ahead = replace(hunt, heard=[(name, times + 3600, *rest), *hunt.heard[1:]])
    assert (
        "n1, n2 end 3600 s before" in fed(ahead, Locator(memory=600)).report()["causes"]["no_fix"]
    )


def test_strays_do_not_keep_a_silent_emitter_fresh():
    hunt = standing(2)
    noise = np.random.default_rng(0).uniform(0, 360, (3, len(TIMES)))
    heard = [
        (*r, np.where(TIMES < 300, b, n)) for (*r, b), n in zip(hunt.heard, noise, strict=True)
    ]
    [fix] = fed(replace(hunt, heard=heard)).fixes()
    assert 295 < fix.t_ns / 1e9 < 320


def test_an_error_that_wanders_slowly_widens_a_drives_ellipse(monkeypatch):
    quick = [ours(driving(seed))[0] for seed in range(8)]
    monkeypatch.setattr(hunts, "NEW_AFTER_S", 80.0)
    slow = [ours(driving(seed))[0] for seed in range(8)]
    areas = [
        np.median([np.linalg.det(each.form) ** -0.5 for each in some]) for some in (quick, slow)
    ]
    assert areas[1] > 1.5 * areas[0]


def test_nodes_in_one_yard():
    locator = Locator()
    for name, (east, north) in {"a": (0, 0), "b": (30, 0), "c": (10, 30)}.items():
        bearing = compass(np.array([15 - east, 10 - north]))
        locator.add_bearing(name, 0, bearing, lat=north / 110_574, lon=10 + east / 111_319)
    [fix] = locator.fixes()
    assert (fix.lat * 110_574, (fix.lon - 10) * 111_319) == pytest.approx((10, 15), abs=0.1)
