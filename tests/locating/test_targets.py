"""The accuracy table's targets, on fewer runs; and scenes that it does not name."""

from dataclasses import replace

import numpy as np
import pytest

from streamdoa import Locator
from tools.trials import hunts
from tools.trials.hunts import Errors, driving, figures, ours, standing
from tools.trials.rows import missed

MISS, HELD = "median miss, × the bound", "the ellipse holds the truth"


def test_real_bearings(data):
    assert not missed(hunts.recorded_rows(data))


SCENES = {
    **{name: hunts.SCENES[name] for name in list(hunts.SCENES)[:4]},
    "outside the nodes": lambda seed: standing(seed, within=7000),
    "half a minute": lambda seed: standing(seed, errors=Errors(seconds=30)),
    "a bearing a minute": lambda seed: standing(seed, errors=Errors(rate=1 / 60)),
    "mostly wild": lambda seed: standing(seed, errors=Errors(wild=0.7)),
    "precise": lambda seed: standing(seed, errors=Errors(wander=0.5, bias=0.3)),
    "a noisy drive": lambda seed: driving(seed, Errors(wander=8, wild=0.3, burst_s=10)),
}


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize("name", SCENES)
def test_one_emitter_is_found_near_the_bound(name):
    found = figures([SCENES[name](seed) for seed in range(20)], ours)
    # The median of 20 misses is itself uncertain by a sixth.
    assert found[MISS] < 1.6 and found[HELD] >= 0.85 and found["the right count"] >= 0.9


@pytest.mark.slow
def test_two_emitters_are_counted():
    found = figures([standing(seed, emitters=2) for seed in range(30)], ours)
    assert found["the right count"] >= 0.9 and found["an unmarked ghost"] == 0


def test_random_bearings_give_no_fix_and_say_why():
    for seed in range(24):
        report = hunts.fed(hunts.noise(seed)).report()
        assert not report["fixes"] and report["causes"]["no_fix"]


def test_errors_that_last_do_not_average_out():
    sizes = [
        hunts.fed(standing(0, errors=Errors(seconds=300, rate=rate))).fixes()[0].major_m
        for rate in (1, 30)
    ]
    assert sizes[1] == pytest.approx(sizes[0], rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("scene", [standing, driving])
def test_a_thinned_log_gives_what_the_whole_one_does(scene, monkeypatch):
    for seed in range(3):
        hunt = scene(seed, errors=Errors(rate=10))
        with monkeypatch.context() as patch:
            patch.setattr("streamdoa.locating.log.MOST_ROWS", 10**6)
            [whole] = ours(hunt)
        [thinned] = ours(hunt)
        assert whole.size_of(thinned.place) < 0.4


def test_the_order_of_the_bearings_does_not_matter():
    hunt, order = standing(3, emitters=2), np.random.default_rng(0).permutation(600)
    heard = [(name, *(column[order] for column in rest)) for name, *rest in hunt.heard[::-1]]
    places = [
        sorted(each.place.tolist() for each in ours(h)) for h in (hunt, replace(hunt, heard=heard))
    ]
    assert np.allclose(*places, atol=1)


WAYS = {
    "straight": lambda t: 5 * (t[:, None] - 300) * [0.6, 0.8],
    "sets off late": lambda t: 10 * np.maximum(t[:, None] - 480, 0) * [-0.8, 0.6],
    "parks": lambda t: 5 * (np.minimum(t[:, None], 400) - 200) * [1, 0],
    "circles": lambda t: 800 * hunts.towards(t / 2),
}


def followed(way_at, seed):
    """The fix's number and its miss in ellipses, each minute."""
    rng, times, locator = np.random.default_rng(seed), Errors().times, Locator(2)
    way, places = way_at(times), hunts.layout(rng, 3)
    bearings = [hunts.spoilt(rng, hunts.compass(way - place), Errors()) for place in places]
    for index, time in enumerate(times):
        for node, (x, y) in enumerate(places):
            locator.add_bearing(str(node), time, bearings[node][index], x_m=x, y_m=y)
        if index % 60 == 59:
            fix = locator.fixes()[0]
            yield fix.id, hunts.as_found(fix).size_of(way[index])


@pytest.mark.slow
@pytest.mark.parametrize("name", WAYS)
def test_a_moving_emitter_is_followed_under_one_number(name):
    numbers, sizes = np.array([list(followed(WAYS[name], seed)) for seed in range(6)]).T
    assert np.mean(numbers == 1) >= 0.8 and np.mean(sizes < 1) >= 0.75 and sizes[-1].max() < 1.5
