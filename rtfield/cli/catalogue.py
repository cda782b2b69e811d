"""`rtfield blocks`, `rtfield devices` and `rtfield arrays`: what there is to choose from."""

import inspect
import json
from typing import Annotated

from typer import Argument

from ..flow import REQUIRED, Block, registry
from ..flow.block import plain, ports_of, settings_of
from . import options
from .console import results, table


def blocks(name: Annotated[str | None, Argument(metavar="[TYPE]")] = None) -> None:
    """List the types of block, or one type's settings."""
    if name is None:
        kinds = {name: registry.find(name) for name in registry.installed()}
        rows = [
            [name, _ports(kind), _about(kind).partition("\n")[0]] for name, kind in kinds.items()
        ]
        results.print(table(["type", "ports", "what it does"], rows, left=range(3)))
        return
    kind = registry.find(name)
    rows = [
        [
            key,
            "required"
            if spec.default is REQUIRED
            else ""
            if spec.default is None
            else json.dumps(plain(spec.default)),
            spec.help,
        ]
        for key, spec in settings_of(kind).items()
    ]
    results.print(f"{name}: {_ports(kind)}\n\n{_about(kind)}\n")
    results.print(table(["setting", "default", "meaning"], rows, left=range(3)))


def _about(kind: type[Block]) -> str:
    return inspect.cleandoc(kind.__doc__ or "")


def _ports(kind: type[Block]) -> str:
    ports = ports_of(kind)
    takes = ", ".join(frame.__name__ for frame in ports.inputs.values())
    return f"{takes} -> {ports.output.__name__ if ports.output else ''}".strip()


def devices(as_json: options.Json = False) -> None:
    """List the sound devices that can be an input, as device:NAME."""
    from rtfield.hardware.capture import input_devices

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


def arrays(name: Annotated[str | None, Argument(metavar="[ARRAY]")] = None) -> None:
    """List the array presets, or the positions of a preset or a geometry file."""
    from rtfield.array import Layout  # these load Numba, which `rtfield --help` need not wait for
    from rtfield.hardware.arrays import load_array, presets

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
        results.print(table(["preset", "sensors", "across", "device"], rows, left=[0, 3]))
        return
    array = load_array(name)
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
