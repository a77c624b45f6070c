"""Sources that stand, walk and turn."""

import numpy as np
import pytest

from streamdoa import Tracker
from streamdoa.tracking.events import Events
from tools.trials import walkers
from tools.trials.signals import angle_error

WAYS = [walkers.swaying, walkers.pacing, walkers.setting_off]


def result(second, *angles, std=1.0):
    each = {"power": 1.0, "magnitude": 10.0, "doa_std_deg": std, "significance": 100.0}
    listed = {name: [value] * len(angles) for name, value in each.items()}
    return listed | {
        "stream": "a",
        "t_ns": round(second * 1e9),
        "doa_deg": list(angles),
        "noise_power": 1.0,
    }


def ids_of(results, tracker=None):
    tracker = tracker or Tracker()
    return {track.id for each in results for track in tracker.update(each)}


@pytest.mark.parametrize("raised", [{}, {"elevation_deg": [20.0], "elevation_std_deg": [2.0]}])
@pytest.mark.parametrize("rate", [2, 10, 100])
@pytest.mark.parametrize("way", WAYS)
def test_a_walker_keeps_one_id_at_any_rate_and_through_pauses(way, rate, raised):
    for seed in range(2 if rate == 100 else 5):
        rng, times, tracker = np.random.default_rng(seed), np.arange(0, 12, 1 / rate), Tracker()
        truth, errors, ids = 170 + way(times, rng), [], set()
        for second, angle in zip(times, truth, strict=True):
            heard = result(second, angle + rng.normal()) | raised
            if second % 3 >= 2.5:
                heard = result(second) | {name: [] for name in raised}
            ids |= {track.id for track in tracker.update(heard)}
            errors += [angle_error(track.doa_deg, angle) for track in tracker.seen]
        assert ids == {1} and np.sqrt(np.mean(np.square(errors))) < 2.5
        assert len(errors) > 0.65 * len(times)


def test_a_given_acceleration_is_kept():
    times = np.arange(0, 12, 0.5)
    results = list(map(result, times, walkers.swaying(times, np.random.default_rng(0))))
    assert len(ids_of(results, Tracker(3.0, 0.5, 10.0))) > 2
    assert ids_of(results, Tracker(30)) == ids_of(results, Tracker(None)) == {1}


@pytest.mark.parametrize("rate", [2, 100])
def test_a_steady_source_is_as_smooth_as_with_a_small_fixed_acceleration(rate):
    errors = np.random.default_rng(0).normal(size=2000)

    def rms(tracker):
        found = [tracker.update(result(n / rate, e))[0].doa_deg for n, e in enumerate(errors)]
        return np.std(found[100:])

    assert rms(Tracker()) < 1.03 * rms(Tracker(3.0))


@pytest.mark.parametrize("has_walked", [False, True])
@pytest.mark.parametrize("pause_s", [0, 1, 2.5])
@pytest.mark.parametrize("rate", [2, 100])
def test_one_who_starts_30_degrees_from_one_who_stopped_is_another(rate, pause_s, has_walked):
    times = np.arange(0, 5, 1 / rate)
    first = [result(t, min(40 * (t - 3), 0) * has_walked) for t in times]
    silence = [result(5 + t) for t in times[times < pause_s]]
    second = [result(5 + pause_s + t, 30) for t in times]
    assert ids_of(first) == {1} and ids_of(first + silence + second) == {1, 2}


def test_a_walker_who_is_found_twice_in_each_block_is_one_and_two_who_stand_are_two():
    times = np.arange(0, 4, 0.5)
    assert ids_of(result(t, 40 * t - 6, 40 * t + 6) for t in times) == {1}
    assert ids_of(result(t, -6, 6) for t in times) == {1, 2}


@pytest.mark.parametrize("blocks_after", [0, 1, 8])
def test_a_track_that_waits_for_its_id_loses_nothing_of_its_event(blocks_after):
    events = Events()
    angles = [[0], [0], [0], [40]] + [[]] * blocks_after
    found = [
        e for n, a in enumerate(angles) for e in events.update(result(n / 2, *a), n * 500_000_000)
    ]
    spans = [(e["id"], e["start_ns"] / 1e9, e["end_ns"] / 1e9) for e in found + events.finish()]
    assert spans == [(1, 0, 1.5), (2, 1.5, 2)]


def test_real_voices_walk_about_a_room(data):
    rig = walkers.Rig(4, 0.05, 0.2)
    for ways in walkers.WALKS.values():
        assert walkers.has_one_id_each(rig, *walkers.walk(data, rig, ways, 0))
    assert walkers.has_one_id_each(rig, *walkers.handover(data, rig, 0))


@pytest.mark.parametrize("way", WAYS)
def test_a_walker_keeps_one_id_where_no_single_detection_shows_the_turn(way):
    rng, times = np.random.default_rng(0), np.arange(0, 12, 0.25)
    runs = (way(times, rng) + rng.normal(0, 3.5, len(times)) for _ in range(30))
    ids = [ids_of(result(*each, std=3.5) for each in zip(times, run, strict=True)) for run in runs]
    assert ids.count({1}) >= 29
