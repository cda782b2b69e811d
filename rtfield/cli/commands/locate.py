"""`rtfield locate` and `rtfield demo`: shorthand for the ready graphs."""

import time
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from rtfield.errors import InputError
from rtfield.flow import Covariances, Graph, Samples
from rtfield.viewer.pictures.camera import Camera

from .. import options, viewing
from ..console import notes
from ..inputs import (
    MATRIX_READERS,
    RADIOS,
    add_calibration,
    add_self_calibration,
    need_array,
    ready_graph,
    source_settings,
    title_of,
)
from ..outputs import add_outputs
from ..running import execute

ImagePath = Annotated[
    Path | None,
    Option(metavar="FILE", help="Save a picture (.png), every map (.npy) or the sky (.fits)."),
]

_MAP_WRITERS = {".npy": "image_writer", ".fits": "fits_writer", ".fit": "fits_writer"}


def locate(
    input: options.Input,
    array: options.ArrayName = None,
    band: options.Band = None,
    grid: options.GridName = None,
    sector: options.Sector = None,
    side: options.Side = None,
    rate: Annotated[float | None, Option(metavar="PER_S", help="Results a second.")] = None,
    sources: options.Count = None,
    speed: options.Speed = None,
    frequency: options.Frequency = None,
    calibration: options.Calibration = None,
    channels: options.Channels = None,
    reference: options.Reference = None,
    sample_rate: options.SampleRate = None,
    format: options.Format = None,
    stream_channels: options.StreamChannels = None,
    image: ImagePath = None,
    photo: options.Photo = None,
    fov: options.Fov = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    view: options.View = False,
    view_at: options.ViewAt = None,
    method: Annotated[
        Literal["fpca", "das", "mvdr", "music"], Option(help="How images are made.")
    ] = "fpca",
    offset: options.Offset = None,
    loop: options.Loop = False,
    realtime: options.Realtime = False,
    duration: options.Duration = None,
    settings: options.Settings = None,
    shards: options.Shards = None,
    scheduler: options.Scheduler = None,
    pins: options.Pins = None,
    transport: options.Transport = None,
    as_json: options.Json = False,
    self_calibrate: options.SelfCalibrate = False,
    model: options.Model = None,
    heading: options.Heading = None,
    site: options.Site = None,
    start: options.Start = None,
) -> None:
    """Find where the sources are."""
    chosen = source_settings(
        input,
        channels,
        reference,
        array=array,
        model=model,
        heading_deg=heading,
        site=site,
        start_utc=start,
        speed=speed,
        frequency_hz=frequency,
        format=format,
        stream_channels=stream_channels,
        rate_hz=sample_rate,
        offset_s=offset,
        loop=loop,
    )
    reader = chosen["input.type"]
    need_array(chosen)
    matrices = reader in MATRIX_READERS or (reader == "mcap_file" and _holds_matrices(input[0]))
    if matrices and band:
        raise InputError(f"--band does not apply to {title_of(input)}, which holds covariances")
    if matrices and calibration and reader == "mcap_file":
        raise InputError(f"--calibration does not apply to the covariances in {title_of(input)}")
    choices: dict[str, Any] = {
        "input.calibration": calibration if matrices else None,
        "input.rate" if matrices else "covariance.rate": rate,
        "stft.band_hz": band,
        "fpca.grid": grid,
        "fpca.sector_deg": sector,
        "fpca.side": side,
        "tracks.sources": sources,
        "picture.title": title_of(input),
    }
    if method != "fpca":
        grid = grid or ("sphere" if side == "-z" else None)
        choices |= {"image.type": "beamform", "image.method": method, "image.grid": grid}
        choices |= {"image.sources": sources, "image.diagonal": not matrices}
    elif matrices and image and _MAP_WRITERS.get(image.suffix.lower()) == "fits_writer":
        choices["image.weighting"] = "radial"
    chosen |= {key: value for key, value in choices.items() if value is not None}
    view_at = viewing.address(view, view_at)
    name = "sky" if matrices else "radio" if reader in RADIOS else "locate"
    viewed = view_at is not None
    graph, camera = _with_image(name, chosen, image, settings, viewed, Camera(photo, fov))
    add_calibration(graph, None if matrices else calibration)
    if self_calibrate:
        add_self_calibration(graph)
    add_outputs(graph, out, overwrite)
    execute(
        graph,
        as_json=as_json,
        scheduler=scheduler,
        pins=pins,
        transport=transport,
        shards=shards,
        duration_s=duration,
        realtime=realtime,
        view_at=view_at,
        camera=camera,
    )


def demo(
    image: ImagePath = Path("rtfield-demo.png"),
    view: options.View = False,
    view_at: options.ViewAt = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    duration: options.Duration = None,
    settings: options.Settings = None,
    shards: options.Shards = None,
    scheduler: options.Scheduler = None,
    pins: options.Pins = None,
    transport: options.Transport = None,
    as_json: options.Json = False,
) -> None:
    """Follow three simulated talkers for ten seconds, live, and leave a picture."""
    began, view_at = time.time(), viewing.address(view, view_at)
    watched = view_at is not None and notes.is_terminal  # ten seconds is too short to look around
    seconds = min(duration, 1e9) if duration and duration > 0 else 3600 * watched
    chosen = {"input.seconds": seconds} if seconds else {}
    graph, _ = _with_image("demo", chosen, image, settings, False, Camera())
    add_outputs(graph, out, overwrite)
    walk = "around from 240°" if chosen else "from 240° to 300°"
    walk += ", until Ctrl-C" if watched and not duration else ""
    notes.print(f"three simulated talkers: at 40°, at 160°, and one who walks {walk}", style="dim")
    execute(
        graph,
        as_json=as_json,
        scheduler=scheduler,
        pins=pins,
        transport=transport,
        shards=shards,
        duration_s=duration,
        realtime=True,
        view_at=view_at,
    )
    if view_at is None:
        notes.print("to watch it live in a browser: rtfield demo --view", style="dim")
    if image and image.exists() and image.stat().st_mtime >= began:
        notes.print(f"the picture is in {image}", style="dim", soft_wrap=True)


def _holds_matrices(recording: str) -> bool:
    from rtfield.hardware.files.mcap_file import first_frame

    frame = first_frame(recording)
    if not isinstance(frame, Samples | Covariances):
        raise InputError(
            f"{recording} holds {type(frame).__name__}; replay it in a graph, with `rtfield run`"
        )
    return isinstance(frame, Covariances)


def _with_image(
    name: str,
    chosen: dict[str, Any],
    image: Path | None,
    settings: list[str] | None,
    viewed: bool,
    camera: Camera,
) -> tuple[Graph, Camera]:
    """The graph, and the camera for its page, which a picture's `--set` lines up too."""
    maps = image and _MAP_WRITERS.get(image.suffix.lower())
    if camera.photo is not None and not viewed and (maps or image is None):
        raise InputError("--photo is for a picture or the page; add --image FILE.png or --view")
    if camera.fov_deg and camera.photo is None and not viewed:
        raise InputError("--fov is for a photograph or the page's camera; add --photo or --view")
    if not maps:
        given = {"picture.photo": camera.photo, "picture.fov_deg": camera.fov_deg}
        chosen |= {key: value for key, value in given.items() if value is not None}
    if image is not None:
        if image.suffix.lower() not in (".png", *_MAP_WRITERS):
            raise InputError(f"--image takes a .png, .npy or .fits file, not {image.name}")
        chosen["picture.path"] = str(image)
        if maps:
            chosen.pop("picture.title", None)
            chosen |= {"picture.type": maps, "picture.input": "image"}
    graph = ready_graph(name, chosen, settings)
    camera = viewing.camera_of(graph) or camera
    if image is None:
        graph.remove("picture", *["image"] * (not viewed))
    return graph, camera
