"""`rtfield record`: shorthand for the ready graph of that name."""

from pathlib import Path
from typing import Annotated

from typer import Option

from .. import options
from ..inputs import ready_graph, source_settings
from ..running import execute


def record(
    input: options.Input,
    out: Annotated[Path, Option(metavar="FILE", help="An .mcap, .wav or .sigmf-meta file.")],
    overwrite: options.Overwrite = False,
    array: options.ArrayName = None,
    channels: options.Channels = None,
    sample_rate: options.SampleRate = None,
    frequency: options.Frequency = None,
    format: options.Format = None,
    stream_channels: options.StreamChannels = None,
    offset: options.Offset = None,
    loop: options.Loop = False,
    realtime: options.Realtime = False,
    duration: options.Duration = None,
    settings: options.Settings = None,
    scheduler: options.Scheduler = None,
    pins: options.Pins = None,
    transport: options.Transport = None,
    as_json: options.Json = False,
    model: options.Model = None,
    heading: options.Heading = None,
    site: options.Site = None,
    start: options.Start = None,
) -> None:
    """Record a device, with all its channels at its own rate; or convert a recording."""
    chosen = source_settings(
        input,
        channels,
        array=array,
        model=model,
        heading_deg=heading,
        site=site,
        start_utc=start,
        rate_hz=sample_rate,
        offset_s=offset,
        loop=loop,
        frequency_hz=frequency,
        format=format,
        stream_channels=stream_channels,
    )
    graph = ready_graph(
        "record", chosen | {"output.path": str(out), "output.overwrite": overwrite}, settings
    )
    execute(
        graph,
        as_json=as_json,
        scheduler=scheduler,
        pins=pins,
        transport=transport,
        duration_s=duration,
        realtime=realtime,
    )
