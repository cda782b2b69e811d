"""`rtfield diagnose`: shorthand for the ready graph of that name."""

from typing import Annotated, Any

from typer import Option

from rtfield.errors import InputError
from rtfield.flow import Graph
from rtfield.ready.choices import Choices
from rtfield.ready.inputs import holds_matrices, need_array, ready_graph, source_of, title_of

from .. import options
from ..console import notes, printable
from ..flags import INPUT, taking
from ..running import Running, execute

_LIVE_S = 10.0
"""How long a device is listened to, unless `--duration` says."""


@taking(INPUT, "speed calibration reference frequency band grid duration as_json settings")
def diagnose(
    choices: Choices,
    running: Running,
    input: options.Input,
    image: Annotated[str | None, Option(metavar="FILE", help="Save a picture (.png).")] = None,
    save_array: Annotated[
        str | None, Option(metavar="FILE", help="Write the corrected geometry (.csv).")
    ] = None,
    save_calibration: Annotated[
        str | None, Option(metavar="FILE", help="Write the channels' corrections (.csv).")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find what is wrong with an array, from a few seconds of ordinary signal."""
    chosen = source_of(input, choices)
    need_array(chosen)
    reader, matrices = chosen["input.type"], holds_matrices(chosen)
    band, calibration = choices.band, choices.calibration
    if matrices and (band or (calibration and reader == "mcap_file")):
        flag = "--band" if band else "--calibration"
        raise InputError(f"{flag} does not apply to {title_of(input)}, which holds covariances")
    if calibration and save_calibration:
        raise InputError("--save-calibration is for the raw channels; leave out --calibration")
    if image and not image.lower().endswith(".png"):
        raise InputError(f"--image takes a .png file, not {image}")
    chosen |= {
        "diagnose.grid": choices.grid,
        "output.image": image,
        "output.array": save_array,
        "output.calibration": save_calibration,
        "output.overwrite": overwrite,
        "output.title": title_of(input),
    }
    chosen |= {"stft.band_hz": band} if band else {}
    graph = _graph(chosen, running.settings, matrices, calibration)
    if running.duration is None and graph["input"].live:
        running.duration = _LIVE_S
    execute(graph, running)
    saved = {"--array": save_array, "--calibration": save_calibration}
    if flags := " ".join(f"{flag} {name}" for flag, name in saved.items() if name):
        notes.print(printable(f"to use the corrections, pass {flags}"), style="dim", soft_wrap=True)


def _graph(
    chosen: dict[str, Any], settings: list[str] | None, matrices: bool, calibration: str | None
) -> Graph:
    if matrices:
        chosen |= {"diagnose.channels": chosen["input.channels"]}
        chosen |= {"input.calibration": calibration} if calibration else {}
        return ready_graph("diagnose_covariances", chosen, settings)
    graph = ready_graph("diagnose", chosen, settings)
    if calibration:  # only ahead of the spectra, since clipping shows in the raw samples
        from rtfield.hardware import Calibrate

        graph.add("calibrate", Calibrate(path=calibration), "input")
        graph.blocks["stft"].inputs = {"samples": "calibrate"}
    return graph
