"""`rtfield record`: shorthand for the ready graph of that name."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ..errors import InputError
from . import options
from .inputs import ready_graph, source_settings
from .running import execute


def record(
    input: options.Input,
    out: Annotated[Path, Option(metavar="FILE", help="An .mcap, .wav or .sigmf-meta file.")],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace FILE if it is there.")] = False,
    array: options.ArrayName = None,
    channels: options.Channels = None,
    sample_rate: options.SampleRate = None,
    offset: options.Offset = None,
    loop: options.Loop = False,
    realtime: options.Realtime = False,
    duration: options.Duration = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
) -> None:
    """Record a device, with all its channels at its own rate; or convert a recording."""
    siblings = [out.with_suffix(end) for end in (".sigmf-meta", ".sigmf-data")]
    for target in siblings if out in siblings else [out]:
        if target.exists() and Path(input).exists() and target.samefile(input):
            raise InputError(f"{out} is the input; record to another file")
    chosen = source_settings(
        input, channels, array=array, rate_hz=sample_rate, offset_s=offset, loop=loop
    )
    graph = ready_graph(
        "record", chosen | {"record.path": str(out), "record.overwrite": overwrite}, settings
    )
    execute(graph, as_json=as_json, duration_s=duration, realtime=realtime)
