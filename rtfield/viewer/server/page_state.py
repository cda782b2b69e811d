"""What the live page shows: the latest of everything, kept until a browser asks."""

import os
import time
import zlib
from typing import Any

import msgspec

from rtfield.flow import Frame, Run
from rtfield.flow.blueprint import Blueprint, giving

from ..pictures.camera import USUAL_FOV_DEG, Camera
from ..pictures.photo import as_jpeg, read_photo
from . import controls, status
from .feeds.feed import Feed, Query
from .feeds.fixes import FixFeed
from .feeds.image import ImageFeed
from .feeds.maps import MapFeed
from .feeds.sources import ResultFeed, TableFeed
from .feeds.waterfall import WaterfallFeed

_STATUS_CACHE_S = 0.2  # How long the encoded status is reused.


class PageState:
    """A run's status, and a feed for each panel that shows frames."""

    def __init__(self, camera: Camera | None = None) -> None:
        camera = camera or Camera()
        self.photo = None if camera.photo is None else as_jpeg(read_photo(camera.photo))
        """The photograph, as a JPEG file's bytes."""
        self._camera = vars(camera) | {
            "photo": self.photo and f"{zlib.crc32(self.photo):08x}",  # names its line-up
            "fov_deg": camera.fov_deg or USUAL_FOV_DEG,
        }
        self.run: Run | None = None
        self.last_polled = 0.0
        """When a browser last asked for the state, by `time.monotonic`."""
        self.image, self.table, self.fixes = ImageFeed(), TableFeed(), FixFeed()
        self._feeds: dict[str, Feed[Any]] = {
            "image": self.image,
            "sources": self.table,
            "results": ResultFeed(),
            "maps": MapFeed(),
            "waterfall": WaterfallFeed(),
            "fixes": self.fixes,
        }
        self._blocks: dict[str, str] = {}
        self._name = os.urandom(4).hex()
        self._status: tuple[float, str, msgspec.Raw] = (0.0, "", msgspec.Raw(b"null"))

    def wants(self, graph: Blueprint) -> list[str]:
        """The blocks that the feeds want; or else a recording, whose frames may be of any type.

        Where arrays are fused, no one of them is shown.
        """
        able = {name: feed.able(graph) for name, feed in self._feeds.items()}
        if able["fixes"]:
            able = {name: able[name] for name in ("fixes", "maps")}
        self._blocks = {name: blocks[0] for name, blocks in able.items() if len(blocks) > 1}
        wanted = (blocks[0] for blocks in able.values() if blocks)
        return list(dict.fromkeys(wanted)) or giving(graph, Frame)[:1]

    def see(self, frame: Frame) -> None:
        """Give a frame to the feeds that take its type."""
        for feed in self._feeds.values():
            if isinstance(frame, feed.kinds):
                feed.see(frame)

    def to_json(self, query: dict[str, int]) -> bytes:
        """JSON of the status, and of each feed that has news.

        Under a feed's name, `query` has the version that the browser already holds.
        """
        self.last_polled = now = time.monotonic()
        run = self.run
        phase = status.phase(run)
        if run and (now - self._status[0] > _STATUS_CACHE_S or phase != self._status[1]):
            described = status.describe(run) | controls.describe(run, self.image)
            self._status = now, phase, msgspec.Raw(msgspec.json.encode(described))
        versions = {name: feed.version for name, feed in self._feeds.items()}
        news = {
            name: feed.encode(Query(query.get(name, 0), versions[name], query, run))
            for name, feed in self._feeds.items()
            if versions[name] not in (0, query.get(name))
        }
        always: dict[str, Any] = {"run": self._name, "state": phase, "status": self._status[2]}
        always |= {"blocks": self._blocks}
        return msgspec.json.encode(always | {"camera": self._camera, "versions": versions} | news)
