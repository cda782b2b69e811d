"""`rtfield record`: shorthand for the ready graph of that name."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rtfield.ready.choices import Choices
from rtfield.ready.inputs import ready_graph, source_of

from .. import options
from ..flags import INPUT, PLACEMENT, POSE, taking
from ..running import Running, execute


@taking(INPUT, "model frequency loop", POSE, "realtime duration as_json settings", PLACEMENT)
def record(
    choices: Choices,
    running: Running,
    input: options.Input,
    out: Annotated[Path, Option(metavar="FILE", help="An .mcap, .wav or .sigmf-meta file.")],
    overwrite: options.Overwrite = False,
) -> None:
    """Record a device, with all its channels at its own rate; or convert a recording."""
    chosen = source_of(input, choices)
    graph = ready_graph(
        "record",
        chosen | {"output.path": str(out), "output.overwrite": overwrite},
        running.settings,
    )
    execute(graph, running)
