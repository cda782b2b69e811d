"""`rtfield locate` and `rtfield demo`: shorthand for the ready graphs."""

import time
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from rtfield.errors import InputError
from rtfield.ready.chains import locating
from rtfield.ready.choices import Choices
from rtfield.ready.inputs import (
    ready_graph,
    title_of,
)
from rtfield.ready.outputs import add_outputs
from rtfield.viewer.pictures.camera import Camera

from .. import options, viewing
from ..console import notes
from ..flags import INPUT, PACE, PLACEMENT, POSE, SEARCH, taking
from ..running import Running, execute

ImagePath = Annotated[
    Path | None,
    Option(metavar="FILE", help="Save a picture (.png), every map (.npy) or the sky (.fits)."),
]

_MAP_WRITERS = {".npy": "image_writer", ".fits": "fits_writer", ".fit": "fits_writer"}


@taking(
    INPUT,
    "model speed calibration reference frequency loop rate",
    POSE,
    SEARCH,
    PACE,
    "as_json settings shards",
    PLACEMENT,
)
def locate(
    choices: Choices,
    running: Running,
    input: options.Input,
    image: ImagePath = None,
    photo: options.Photo = None,
    fov: options.Fov = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    method: Annotated[
        Literal["fpca", "das", "mvdr", "music"], Option(help="How images are made.")
    ] = "fpca",
) -> None:
    """Find where the sources are."""
    camera = Camera(photo, fov)
    more = _picture(image, title_of(input), running.viewed, camera)
    graph = locating(input, choices, method, more, running.settings)
    camera = viewing.camera_of(graph) or camera  # which a picture's `--set` lines up too
    if image is None:
        graph.remove("picture", *["image"] * (not running.viewed))
    add_outputs(graph, out, overwrite)
    execute(graph, running, camera)


@taking("view view_at duration as_json settings shards", PLACEMENT)
def demo(
    running: Running,
    image: ImagePath = Path("rtfield-demo.png"),
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Follow three simulated talkers for ten seconds, live, and leave a picture."""
    began, duration, running.realtime = time.time(), running.duration, True
    watched = running.viewed and notes.is_terminal  # ten seconds is too short to look around
    seconds = min(duration, 1e9) if duration and duration > 0 else 3600 * watched
    chosen = {"input.seconds": seconds} if seconds else {}
    graph = ready_graph("demo", chosen | _picture(image, None, False, Camera()), running.settings)
    add_outputs(graph, out, overwrite)
    walk = "around from 240°" if chosen else "from 240° to 300°"
    walk += ", until Ctrl-C" if watched and not duration else ""
    notes.print(f"three simulated talkers: at 40°, at 160°, and one who walks {walk}", style="dim")
    execute(graph, running)
    if not running.viewed:
        notes.print("to watch it live in a browser: rtfield demo --view", style="dim")
    if image and image.exists() and image.stat().st_mtime >= began:
        notes.print(f"the picture is in {image}", style="dim", soft_wrap=True)


def _picture(image: Path | None, title: str | None, viewed: bool, camera: Camera) -> dict[str, Any]:
    """The settings of the block `picture`, or of the writer of maps that takes its place."""
    maps = image and _MAP_WRITERS.get(image.suffix.lower())
    if camera.photo is not None and not viewed and (maps or image is None):
        raise InputError("--photo is for a picture or the page; add --image FILE.png or --view")
    if camera.fov_deg and camera.photo is None and not viewed:
        raise InputError("--fov is for a photograph or the page's camera; add --photo or --view")
    if image is not None and image.suffix.lower() not in (".png", *_MAP_WRITERS):
        raise InputError(f"--image takes a .png, .npy or .fits file, not {image.name}")
    given: dict[str, Any] = {"title": title, "photo": camera.photo, "fov_deg": camera.fov_deg}
    given = ({"type": maps, "input": "image"} if maps else given) | {"path": image and str(image)}
    return {f"picture.{key}": value for key, value in given.items() if value is not None}
