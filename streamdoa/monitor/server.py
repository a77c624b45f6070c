"""The page and its data over HTTP."""

import asyncio
import sqlite3
from collections.abc import Sequence
from importlib import resources

from aiohttp import web

from streamdoa.logs import LimitedLog
from streamdoa.monitor.board import Board
from streamdoa.monitor.history import SPANS_S
from streamdoa.monitor.tiles import Tiles
from streamdoa.transport.http import POLICY, HttpServer

_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


class PageServer(HttpServer):
    def __init__(
        self,
        board: Board,
        host: str,
        port: int,
        allowed_hosts: Sequence[str] = (),
        tiles: Tiles | None = None,
    ) -> None:
        """`tiles` is what `open_tiles` gave."""
        self._board, self._tiles, self._log = board, tiles, LimitedLog()
        page = resources.files("streamdoa.monitor") / "page"
        self._files = {
            prefix + file.name: file.read_bytes()
            for prefix, folder in (("", page), ("leaflet/", page / "leaflet"))
            for file in folder.iterdir()
            if file.name.endswith(tuple(_TYPES))
        }
        routes = {
            "/api/view": self._view,
            "/tiles/{z:[0-9]{1,2}}/{x:[0-9]{1,10}}/{y:[0-9]{1,10}}": self._tile,
            "/{name:.*}": self._file,
        }
        # Leaflet cancels a tile by giving it an empty image of `data:`.
        images = f"; img-src 'self' data: {tiles.origin or ''}" if tiles else ""
        headers = {"Content-Security-Policy": POLICY + images}
        super().__init__("the page", routes, host, port, allowed_hosts, headers)

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES["." + name.rpartition(".")[2]]
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def _view(self, request: web.Request) -> web.Response:
        span = request.query.get("span", str(SPANS_S[0]))
        if span not in map(str, SPANS_S):
            raise web.HTTPBadRequest(text=f"span must be one of {SPANS_S}.\n")
        view = self._board.view(request.query.get("stream"), int(span))
        return web.json_response(view | {"tiles": self._tiles and self._tiles.as_map()})

    async def _tile(self, request: web.Request) -> web.Response:
        place = (int(request.match_info[name]) for name in "zxy")
        try:
            if self._tiles and (tile := await asyncio.to_thread(self._tiles.read, *place)):
                return web.Response(body=tile[0], content_type=tile[1])
        except sqlite3.Error as error:
            self._log.warning("tiles", f"cannot read the file of --tiles: {error}")
        raise web.HTTPNotFound
