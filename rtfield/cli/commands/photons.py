"""`rtfield photons`: diffuse flux and point sources from counts."""

from typing import Annotated, Any, Literal

from typer import Argument, Option

from rtfield.errors import InputError
from rtfield.ready.inputs import ready_graph, title_of

from ..flags import PACE, PLACEMENT, taking
from ..running import Running, execute


@taking(PACE, "as_json settings", PLACEMENT)
def photons(
    running: Running,
    counts: Annotated[
        str, Argument(metavar="COUNTS", help="An image, or a list of events, as FITS or .npy.")
    ],
    psf: Annotated[
        str | None, Option(metavar="FILE", help="An image of the point spread function.")
    ] = None,
    psf_width: Annotated[
        float | None,
        Option(metavar="FWHM", help="Or a Gaussian's width: in pixels, or degrees on the sphere."),
    ] = None,
    exposure: Annotated[str | None, Option(metavar="FILE", help="Each pixel's.")] = None,
    mask: Annotated[str | None, Option(metavar="FILE", help="0 in pixels to leave out.")] = None,
    method: Annotated[Literal["map", "gibbs", "mixed"], Option(help="The variant.")] = "mixed",
    significance: Annotated[
        float | None, Option(metavar="SIGMAS", help="That a source needs to be listed; 4.5.")
    ] = None,
    out: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Save the result (.fits, .npz) or its sources (.csv)."),
    ] = None,
    image: Annotated[str | None, Option(metavar="FILE", help="Save a picture (.png).")] = None,
    healpix: Annotated[
        Literal["ring", "nested"] | None, Option(help="Says that an .npy is a sphere.")
    ] = None,
    updates: Annotated[int | None, Option(metavar="N", help="Of a list of events; 10.")] = None,
    window: Annotated[
        float | None, Option(metavar="SECONDS", help="Count only the latest events.")
    ] = None,
) -> None:
    """Split photon counts into diffuse flux and point sources."""
    from rtfield.hardware.photons.event_lists import holds_events

    settings, streamed = running.settings, holds_events(counts)
    if not streamed and (updates or window):
        raise InputError(f"--updates and --window apply to events, and {counts} is an image")
    chosen: dict[str, Any] = {
        "input.path": counts,
        "input.psf": psf,
        "input.psf_width": psf_width,
        "input.exposure": exposure,
        "input.mask": mask,
        "input.healpix": healpix,
        "input.updates": updates,
        "bin.window_s": window,
        "decompose.method": method,
        "decompose.significance": significance,
    }
    paths = list(filter(None, [*(out or ()), image]))
    chosen |= {"output.path": next(iter(paths), ""), "output.title": title_of([counts])}
    chosen = {key: value for key, value in chosen.items() if value is not None}
    graph = ready_graph("events" if streamed else "photons", chosen, settings)
    first = graph["output"]
    for number, path in enumerate(paths[1:], 2):
        graph.add(f"output {number}", type(first)(**first.settings | {"path": path}), "decompose")
    if not first.path:
        if any(text.lstrip().startswith("output.") for text in settings or ()):
            raise InputError("--set changes the output, but there is none; pass --out or --image")
        graph.remove("output")
    execute(graph, running)
