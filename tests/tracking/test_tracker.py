import copy

import numpy as np
import pytest

from streamdoa import Estimator, Tracker, process_file
from streamdoa.simulation.scenes import Scene, Source
from streamdoa.tracking.events import Events
from tools import tracking
from tools.trials.elevation import towards


def result(step, *angles, std=0.3):
    sizes = {
        "power": [1.0] * len(angles),
        "magnitude": [1.0] * len(angles),
        "doa_std_deg": [std] * len(angles),
    }
    return {"t_ns": step * 10**7, "doa_deg": list(angles), "noise_power": 0.03} | sizes


@pytest.mark.slow
def test_crossing_sources_keep_their_ids():
    assert tracking.crossings_kept(100, 5) >= 90


@pytest.mark.slow
def test_a_slow_crossing_keeps_them_too():
    assert tracking.crossings_kept(20, 1) >= 19


@pytest.mark.slow
def test_noise_starts_no_track():
    assert tracking.tracks_on_noise(100_000) == 0


def test_tracking_halves_the_error():
    assert tracking.error_ratio(30) <= 0.5


def test_birth_death_and_return():
    scene = Scene((Source(-20, 1), Source(30, 0.8, on_s=1, off_s=2, period_s=4)), 20)
    tracks = tracking.follow(scene, 6, 0, Estimator(tracking.ARRAY))[2]
    assert [[t.id for t in tracks[step]] for step in (90, 120, 350, 520)] == [
        [1],
        [1, 2],
        [1],
        [1, 2],
    ]
    assert tracks[-1][1].power == pytest.approx(0.64 / 40, rel=0.1)


def test_a_track_crosses_the_seam_and_results_stay_unchanged():
    tracker = Tracker()
    for step in range(200):
        message = result(step, (170 + step / 10 + 180) % 360 - 180)
        original = copy.deepcopy(message)
        tracks = tracker.update(message)
        assert message == original
    assert [(t.id, t.doa_deg, t.rate_deg_s) for t in tracks] == [
        pytest.approx((1, -170.1, 10), abs=0.05)
    ]


def test_assignment_is_optimal_where_the_nearest_pair_is_wrong():
    tracker = Tracker()
    for step in range(10):
        tracker.update(result(step, 0, 10, std=2) | {"noise_power": 0})
    moved = tracker.update(result(10, 6, 16, std=2) | {"noise_power": 0})
    assert moved[0].doa_deg > 0.5 and moved[1].doa_deg > 10.5


@pytest.mark.parametrize("step_after", [-(10**6), 20, 10**9])
def test_a_clock_that_steps_or_stands_keeps_the_track(step_after):
    tracker = Tracker()
    for step in [*range(20), *[step_after] * 20]:
        tracks = tracker.update(result(step, 12))
    assert [(track.id, round(track.doa_deg)) for track in tracks] == [(1, 12)]


@pytest.mark.parametrize("miss", [0, 0.02, 0.5])
def test_a_track_follows_a_great_circle_over_the_zenith(miss):
    tracker, rng = Tracker(), np.random.default_rng(0)
    top = np.array([0, np.sin(miss), np.cos(miss)])
    for step in range(600):
        along = np.radians(step / 10 - 30)
        truth = np.cos(along) * top + np.sin(along) * np.array([1, 0, 0])
        x, y, z = truth + np.radians(0.3) * rng.standard_normal(3)
        height = {
            "elevation_deg": [np.degrees(np.arctan2(z, np.hypot(x, y)))],
            "elevation_std_deg": [0.3],
        }
        seen = result(step, np.degrees(np.arctan2(y, x)), std=min(0.3 / np.hypot(x, y), 180))
        tracks = tracker.update(seen | height)
        if step > 50:
            (track,) = tracks
            assert track.id == 1 and truth @ towards((track.doa_deg, track.elevation_deg)) > np.cos(
                0.01
            )
    level_rate = track.rate_deg_s * np.cos(np.radians(track.elevation_deg))
    assert np.hypot(level_rate, track.elevation_rate_deg_s) == pytest.approx(10, abs=1.5)


def test_sources_above_each_other_are_two_tracks():
    tracker, heights = Tracker(), {"elevation_deg": [10, 50], "elevation_std_deg": [0.3, 0.3]}
    for step in range(20):
        tracks = tracker.update(result(step, 12, 12) | heights)
    assert sorted(round(track.elevation_deg) for track in tracks) == [10, 50]


@pytest.mark.parametrize(("pause_s", "angle", "name"), [(5, 13, 1), (5, 92, 2), (28, 13, 2)])
def test_only_the_same_source_soon_after_gets_its_id_back(pause_s, angle, name):
    tracker, talk = Tracker(), {"significance": [30]}
    assert [track.id for track in tracker.update(result(0, 12) | talk)] == [1]
    for step in range(50, 100 * pause_s, 50):
        tracks = tracker.update(result(step))
    assert not tracks
    assert [track.id for track in tracker.update(result(100 * pause_s, angle) | talk)] == [name]


@pytest.mark.parametrize("seed", [3, 24, 43, 48, 63])
def test_a_stray_detection_beside_a_track_starts_no_other(seed):
    scene = Scene((Source(-5, 1, 5), Source(15, 1, -5)), 15)
    tracks = tracking.follow(scene, 4, seed, Estimator(tracking.ARRAY))[2]
    assert {track.id for moment in tracks for track in moment} == {1, 2}


def test_a_track_keeps_its_id_as_a_reload_brings_or_takes_elevation_and_a_heading():
    tracker, raised = Tracker(), {"elevation_deg": [35.0], "elevation_std_deg": [0.5]}
    for turn, more in enumerate([{}, raised, raised | {"heading_deg": 100.0}, {}]):
        for step in range(20 * turn, 20 * turn + 20):
            tracks = tracker.update(result(step, 40.0) | more)
            assert all(track.doa_deg == pytest.approx(40, abs=0.1) for track in tracks)
        (track,) = tracks
        assert track.id == 1
        assert track.elevation_deg == (
            pytest.approx(35, abs=0.1) if "elevation_deg" in more else None
        )


def test_a_doubtful_source_must_be_steady_and_then_stays_as_unsure_as_its_detections():
    tracker, poor = Tracker(), {"significance": [30], "fit": [0.7]}
    shown = [tracker.update(result(step, 12, std=2) | poor) for step in range(200)]
    assert [len(tracks) for tracks in shown[:4]] == [0, 0, 1, 1]
    (track,) = shown[-1]
    assert track.is_doubtful and track.fit == pytest.approx(0.7) and track.doa_std_deg >= 2
    for step in range(200, 400):
        (track,) = tracker.update(result(step, 12) | {"fit": [0.99]})
    assert track.id == 1 and not track.is_doubtful and track.doa_std_deg < 0.3


@pytest.mark.parametrize("method", ["refined", "grid"])
def test_tracks_and_events_have_a_fit_where_their_detections_do(method):
    rng = np.random.default_rng(0)
    Y = np.exp(1j * rng.normal(0, 0.1, (50, 16)))
    for kind in ("tracks", "events"):
        columns = process_file(Y, sensors=16, method=method, **{kind: True}).columns()
        assert ("fit" in columns) == (method == "refined")
        assert np.all(columns.get("fit", 1) > 0.9)


@pytest.mark.parametrize("back", [5, 20, 28, 500])
def test_no_event_ends_before_it_starts_when_the_clock_steps_back(back):
    events, ended = Events(), []
    for step in [*range(1000, 1012), *range(1012 - back, 1015 - back)]:
        heard = result(step, 20) | {"stream": "a", "count": 1}
        ended += events.update(heard, heard["t_ns"])
    ended += events.finish()
    assert ended and all(each["start_ns"] < each["end_ns"] for each in ended)
