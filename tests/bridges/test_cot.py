import time
from xml.etree import ElementTree

import pytest
import takproto
from geographiclib.geodesic import Geodesic

from streamdoa.bridges import cot
from tests.bridges.clients import AWKWARD, HERE, SPELT_OUT, news_of, report, result


def parsed(news):
    """Each event as takproto reads it, and its details. takproto checks no ranges."""
    found = []
    for data in cot.events(news):
        event, root = takproto.parse_proto(bytearray(data)).cotEvent, ElementTree.fromstring(data)
        assert (root.get("version"), event.how) == ("2.0", "m-f")
        assert abs(event.lat) <= 90 and abs(event.lon) <= 180 and 0 < event.ce <= 9999999
        assert event.hae == event.le == 9999999
        assert event.startTime <= event.sendTime <= 1000 * time.time() + 1
        assert event.staleTime - event.sendTime == pytest.approx(6000, abs=2)
        assert data.count(b"</event>") == 1
        found.append((event, ElementTree.fromstring(f"<d>{event.detail.xmlDetail}</d>")))
    assert len({event.uid for event, _ in found}) == len(found)
    return found


def values(detail):
    return {each.tag: float(each.get("value")) for each in detail}


def located(message):
    news = news_of()
    news.add("fixes", message)
    return news


def test_a_fix_has_whole_axes_and_one_deviation():
    (fix, shape), (bearing, line) = parsed(located(report(orientation_deg=-30.0)))
    assert (fix.type, fix.lat, fix.lon, fix.ce) == ("a-u-G", -33.9, 151.2, 100)
    assert fix.detail.contact.callsign == "Emitter 7 at 150 MHz"
    ellipse = {key: float(value) for key, value in shape.find("shape/ellipse").items()}
    assert ellipse == {"major": 489.54, "minor": 100, "angle": 330}
    assert (bearing.type, values(line)["bearing"], values(line)["northRef"]) == ("u-rb-a", 180, 0)
    length = Geodesic.WGS84.Inverse(-33.9, 151.2, -34, 151.2)["s12"]
    assert values(line)["range"] == pytest.approx(length, abs=1)


def test_an_ambiguous_fix_says_so_and_replaces_its_earlier_self():
    sure = parsed(located(report()))[0][0]
    fix = parsed(located(report(ambiguous=True, reason="ghost")))[0][0]
    assert (fix.uid, fix.ce) == (sure.uid, 9999999)
    assert fix.detail.contact.callsign.endswith("(ambiguous: ghost)")


def test_a_remembered_fix_says_when_it_was_heard_and_its_old_bearings_are_left_out():
    message, then = report(), 1_700_000_000 * 10**9
    message["fixes"][0]["t_ns"] = message["bearings"][0]["t_ns"] = then
    ((fix, detail),) = parsed(located(message))
    assert fix.startTime == then // 10**6 and "2023-11-14T22:13:20" in detail.findtext("remarks")


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (lambda: report({"x_m": 3.0, "y_m": 4.0}), "not --location-m"),
        (lambda: report({"lat": 95.0, "lon": 4.0}), "valid latitude"),
        (lambda: report() | {"t_ns": 0}, "behind this machine's clock"),
    ],
)
def test_fixes_that_would_mislead_are_held_back_with_their_cause(message, cause):
    news = located(message())
    assert parsed(news) == [] and [cause in text for text in cot.causes(news).values()] == [True]


def test_a_locators_own_causes_are_passed_on():
    news = located(report() | {"fixes": [], "causes": {"nodes": "only one node is heard"}})
    assert news.causes() == {"fixes": "the locator has no fix; only one node is heard"}


def test_a_nodes_tracks_are_compass_bearings_from_its_place():
    found = parsed(news_of(result(30, 130), cot_line_m=2500))
    assert all([event.lat, event.lon] == HERE for event, _ in found)
    assert sorted(values(line)["bearing"] for _, line in found) == [70, 330]
    assert values(found[0][1])["range"] == 2500


def test_a_line_array_gives_both_sides():
    found = parsed(news_of(result(30, heading_deg=0.0, line_deg=90.0, fit=[0.5])))
    assert [values(line)["bearing"] for _, line in found] == [330, 210]
    assert found[0][0].detail.contact.callsign.endswith("(doubtful, or its mirror image)")


@pytest.mark.parametrize(
    "change", [{"without": ["location"]}, {"without": ["heading_deg"]}, {"t_ns": 10**18}]
)
def test_no_event_without_a_place_a_heading_and_a_fresh_time(change):
    assert parsed(news_of(result(30, **change))) == []


def test_nothing_is_sent_again_after_its_sender_stops(monkeypatch):
    news = news_of(result(30))
    news.add("fixes", report())
    assert len(parsed(news)) == 3
    later = time.monotonic() + 6
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert parsed(news) == []


def test_names_stay_text():
    (_, detail), (bearing, _) = parsed(located(report(nodes=[AWKWARD])))
    assert SPELT_OUT in detail.findtext("remarks")
    assert bearing.detail.contact.callsign == f"{SPELT_OUT} at 150 MHz"
    ((own, _),) = parsed(news_of(result(30, name=AWKWARD, stream=AWKWARD)))
    assert own.detail.contact.callsign == f"{SPELT_OUT} 1 at 433.92 MHz"
