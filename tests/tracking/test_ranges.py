import math

import msgpack
import numpy as np
import pytest

from streamdoa import Tracker
from streamdoa.wire.packing import MessageError
from streamdoa.wire.results import DOA, decode_results
from tests.tracking.test_agility import result


def followed(ranges, share=0.1):
    tracker, tracks = Tracker(), []
    for number, range_m in enumerate(ranges):
        told = {"range_m": [range_m], "range_std_m": [range_m and share * range_m]}
        tracks += tracker.update(result(number / 2, 10) | told)
    return tracks


def test_a_track_smooths_the_range_and_stays_as_unsure_as_its_detections():
    ranges = 1 / np.random.default_rng(0).normal(0.5, 0.05, 400)
    tracks = followed(ranges)
    assert np.std([track.range_m for track in tracks]) < 0.7 * np.std(ranges)
    assert np.median([track.range_std_m for track in tracks]) == pytest.approx(0.2, rel=0.1)


def test_it_follows_a_source_that_comes_near():
    truth = np.r_[np.full(10, 3.0), np.linspace(3, 0.5, 6), np.full(4, 0.5)]
    errors = [
        abs(t.range_m - r) / t.range_std_m for t, r in zip(followed(truth), truth, strict=True)
    ]
    assert max(errors) < 2 and errors[-1] < 0.2


def test_the_range_is_nil_while_recent_detections_do_not_tell():
    tracks = followed([None, 2, 2, 2, None, None, None, 5])
    assert [t.as_map()["range_m"] for t in tracks] == [None, 2, 2, 2, 2, None, None, 5]
    assert math.isnan(tracks[0].range_std_m)
    assert "range_m" not in Tracker().update(result(0, 10))[0].as_map()


@pytest.mark.parametrize("range_m", [0, 1e-300, 1e300])
def test_an_absurd_range_is_none(range_m):
    assert followed([range_m] * 3)[-1].as_map()["range_m"] is None


def test_a_leap_between_extreme_ranges_is_followed():
    assert followed([1e-8, 1e9])[-1].range_m == pytest.approx(1e9)


@pytest.mark.parametrize(
    ("name", "values"),
    [("range_m", [-1]), ("range_m", [math.nan]), ("range_m", []), ("power", [None])],
)
def test_only_a_range_may_be_nil_in_a_message(name, values):
    good = result(0, 10) | {"seq": 0, "index": 0, "count": 1, "range_m": [None]}
    assert decode_results(DOA, msgpack.packb(good)) == [good]
    with pytest.raises(MessageError, match=name):
        decode_results(DOA, msgpack.packb(good | {name: values}))
