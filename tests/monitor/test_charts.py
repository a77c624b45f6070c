"""What the page draws, read back from its labels and its pixels."""

import io
import math
from contextlib import closing

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from playwright.sync_api import expect

from streamdoa.monitor.server import PageServer
from tests.monitor.boards import TimedBoard, result
from tools.browser import find_chromium

pytestmark = pytest.mark.skipif(not find_chromium(), reason="Chromium is not installed")
# Keeps the labels of each canvas's last drawing.
NOTE_LABELS = """
const pens = CanvasRenderingContext2D.prototype, { fillText, scale } = pens;
pens.scale = function (...given) { this.canvas.labels = []; scale.apply(this, given); };
pens.fillText = function (...all) { this.canvas.labels.push(all); fillText.apply(this, all); };
"""


@pytest.fixture
def board(monkeypatch):
    return TimedBoard(monkeypatch)


@pytest.fixture
def show(page, board):
    def open_it(width=1280):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(server.url)
        expect(page.locator("#state")).to_contain_text("Live")
        assert page.evaluate("document.documentElement.scrollWidth") <= width

    page.add_init_script(NOTE_LABELS)
    with closing(PageServer(board, "127.0.0.1", 0)) as server:
        yield open_it


def labels(page, canvas):
    return {
        text: (x, y) for text, x, y in page.evaluate(f"document.querySelector('{canvas}').labels")
    }


def in_colour(page, canvas, card=0):
    """Which pixels have the colour of that card's bearing."""
    css = (
        page.locator("#sources li")
        .nth(card)
        .evaluate("li => li.style.getPropertyValue('--colour')")
    )
    image = imread(io.BytesIO(page.locator(canvas).screenshot()))
    return np.abs(image[..., :3] - to_rgb(css)).max(axis=-1) < 0.05


def clockwise_from_up(centre, x, y):
    return math.degrees(math.atan2(x - centre[0], centre[1] - y)) % 360


@pytest.mark.parametrize(
    ("heading", "doa", "sector", "sky", "width"),
    [
        (0, 40, [-180, 180], {}, 1280),
        (250, 70, [-90, 90], {}, 390),
        (100, -110, [-180, 180], {"elevation_deg": 20, "elevation_std_deg": 1}, 1280),
    ],
)
def test_with_a_heading_the_dial_and_the_axis_are_a_compass(
    page, board, show, heading, doa, sector, sky, width
):
    settings = {"sector_deg": sector, "elevation_deg": [0, 90]}
    board.play(lambda _: result(doa, heading_deg=heading, **sky), 10, 2, settings=settings)
    show(width)
    bearing = (heading - doa) % 360
    expect(page.locator("#sources .bearing")).to_have_text([f"{bearing:.1f}°"])

    dial = labels(page, "#dial")
    centre = dial["0°"][0], dial["90°"][1]
    named = {f"{angle}°": angle for angle in range(0, 360, 30)} | {
        "N": 0,
        "E": 90,
        "S": 180,
        "W": 270,
    }
    assert {text: round(clockwise_from_up(centre, *dial[text])) % 360 for text in named} == named
    rows, columns = np.nonzero(in_colour(page, "#dial"))
    assert clockwise_from_up(centre, columns.mean(), rows.mean()) == pytest.approx(bearing, abs=2)

    axis = labels(page, "#bearings")
    assert not any(text.startswith("−") for text in (*dial, *axis))
    height = np.median(np.nonzero(in_colour(page, "#bearings"))[0])
    drawn = np.interp(height, [axis["360°"][1], axis["0°"][1]], [360, 0])
    assert drawn == pytest.approx(bearing, abs=3)


def test_without_a_heading_angles_run_counter_clockwise(page, board, show):
    board.play(lambda _: result(60), 5, 2)
    show()
    dial = labels(page, "#dial")
    centre = dial["0°"][0], dial["90°"][1]
    assert "N" not in dial and clockwise_from_up(centre, *dial["60°"]) == pytest.approx(300)
    rows, columns = np.nonzero(in_colour(page, "#dial"))
    assert clockwise_from_up(centre, columns.mean(), rows.mean()) == pytest.approx(300, abs=2)


@pytest.mark.parametrize(("rate", "doa"), [(0.25, 40), (2, -100), (2, 180), (50, 0)])
def test_a_steady_source_is_an_unbroken_line_in_every_chart(page, board, show, rate, doa):
    rng = np.random.default_rng(0)
    place = {"elevation_deg": 30, "elevation_std_deg": 1, "range_m": 1.5, "range_std_m": 0.1}
    board.play(lambda _: result((doa + rng.normal(0, 0.4) + 180) % 360 - 180, **place), 32, rate)
    show()
    for chart in ("#bearings", "#elevations", "#distances", "#activity"):
        times, pixels = labels(page, chart), in_colour(page, chart)
        # The line ends in its id, a little before now.
        first, last = round(times["14 s ago"][0]), round(times["now"][0]) - 20
        assert pixels[:, first:last].any(axis=0).all(), chart
        assert np.ptp(np.nonzero(pixels[:, first:last])[0]) < 16, chart


def test_a_card_tells_every_doubt(page, board, show):
    settings = {"sector_deg": [-90, 90], "mirror_line_deg": 90}
    board.play(lambda _: result(20, heading_deg=0, fit=0.6), 5, 2, settings=settings)
    show(390)
    expect(page.locator("#sources .bearing")).to_have_text(["340.0°?"])
    expect(page.locator("#sources .doubt")).to_contain_text(["its fit is only 0.60. Or 200°"])
    assert not in_colour(page, "#bearings")[:, 280:330].any(axis=0).all()  # It is dashed.


def test_the_timeline_shows_the_latest_of_many_sources(page, board, show):
    board.play(lambda t: result((t // 0.8 * 137.5) % 360 - 180), 14, 10)
    show()
    ids = [path["id"] for path in board.view(None, 15)["paths"]]
    assert len(ids) > 12 and str(max(ids)) in labels(page, "#activity")
    expect(page.locator("#unshown")).to_have_text(f"{len(ids) - 12} more are not shown.")


def test_health_is_one_line_until_frames_are_lost(page, board, show):
    counters = {"results_per_s": 2.0, "dropped": 0, "rejected": 0, "missed": 0}
    board.play(lambda _: result(20), 3, 2, **counters)
    show(390)
    assert page.locator("#health").bounding_box()["height"] < 25
    board.play(lambda _: result(20), 1, 2, **counters | {"dropped": 7})
    expect(page.locator("#health summary")).to_contain_text("cannot keep up")
    expect(page.locator("#dropped")).to_be_visible()
    board.play(lambda _: result(20), 9, 2, **counters | {"dropped": 7})
    expect(page.locator("#dropped")).to_be_hidden()
