"""An array that turns, and has no heading while it does. Its source lies at a bearing of 60°."""

import numpy as np
import pytest

from streamdoa import Tracker
from tests.tracking.test_tracker import result

BEFORE, AFTER = ([40], 100.0), ([-50], 10.0)


def driven(drive):
    tracker = Tracker()
    for step, (angles, heading) in enumerate(drive):
        sure = {"significance": [30] * len(angles), "heading_deg": heading}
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
    assert track.id == 1 or headless > 1


@pytest.mark.parametrize("seed", range(100))
def test_nothing_that_is_heard_during_a_bend_becomes_a_wrong_compass_bearing(seed):
    rng = np.random.default_rng(seed)
    heard = [[], [], [40], [-50], [-5], [-25], [40, -50]]
    bend = [(heard[k], None) for k in rng.integers(len(heard), size=rng.integers(1, 7))]
    bearings = bearings_of([BEFORE] * 10 + bend + [([], 10.0)] * rng.integers(3) + [AFTER] * 10)
    assert bearings == pytest.approx([60] * len(bearings), abs=2) and len(bearings) >= 15


def test_the_result_across_a_bend_repeats_no_detection():
    *_, tracker = driven([BEFORE] * 8 + [([40], None)])
    assert not tracker.seen and not tracker.heard()
    assert [(track.bearing_deg, track.age_s) for track in tracker.tracks] == [(60, 2.0)]


def test_a_source_that_is_silent_through_a_bend_gets_its_id_back():
    silence = [([], 100.0)] * 8 + [([], None)] * 3
    *_, tracker = driven([BEFORE] * 8 + silence + [([40, -50], 10.0)] * 8)
    assert {round(track.bearing_deg): track.id for track in tracker.tracks} == {60: 1, 330: 2}


def test_a_heading_that_comes_and_goes_keeps_one_track():
    drive = [BEFORE, ([40], None)] * 10
    assert [[t.id for t in tracker.tracks] for tracker in driven(drive)] == [[1]] * 20
