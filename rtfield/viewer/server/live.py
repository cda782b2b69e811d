"""Serving a run's live page."""

import asyncio
import contextlib
import ipaddress
import secrets
import socket
import threading
import time
from collections.abc import Iterable
from typing import Self
from urllib.parse import quote

from aiohttp import web

from rtfield._io.address import host_and_port
from rtfield.errors import InputError
from rtfield.flow import Frame, Run
from rtfield.flow.blueprint import Blueprint

from ..pictures.camera import Camera
from .guard import Guard
from .page_state import PageState
from .routes import application

USUAL_PORT = 8750

_LINGER_S = 0.5  # How long the server outlives the run, so that an open page sees the end.


class Viewer:
    """Serves a run's live page and its Prometheus metrics.

    Enter it as a context manager, and pass it to `Graph.start` as the observer. `url` is the page's
    address.

    Args:
        address: `[HOST:]PORT` to listen on; the host `*` means every interface. The default is
            loopback, at port 8750 or, if that is taken, any free one.
        token: A secret that every request must carry. Off loopback, a random one is made if none is
            given.
        camera: A photograph to draw the image over, and how the two line up at first.
    """

    def __init__(
        self, address: str = "", token: str | None = None, camera: Camera | None = None
    ) -> None:
        self._state = PageState(camera)
        host, port = host_and_port(address, USUAL_PORT)
        host = "0.0.0.0" if host == "*" else host
        self._socket = _listen(host, port, or_any=not address)
        bound, port = self._socket.getsockname()[:2]
        where = ipaddress.ip_address(bound)
        token = token or (None if where.is_loopback else secrets.token_urlsafe(24))
        name = socket.gethostname() if where.is_unspecified else host
        self.url = f"http://{f'[{name}]' if ':' in name else name}:{port}/"
        """Where the page is, with the token if there is one."""
        self.url += f"?token={quote(token, safe='')}" if token else ""
        self._guard = Guard(name, port, where.is_loopback, token)

    def wants(self, graph: Blueprint) -> Iterable[str]:
        """The names of the blocks of `graph` whose frames should be passed to `see`.

        They are the first block that gives images, the first that gives maps or decompositions, and
        the first that gives fixes or else sources.
        """
        return self._state.wants(graph)

    def follow(self, run: Run) -> None:
        """Show the status and metrics of `run`, and send the page's changes of settings to it."""
        self._state.run = run

    def see(self, block: str, frame: Frame) -> None:
        """Store a `frame` from the block named `block`. It never waits: browsers poll for it."""
        self._state.see(frame)

    @property
    def _shows_failure(self) -> bool:
        return self._state.run is not None and self._state.run.state == "failed"

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._runner = web.AppRunner(
            application(self._state, self._guard), access_log=None, shutdown_timeout=0.2
        )
        self._thread = threading.Thread(target=self._loop.run_forever, name="page", daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._open(), self._loop).result()
        return self

    async def _open(self) -> None:
        await self._runner.setup()
        await web.SockSite(self._runner, self._socket).start()

    def __exit__(self, *_: object) -> None:
        ended = time.monotonic()
        while 0 < ended - self._state.last_polled < 1 and time.monotonic() - ended < _LINGER_S:
            time.sleep(0.02)  # a browser is watching; let it see the end
        with contextlib.suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result(2)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


def _listen(host: str, port: int, or_any: bool) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        if or_any:
            return _listen(host, 0, or_any=False)
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(f"cannot serve the page at {host}:{port}: {cause}") from None
