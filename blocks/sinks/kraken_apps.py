"""Sinks that give bearings to KrakenSDR's mapping apps."""

import contextlib
import http.client
import ipaddress
import json
import socket
import socketserver
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import urlsplit

from rtfield._io.address import host_and_port
from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Block, Sources, setting

from ._kraken_formats import Bearing, arrangement_of

_PATIENCE_S = 2.0  # for the other end of a request
_POST_EVERY_S = 0.4  # Kraken's own pace. Its middleware passes on one post a second.


class _KrakenSink(Block):
    station: str = setting("rtfield", "the station's name in the app")

    def prepare(self, sources: Sources) -> None:
        """Check the station's name and place."""
        if "," in self.station or not self.station.isprintable():
            raise InputError(f"the station's name {self.station!r} must be one line, with no comma")
        if sources.site is None:
            self.warn("with no --site, an app that has no GPS of its own puts the station at 0, 0")
        self._arrangement = arrangement_of(sources.positions)

    def _bearings(self, frame: Sources) -> list[Bearing]:
        heard = (source for source in frame.sources if source.active)
        return [Bearing.of(source, frame, self.station, self._arrangement) for source in heard]


class KrakenServer(_KrakenSink):
    """Serve the latest bearings as DOA_value.html and doa.xml, as Kraken's own software does."""

    address: str = setting(
        "8081", "[HOST:]PORT to listen on; loopback, unless a HOST or * is given"
    )

    fixed_settings = ("address",)
    _server = None

    def start(self) -> None:
        """Listen."""
        host, port = host_and_port(self.address, 8081)
        try:
            self._server = _Server("0.0.0.0" if host == "*" else host, port)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot serve Kraken's apps at {host}:{port}: {cause}") from None
        threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()

    def process(self, sources: Sources) -> None:
        """In a silence the last bearings stay, and an app knows them by their time."""
        assert self._server is not None
        self._server.bearings = self._bearings(sources) or self._server.bearings

    def close(self) -> None:
        """Stop listening."""
        if self._server is not None:
            self._server.shutdown()
            self._server.server_close()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, host: str, port: int) -> None:
        self.address_family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[
            0
        ]
        super().__init__(address, _Request)  # type: ignore[arg-type]
        self.bearings: list[Bearing] = []

    def admits(self, host: str) -> bool:
        """On loopback, only by a loopback name: another is a web page's, by DNS rebinding."""
        with contextlib.suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or "localhost"
            public = not ipaddress.ip_address(self.socket.getsockname()[0]).is_loopback
            return public or name == "localhost" or ipaddress.ip_address(name).is_loopback
        return False

    def handle_error(self, *_: Any) -> None:
        """A client that hangs up is no fault of the run."""


class _Request(BaseHTTPRequestHandler):
    server: _Server
    timeout = _PATIENCE_S

    def do_GET(self) -> None:
        path, bearings = self.path.partition("?")[0], self.server.bearings
        if not self.server.admits(self.headers.get("Host", "")):
            self.send_error(403, "Use this server's own address")
        elif path == "/DOA_value.html":
            self._send("".join(each.csv_line() for each in bearings), "text/plain")
        elif path == "/doa.xml":
            self._send("".join(each.xml() for each in bearings[:1]), "application/xml")
        else:
            self.send_error(404, "Ask for /DOA_value.html or /doa.xml")

    def _send(self, text: str, kind: str) -> None:
        self.send_response(200)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body := text.encode())))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        """Apps ask several times a second."""


class KrakenPost(_KrakenSink):
    """Post the strongest source's bearing to Kraken's middleware, which feeds its Pro apps."""

    to: str = setting(REQUIRED, "such as http://127.0.0.1:8042/doapost")

    fixed_settings = ("to",)
    _sender = None

    def start(self) -> None:
        """Check the address."""
        if not (self.to.startswith("http://") and self.to.endswith("/doapost")):
            raise InputError(f"cannot post to {self.to!r}; write http://HOST:PORT/doapost")
        self._target = host_and_port(self.to.removesuffix("/doapost"), 80)
        self._sender, self._due = ThreadPoolExecutor(1), 0.0
        self._sent: Future[str] | None = None

    def process(self, sources: Sources) -> None:
        """Post from another thread, so that a slow listener holds nothing up."""
        assert self._sender is not None
        idle = self._sent is None or self._sent.done()
        if idle and time.monotonic() >= self._due and (bearings := self._bearings(sources)):
            self.finish()
            self._due = time.monotonic() + _POST_EVERY_S
            self._sent = self._sender.submit(self._post, bearings[0])

    def _post(self, bearing: Bearing) -> str:
        """Why it failed; else empty."""
        line = http.client.HTTPConnection(*self._target, timeout=_PATIENCE_S)
        try:
            with contextlib.closing(line):
                body, kind = json.dumps(bearing.post()), {"Content-Type": "application/json"}
                line.request("POST", "/doapost", body, kind)
                status = line.getresponse().status
        except (OSError, UnicodeError, http.client.HTTPException) as error:
            return str(getattr(error, "strerror", None) or error)
        return "" if status < 300 else f"it answers with status {status}"

    def finish(self) -> None:
        """Warn if the last post failed."""
        if self._sent and (failure := self._sent.result()):
            self.warn_of_loss(f"a bearing did not reach {self.to}: {failure}")

    def close(self) -> None:
        """End the thread."""
        if self._sender is not None:
            self._sender.shutdown(wait=False)
