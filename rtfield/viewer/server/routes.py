"""The HTTP routes of the live page."""

import asyncio
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable

import msgspec
from aiohttp import web

from rtfield.errors import InputError, RunError

from . import metrics
from .controls import Change, apply
from .guard import Guard, Handler
from .page_state import PageState

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def _contents(folder: Traversable, prefix: str = "") -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _contents(entry, f"{prefix}{entry.name}/")
        else:
            yield prefix + entry.name, entry.read_bytes()


def application(state: PageState, guard: Guard) -> web.Application:
    """The page's files, `/state`, `/settings`, `/photo` and `/metrics`."""
    page = dict(_contents(files("rtfield.viewer") / "page"))

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        return await guard.admit(request, handler)

    async def file(request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in page:
            raise web.HTTPNotFound
        kind = _TYPES[name.rpartition(".")[2]]
        return web.Response(body=page[name], content_type=kind, charset="utf-8")

    async def poll(request: web.Request) -> web.Response:
        try:
            query = {key: int(text) for key, text in request.query.items() if key != "token"}
        except ValueError:
            raise web.HTTPBadRequest(text="the query's values must be whole numbers") from None
        return web.Response(body=state.to_json(query), content_type="application/json")

    async def settings(request: web.Request) -> web.Response:
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="send application/json")
        try:
            change = msgspec.json.decode(await request.read(), type=Change)
            await asyncio.to_thread(apply, change, state.run, state.image)
        except (msgspec.DecodeError, InputError, RunError) as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        return web.Response(status=204)

    async def photo(request: web.Request) -> web.Response:
        if state.photo is None:
            raise web.HTTPNotFound
        return web.Response(body=state.photo, content_type="image/jpeg")

    async def scrape(request: web.Request) -> web.Response:
        return web.Response(body=metrics.text(state), headers={"Content-Type": metrics.TYPE})

    app = web.Application(middlewares=[guarded], client_max_size=4096)
    app.add_routes(
        [
            web.get("/state", poll),
            web.post("/settings", settings),
            web.get("/photo", photo),
            web.get("/metrics", scrape),
            web.get("/{name:.*}", file),
        ]
    )
    return app
