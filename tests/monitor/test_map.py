"""The map, measured in Chromium."""

import io
import math
from contextlib import ExitStack, closing

import msgpack
import numpy as np
import pytest
import zmq
from aiohttp import web
from PIL import Image

from streamdoa.monitor import hunt as hunt_module
from streamdoa.monitor.board import Board
from streamdoa.monitor.server import PageServer
from streamdoa.monitor.tiles import open_tiles
from streamdoa.transport.http import HttpServer
from tests.hunts_by_hand import Hunt, pacific, room
from tests.monitor.mbtiles import image, write_mbtiles
from tests.services import ANY_PORT, wait_until
from tools.browser import find_chromium

pytestmark = pytest.mark.skipif(not find_chromium(), reason="Chromium is not installed")
expect = pytest.importorskip("playwright.sync_api").expect

MARKUP = '<img src=x onerror="window.injected=1">'


@pytest.fixture
def show(page, monkeypatch):
    """Opens the page of a board that has had one report, and returns the board."""
    monkeypatch.setattr(hunt_module, "LOCATOR_SILENCE_S", math.inf)
    with ExitStack() as servers:

        def show(hunt, tiles=None):
            (board := Board()).add("fixes", hunt.report)
            server = PageServer(board, "127.0.0.1", 0, tiles=tiles)
            page.goto(servers.enter_context(closing(server)).url)
            expect(page.locator("#state")).to_contain_text("Live")
            return board

        yield show


def centre(page, selector):
    """In pixels to the right and up."""
    return np.array(
        page.evaluate(
            """(selector) => {
                const box = document.querySelector(selector).getBoundingClientRect();
                return [box.x + box.width / 2, -box.y - box.height / 2];
            }""",
            selector,
        )
    )


def metres_a_pixel(page):
    number, unit = page.inner_text("#scale").split()
    return (
        float(number) * {"m": 1, "km": 1000}[unit] / page.locator("#scale").bounding_box()["width"]
    )


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize(
    ("origin", "size"), [(None, 0.4), (None, 4000), ((65, 20), 4000), ((-17, 179.99), 4000)]
)
def test_places_and_ellipses_agree_with_the_scale(page, show, origin, size):
    show(Hunt(origin).node("a", (0, 0)).fix(1, (size, size / 2), size / 4, size / 10, 90))
    scale = metres_a_pixel(page)
    offset = centre(page, "#map .fix") - centre(page, "#map .node")
    assert offset * scale == pytest.approx([size, size / 2], rel=0.03)
    box = page.evaluate(
        "(({width, height}) => [width, height])(map.querySelector('.ellipse').getBBox())"
    )
    assert np.multiply(box, scale) == pytest.approx([size / 2, size / 5], rel=0.06)
    expect(page.locator("#map .fix")).to_be_in_viewport()


def test_ambiguous_fixes_are_explained_and_names_stay_text_on_a_phone(page, show):
    page.set_viewport_size({"width": 390, "height": 800})
    hunt = pacific().node(MARKUP * 4, (0, 0))
    for number, reason in enumerate(["ghost", "mirror", "unbounded", MARKUP], 2):
        hunt.fix(number, (number * 3e4, 1e5), 9e3, 4e3, reason=reason, frequency=433.92e6)
    hunt.report["causes"] = {"clock": MARKUP}
    show(hunt)
    expect(page.locator("#fixes .id")).to_have_text(["1", "2?", "3?", "4?", "5?"])
    sure, *doubts = page.locator("#fixes .reason").all_text_contents()
    words = ["ghost", "mirror image", "distance is unknown", MARKUP]
    assert not sure and all(word in text for word, text in zip(words, doubts, strict=True))
    assert page.locator("#fixes td.place").first.inner_text() == "-15.19264, -179.90695"
    expect(page.locator("#fixes .heard").last).to_contain_text("on 433.92 MHz by east, ship, <img")
    counts = {".ambiguous": 4, ".ellipse": 4, ".ellipse[stroke-dasharray]": 3, ".trail": 1}
    assert {name: page.locator(f"#map {name}").count() for name in counts} == counts
    expect(page.locator("#map .node")).to_have_text(["east", "ship", MARKUP * 4])
    expect(page.locator("#causes")).to_have_text(MARKUP)
    assert page.evaluate("[window.injected, document.images.length]") == [None, 0]
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    expect(page.locator("#dial")).to_be_hidden()


def test_the_view_follows_until_the_user_moves_it(page, show):
    board, fixes = show(room()), page.locator("#map .fix")
    board.add("fixes", room().fix(2, (40, 30), 2, 1).report)
    expect(fixes.nth(1)).to_be_in_viewport()
    followed = metres_a_pixel(page)
    page.click(".leaflet-control-zoom-in")
    assert metres_a_pixel(page) == pytest.approx(followed / 2, rel=0.02)
    before = centre(page, "#map .node")
    page.mouse.move(300, 300)
    page.mouse.down()
    page.mouse.move(420, 250, steps=3)
    wait_until(lambda: np.any(centre(page, "#map .node") != before))
    page.wait_for_timeout(100)  # A map that is let go at speed glides on.
    page.mouse.up()
    chosen = centre(page, "#map .node")
    for hunt in (Hunt(), room().fix(2, (-400, 30), 2, 1).fix(3, (9, 9), 2, 1)):
        board.add("fixes", hunt.report)
        expect(fixes).to_have_count(len(hunt.report["fixes"]))
    assert centre(page, "#map .node") == pytest.approx(chosen, abs=1)
    expect(fixes.nth(1)).not_to_be_in_viewport()
    page.click("#follow")
    expect(fixes.nth(1)).to_be_in_viewport()
    page.click("#fixes .id")
    assert centre(page, "#map .fix") == pytest.approx(centre(page, "#map"), abs=3)


def test_from_nothing_to_metres_to_degrees_beside_a_node(page, show, monkeypatch):
    board = show(Hunt())
    expect(page.locator("#map-note")).to_contain_text("first bearing")
    board.add("fixes", room().report)
    expect(page.locator("#fixes td.place")).to_have_text("3.00, 2.50")
    board.add("fixes", pacific().report)
    expect(page.locator("#scale")).to_contain_text("km")
    result = {"stream": "", "count": 0, "doa_deg": [], "power": [], "noise_power": 1, "t_ns": 1}
    board.add("doa", result | {"location": [52.2, 0.1]})
    expect(page.locator("#array")).to_have_text("at 52.20000, 0.10000")
    expect(page.locator("#dial")).to_be_visible()
    expect(page.locator("#map .fix")).to_be_in_viewport()
    monkeypatch.setattr(hunt_module, "LOCATOR_SILENCE_S", 0)
    expect(page.locator("#causes")).to_contain_text("Locator down")


def colours_near_corners(page):
    """The strongest of red, green and blue, in reading order."""
    shot = Image.open(io.BytesIO(page.locator("#map-frame").screenshot())).convert("RGB")
    shares = [(0.3, 0.1), (0.6, 0.1), (0.4, 0.9), (0.7, 0.9)]
    pixels = [shot.getpixel((int(x * shot.width), int(y * shot.height))) for x, y in shares]
    return "".join("rgb"[np.argmax(pixel)] for pixel in pixels)


@pytest.mark.slow
def test_the_monitor_shows_published_fixes_on_the_tiles_of_a_file(page, lab, tmp_path):
    # Four tiles meet where the equator crosses the date line. Rows count from the south.
    colours = {(1023, 512): "red", (0, 512): "lime", (1023, 511): "blue", (0, 511): "red"}
    tiles = {(10, *place): image(colour) for place, colour in colours.items()}
    path = write_mbtiles(tmp_path / "sea.mbtiles", tiles, attribution="<a href=x>&copy; Us</a>")
    hunt = Hunt((0, 180)).node("a", (-900, -900)).node("b", (900, 900)).fix(1, (0, 0), 90, 40)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    with zmq.Context() as context, context.socket(zmq.XPUB) as locator:
        locator.linger, locator.rcvtimeo = 0, 30_000
        locator.bind(ANY_PORT)
        endpoint = locator.last_endpoint.decode()
        monitor = lab.start("monitor", "--input", endpoint, "--port", 0, "--tiles", path)
        page.goto(url := monitor.expect(r"(http://\S+/)")[1])
        while locator.recv() != b"\x01fixes":
            pass

        def published_and_shown():
            locator.send_multipart([b"fixes", msgpack.packb(hunt.report)])
            return page.locator(".leaflet-tile-loaded").count() == 4

        wait_until(lambda: published_and_shown() and colours_near_corners(page) == "rgbr")
    expect(page.locator("#credit")).to_have_text("© Us")
    expect(page.locator("#state")).to_contain_text("Locator down")
    assert all(request.startswith(url) for request in requests)


def test_tiles_from_an_address_and_why_there_are_none(page, show):
    async def tile(request):
        return web.Response(body=image("red"), content_type="image/png")

    class TileServer(HttpServer):
        def _refuse_other_sites(self, request):
            pass

    routes, shared = {"/{z}/{x}/{y}.png": tile}, {"Cross-Origin-Resource-Policy": "cross-origin"}
    town = Hunt((52, 13)).node("a", (-900, 0)).fix(1, (0, 0), 90, 40)
    with closing(TileServer("tiles", routes, "127.0.0.1", 0, headers=shared)) as server:
        board = show(town, open_tiles(server.url + "{z}/{x}/{y}.png", MARKUP))
        expect(page.locator(".leaflet-tile-loaded").first).to_be_visible()
        expect(page.locator("#credit")).to_have_text(MARKUP)
        board.add("fixes", room().report)
        expect(page.locator("#map-note")).to_contain_text("in metres")
        show(town, open_tiles(server.url + "wrong/{z}/{x}/{y}.png"))
        expect(page.locator("#map-note")).to_contain_text("No tiles could be loaded")
