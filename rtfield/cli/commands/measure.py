"""`rtfield measure`: shorthand for the ready graph of that name."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from rtfield.errors import InputError
from rtfield.flow import Graph, registry
from rtfield.viewer.pictures.camera import Camera

from .. import options, viewing
from ..inputs import (
    add_calibration,
    need_array,
    need_samples,
    ready_graph,
    source_settings,
    title_of,
)
from ..running import execute

_LINE_UP = ("photo", "fov_deg", "shift", "mirror")


def measure(
    input: options.Input,
    array: options.ArrayName = None,
    grid: options.GridName = None,
    bands: Annotated[
        Literal["third-octave", "octave", "narrow"], Option(help="Base-ten, as in IEC 61260.")
    ] = "third-octave",
    band: Annotated[
        tuple[float, float] | None,
        Option(metavar="LO HI", help="Keep the bands whose centres lie within this, in Hz."),
    ] = None,
    weighting: Annotated[
        str, Option(metavar="A|C|Z", help="The frequency weighting; Z is none.")
    ] = "Z",
    sensitivity: Annotated[
        float | None, Option(metavar="PA", help="Pascals for a sample value of 1.")
    ] = None,
    distance: Annotated[
        float | None,
        Option(metavar="M", help="Give levels this far from each source, not at the array."),
    ] = None,
    regions: Annotated[
        list[str] | None,
        Option(
            "--region",
            metavar="NAME=X0,X1,Y0,Y1",
            help="Give this part of the grid a level; may be repeated.",
        ),
    ] = None,
    rate: Annotated[
        float | None, Option(metavar="PER_S", help="Results a second; live, 10.")
    ] = None,
    model: options.Model = None,
    speed: options.Speed = None,
    calibration: options.Calibration = None,
    channels: options.Channels = None,
    sample_rate: options.SampleRate = None,
    format: options.Format = None,
    stream_channels: options.StreamChannels = None,
    photo: options.Photo = None,
    fov: options.Fov = None,
    out: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="A .csv table, .npz maps or an .html report; may be repeated."),
    ] = None,
    overwrite: options.Overwrite = False,
    view: options.View = False,
    view_at: options.ViewAt = None,
    offset: options.Offset = None,
    loop: options.Loop = False,
    realtime: options.Realtime = False,
    duration: options.Duration = None,
    settings: options.Settings = None,
    scheduler: options.Scheduler = None,
    pins: options.Pins = None,
    transport: options.Transport = None,
    as_json: options.Json = False,
    heading: options.Heading = None,
    site: options.Site = None,
    start: options.Start = None,
) -> None:
    """Measure sound levels by band, source and region."""
    chosen = source_settings(
        input,
        channels,
        None,
        array=array,
        model=model,
        heading_deg=heading,
        site=site,
        start_utc=start,
        speed=speed,
        format=format,
        stream_channels=stream_channels,
        rate_hz=sample_rate,
        offset_s=offset,
        loop=loop,
    )
    need_samples(chosen, "measuring")
    need_array(chosen)
    view_at, targets = viewing.address(view, view_at), list(dict.fromkeys(out or ()))
    endings = {Path(target).suffix.lower() for target in targets}
    if (photo or fov) and view_at is None and ".html" not in endings:
        raise InputError("--photo is for a report or the page; add --out FILE.html or --view")
    if sensitivity is None and calibration is not None:
        from rtfield.hardware.arrays.calibration_file import gives_pascals

        sensitivity = 1.0 if gives_pascals(calibration) else None
    about = {"array": array, "calibration": calibration, "photograph": photo}
    choices: dict[str, Any] = {
        "measure.bands": bands,
        "measure.band_hz": band,
        "measure.weighting": weighting.upper(),
        "measure.sensitivity": sensitivity,
        "measure.distance_m": distance,
        "measure.grid": grid,
        "measure.regions": _regions(regions or []),
        "measure.rate": rate,
        "measure.delay_and_sum": bool(endings - {".csv"}),
        "report.overwrite": overwrite,
        "report.title": title_of(input),
        "report.about": {key: Path(name).name for key, name in about.items() if name},
        "report.photo": photo,
        "report.fov_deg": fov,
    }
    chosen |= {key: value for key, value in choices.items() if value is not None}
    graph = ready_graph("measure", chosen, settings)
    add_calibration(graph, calibration)
    camera = Camera(*(graph["report"].settings[key] for key in _LINE_UP))
    _add_writers(graph, targets)
    execute(
        graph,
        as_json=as_json,
        scheduler=scheduler,
        pins=pins,
        transport=transport,
        duration_s=duration,
        realtime=realtime,
        view_at=view_at,
        camera=camera,
    )


def _regions(texts: list[str]) -> dict[str, list[float]]:
    regions: dict[str, list[float]] = {}
    for text in texts:
        name, _, rest = text.rpartition("=")
        try:
            box = [float(word) for word in rest.split(",")]
        except ValueError:
            box = []
        if not (name := name.strip()) or len(box) != 4 or not all(map(math.isfinite, box)):
            raise InputError(f"cannot read the region {text!r}; write NAME=X0,X1,Y0,Y1")
        if name in regions:
            raise InputError(f"there are two regions named {name!r}; give each its own name")
        regions[name] = box
    return regions


def _add_writers(graph: Graph, targets: list[str]) -> None:
    """Replace the block `report` with one like it for each target."""
    shared = graph["report"].settings
    graph.remove("report")
    for number, target in enumerate(targets, 1):
        own = {"path": target} | ({} if target.lower().endswith(".html") else {"photo": None})
        name = "report" if number == 1 else f"report {number}"
        graph.add(name, registry.find("level_writer")(**shared | own), "measure")
