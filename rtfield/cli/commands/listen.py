"""`rtfield listen`: shorthand for the ready graph of that name."""

from typing import Annotated, Any

from typer import Option

from rtfield.errors import InputError

from .. import options, viewing
from ..inputs import add_calibration, need_array, need_samples, ready_graph, source_settings
from ..running import execute

_FINDERS = ("stft", "covariance", "fpca", "localise", "tracks")


def listen(
    input: options.Input,
    out: Annotated[str, Option(metavar="FILE", help="A .wav or .sigmf-meta file, or device:NAME.")],
    array: options.ArrayName = None,
    towards: Annotated[
        tuple[float, float] | None,
        Option(metavar="AZ EL", help="Listen in this direction alone, in degrees."),
    ] = None,
    overwrite: options.Overwrite = False,
    band: options.Band = None,
    grid: options.GridName = None,
    sources: options.Count = None,
    speed: options.Speed = None,
    channels: options.Channels = None,
    sample_rate: options.SampleRate = None,
    frequency: options.Frequency = None,
    format: options.Format = None,
    stream_channels: options.StreamChannels = None,
    calibration: options.Calibration = None,
    view: options.View = False,
    view_at: options.ViewAt = None,
    offset: options.Offset = None,
    realtime: options.Realtime = False,
    duration: options.Duration = None,
    settings: options.Settings = None,
    shards: options.Shards = None,
    scheduler: options.Scheduler = None,
    pins: options.Pins = None,
    transport: options.Transport = None,
    as_json: options.Json = False,
) -> None:
    """Give one clean channel for each source."""
    for flag, value in {"--band": band, "--grid": grid, "--sources": sources}.items():
        if towards and value is not None:
            raise InputError(
                f"{flag} guides the search for sources, and --towards makes none; leave one out"
            )
    chosen: dict[str, Any] = source_settings(
        input,
        channels,
        array=array,
        speed=speed,
        rate_hz=sample_rate,
        offset_s=offset,
        frequency_hz=frequency,
        format=format,
        stream_channels=stream_channels,
    )
    need_samples(chosen, "listening")
    need_array(chosen)
    chosen |= {"stft.band_hz": band, "fpca.grid": grid, "tracks.sources": sources}
    if out.startswith("device:"):
        chosen |= {"output.type": "speaker", "output.device": out.removeprefix("device:")}
    else:
        chosen |= {"output.path": out, "output.overwrite": overwrite}
    if towards:
        chosen |= {"separate.towards_deg": [towards], "separate.input": "health"}
    graph = ready_graph("listen", chosen, settings)
    if towards:
        graph.remove(*_FINDERS)
    add_calibration(graph, calibration)
    view_at = viewing.address(view, view_at)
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
    )
