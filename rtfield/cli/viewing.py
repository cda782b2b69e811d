"""`--view`: serving the live page for a command."""

import contextlib
import os
import sys
import threading
import time
import webbrowser
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .. import _interrupt
from ..errors import InputError, RunError
from ..flow import Fixes, Graph, Image, Levels, registry
from ..flow.blueprint import giving
from ..viewer.pictures.camera import Camera
from .console import notes, printable

if TYPE_CHECKING:
    from ..viewer import Viewer

_ENERGY_LEVELS = 4


def paces(graph: Graph) -> bool:
    """Whether the page has a recording played at its own pace. A seismic one would take hours."""
    blocks = [placed.block for placed in graph.blocks.values()]
    seismic = any(type(block).__name__ == "Slowness" for block in blocks)
    return not seismic or any(block.settings.get("loop") for block in blocks)


def camera_of(graph: Graph) -> Camera | None:
    """The photograph and line-up of the graph's first picture, if it has one."""
    for placed in graph.blocks.values():
        if type(placed.block).__name__ == "Picture" and "photo" in placed.block.settings:
            settings = placed.block.settings
            return Camera(*(settings[key] for key in ("photo", "fov_deg", "shift", "mirror")))
    return None


@contextlib.contextmanager
def page(graph: Graph, at: str | None, camera: Camera | None = None) -> Iterator["Viewer | None"]:
    """Serve the page. On a terminal it opens by itself, and outlasts the run until Ctrl-C.

    The default `camera` is the graph's.
    """
    if at is None:
        yield None
        return
    from ..viewer import Viewer

    _ensure_image(graph)
    with Viewer(at, os.environ.get("RTFIELD_TOKEN"), camera or camera_of(graph)) as viewer:
        notes.print(f"the live page is at {viewer.url}", soft_wrap=True)
        desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
        if "BROWSER" in os.environ or (desktop and notes.is_terminal):
            threading.Thread(target=webbrowser.open, args=(viewer.url,), daemon=True).start()
        try:
            yield viewer
        except (InputError, RunError) as error:
            if viewer._shows_failure:
                _stay_up(f"the run has failed: {printable(str(error))}", "red")
            raise
        _stay_up("the stream has ended", "dim")


def _stay_up(news: str, style: str) -> None:
    """On a terminal, wait for Ctrl-C."""
    if notes.is_terminal and not _interrupt.came.is_set():
        notes.print(f"{news}; Ctrl-C closes the page", style=style, soft_wrap=True)
        with contextlib.suppress(KeyboardInterrupt):
            while not _interrupt.came.is_set():
                time.sleep(0.1)


def _ensure_image(graph: Graph) -> None:
    """Make the graph give an image for the page to show, split by energy level."""
    intensity = registry.find("intensity")
    writers = registry.find("image_writer"), registry.find("fits_writer")
    if not (giving(graph, Image) or giving(graph, Fixes) or "image" in graph.blocks):
        for feed in giving(graph, Levels)[:1]:
            graph.add("image", intensity(budget_ms=50, policy="degrade"), feed)
    for name in giving(graph, Image):
        block = graph[name]
        if (
            type(block) is intensity
            and block.settings["filter"] == "none"
            and not graph[name].levels
        ):
            graph[name].levels = _ENERGY_LEVELS
            for taker, placed in graph.blocks.items():
                if name in placed.inputs.values() and type(placed.block) in writers:
                    graph[taker].levels = False  # --view must not change the saved file
