import gzip
import http.client
from contextlib import closing

import pytest

from streamdoa.errors import InputError
from streamdoa.monitor.board import Board
from streamdoa.monitor.server import PageServer
from streamdoa.monitor.tiles import open_tiles
from streamdoa.settings.tiles import tile_source
from tests.monitor.mbtiles import image, write_mbtiles
from tests.services import run


def get(server, path):
    with closing(http.client.HTTPConnection(server.url[7:-1], timeout=10)) as client:
        client.request("GET", path)
        reply = client.getresponse()
        return reply.status, reply.getheader("Content-Type"), reply.read()


@pytest.mark.parametrize("kind", ["png", "jpeg", "webp"])
def test_a_file_is_served_with_rows_from_the_north_until_it_vanishes(tmp_path, kind):
    path = write_mbtiles(tmp_path / "my map? #1.mbtiles", {(2, 1, 0): image("red", kind)})
    with closing(PageServer(Board(), "127.0.0.1", 0, tiles=open_tiles(path))) as server:
        assert get(server, "/tiles/2/1/3") == (200, f"image/{kind}", image("red", kind))
        for missing in ("2/1/0", "2/1/4", "99/0/0", "2/-1/3"):
            assert get(server, f"/tiles/{missing}")[0] == 404
        assert list(tmp_path.iterdir()) == [path]
        path.unlink()
        assert [get(server, each)[0] for each in ("/tiles/2/1/3", "/api/view")] == [404, 200]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.mkdir(), "directory"),
        (lambda path: path.touch(), "not an MBTiles file"),
        (lambda path: path.write_text("<html>Not found</html>" * 9), "not an MBTiles file"),
        (lambda path: path.write_bytes(b"PMTiles\x03"), "PMTiles"),
        (lambda path: write_mbtiles(path, {}), "no tiles"),
        (lambda path: write_mbtiles(path, {(0, 0, 0): gzip.compress(b"x")}), "vector tiles"),
        (lambda path: write_mbtiles(path, {("a", 0, 0): image("red")}), "zoom levels"),
        (
            lambda path: path.write_bytes(
                write_mbtiles(path, {(9, x, 0): image("red") for x in range(99)}).read_bytes()[
                    :9000
                ]
            ),
            "damaged",
        ),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, make, message):
    make(path := tmp_path / "town.mbtiles")
    with pytest.raises(InputError, match=message) as error:
        open_tiles(path)
    assert "town.mbtiles" in str(error.value)


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("https://tiles.example/map", "needs {z}"),
        ("https://tiles.example/{z}/{x}/{y}?key={key}", "no other field"),
        ("https://{s}.tiles.example/{z}/{x}/{y}.png", "in place of {s}"),
        ("tiles.example/{z}/{x}/{y}.png", "must start with http"),
        ("https://me:word@tiles.example/{z}/{x}/{y}.png", "password"),
        ("https://tiles.example/{z}/{x}/{y}.pbf", "vector"),
    ],
)
def test_a_bad_address_is_refused(address, message):
    with pytest.raises(InputError, match=message):
        tile_source(address)


@pytest.mark.slow
def test_the_command_says_what_is_wrong(tmp_path):
    monitor = ("monitor", "--input", f"ipc://{tmp_path}/results", "--port", 0)
    assert "no.mbtiles" in run(*monitor, "--tiles", tmp_path / "no.mbtiles", code=2).stderr
    assert "needs --tiles" in run(*monitor, "--tiles-credit", "Us", code=2).stderr
