import math
import time

import numpy as np
import pytest

from streamdoa.bridges import kraken
from streamdoa.bridges.news import MOST_CHANNELS
from tests.bridges.clients import AWKWARD, HERE, SPELT_OUT, aggregated, news_of, result


def lines(news):
    *whole, rest = kraken.doa_value(news).split(" \n")
    assert rest == "" and all(line.count(",") == 376 and line.isprintable() for line in whole)
    return [line.split(", ") for line in whole]


@pytest.mark.parametrize(("doa", "theta"), [(30, 30), (-30, 330), (180, 180), (-1e-4, 0)])
def test_each_page_has_its_own_angle(doa, theta):
    sent = result(doa, doa + 90)
    news = news_of(sent)
    news.add("status", {"settings": {"radius_m": 0.25}})
    (fields,) = lines(news)
    assert int(fields[0]) == sent["t_ns"] // 10**6
    assert float(fields[1]) == (360 - theta) % 360
    assert fields[3:6] == ["-10.0", "433920000", "UCA"] and fields[7] == "roof"
    assert list(map(float, fields[8:12])) == [*HERE, 100, 100]
    assert fields[12:17] == ["Compass", *"RRRR"]
    spectrum = np.array(fields[17:], float)
    assert spectrum.argmax() == theta and spectrum.min() == 0
    assert spectrum[(theta + 90) % 360] == pytest.approx(spectrum.max() - 3, abs=0.1)
    confidence = spectrum.max() - 10 * np.log10(np.mean(10 ** (spectrum / 10)))
    assert float(fields[2]) == pytest.approx(confidence, abs=0.02)

    read = aggregated(kraken.doa_xml(news))
    assert (read["DOA"], read["bearing"]) == (theta, (100 - theta) % 360)
    assert (read["TIME"], read["FREQUENCY"], read["PWR"]) == (int(fields[0]), 433.92, 90)
    assert [read["LATITUDE"], read["LONGITUDE"]] == HERE
    assert read["CONF"] == pytest.approx(100 * confidence, abs=2)


def test_a_doubtful_source_has_less_confidence_and_power_has_a_floor():
    (sure,) = lines(news_of(result(30)))
    (doubtful,) = lines(news_of(result(30, fit=[0.5], power=[0.0], line_deg=10.0)))
    assert float(doubtful[2]) < float(sure[2]) - 6
    assert (doubtful[3], doubtful[5], sure[5]) == ("-100.0", "ULA", "Custom")


def test_names_stay_text():
    news = news_of(result(30, name=AWKWARD))
    assert aggregated(kraken.doa_xml(news))["STATION_ID"] == SPELT_OUT
    assert lines(news)[0][7] == SPELT_OUT.replace(",", ";").replace('"', "'")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"without": ["location"]}, "--gpsd"),
        ({"without": ["location"], "location_m": [3.0, 4.0]}, "latitude"),
        ({"location": [91.0, 0.0]}, "latitude"),
        ({"location": [math.nan, "east"]}, "latitude"),
        ({"without": ["heading_deg"]}, "--heading-deg"),
        ({"t_ns": 10**18}, "s behind this machine's clock"),
        ({"t_ns": 2**63 - 1}, "s ahead of this machine's clock"),
    ],
)
def test_a_bearing_that_would_mislead_is_held_back_with_its_cause(change, cause):
    news = news_of(result(30, **change))
    read = aggregated(kraken.doa_xml(news))
    assert lines(news) == [] and read["bearing"] is None
    assert read["LATITUDE"] == HERE[0] or math.isnan(read["LATITUDE"])
    assert [cause in text for text in news.map_causes().values()] == [True]


def test_before_any_result_the_document_is_whole_and_names_the_node():
    news = news_of()
    assert "nothing comes from tcp://127.0.0.1:5556" in news.causes()["input"]
    assert "locator's --output" in news.causes()["input"]
    news.add("status", {"settings": {"name": "van"}, "causes": {"input": "no frames come"}})
    read = aggregated(kraken.doa_xml(news))
    assert (read["STATION_ID"], read["TIME"], read["bearing"]) == ("van", 0, None)
    assert math.isnan(read["LATITUDE"]) and math.isnan(read["LONGITUDE"])
    assert news.causes() == {"results": "the node has no results; no frames come"}


def test_a_burst_keeps_its_own_place_and_time_until_it_is_stale(monkeypatch):
    news = news_of(burst := result(30))
    news.add("doa", result(location=[50.0, 8.0], heading_deg=0.0))
    fresh = aggregated(kraken.doa_xml(news))
    assert (fresh["bearing"], fresh["LATITUDE"]) == (70, HERE[0])
    later = time.monotonic() + 6
    monkeypatch.setattr(time, "monotonic", lambda: later)
    stale = aggregated(kraken.doa_xml(news))
    assert (stale["bearing"], stale["TIME"]) == (None, burst["t_ns"] // 10**6)
    assert stale["LATITUDE"] == HERE[0] and lines(news) == []


def test_channels_rise_in_frequency_and_can_be_chosen():
    both = result(30, frequency=2e8), result(60, frequency=1e8)
    assert [line[4] for line in lines(news_of(*both))] == ["100000000", "200000000"]
    assert aggregated(kraken.doa_xml(news_of(*both)))["DOA"] == 60
    assert aggregated(kraken.doa_xml(news_of(*both, only_hz=(1.5e8, 3e8))))["DOA"] == 30
    assert "the stream 'array'" in news_of(*both, only_stream="aray").causes()["choice"]


def test_a_scanning_receiver_does_not_grow_memory():
    news = news_of()
    for step in range(300):
        news.add("doa", result(30, frequency=1e8 + step))
    assert sorted(each.number for each in news.channels.values()) == list(range(MOST_CHANNELS))
    assert lines(news)[-1][4] == "100000299"
