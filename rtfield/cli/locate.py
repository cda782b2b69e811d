"""`rtfield locate` and `rtfield demo`: shorthand for the ready graphs."""

import time
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from ..errors import InputError
from ..flow import Covariances, Graph, Samples
from . import options
from .console import notes
from .inputs import MATRIX_READERS, need_array, ready_graph, source_settings
from .running import execute

ImagePath = Annotated[
    Path | None,
    Option(metavar="FILE", help="Save a picture of the run (.png) or every map (.npy)."),
]


def locate(
    input: options.Input,
    array: options.ArrayName = None,
    band: Annotated[tuple[float, float] | None, Option(metavar="LO HI", help="In Hz.")] = None,
    grid: options.GridName = None,
    rate: Annotated[float | None, Option(metavar="PER_S", help="Results a second.")] = None,
    sources: options.Count = None,
    speed: options.Speed = None,
    frequency: Annotated[
        float | None, Option(metavar="HZ", help="Of covariances, or IQ's carrier.")
    ] = None,
    calibration: Annotated[
        str | None, Option(metavar="FILE", help="A LOFAR calibration table.")
    ] = None,
    channels: options.Channels = None,
    sample_rate: options.SampleRate = None,
    image: ImagePath = None,
    method: Annotated[
        Literal["fpca", "das", "mvdr", "music"], Option(help="How images are made.")
    ] = "fpca",
    offset: options.Offset = None,
    loop: options.Loop = False,
    realtime: options.Realtime = False,
    duration: options.Duration = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
) -> None:
    """Find where the sources are."""
    chosen = source_settings(
        input,
        channels,
        array=array,
        speed=speed,
        frequency_hz=frequency,
        calibration=calibration,
        rate_hz=sample_rate,
        offset_s=offset,
        loop=loop,
    )
    reader = chosen["input.type"]
    need_array(chosen)
    matrices = reader in MATRIX_READERS or (reader == "mcap_file" and _holds_matrices(input))
    if matrices and band:
        raise InputError(f"--band does not apply to {Path(input).name}, which holds covariances")
    choices: dict[str, Any] = {
        "input.rate" if matrices else "covariance.rate": rate,
        "stft.band_hz": band,
        "fpca.grid": grid,
        "tracks.count": sources,
        "picture.title": Path(input).name,
    }
    if method != "fpca":
        choices |= {"image.type": "beamform", "image.method": method, "image.grid": grid}
        choices |= {"image.sources": sources, "image.diagonal": not matrices}
    chosen |= {key: value for key, value in choices.items() if value is not None}
    graph = _with_image("sky" if matrices else "locate", chosen, image, settings)
    execute(graph, as_json=as_json, duration_s=duration, realtime=realtime)


def demo(
    image: ImagePath = Path("rtfield-demo.png"),
    duration: options.Duration = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
) -> None:
    """Follow three simulated talkers for ten seconds, live, and leave a picture."""
    began = time.time()
    graph = _with_image("demo", {}, image, settings)
    notes.print(
        "three simulated talkers: at 40°, at 160°, and one who walks from 240° to 300°", style="dim"
    )
    execute(graph, as_json=as_json, duration_s=duration, realtime=True)
    if image and image.exists() and image.stat().st_mtime >= began:
        notes.print(f"the picture is in {image}", style="dim", soft_wrap=True)


def _holds_matrices(recording: str) -> bool:
    from rtfield.hardware.mcap_file import first_frame

    frame = first_frame(recording)
    if not isinstance(frame, Samples | Covariances):
        raise InputError(
            f"{recording} holds {type(frame).__name__}; replay it in a graph, with `rtfield run`"
        )
    return isinstance(frame, Covariances)


def _with_image(
    name: str, chosen: dict[str, Any], image: Path | None, settings: list[str] | None
) -> Graph:
    if image is not None:
        if image.suffix.lower() not in (".png", ".npy"):
            raise InputError(f"--image takes a .png or an .npy file, not {image.name}")
        chosen["picture.path"] = str(image)
        if image.suffix.lower() == ".npy":
            chosen.pop("picture.title", None)
            chosen |= {"picture.type": "maps", "picture.input": "image"}
    graph = ready_graph(name, chosen, settings)
    if image is None:
        graph.remove("image", "picture")
    return graph
