"""The `rtfield` command."""

import contextlib
import logging
import os
import sys
import threading

import typer

from ..errors import InputError, RunError
from .commands import (
    calibrate,
    catalogue,
    diagnose,
    fuse,
    graphs,
    layouts,
    listen,
    locate,
    map,
    measure,
    photons,
    record,
)
from .console import NoteHandler, complain
from .flags import ByTopic

_EXAMPLES = {
    "demo": "--view",
    "locate": "talk.wav --array respeaker-usb --image talk.png",
    "listen": "talk.wav --array respeaker-usb --out voices.wav",
    "measure": "take.h5 --array array.xml --grid plane:-1,1,-1,1,2,41,41 --out a.html",
    "fuse": "stations.toml --image map.png --out fixes.geojson",
    "map": "readings.csv --image map.png",
    "photons": "counts.fits --psf psf.fits --out sources.csv",
    "record": "device:ReSpeaker --duration 60 --out meeting.mcap",
    "diagnose": "talk.wav --array array.csv --save-array corrected.csv",
    "calibrate": "noise.wav --array array.csv --towards 90 0 --out gains.csv",
    "run": "graph.toml --set input.path=talk.wav --view",
    "check": "graph.toml --time",
    "set": "'stft.band_hz=[1000, 4000]'",
}

app = typer.Typer(
    help="Streaming, real-time array processing.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    locate.demo,
    locate.locate,
    listen.listen,
    measure.measure,
    fuse.fuse,
    map.map_,
    layouts.layouts,
    photons.photons,
    record.record,
    diagnose.diagnose,
    calibrate.calibrate,
    graphs.run,
    graphs.check,
    graphs.set_,
    catalogue.blocks,
    catalogue.devices,
    catalogue.arrays,
):
    parser = calibrate.RepeatsTowards if command is calibrate.calibrate else ByTopic
    name = command.__name__.rstrip("_")
    example = f"\b\nExample:\n  rtfield {name} {_EXAMPLES[name]}" if name in _EXAMPLES else None
    app.command(name, cls=parser, epilog=example)(command)


def main() -> None:
    """Exit with 0, with 2 for bad input, or with 1 for a failed run."""
    log = logging.getLogger("rtfield")
    log.addHandler(NoteHandler())
    log.setLevel(logging.INFO)
    status: int | str | None = 0
    try:
        app(prog_name="rtfield")
    except SystemExit as leaving:
        status = leaving.code
    except (InputError, RunError) as error:
        complain(f"error: {error}")
        status = 2 if isinstance(error, InputError) else 1
    if any(thread.daemon and thread.name.startswith("block ") for thread in threading.enumerate()):
        # A block that is stuck in compiled code would crash the interpreter's own exit.
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        os._exit(status if isinstance(status, int) else 1)
    sys.exit(status)
