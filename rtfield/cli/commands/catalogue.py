"""`rtfield blocks`, `rtfield devices` and `rtfield arrays`: what there is to choose from."""

import json
import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtfield._io.output import replacing, writable, writing
from rtfield.errors import InputError
from rtfield.flow import Block, registry
from rtfield.flow.block import ports_of

from .. import options, reference
from ..console import results, table


def blocks(
    name: Annotated[str | None, Argument(metavar="TYPE")] = None,
    markdown: Annotated[bool, Option("--markdown", help="Print the whole reference.")] = False,
) -> None:
    """List the types of block, or one type's settings."""
    kinds = {name: registry.find(name)} if name else _loadable()
    if markdown:
        print(reference.markdown(kinds), end="")
    elif name:
        kind = kinds[name]
        results.print(f"{name}: {reference.ports(kind)}\n\n{reference.about(kind)}\n")
        results.print(table(reference.HEADINGS, reference.settings(kind), left=range(3)))
    else:
        rows = [
            [name, reference.ports(kind), reference.about(kind).partition("\n")[0]]
            for name, kind in kinds.items()
        ]
        results.print(table(["type", "ports", "what it does"], rows, left=range(3)))


def _loadable() -> dict[str, type[Block]]:
    """The block types that can be imported, so that a broken plug-in hides no others."""
    kinds = {}
    for name in registry.installed():
        try:
            ports_of(kind := registry.find(name))
            kinds[name] = kind
        except InputError as error:
            logging.getLogger("rtfield").warning("%s", error)
    return kinds


def devices(as_json: options.Json = False) -> None:
    """List the sound devices that can be an input, as device:NAME."""
    from rtfield.hardware.audio.capture import input_devices

    found = [{key: value for key, value in d.items() if key != "index"} for d in input_devices()]
    if as_json:
        for device in found:
            print(json.dumps({"type": "device", **device}))
        return
    rows = [
        [d["name"], str(d["channels"]), f"{d['rate_hz']:g}", d["host"], "default" * d["default"]]
        for d in found
    ]
    headings = ["device", "channels", "rate (Hz)", "through", ""]
    results.print(table(headings, rows, left=[0, 3, 4]) if rows else "there are no input devices")


def arrays(
    name: Annotated[str | None, Argument(metavar="ARRAY")] = None,
    image: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the layout and its point spread (.png).")
    ] = None,
    frequency: Annotated[
        float | None, Option(metavar="HZ", help="Of the point spread; one that suits the array.")
    ] = None,
    speed: options.Speed = None,
) -> None:
    """List the array presets, or the positions of a preset or a geometry file."""
    # These load Numba, which `rtfield --help` need not wait for.
    from rtfield.array import SPEED_OF_SOUND, Layout
    from rtfield.array.defaults import likely_unit
    from rtfield.hardware.arrays.sensor_array import load_array, presets
    from rtfield.hardware.arrays.shapes import SHAPES

    if image and (name is None or image.suffix.lower() != ".png"):
        raise InputError("to draw a layout, write rtfield arrays ARRAY --image FILE.png")
    if name is None:
        rows = [
            [
                key,
                str(len(array.positions)),
                f"{100 * Layout(array.positions).aperture:.1f} cm",
                array.title,
            ]
            for key, array in presets().items()
        ]
        rows += [
            [shape.usage(key), str(shape.count or "N"), "", shape.title]
            for key, shape in SHAPES.items()
        ]
        results.print(table(["preset", "sensors", "across", "device"], rows, left=[0, 3]))
        results.print("Sizes are in metres. For Ambisonics, the array is ambix or fuma.")
        return
    array = load_array(name)
    for remark in array.remarks:
        logging.getLogger("rtfield").warning("%s", remark)
    channels = array.channels or range(len(array.positions))
    rows = [
        [str(n), *(f"{x + 0:.6f}" for x in point)]
        for n, point in zip(channels, array.positions, strict=True)
    ]
    results.print(table(["channel", "x (m)", "y (m)", "z (m)"], rows))
    for line in filter(
        None, (array.title, array.note, array.origin and f"Layout from {array.origin}.")
    ):
        results.print(line, soft_wrap=True)
    layout, speed = Layout(array.model or array.positions, array.facing), speed or array.speed
    if array.model and not array.note:
        results.print(f"Its model is {array.model._name}.")
    if unit := likely_unit(layout, 48e3, array.speed or SPEED_OF_SOUND, audio=True):
        results.print(f"It is {layout.aperture:.3g} m across; for microphones, {unit} is likelier.")
    if image:
        from rtfield.viewer.pictures.layout import draw_layout

        path, title = writable(image), array.title or array.name
        figure = draw_layout(layout, list(channels), title, array.seen_from, frequency, speed)
        with writing(path), replacing(path) as draft:
            figure.savefig(draft, format="png")
