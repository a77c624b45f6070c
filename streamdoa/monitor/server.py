"""The page and its data over HTTP."""

from collections.abc import Sequence
from importlib import resources

from aiohttp import web

from streamdoa.monitor.board import Board
from streamdoa.monitor.history import SPANS_S
from streamdoa.transport.http import HttpServer

_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


class PageServer(HttpServer):
    def __init__(
        self, board: Board, host: str, port: int, allowed_hosts: Sequence[str] = ()
    ) -> None:
        self._board = board
        folder = resources.files("streamdoa.monitor") / "page"
        self._files = {file.name: file.read_bytes() for file in folder.iterdir()}
        routes = {"/api/view": self._view, "/{name:[^/]*}": self._file}
        super().__init__("the page", routes, host, port, allowed_hosts)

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
        return web.json_response(self._board.view(request.query.get("stream"), int(span)))
