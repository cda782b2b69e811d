"""`rtfield measure`: shorthand for the ready graph of that name."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from rtfield.errors import InputError
from rtfield.flow import Graph, registry
from rtfield.ready.choices import Choices
from rtfield.ready.inputs import (
    add_calibration,
    need_array,
    need_samples,
    ready_graph,
    source_of,
    title_of,
)
from rtfield.viewer.pictures.camera import Camera

from .. import options
from ..flags import INPUT, PACE, PLACEMENT, POSE, taking
from ..running import Running, execute

_LINE_UP = ("photo", "fov_deg", "shift", "mirror")


@taking(INPUT, "model speed calibration loop grid", POSE, PACE, "as_json settings", PLACEMENT)
def measure(
    choices: Choices,
    running: Running,
    input: options.Input,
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
    photo: options.Photo = None,
    fov: options.Fov = None,
    out: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="A .csv table, .npz maps or an .html report; may be repeated."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Measure sound levels by band, source and region."""
    chosen = source_of(input, choices)
    need_samples(chosen, "measuring")
    need_array(chosen)
    calibration, targets = choices.calibration, list(dict.fromkeys(out or ()))
    endings = {Path(target).suffix.lower() for target in targets}
    if (photo or fov) and not running.viewed and ".html" not in endings:
        raise InputError("--photo is for a report or the page; add --out FILE.html or --view")
    if sensitivity is None and calibration is not None:
        from rtfield.hardware.arrays.calibration_file import gives_pascals

        sensitivity = 1.0 if gives_pascals(calibration) else None
    about = {"array": str(choices.array or ""), "calibration": calibration, "photograph": photo}
    given: dict[str, Any] = {
        "measure.bands": bands,
        "measure.band_hz": band,
        "measure.weighting": weighting.upper(),
        "measure.sensitivity": sensitivity,
        "measure.distance_m": distance,
        "measure.grid": choices.grid,
        "measure.regions": _regions(regions or []),
        "measure.rate": rate,
        "measure.delay_and_sum": bool(endings - {".csv"}),
        "report.overwrite": overwrite,
        "report.title": title_of(input),
        "report.about": {key: Path(name).name for key, name in about.items() if name},
        "report.photo": photo,
        "report.fov_deg": fov,
    }
    chosen |= {key: value for key, value in given.items() if value is not None}
    graph = ready_graph("measure", chosen, running.settings)
    add_calibration(graph, calibration)
    camera = Camera(*(graph["report"].settings[key] for key in _LINE_UP))
    _add_writers(graph, targets)
    execute(graph, running, camera)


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
