"""Options that several commands share."""

from typing import Annotated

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
    str | None, Option(metavar="LIST", help="The sensors' channels from 0, such as 1-4 or 0,2,5.")
]
SampleRate = Annotated[
    float | None, Option(metavar="HZ", help="Of a device, or of a SigMF file that states none.")
]
ArrayName = Annotated[
    str | None, Option("--array", metavar="ARRAY", help="A preset, or a file of x,y,z in metres.")
]
Input = Annotated[
    str,
    Argument(
        metavar="INPUT", help="device:NAME; or a WAV, FLAC, MCAP, SigMF, .npz or LOFAR .dat file."
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace FILE if it is there.")]
GridName = Annotated[
    str | None,
    Option(
        "--grid", metavar="GRID", help="circle, hemisphere, sphere or plane:X0,X1,Y0,Y1,Z,NX,NY."
    ),
]
Count = Annotated[int | None, Option(metavar="N", help="How many there are, if known.")]
Speed = Annotated[float | None, Option(metavar="M_PER_S", help="Of the waves.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="BLOCK.SETTING=VALUE",
        help="Change a setting of the graph; may be repeated.",
    ),
]
