"""Graphs written in TOML."""

import os
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

from .._io.text import read_text
from ..errors import InputError
from . import registry
from .block import nearest, settings_of
from .blueprint import Blueprint
from .outline import outline

VERSION = 1

Built = TypeVar("Built", bound=Blueprint)

_KEYS: tuple[str, ...] = ("version", "budget_ms", "policy", "shards", "transport", "blocks")
_KEYS += ("processes", "threads", "workers")


def ready_graphs() -> dict[str, Path]:
    """The graphs that come with rtfield, by name."""
    return {path.stem: path for path in sorted(Path(str(files("rtfield.graphs"))).glob("*.toml"))}


def load(
    kind: type[Built],
    path: str | os.PathLike[str],
    settings: Mapping[str, Any],
    run_code: bool = True,
) -> Built:
    """The checked graph in a file, with some settings replaced.

    If `run_code` is false, Python files are parsed but not imported. Their blocks are then
    outlines, which can be checked but not run.
    """
    file = Path(path)
    # A ready graph's file names are relative to the current folder, not to the package.
    folder = Path() if file in ready_graphs().values() else file.parent
    if not file.is_file() and not file.suffix and len(file.parts) == 1:
        if file.name not in ready_graphs():
            raise InputError(
                f"there is no graph {file.name!r}; {nearest(file.name, ready_graphs())}"
            )
        file = ready_graphs()[file.name]
    text = read_text(file)
    try:
        graph = _build(kind, tomllib.loads(text), folder, settings, run_code)
        graph.check()
        graph._read_from.append(file)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{file.name} is not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    return graph


def parse_setting(text: str) -> tuple[str, Any]:
    """Split `BLOCK.SETTING=VALUE`. The value is TOML, or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or "." not in key:
        raise InputError(f"cannot read {text!r}; write BLOCK.SETTING=VALUE")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key.strip(), value


def _build(
    kind: type[Built],
    document: dict[str, Any],
    folder: Path,
    settings: Mapping[str, Any],
    run_code: bool,
) -> Built:
    for key in document.keys() - _KEYS:
        raise InputError(f"there is no key {key!r}; {nearest(key, _KEYS)}")
    if document.get("version", VERSION) != VERSION:
        raise InputError(
            f"version {document['version']!r} is unknown; this release reads {VERSION}"
        )
    tables = document.get("blocks", {})
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise InputError("write each block as a table, [blocks.NAME]")
    changes: dict[str, dict[str, Any]] = {name: {} for name in tables}
    for key, value in settings.items():
        name, _, setting = key.rpartition(".")
        if name not in tables:
            raise InputError(
                f"cannot set {key}: there is no block {name!r}; {nearest(name, tables)}"
            )
        changes[name][setting] = value

    graph = kind(
        document.get("budget_ms"), document.get("policy", "warn"), document.get("shards", 1)
    )
    graph.transport = document.get("transport", "auto")
    for name, table in tables.items():
        try:
            feedback = changes[name].pop("feedback", table.pop("feedback", None))
            if not isinstance(feedback, str | None):
                raise InputError("feedback must be a block's name")
            block, wiring = _block(table, changes[name], folder, run_code)
        except InputError as error:
            raise InputError(f"block {name!r}: {error}") from None
        graph.add(name, block, wiring)
        if feedback:
            graph.feed_back(feedback, to=name)

    placers = {"processes": graph.place, "threads": graph.share_thread, "workers": graph.pin}
    for key, put in placers.items():
        groups = document.get(key, {})
        if not isinstance(groups, dict) or not all(map(_names, groups.values())):
            raise InputError(f'under [{key}], write NAME = ["block", ...]')
        for place, names in groups.items():
            put(place, *names)
    return graph


def _block(
    table: dict[str, Any], changes: dict[str, Any], folder: Path, run_code: bool
) -> tuple[Any, Any]:
    """The block that a table describes, and its wiring."""
    table, changes = dict(table), dict(changes)
    written = table.pop("type", None)
    name = changes.pop("type", written)
    wiring = changes.pop("input", table.pop("input", None))
    if not isinstance(name, str):
        raise InputError('it needs a type, such as type = "stft"; `rtfield blocks` lists them')
    if not (
        wiring is None
        or isinstance(wiring, str)
        or _names(wiring)
        or (isinstance(wiring, dict) and _names(list(wiring.values())))
    ):
        raise InputError("input must be a block's name, a list of names, or a table of port = name")
    if name != written:
        table, beside = {}, Path()  # these were another type's settings
    else:
        beside = folder
    file, _, attribute = name.rpartition(":")
    if run_code or not file.endswith(".py"):
        kind = registry.find(name, beside)
    else:
        feeds = [wiring] if isinstance(wiring, str) else wiring or ()
        ports = [port if isinstance(wiring, dict) else f"port{n}" for n, port in enumerate(feeds)]
        kind = outline(beside / file, attribute, [*table, *changes], ports)
    known = settings_of(kind)
    for key in (table | changes).keys() - known.keys():
        raise InputError(f"there is no setting {key!r}; {nearest(key, [*known, 'input'])}")
    for key, value in table.items():
        if known[key].file:
            several = isinstance(value, list)
            table[key] = [_beside(folder, v) for v in value] if several else _beside(folder, value)
    try:
        return kind(**table | changes), wiring
    except TypeError as error:
        raise InputError(f"{error}; a block takes its settings as fields") from None


def _beside(folder: Path, value: Any) -> Any:
    """Resolve a file's name against `folder`. A preset's name or a URL is left as it is."""
    if not isinstance(value, str) or "://" in value:
        return value
    path = folder / Path(value).expanduser()
    # The dot in a preset's size, as in circle:5,0.25, begins no file's ending.
    has_ending = path.suffix and (":" not in value or path.suffix[1].isalpha())
    return str(path) if value and (has_ending or os.path.lexists(path)) else value


def _names(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(name, str) for name in value)
