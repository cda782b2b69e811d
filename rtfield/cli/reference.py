"""Describing blocks from their own code."""

import inspect
import json

from ..flow import REQUIRED, Block
from ..flow.block import Setting, plain, ports_of, settings_of

HEADINGS = ["setting", "default", "meaning"]

_OPENING = """# Blocks

This page is made by `rtfield blocks --markdown`. Every block also takes these settings, which
[budgets](budgets.md) explains:
"""


def about(kind: type[Block]) -> str:
    """A block's docstring, without its indentation."""
    return inspect.cleandoc(kind.__doc__ or "")


def ports(kind: type[Block]) -> str:
    """A block's input and output frame types, as in "Samples -> Spectra"."""
    found = ports_of(kind)
    takes = ", ".join(frame.__name__ for frame in found.inputs.values())
    return f"{takes} -> {found.output.__name__ if found.output else ''}".strip()


def settings(kind: type[Block]) -> list[list[str]]:
    """A row under `HEADINGS` for each of a block's settings."""
    return [[name, _default(spec), _meaning(spec)] for name, spec in settings_of(kind).items()]


def markdown(kinds: dict[str, type[Block]]) -> str:
    """The reference: sources, then the blocks between, then sinks."""
    common, parts = settings(Block), [_OPENING]
    parts.append(_table(common))
    groups = {"Sources": (False, True), "Processing": (True, True), "Sinks": (True, False)}
    for title, shape in groups.items():
        members = {
            name: kind
            for name, kind in kinds.items()
            if (bool(ports_of(kind).inputs), bool(ports_of(kind).output)) == shape
        }
        parts += [f"## {title}\n"] * bool(members)
        for name, kind in members.items():
            parts.append(f"### `{name}`\n\n`{kind.__name__}`: `{ports(kind)}`\n\n{about(kind)}\n")
            if own := [row for row in settings(kind) if row not in common]:
                parts.append(_table(own))
    return "\n".join(parts)


def _default(spec: Setting) -> str:
    if spec.default is REQUIRED:
        return "required"
    return "" if spec.default is None else json.dumps(plain(spec.default))


def _meaning(spec: Setting) -> str:
    choices = ", ".join(map(json.dumps, spec.choices))
    return f"{spec.help} ({choices})".strip() if choices else spec.help


def _table(rows: list[list[str]]) -> str:
    lines = [HEADINGS, ["---"] * 3, *([f"`{name}`", *rest] for name, *rest in rows)]
    return "".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |\n" for line in lines
    )
