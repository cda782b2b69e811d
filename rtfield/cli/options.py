"""Options that every command that runs a graph shares."""

from typing import Annotated

from typer import Option

Json = Annotated[bool, Option("--json", help="Print one JSON object a line.")]
Duration = Annotated[
    float | None,
    Option(metavar="SECONDS", help="Stop after this much signal; live, this much time."),
]
Realtime = Annotated[
    bool, Option("--realtime", help="Play a recording at its own pace, as if live.")
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="BLOCK.SETTING=VALUE",
        help="Change a setting of the graph; may be repeated.",
    ),
]
