"""`rtfield layouts`: where to put sensors."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtfield._io.output import replacing, writable, writing
from rtfield.errors import InputError

from .. import options
from ..console import results, table


def layouts(
    radius: Annotated[float, Option(help="The covariance's range, in the layouts' unit.")],
    files: Annotated[
        list[str] | None,
        Argument(metavar="FILE", help="Tables of x,y; or four usual layouts."),
    ] = None,
    count: Annotated[
        int, Option(min=4, max=2000, help="About how many sensors each usual one has.")
    ] = 36,
    covariance: options.Covariance = None,
    noise: Annotated[float, Option(help="A reading's variance, if the field's is 1.")] = 0.0,
    grid: Annotated[
        str,
        Option(
            "--grid", metavar="GRID", help="The region: X0,X1,Y0,Y1; -1 to 1, or round the files'."
        ),
    ] = "",
    image: Annotated[
        Path | None, Option(metavar="FILE", help="Save their error surfaces (.png).")
    ] = None,
) -> None:
    """Compare layouts of sensors by the error that they leave, before placing any."""
    import numpy as np

    from rtfield import fields
    from rtfield.fields.region import box_around, kilometres
    from rtfield.hardware.readings.tables import read_places

    if image and image.suffix.lower() != ".png":
        raise InputError(f"--image takes a .png file, not {image.name}")
    places = {name: read_places(name) for name in files or ()}
    own = {name: each.points for name, each in places.items()}
    cells = fields.Cells.parse(
        grid, box_around(np.concatenate([*own.values()])) if own else (-1, 1, -1, 1)
    )
    geographic = any(each.geographic for each in places.values())
    middle = np.reshape(cells.box, (2, 2)).mean(axis=1)
    kernel = fields.Kernel(covariance or "matern", radius, noise=noise)
    chosen = own or fields.layouts.usual(count, cells.box)
    errors = {}
    for name, points in chosen.items():
        flat = [kilometres(p, middle) if geographic else p for p in (points, cells.points)]
        errors[name] = fields.layouts.error_surface(kernel, flat[0], flat[1]).reshape(cells.shape)
    rows = [
        [
            name,
            str(len(chosen[name])),
            f"{math.sqrt(error.mean()):.3f}",
            f"{math.sqrt(error.max()):.3f}",
        ]
        for name, error in errors.items()
    ]
    results.print(table(["layout", "sensors", "RMS error", "worst"], rows, left=[0]))
    if image:
        from rtfield.viewer.pictures import figure, panels

        span = (0.0, max(math.sqrt(error.max()) for error in errors.values()))
        shown = [
            panels.Panel(name, np.sqrt(error), cells.box, "magma", dots=chosen[name], span=span)
            for name, error in errors.items()
        ]
        heading = (
            f"the error left, in the field's standard deviations; {kernel.kind}, radius {radius:g}"
        )
        with writing(image), replacing(writable(image)) as draft:
            figure.save(panels.Plate(heading, shown), draft)
