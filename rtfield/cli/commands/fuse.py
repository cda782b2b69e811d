"""`rtfield fuse`: positions from the bearings of several arrays."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtfield.errors import InputError
from rtfield.flow import registry
from rtfield.flow.graph_file import parse_setting
from rtfield.ready.outputs import add_outputs
from rtfield.ready.stations import fusing_graph

from .. import options
from ..flags import PACE, taking
from ..running import Running, execute


@taking(PACE, "as_json settings")
def fuse(
    running: Running,
    stations: Annotated[
        Path,
        Argument(
            metavar="STATIONS.toml",
            help="A table [stations.NAME] for each array, with its input, array, position_m or "
            "site, heading_deg, and any options of locate.",
        ),
    ],
    image: Annotated[
        Path | None,
        Option(metavar="FILE.png", help="Save a map of the stations, bearings and 95 % ellipses."),
    ] = None,
    out: Annotated[
        list[str] | None,
        Option(
            "--out",
            metavar="TARGET",
            help="Also send the fixes to a .geojson, .csv or .jsonl file, or to ZeroMQ subscribers "
            "at tcp://HOST:PORT; may be repeated.",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find the sources' positions, from two or more arrays."""
    settings = running.settings
    drawn = [text for text in settings or () if image and text.startswith("picture.")]
    rest = [text for text in settings or () if text not in drawn]
    graph = fusing_graph(stations, rest, running.realtime or running.viewed)
    if image is not None:
        if image.suffix.lower() != ".png":
            raise InputError(f"--image takes a .png file, not {image.name}")
        chosen = {key.removeprefix("picture."): value for key, value in map(parse_setting, drawn)}
        chosen = {"path": str(image), "title": stations.name} | chosen
        graph.add("picture", registry.find("fix_picture")(**chosen), "fuse")
    add_outputs(graph, out, overwrite)
    execute(graph, running)
