"""`rtfield locate` and `rtfield demo`: shorthand for the ready graphs of the same names."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from ..errors import InputError
from ..flow import Graph
from ..flow.graph_file import parse_setting, ready_graphs
from . import options
from .console import notes
from .running import execute

_MATRIX_READERS = {".npz": "covariance_file", ".dat": "lofar_file"}

ImagePath = Annotated[
    Path | None,
    Option(metavar="FILE", help="Save a picture of the run (.png) or every map (.npy)."),
]


def locate(
    input: Annotated[
        str, Argument(metavar="INPUT", help="A WAV, RF64, FLAC, .npz or LOFAR .dat file.")
    ],
    array: Annotated[
        str, Option("--array", metavar="ARRAY", help="A preset, or a file of x,y,z in metres.")
    ],
    band: Annotated[tuple[float, float] | None, Option(metavar="LO HI", help="In Hz.")] = None,
    grid: Annotated[
        str | None,
        Option(
            "--grid",
            metavar="GRID",
            help="circle, hemisphere, sphere or plane:X0,X1,Y0,Y1,Z,NX,NY.",
        ),
    ] = None,
    rate: Annotated[float | None, Option(metavar="PER_S", help="Results a second.")] = None,
    sources: Annotated[
        int | None, Option(metavar="N", min=1, help="How many there are, if known.")
    ] = None,
    speed: Annotated[float | None, Option(metavar="M_PER_S", help="Of the waves.")] = None,
    frequency: Annotated[
        float | None, Option(metavar="HZ", help="Of ready-made covariances.")
    ] = None,
    calibration: Annotated[
        str | None, Option(metavar="FILE", help="A LOFAR calibration table.")
    ] = None,
    channels: Annotated[
        str | None,
        Option(metavar="LIST", help="The sensors' channels from 0, such as 1-4 or 0,2,5."),
    ] = None,
    image: ImagePath = None,
    method: Annotated[
        Literal["fpca", "das", "mvdr", "music"], Option(help="How images are made.")
    ] = "fpca",
    realtime: options.Realtime = False,
    duration: options.Duration = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
) -> None:
    """Find where the sources are."""
    reader = _MATRIX_READERS.get(Path(input).suffix.lower())
    for flag, value, usable, kind in (
        ("--band", band, not reader, "samples"),
        ("--frequency", frequency, reader, "covariances (.npz or LOFAR .dat)"),
        ("--calibration", calibration, reader == "lofar_file", "LOFAR correlations"),
    ):
        if value is not None and not usable:
            raise InputError(f"{flag} applies to {kind}, which {Path(input).name} does not hold")
    chosen: dict[str, Any] = {
        "input.type": reader,
        "input.path": input,
        "input.array": array,
        "input.channels": parse_channels(channels),
        "input.speed": speed,
        "input.frequency_hz": frequency,
        "input.calibration": calibration,
        "input.rate" if reader else "covariance.rate": rate,
        "stft.band_hz": band,
        "fpca.grid": grid,
        "tracks.count": sources,
        "picture.title": Path(input).name,
    }
    if method != "fpca":
        chosen |= {"image.type": "beamform", "image.method": method, "image.grid": grid}
        chosen |= {"image.sources": sources, "image.diagonal": not reader}
    graph = _load("sky" if reader else "locate", chosen, image, settings)
    execute(graph, as_json=as_json, duration_s=duration, realtime=realtime)


def demo(
    image: ImagePath = Path("rtfield-demo.png"),
    duration: options.Duration = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
) -> None:
    """Follow three simulated talkers for ten seconds, live, and leave a picture."""
    graph = _load("demo", {}, image, settings)
    notes.print(
        "three simulated talkers: at 40°, at 160°, and one who walks from 240° to 300°", style="dim"
    )
    execute(graph, as_json=as_json, duration_s=duration, realtime=True)
    if image and image.exists():
        notes.print(f"the picture is in {image}", style="dim", soft_wrap=True)


def parse_channels(text: str | None) -> list[int] | None:
    """Numbers and ranges, with commas between."""
    if text is None:
        return None
    parts = [
        re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", part)
        for part in re.split(r"[,\s]+", text.strip())
    ]
    ranges = [range(int(part[1]), int(part[2] or part[1]) + 1) for part in parts if part]
    if len(ranges) < len(parts) or not all(ranges):
        raise InputError(f"cannot read the channels {text!r}; write them like 1-4 or 0,2,5")
    return [channel for span in ranges for channel in span]


def _load(
    name: str, chosen: dict[str, Any], image: Path | None, settings: list[str] | None
) -> Graph:
    chosen = {key: value for key, value in chosen.items() if value is not None}
    if image is not None:
        if image.suffix.lower() not in (".png", ".npy"):
            raise InputError(f"--image takes a .png or an .npy file, not {image.name}")
        chosen["picture.path"] = str(image)
        if image.suffix.lower() == ".npy":
            chosen.pop("picture.title", None)
            chosen |= {"picture.type": "maps", "picture.input": "image"}
    try:
        graph = Graph.load(ready_graphs()[name], chosen | dict(map(parse_setting, settings or ())))
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{name}.toml: ")) from None
    if image is None:
        graph.remove("image", "picture")
    return graph
