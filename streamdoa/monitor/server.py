"""The page and its data over HTTP. Browsers poll, so a slow one holds nobody up."""

import asyncio
import ipaddress
import os
import socket
import threading
from collections.abc import Awaitable, Callable, Sequence
from importlib import resources

from aiohttp import web

from streamdoa.errors import ServiceError
from streamdoa.logs import log
from streamdoa.monitor.board import Board
from streamdoa.monitor.history import SPANS_S
from streamdoa.transport.link import is_loopback

_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class PageServer:
    """Binds when made, and serves from a thread of its own until closed."""

    def __init__(
        self, board: Board, host: str, port: int, allowed_hosts: Sequence[str] = ()
    ) -> None:
        self._board = board
        self._names = {name.lower() for name in ("localhost", host, *allowed_hosts)}
        folder = resources.files("streamdoa.monitor") / "page"
        self._files = {file.name: file.read_bytes() for file in folder.iterdir()}
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            listener = socket.create_server((host, port), family=family)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise ServiceError(f"cannot serve the page on {host}:{port}: {reason}") from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
        if not is_loopback(host):
            log.warning("%s is open to the network, without encryption or a password", self.url)
        self._closing = threading.Event()
        self._thread = threading.Thread(
            target=asyncio.run, args=[self._serve(listener)], daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    async def _serve(self, listener: socket.socket) -> None:
        @web.middleware
        async def guard(
            request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
        ) -> web.StreamResponse:
            self._refuse_other_sites(request)
            response = await handler(request)
            response.headers.update(_HEADERS)
            return response

        app = web.Application(middlewares=[guard])
        app.router.add_get("/api/view", self._view)
        app.router.add_get("/{name:[^/]*}", self._file)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        await asyncio.to_thread(self._closing.wait)
        await runner.cleanup()

    def _refuse_other_sites(self, request: web.Request) -> None:
        # Another site can point a name of its own at this address, but it cannot claim ours.
        authority = request.headers.get("Host", "").lower()
        name = authority if authority.endswith("]") else authority.rsplit(":", 1)[0]
        if name not in self._names and not _is_address(name):
            raise web.HTTPForbidden(text="This host name is not allowed: see --allow-host.\n")
        origin = request.headers.get("Origin")
        foreign = origin is not None and origin.lower().partition("://")[2] != authority
        by_another_page = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if foreign or (by_another_page and request.path != "/"):
            raise web.HTTPForbidden(text="Other sites cannot read this monitor.\n")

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


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name.strip("[]"))
    except ValueError:
        return False
    return True
