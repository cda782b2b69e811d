"""`rtfield calibrate`: shorthand for the ready graphs `calibrate` and `gains`."""

from typing import Annotated, Any

from typer import Context, Option

from rtfield.errors import InputError
from rtfield.ready.choices import Choices
from rtfield.ready.inputs import MATRIX_READERS, need_array, ready_graph, source_of, title_of

from .. import options
from ..console import notes
from ..flags import INPUT, PLACEMENT, ByTopic, taking
from ..running import Running, execute


class RepeatsTowards(ByTopic):
    """Takes `--towards` more than once, since Typer cannot repeat an option of two values."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Move each `--towards AZ EL` after the first to `ctx.meta`, and parse the rest."""
        args = [w for a in args for w in (a.split("=", 1) if a.startswith("--towards=") else [a])]
        ctx.meta["towards"] = []
        for at in [n for n, word in enumerate(args) if word == "--towards"][:0:-1]:
            try:
                azimuth, elevation = map(float, args[at + 1 : at + 3])
            except ValueError:
                raise InputError("each --towards takes two numbers: AZ EL, in degrees") from None
            ctx.meta["towards"].insert(0, (azimuth, elevation))
            del args[at : at + 3]
        return super().parse_args(ctx, args)


@taking(INPUT, "model speed frequency band duration as_json settings", PLACEMENT)
def calibrate(
    choices: Choices,
    running: Running,
    context: Context,
    input: options.Input,
    out: Annotated[str, Option(metavar="FILE", help="The .csv file to write.")],
    towards: Annotated[
        tuple[float, float] | None,
        Option(
            metavar="AZ EL",
            help="A far source, in degrees; once for each source.",
        ),
    ] = None,
    at: Annotated[
        tuple[float, float, float] | None, Option(metavar="X Y Z", help="A near one, in metres.")
    ] = None,
    overwrite: options.Overwrite = False,
    turntable: Annotated[
        float | None,
        Option(metavar="DEG_PER_S", help="The source's rate of azimuth; writes a .sofa table."),
    ] = None,
) -> None:
    """Find each channel's gain, phase and delay from sources in known places."""
    chosen = source_of(input, choices)
    need_array(chosen)
    chosen |= {
        "output.path": out,
        "output.overwrite": overwrite,
        "output.towards_deg": towards,
        "output.also_towards_deg": context.meta["towards"],
        "output.position_m": at,
    }
    if matrices := chosen["input.type"] in MATRIX_READERS:
        if choices.band:
            raise InputError(f"--band does not apply to {title_of(input)}, which holds covariances")
        chosen["input.raw"] = True
        chosen["output.polarised"] = chosen["input.type"] == "lofar_file"
    else:
        chosen["stft.band_hz"] = choices.band
    if turntable is not None:
        chosen = {key: v for key, v in chosen.items() if v or not key.startswith("output.")}
        chosen |= {"output.type": "fit_responses", "output.turn_deg_per_s": turntable}
    graph = ready_graph("gains" if matrices else "calibrate", chosen, running.settings)
    execute(graph, running)
    what, flag = ("responses", "--array") if turntable else ("corrections", "--calibration")
    notes.print(f"the {what} are in {out}; pass it as {flag}", style="dim")
