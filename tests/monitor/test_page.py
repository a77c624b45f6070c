import csv
import http.client
import json
from contextlib import closing
from types import SimpleNamespace

import pytest
from rich.console import Console

from streamdoa.cli.display import source_table
from streamdoa.monitor.board import Board
from streamdoa.monitor.history import MAX_CELLS, ROWS, History
from streamdoa.monitor.server import PageServer
from tests.services import wait_until
from tools.browser import find_chromium, open_page

MARKUP = '=<img src=x onerror="window.injected=1">'


@pytest.mark.skipif(
    not find_chromium(), reason="Chromium is not installed, so the page is not tested"
)
def test_the_page_in_a_browser(lab):
    from playwright.sync_api import expect

    source = lab.free_endpoint()
    node = lab.node("--sensors", 40, "--stale-after", 1, source=source)
    monitor = lab.start("monitor", "--input", node.output, "--port", 0)
    url, port = monitor.expect(r"(http://\S+:(\d+)/)").groups()
    generator = lab.start(
        "generate", "--output", source, "--topic", MARKUP, "--snr", 30, "--seconds", 120
    )
    expect.set_options(timeout=20_000)
    with open_page(390, 800) as page:
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        state = page.locator("#state")
        expect(state).to_contain_text("Live")
        expect(page.locator("#sources li:not(.silent)")).to_have_count(3)
        texts = page.locator("#sources li:not(.silent) .bearing").all_inner_texts()
        bearings = [float(text[:-1].replace("−", "-")) for text in texts]
        assert sorted(bearings) == pytest.approx([-7.3, 6.9, 24.6], abs=0.3)
        expect(page.locator("#stream option")).to_have_text([MARKUP])
        assert page.evaluate("[window.injected, document.images.length]") == [None, 0]
        assert page.evaluate("document.documentElement.scrollWidth") <= 390

        page.select_option("#span", "60")
        wait_until(lambda: page.evaluate("0") or any("span=60" in request for request in requests))
        page.click("#pause")
        expect(state).to_contain_text("Paused")
        frozen = page.inner_text("#sources")
        with page.expect_download() as download:
            page.click("#export")
        rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
        assert {row["stream"] for row in rows} == {"'" + MARKUP} and "24.5" in {
            row["doa_deg"] for row in rows
        }
        page.wait_for_timeout(500)
        assert page.inner_text("#sources") == frozen
        page.click("#pause")

        generator.stop()
        expect(state).to_contain_text(
            f"Stale: the node runs, but gets no good frames from {source}"
        )
        node.stop()
        expect(state).to_contain_text("Node down")
        assert monitor.stop() == 0
        expect(state).to_contain_text("unreachable")
        lab.start("monitor", "--input", node.output, "--port", port)
        expect(state).to_contain_text("Waiting")
        assert not errors and all(request.startswith((url, "blob:")) for request in requests)


@pytest.mark.parametrize(
    ("path", "headers", "code"),
    [
        ("/api/view", {}, 200),
        ("/api/view", {"Host": "doa.example:80"}, 200),
        ("/api/view", {"Host": "rebound.example"}, 403),
        ("/api/view", {"Origin": "http://other.example"}, 403),
        ("/api/view", {"Sec-Fetch-Site": "cross-site"}, 403),
        ("/api/view?span=7", {}, 400),
        ("/..%2Fserver.py", {}, 404),
    ],
)
def test_who_may_read_it(path, headers, code):
    with (
        closing(PageServer(Board(), "127.0.0.1", 0, ["doa.example"])) as server,
        closing(http.client.HTTPConnection(server.url[7:-1], timeout=10)) as client,
    ):
        client.request("GET", path, headers=headers)
        reply = client.getresponse()
        assert reply.status == code and reply.getheader("Access-Control-Allow-Origin") is None
        assert code != 200 or json.load(reply)["state"] == "waiting"


@pytest.mark.slow
def test_a_view_does_not_grow_with_the_rate():
    history = History()
    for number in range(40_000):
        result = {
            "count": 2,
            "doa_deg": [10, number * 0.7 % 180 - 90],
            "power": [100, 1],
            "noise_power": 1,
        }
        history.add(result | {"t_ns": number}, 100 + number / 2000)
    rows = history.rows(15, 120.05)
    assert len(rows) <= ROWS + 1 and all(len(row["cells"]) <= MAX_CELLS for row in rows)
    assert rows[5]["cells"][0] == pytest.approx([10, 20, 1], abs=0.1) and rows[5]["count"] == 2


def test_the_page_opens_on_a_live_stream(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(
        "streamdoa.monitor.board.time", SimpleNamespace(monotonic=lambda: clock[0], time=lambda: 0)
    )
    board = Board()
    for clock[0], stream in ((0, "silent"), (40, "first"), (41, "second")):
        board.add(
            "doa",
            {"stream": stream, "t_ns": 0, "count": 0, "doa_deg": [], "power": [], "noise_power": 1},
        )
    assert [board.view(asked, 15)["stream"] for asked in (None, "silent")] == ["first", "silent"]


def test_doubtful_bearings_are_marked_on_the_page_and_in_the_terminal():
    board, screen = Board(), Console(width=80, record=True)
    result = {"stream": "a", "seq": 0, "t_ns": 0, "count": 2, "doa_deg": [5, 40], "power": [1, 1]}
    result |= {"noise_power": 1, "fit": [0.6, 0.99]}
    board.add("doa", result)
    assert board.view(None, 15)["doubtful"] == [True, False]
    screen.print(source_table(result))
    assert screen.export_text().count("doubtful") == 1
