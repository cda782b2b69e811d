"""Options that several commands share."""

from typing import Annotated, Any, Literal

from typer import Argument, Option

Json = Annotated[bool, Option("--json", help="Print one JSON object a line.")]
Duration = Annotated[
    float | None,
    Option(metavar="SECONDS", help="Stop after this much signal; live, this much time."),
]
Realtime = Annotated[
    bool, Option("--realtime", help="Play a recording at its own pace, as if live.")
]
Offset = Annotated[float | None, Option(metavar="SECONDS", help="Start this far into a recording.")]
Loop = Annotated[bool, Option("--loop", help="Play a recording again and again.")]
Channels = Annotated[
    str | None,
    Option(
        metavar="LIST",
        help="The sensors' channels from 0, such as 1-4 or 0,2,5; of miniSEED also names, as GR*.",
    ),
]
Reference = Annotated[
    str | None,
    Option(
        metavar="LIST",
        help="The channels that carry what a loudspeaker plays, to remove its echo; or none.",
    ),
]
SampleRate = Annotated[
    float | None, Option(metavar="HZ", help="Of a device, or of an input that states none.")
]
Frequency = Annotated[
    float | None, Option(metavar="HZ", help="IQ's carrier, or of covariances. It tunes a Kraken.")
]
Format = Annotated[
    str | None,
    Option("--format", metavar="TYPE", help="Of raw samples: s16le, s32le, f32le, cf32 and so on."),
]
StreamChannels = Annotated[
    int | None, Option(metavar="N", help="How many channels raw samples interleave.")
]
Heading = Annotated[
    float | None,
    Option(metavar="DEG", help="The compass bearing of the array's +x; with 90, y is north."),
]
Site = Annotated[
    tuple[float, float] | None,
    Option(metavar="LAT LON", help="Where the array stands; alone, it implies --heading 90."),
]
Start = Annotated[
    str | None, Option(metavar="TIME", help="When the input begins, like 2024-01-31T12:00:00Z.")
]
Calibration = Annotated[
    str | None, Option(metavar="FILE", help="Each channel's gain, phase and delay.")
]
SelfCalibrate = Annotated[
    bool, Option("--self-calibrate", help="Learn the sensors' errors from the sources.")
]
Band = Annotated[tuple[float, float] | None, Option(metavar="LO HI", help="In Hz.")]
Out = Annotated[
    list[str] | None,
    Option(
        "--out",
        metavar="TARGET",
        help="Also send the sources to a .csv or .jsonl file, to odas://HOST:PORT, or to "
        "ZeroMQ subscribers at tcp://HOST:PORT, or write who spoke when to an .rttm file, or "
        "serve Kraken's apps at kraken://[HOST:]PORT; may be repeated.",
    ),
]
View = Annotated[bool, Option("--view", help="Watch it on a live page.")]
ViewAt = Annotated[
    str | None, Option(metavar="[HOST:]PORT", help="Where to serve that page; on loopback.")
]
Photo = Annotated[
    str | None,
    Option(metavar="FILE", help="Draw maps over this photograph, taken from the array's centre."),
]
Fov = Annotated[
    float | None,
    Option(metavar="DEGREES", help="The camera's field of view, from its left edge to its right."),
]
ArrayName = Annotated[
    str | None,
    Option("--array", metavar="ARRAY", help="A preset, a geometry or .sofa file, ambix or fuma."),
]
Model = Annotated[
    Literal["free-field", "rigid-sphere"] | None,
    Option(help="How the sensors are mounted, if not as --array says."),
]
Input = Annotated[
    list[str],
    Argument(
        metavar="INPUT",
        help="A file; one mono file for each channel; device:NAME; - for standard input; "
        "tcp://HOST:PORT for GNU Radio; or kraken://HOST.",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an output file that is there.")]
GridName = Annotated[
    str | None,
    Option(
        "--grid",
        metavar="GRID",
        help="circle, hemisphere, sphere, slowness:MAX (s/km), plane:X0,X1,Y0,Y1,Z,NX,NY or "
        "box:X0,X1,Y0,Y1,Z0,Z1.",
    ),
]
Sector = Annotated[
    tuple[float, float] | None,
    Option(metavar="FROM TO", help="List only these azimuths, counter-clockwise, in degrees."),
]
Side = Annotated[
    str | None,
    Option(metavar="+y|-y|...", help="The side on which a flat array or a line reports sources."),
]
Count = Annotated[int | None, Option(metavar="N", help="How many there are, if known.")]
Speed = Annotated[float | None, Option(metavar="M_PER_S", help="Of the waves.")]
Covariance = Annotated[
    Literal["matern", "gaussian", "exponential", "separable", "spherical"] | None,
    Option(help="Kriging's; matern."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run it on the workers of this Dask cluster.")
]
Pins = Annotated[
    list[str] | None,
    Option("--pin", metavar="BLOCK=WORKER", help="Keep a block on one worker; may be repeated."),
]
Shards = Annotated[
    int | None, Option(metavar="N", min=1, help="Share the band among this many processes.")
]
Transport = Annotated[
    str | None, Option(metavar="auto|zmq", help="With zmq, every edge is a ZeroMQ socket.")
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="BLOCK.SETTING=VALUE",
        help="Change a setting of the graph; may be repeated.",
    ),
]

CHOICES: dict[str, Any] = {
    "array": ArrayName,
    "model": Model,
    "speed": Speed,
    "calibration": Calibration,
    "self_calibrate": SelfCalibrate,
    "heading": Heading,
    "site": Site,
    "start": Start,
    "channels": Channels,
    "reference": Reference,
    "sample_rate": SampleRate,
    "frequency": Frequency,
    "format": Format,
    "stream_channels": StreamChannels,
    "offset": Offset,
    "loop": Loop,
    "band": Band,
    "grid": GridName,
    "sector": Sector,
    "side": Side,
    "sources": Count,
    "rate": Annotated[float | None, Option(metavar="PER_S", help="Results a second.")],
}
"""The flag for each field of `Choices`."""
