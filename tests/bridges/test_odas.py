import time

import pytest

from streamdoa.bridges import odas
from tests.bridges.clients import AWKWARD, SPELT_OUT, hops, news_of, result


def slots(write, news):
    first, second = hops(write(news, 1) + write(news, 2))
    assert (first["timeStamp"], second["timeStamp"], len(first["src"])) == (1, 2, 4)
    return first["src"]


def test_directions_are_unit_vectors_of_the_array_whatever_its_heading(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 100.0)
    news = news_of(result(90, 180, elevation_deg=[30.0, 0.0], without=["location"]))
    tracks, candidates = slots(odas.tracks, news), slots(odas.candidates, news)
    for found in (tracks, candidates):
        vectors = [each[axis] for each in found for axis in "xyz"]
        assert vectors == pytest.approx([0, 0.866, 0.5, -1, 0, 0] + [0] * 6, abs=1e-3)
    assert [each["id"] for each in tracks] == [1, 2, 0, 0]
    assert list(tracks[0]) == ["id", "tag", "x", "y", "z", "activity"]
    assert [each["activity"] for each in tracks] == [1, 1, 0, 0]
    assert [each["E"] for each in candidates] == pytest.approx([0.662, 0.331, 0, 0], abs=1e-3)


def test_the_four_strongest_of_all_channels_have_ids_of_their_own():
    news = news_of(result(0, 60, 120), result(-60, -120, 180, frequency=1e8))
    tracks = slots(odas.tracks, news)
    assert len({each["id"] for each in tracks} - {0}) == 4
    assert sorted(each["x"] for each in tracks) == pytest.approx([-0.5, 0.5, 0.5, 1], abs=1e-3)


def test_names_stay_text():
    assert slots(odas.tracks, news_of(result(30, stream=AWKWARD)))[0]["tag"] == SPELT_OUT


def test_slots_fade_and_empty_when_results_stop(monkeypatch):
    news, now = news_of(result(30)), time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: now + 2)
    assert slots(odas.tracks, news)[0]["activity"] < 0.01
    assert not any(each["E"] for each in slots(odas.candidates, news))
    monkeypatch.setattr(time, "monotonic", lambda: now + 6)
    assert not any(each["id"] for each in slots(odas.tracks, news))
