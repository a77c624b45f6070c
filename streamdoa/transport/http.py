"""An HTTP server that other sites cannot read. Clients poll, so a slow one holds nobody up."""

import asyncio
import ipaddress
import os
import socket
import threading
from collections.abc import Awaitable, Callable, Mapping, Sequence

from aiohttp import web

from streamdoa.errors import ServiceError
from streamdoa.logs import log
from streamdoa.transport.link import is_loopback

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

POLICY = "default-src 'self'; frame-ancestors 'none'; base-uri 'none'"
_HEADERS = {
    "Content-Security-Policy": POLICY,
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class HttpServer:
    """Binds when made, and serves from a thread of its own until closed.

    `routes` maps paths to handlers of GET, and `what` names the content in an error. `headers`
    add to those of every answer, or replace them.
    """

    def __init__(
        self,
        what: str,
        routes: Mapping[str, Handler],
        host: str,
        port: int,
        allowed_hosts: Sequence[str] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        self._routes = routes
        self._names = {name.lower() for name in ("localhost", host, *allowed_hosts)}
        self._headers = {**_HEADERS, **(headers or {})}
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            listener = socket.create_server((host, port), family=family)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise ServiceError(f"cannot serve {what} on {host}:{port}: {reason}") from None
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
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            self._refuse_other_sites(request)
            response = await handler(request)
            response.headers.update(self._headers)
            return response

        app = web.Application(middlewares=[guard])
        for path, handler in self._routes.items():
            app.router.add_get(path, handler)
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
            raise web.HTTPForbidden(text="Other sites cannot read this server.\n")


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name.strip("[]"))
    except ValueError:
        return False
    return True
