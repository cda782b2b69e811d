"""`rtfield listen`: shorthand for the ready graph of that name."""

from typing import Annotated, Any

from typer import Option

from rtfield.errors import InputError
from rtfield.ready.chains import add_shaping, listening
from rtfield.ready.choices import Choices

from .. import options
from ..flags import INPUT, PACE, PLACEMENT, POSE, SEARCH, taking
from ..running import Running, execute

_STREAMS = ("pcm_writer", "publish")
"""The sinks whose readers need a fixed number of channels."""
_DEFAULT_SLOTS = 4
"""Enough for a conversation, and what ODAS gives."""


@taking(
    INPUT,
    "model speed calibration reference frequency",
    POSE,
    SEARCH,
    PACE,
    "as_json settings shards",
    PLACEMENT,
)
def listen(
    choices: Choices,
    running: Running,
    input: options.Input,
    out: Annotated[
        str,
        Option(
            metavar="TARGET",
            help="A .wav or .sigmf-meta file; device:NAME; - for raw PCM on standard output; "
            "or tcp://HOST:PORT for ZeroMQ subscribers.",
        ),
    ],
    towards: Annotated[
        tuple[float, float] | None,
        Option(metavar="AZ EL", help="Listen in this direction alone, in degrees."),
    ] = None,
    slots: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Give this many channels, which sources take and release; "
            f"for - and tcp://, --sources or {_DEFAULT_SLOTS}.",
        ),
    ] = None,
    bandwidth: Annotated[
        float | None,
        Option(metavar="HZ", help="Of IQ: tune to each emitter, keep this width, and decimate."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Give one clean channel for each source."""
    sink = _sink(out, overwrite, tuned=bandwidth is not None)
    more = {f"output.{key}": value for key, value in sink.items()}
    graph = listening(input, choices, towards, more, running.settings)
    if slots is None and sink["type"] in _STREAMS:
        slots = choices.sources or len(graph["separate"].towards_deg) or _DEFAULT_SLOTS
    add_shaping(graph, slots, bandwidth)
    execute(graph, running)


def _sink(out: str, overwrite: bool, tuned: bool) -> dict[str, Any]:
    """The type and settings of the block that `--out` stands for."""
    if out == "-":
        return {"type": "pcm_writer"}
    if out.startswith("device:"):
        return {"type": "speaker", "device": out.removeprefix("device:")}
    if out.startswith(("tcp://", "ipc://")):
        return {"type": "publish", "address": out}
    if "://" in out:
        raise InputError(f"--out takes a file, device:NAME, - or tcp://HOST:PORT, not {out!r}")
    kind = "emitter_writer" if tuned else "waveform_writer"
    return {"type": kind, "path": out, "overwrite": overwrite}
