"""`rtfield map` and `rtfield layouts`: fields from scattered sensors."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from ..errors import InputError
from . import options, viewing
from .console import results, table
from .inputs import ready_graph, refuse_own_input, title_of
from .running import execute

Covariance = Annotated[
    Literal["matern", "gaussian", "exponential", "separable", "spherical"] | None,
    Option(help="Kriging's; matern."),
]


def map_(
    readings: Annotated[
        str,
        Argument(
            metavar="READINGS",
            help="A table or JSON lines of time, x, y and value; - for standard input; "
            "or tcp://HOST:PORT for ZeroMQ.",
        ),
    ],
    method: Annotated[Literal["kriging", "modes"], Option(help="How to map.")] = "kriging",
    at: Annotated[
        str | None, Option(metavar="POINTS", help="A table of places to give values at.")
    ] = None,
    image: Annotated[
        str | None,
        Option(metavar="FILE", help="Save the last map (.png) or every one (.npz, .npy)."),
    ] = None,
    grid: Annotated[
        str | None,
        Option("--grid", metavar="GRID", help="NX,NY or X0,X1,Y0,Y1 or X0,X1,Y0,Y1,NX,NY."),
    ] = None,
    covariance: Covariance = None,
    history: Annotated[bool, Option("--history", help="Let earlier readings help.")] = False,
    thresholds: Annotated[
        str | None, Option(metavar="LIST", help="For modes: readings are levels among these.")
    ] = None,
    sensors: Annotated[
        str | None, Option(metavar="FILE", help="Each named sensor's place.")
    ] = None,
    value: Annotated[str | None, Option(metavar="COLUMN", help="Which one to map.")] = None,
    dates: Annotated[Literal["dmy", "mdy"] | None, Option(help="The order in 01/02/2024.")] = None,
    bind: Annotated[
        bool, Option("--bind", help="Wait at the address for sensors to join.")
    ] = False,
    view: options.View = False,
    view_at: options.ViewAt = None,
    realtime: options.Realtime = False,
    duration: options.Duration = None,
    settings: options.Settings = None,
    scheduler: options.Scheduler = None,
    pins: options.Pins = None,
    as_json: options.Json = False,
) -> None:
    """Map a field, with its error, from scattered readings."""
    from rtfield.hardware.reading_tables import read_places

    view_at = viewing.address(view, view_at)
    chosen: dict[str, Any] = {"input.sensors": sensors, "input.value": value, "input.dates": dates}
    if readings.startswith(("tcp://", "ipc://")):
        chosen |= {"input.type": "readings_socket", "input.address": readings, "input.bind": bind}
    elif bind:
        raise InputError("--bind needs an address, such as tcp://127.0.0.1:5557")
    else:
        each = at or (image and not image.lower().endswith(".png"))
        most = 1000 if as_json or realtime or view_at is not None else 12
        chosen |= {"input.path": readings, "input.most_frames": None if each else most}
    if method == "modes":
        if covariance or history:
            raise InputError("--covariance and --history apply to kriging, not to modes")
        chosen |= {
            "map.type": "modes",
            "map.thresholds": _numbers(thresholds),
            "map.budget_ms": 200,
        }
    elif thresholds:
        raise InputError("--thresholds needs --method modes")
    else:
        chosen |= {"map.covariance": covariance, "map.history": history}
    chosen["map.grid"] = grid or ("none" if at and not image and view_at is None else None)
    if at:
        places = read_places(at)
        chosen |= {"map.at": places.points, "map.at_degrees": places.geographic or None}
    if image:
        refuse_own_input([readings, at, sensors], image)
        chosen |= {"picture.path": image, "picture.title": title_of([readings])}
    graph = ready_graph("map", {k: v for k, v in chosen.items() if v is not None}, settings)
    if not image:
        graph.remove("picture")
    execute(
        graph,
        as_json=as_json,
        scheduler=scheduler,
        pins=pins,
        duration_s=duration,
        realtime=realtime,
        view_at=view_at,
    )


def _numbers(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"cannot read the thresholds {text!r}; write them like 1,2,3") from None


def layouts(
    radius: Annotated[float, Option(help="The covariance's range, in the layouts' unit.")],
    files: Annotated[
        list[str] | None,
        Argument(metavar="[FILE]...", help="Tables of x,y; or four usual layouts."),
    ] = None,
    sensors: Annotated[
        int, Option(min=4, max=2000, help="About how many each usual one has.")
    ] = 36,
    covariance: Covariance = None,
    noise: Annotated[float, Option(help="A reading's variance, if the field's is 1.")] = 0.0,
    grid: Annotated[
        str,
        Option(
            "--grid", metavar="GRID", help="The region: X0,X1,Y0,Y1; -1 to 1, or round the files'."
        ),
    ] = "",
    image: Annotated[
        Path | None, Option(metavar="FILE", help="Save their error surfaces (.png).")
    ] = None,
) -> None:
    """Compare layouts of sensors by the error that they leave, before placing any."""
    import numpy as np

    from rtfield.hardware.reading_tables import read_places

    from .. import fields
    from .._output import writable
    from ..fields.region import box_around, kilometres

    places = {name: read_places(name) for name in files or ()}
    own = {name: each.points for name, each in places.items()}
    cells = fields.Cells.parse(
        grid, box_around(np.concatenate([*own.values()])) if own else (-1, 1, -1, 1)
    )
    geographic = any(each.geographic for each in places.values())
    middle = np.reshape(cells.box, (2, 2)).mean(axis=1)
    kernel = fields.Kernel(covariance or "matern", radius, noise=noise)
    chosen = own or fields.layouts.usual(sensors, cells.box)
    errors = {}
    for name, points in chosen.items():
        flat = [kilometres(p, middle) if geographic else p for p in (points, cells.points)]
        errors[name] = fields.layouts.error_surface(kernel, flat[0], flat[1]).reshape(cells.shape)
    rows = [
        [
            name,
            str(len(chosen[name])),
            f"{math.sqrt(error.mean()):.3f}",
            f"{math.sqrt(error.max()):.3f}",
        ]
        for name, error in errors.items()
    ]
    results.print(table(["layout", "sensors", "RMS error", "worst"], rows, left=[0]))
    if image:
        from ..viewer import panels, plates

        span = (0.0, max(math.sqrt(error.max()) for error in errors.values()))
        shown = [
            panels.Panel(name, np.sqrt(error), cells.box, "magma", dots=chosen[name], span=span)
            for name, error in errors.items()
        ]
        heading = (
            f"the error left, in the field's standard deviations; {kernel.kind}, radius {radius:g}"
        )
        plates.save(panels.Plate(heading, shown), writable(image))
