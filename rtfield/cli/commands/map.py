"""`rtfield map`: fields from scattered sensors."""

import logging
from typing import Annotated, Any, Literal

from typer import Argument, Option

from rtfield.errors import InputError
from rtfield.ready.inputs import ready_graph, title_of

from .. import options
from ..flags import PACE, PLACEMENT, taking
from ..running import Running, execute


@taking(PACE, "as_json settings", PLACEMENT)
def map_(
    running: Running,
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
    covariance: options.Covariance = None,
    history: Annotated[bool, Option("--history", help="Let earlier readings help.")] = False,
    thresholds: Annotated[
        str | None, Option(metavar="LIST", help="For modes: readings are levels among these.")
    ] = None,
    sensors: Annotated[
        str | None, Option(metavar="FILE", help="Each named sensor's place.")
    ] = None,
    value: Annotated[str | None, Option(metavar="COLUMN", help="Which one to map.")] = None,
    dates: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, Option(help="The order in 01/02/24.")
    ] = None,
    bind: Annotated[
        bool, Option("--bind", help="Wait at the address for sensors to join.")
    ] = False,
) -> None:
    """Map a field, with its error, from scattered readings."""
    from rtfield.hardware.readings.tables import read_places

    viewed, realtime = running.viewed, running.realtime
    chosen: dict[str, Any] = {"input.sensors": sensors, "input.value": value, "input.dates": dates}
    if readings.startswith(("tcp://", "ipc://")):
        chosen |= {"input.type": "readings_socket", "input.address": readings, "input.bind": bind}
    elif bind:
        raise InputError("--bind needs an address, such as tcp://127.0.0.1:5557")
    else:
        each = at or (image and not image.lower().endswith(".png"))
        most = 1000 if running.as_json or realtime or viewed else 12
        chosen |= {"input.path": readings, "input.most_frames": None if each else most}
        if viewed and not realtime:  # the page sets a pace, but no reading may be lost
            chosen["map.queue_ms"] = 1e9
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
    chosen["map.grid"] = grid or ("none" if at and not image and not viewed else None)
    if at:
        places = read_places(at)
        for remark in places.remarks:
            logging.getLogger("rtfield").warning("%s", remark)
        chosen |= {"map.at": places.points, "map.at_degrees": places.geographic or None}
    if image:
        chosen |= {"picture.path": image, "picture.title": title_of([readings])}
    graph = ready_graph("map", {k: v for k, v in chosen.items() if v is not None}, running.settings)
    graph._read_from += [at] if at else []
    if not image:
        graph.remove("picture")
    execute(graph, running)


def _numbers(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"cannot read the thresholds {text!r}; write them like 1,2,3") from None
