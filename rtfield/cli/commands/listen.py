"""`rtfield listen`: shorthand for the ready graph of that name."""

from typing import Annotated, Any

from typer import Option

from rtfield.errors import InputError
from rtfield.flow import Graph, registry

from .. import options, viewing
from ..inputs import (
    add_calibration,
    add_self_calibration,
    need_array,
    need_samples,
    ready_graph,
    source_settings,
)
from ..running import execute

_FINDERS = ("stft", "covariance", "fpca", "localise", "tracks")
_STREAMS = ("pcm_writer", "publish")
"""The sinks whose readers need a fixed number of channels."""
_DEFAULT_SLOTS = 4
"""Enough for a conversation, and what ODAS gives."""


def listen(
    input: options.Input,
    out: Annotated[
        str,
        Option(
            metavar="TARGET",
            help="A .wav or .sigmf-meta file; device:NAME; - for raw PCM on standard output; "
            "or tcp://HOST:PORT for ZeroMQ subscribers.",
        ),
    ],
    array: options.ArrayName = None,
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
    band: options.Band = None,
    grid: options.GridName = None,
    sector: options.Sector = None,
    side: options.Side = None,
    sources: options.Count = None,
    speed: options.Speed = None,
    channels: options.Channels = None,
    reference: options.Reference = None,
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
    self_calibrate: options.SelfCalibrate = False,
    model: options.Model = None,
    heading: options.Heading = None,
    site: options.Site = None,
    start: options.Start = None,
) -> None:
    """Give one clean channel for each source."""
    guides = {"--band": band, "--grid": grid, "--sources": sources}
    for flag, value in (guides | {"--sector": sector, "--side": side}).items():
        if towards and value is not None:
            raise InputError(
                f"{flag} guides the search for sources, and --towards makes none; leave one out"
            )
    if towards and bandwidth is not None:
        raise InputError(
            "--bandwidth tunes to what the search finds, and --towards makes none; leave one out"
        )
    chosen: dict[str, Any] = source_settings(
        input,
        channels,
        reference,
        array=array,
        model=model,
        heading_deg=heading,
        site=site,
        start_utc=start,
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
    chosen |= {"fpca.sector_deg": sector, "fpca.side": side}
    sink = _sink(out, overwrite, tuned=bandwidth is not None)
    chosen |= {f"output.{key}": value for key, value in sink.items()}
    if towards:
        chosen |= {"separate.towards_deg": [towards], "separate.input": "health"}
    if towards and self_calibrate:  # the tracks bring the corrections
        del chosen["separate.input"]
    graph = ready_graph("listen", chosen, settings)
    if self_calibrate:
        add_self_calibration(graph)
    elif towards:
        graph.remove(*_FINDERS)
    if slots is None and sink["type"] in _STREAMS:
        slots = sources or len(graph["separate"].towards_deg) or _DEFAULT_SLOTS
    # Each goes straight after `separate`, so `tune` ends up first.
    if slots is not None:
        _after_separate(graph, "slots", "--slots", count=slots)
    if bandwidth is not None:
        _after_separate(graph, "tune", "--bandwidth", bandwidth_hz=bandwidth)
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


def _after_separate(graph: Graph, kind: str, flag: str, **settings: Any) -> None:
    """Insert the block that a flag asks for, and give it the tracks if there are any."""
    try:
        block = registry.find(kind)(budget_ms=graph["separate"].budget_ms, **settings)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    graph.insert(kind, block, after="separate")
    if "tracks" in graph.blocks and not graph["separate"].towards_deg:
        graph.blocks[kind].inputs["tracks"] = "tracks"
