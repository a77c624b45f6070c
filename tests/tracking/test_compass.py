"""An array that turns, and has no heading while it does. Its source lies at a bearing of 60°."""

import numpy as np
import pytest

from streamdoa import Tracker, process_file
from streamdoa.tracking.events import Events
from tests.physics import line, snapshots
from tests.recordings import write_recording
from tests.services import frame
from tests.tracking.test_tracker import result

BEFORE, AFTER = ([40], 100.0), ([-50], 10.0)


def driven(drive, significance=30):
    tracker = Tracker()
    for step, (angles, heading) in enumerate(drive):
        sure = {"significance": [significance] * len(angles), "heading_deg": heading}
        tracker.update(result(25 * step, *angles) | sure)
        yield tracker


def bearings_of(drive):
    tracks = [track for tracker in driven(drive) for track in tracker.tracks]
    return [track.bearing_deg for track in tracks if track.bearing_deg is not None]


@pytest.mark.parametrize("headless", [1, 2, 3])
@pytest.mark.parametrize("smeared", [(), (40,), (40, -50), (-5,)])
def test_a_sharp_bend_gives_no_wrong_compass_bearing(smeared, headless):
    drive = [BEFORE] * 20 + [(smeared, None)] + [([-50], None)] * (headless - 1) + [AFTER] * 20
    bearings = bearings_of(drive)
    assert bearings == pytest.approx([60] * len(bearings), abs=0.5) and len(bearings) >= 40
    (track,) = list(driven(drive))[-1].tracks
    assert track.id == 1


@pytest.mark.parametrize("seed", range(100))
def test_nothing_that_is_heard_during_a_bend_becomes_a_wrong_compass_bearing(seed):
    rng = np.random.default_rng(seed)
    heard = [[], [], [40], [-50], [-5], [-25], [40, -50]]
    bend = [(heard[k], None) for k in rng.integers(len(heard), size=rng.integers(1, 7))]
    bearings = bearings_of([BEFORE] * 10 + bend + [([], 10.0)] * rng.integers(3) + [AFTER] * 10)
    assert bearings == pytest.approx([60] * len(bearings), abs=2) and len(bearings) >= 15


@pytest.mark.parametrize("smeared", [[], [10]])
def test_the_result_across_a_bend_repeats_no_detection(smeared):
    *_, tracker = driven([BEFORE] * 8 + [(smeared, None)])
    assert not tracker.seen and len(tracker.heard()) == len(smeared)
    assert [(track.bearing_deg, track.age_s) for track in tracker.tracks] == [(60, 2.0)]


def test_a_source_that_is_silent_through_a_bend_gets_its_id_back():
    silence = [([], 100.0)] * 8 + [([], None)] * 3
    *_, tracker = driven([BEFORE] * 8 + silence + [([40, -50], 10.0)] * 8)
    assert {round(track.bearing_deg): track.id for track in tracker.tracks} == {60: 1, 330: 2}


def test_a_heading_that_comes_and_goes_keeps_one_track():
    drive = [BEFORE, ([40], None)] * 10
    assert [[t.id for t in tracker.tracks] for tracker in driven(drive)] == [[1]] * 20
    assert [t.id for t in list(driven(drive, significance=1.2))[-1].tracks] == [1]


def test_a_heading_that_comes_with_elevations_must_confirm_the_tracks_too():
    *_, tracker = driven([([40], None)] * 8)
    raised = {"elevation_deg": [35.0], "significance": [30], "heading_deg": 10.0}
    assert [t.bearing_deg for t in tracker.update(result(200, -50) | raised)] == [60]


def test_what_is_heard_before_the_first_heading_gives_no_compass_bearing():
    drive = [([40], None)] * 8 + [([10], None), ([-20], None)] + [AFTER] * 8
    assert bearings_of(drive) == pytest.approx([60] * 8, abs=0.5)


@pytest.mark.parametrize("has_heading", ["111000000000111", "111001001001001"])
@pytest.mark.parametrize("step_deg", [-7, 4])
def test_the_arrays_turning_does_not_become_the_sources(step_deg, has_heading):
    turns = [0] * 8 + [step_deg * k for k in range(len(has_heading))]
    known = "1" * 8 + has_heading.rstrip("1") + "1"
    drive = [
        ([40 + by], 100.0 + by if k == "1" else None) for by, k in zip(turns, known, strict=False)
    ]
    bearings = bearings_of(drive + [([], drive[-1][1])] * 3)
    assert bearings == pytest.approx([60] * len(bearings), abs=1) and len(bearings) >= 16


def test_a_turn_that_puts_one_source_where_the_other_was_swaps_no_ids():
    drive = [([40, -50], 100.0)] * 8 + [([-50, -140], None)] * 3 + [([-50, -140], 10.0)] * 2
    *_, tracker = driven(drive)
    assert {round(track.bearing_deg): track.id for track in tracker.tracks} == {60: 1, 150: 2}


def test_a_gradual_bend_splits_no_event():
    events, ended = Events(), []
    for step in range(30):
        by = 7 * min(max(step - 10, 0), 8)
        heard = result(25 * step, 40 + by) | {"stream": "car", "significance": [30]}
        heading = {} if 10 < step < 19 else {"heading_deg": 100.0 + by}
        ended += events.update(heard | heading, heard["t_ns"])
    assert [(each["id"], round(each["bearing_deg"])) for each in ended + events.finish()] == [
        (1, 60)
    ]


def test_a_files_results_lack_the_heading_while_its_frames_do(tmp_path):
    headings = [100.0] * 20 + [np.nan] * 20 + [100.0] * 20
    samples = snapshots(line(8), [40], 60)
    frames = [[frame(each, heading_deg=at)] for each, at in zip(samples, headings, strict=True)]
    found = process_file(write_recording(tmp_path / "a.sdoa", frames, sensors=8))
    assert ["heading_deg" in each for each in found.maps()] == np.isfinite(headings).tolist()
    tracker = Tracker()
    tracks = [t for k, each in enumerate(found.estimates) for t in tracker.update(each, k * 10**7)]
    assert {(track.id, round(track.doa_deg / 5)) for track in tracks} == {(1, 8)}
