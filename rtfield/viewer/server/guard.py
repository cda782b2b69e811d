"""Access control for the live page."""

import contextlib
import ipaddress
import secrets
import socket
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from aiohttp import web

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Guard:
    """Checks each request's Host, Origin and token, against other sites and DNS rebinding."""

    def __init__(self, name: str, port: int, loopback: bool, token: str | None) -> None:
        self._loopback, self._token, self._cookie = loopback, token, f"rtfield-{port}"
        own = socket.gethostname().lower()
        self._names = {"localhost", name.lower(), *(() if loopback else (own, f"{own}.local"))}

    async def admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Pass a request to `handler`, or raise HTTP 401 or 403 if it fails a check."""
        host = request.headers.get("Host", "")
        if not self._is_ours(host):
            raise web.HTTPForbidden(text="this host name is not the page's; use its address")
        if request.headers.get("Origin") not in (None, f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="the page takes no requests from other sites")
        offers = (
            request.query.get("token", ""),
            request.headers.get("Authorization", "").removeprefix("Bearer "),
            request.cookies.get(self._cookie, ""),
        )
        if self._token and not any(_same(offer, self._token) for offer in offers):
            raise web.HTTPUnauthorized(
                text="open the address with its token", headers={"WWW-Authenticate": "Bearer"}
            )
        response = await handler(request)
        response.headers.update(_HEADERS)
        if self._token and "token" in request.query:
            response.set_cookie(self._cookie, self._token, httponly=True, samesite="Strict")
        return response

    def _is_ours(self, host: str) -> bool:
        """Whether a Host header names this server. The port is ignored: a tunnel may change it."""
        with contextlib.suppress(ValueError):
            name = "" if "@" in host else urlsplit(f"//{host}").hostname or ""
            if name in self._names:
                return True
            return ipaddress.ip_address(name).is_loopback or not self._loopback
        return False


def _same(offer: str, token: str) -> bool:
    return secrets.compare_digest(*(text.encode(errors="replace") for text in (offer, token)))
