"""All that is public, as lines of text. Run as a module, it adds new ones to the snapshot."""

import contextlib
import importlib
import inspect
import io
import json
import re
import tempfile
import typing
from pathlib import Path

import numpy as np
import typer

from rtfield import REQUIRED, Block, Frame, Graph, RunError, Source, Sources, blocks, cli, hardware
from rtfield.cli.running import Running, execute
from rtfield.flow import Fix, fix_reports, registry, reports
from rtfield.flow.block import Setting, ports_of, settings_of
from rtfield.flow.graph_file import ready_graphs
from rtfield.viewer.server import metrics, routes
from rtfield.viewer.server.page_state import PageState

from . import snapshot

SNAPSHOT = Path(__file__).with_name("surface.txt")
VERSION_1 = SNAPSHOT.with_name("version1")

# A class is described under the first of these that exports it.
MODULES = [
    "rtfield.flow",
    "rtfield",
    "rtfield.array",
    "rtfield.blocks",
    "rtfield.fields",
    "rtfield.fields.layouts",
    "rtfield.fields.photons",
    "rtfield.hardware",
    "rtfield.testing",
    "rtfield.viewer",
]
# Users read these and do not make them, so a new field breaks nothing.
RESULTS = {
    "BlockSummary",
    "Catalogue",
    "Estimate",
    "Run",
    "SimulatedSky",
    "Summary",
    "Tracks",
    "WaveEstimates",
}


def _call(name, positional, keywords):
    """From tables of whether each parameter is required."""
    first, rest = (
        [word + "=..." * (not required) for word, required in table.items()]
        for table in (positional, dict(sorted(keywords.items())))
    )
    star = bool(rest) and not any(word.startswith("*") for word in first)
    return f"{name}({', '.join(first + ['*'] * star + rest)})"


def _signature(name, function):
    positional, keywords = {}, {}
    for p in inspect.signature(function).parameters.values():
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        table = keywords if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) else positional
        if p.name != "self":
            table[stars + p.name] = p.default is p.empty
    return _call(name, positional, keywords)


def _class(name, kind):
    """A block's settings are listed with its type, and a record's fields are its signature."""
    listed = {"types"} if issubclass(kind, Frame) else set()  # the wire format's own table
    if issubclass(kind, Block) and kind is not Block:
        listed = {*dir(Block), *settings_of(kind), "process", "feedback"}
    fields = [*getattr(kind, "__dataclass_fields__", ()), *getattr(kind, "__struct_fields__", ())]
    if kind.__name__ in RESULTS or issubclass(kind, Block | Exception):
        yield from [name, *(f"{name}.{key}" for key in fields if key[0] != "_")]
        listed.update(fields)
    else:
        yield _signature(name, kind)
        listed.update(inspect.signature(kind).parameters.keys() & fields)
    ours = [base for base in kind.__mro__ if base.__module__.startswith("rtfield.")]
    for key in {key for base in ours for key in vars(base) if key[0] != "_"} - listed:
        member = getattr(kind, key)
        called = inspect.isfunction(member) or inspect.ismethod(member)
        yield _signature(f"{name}.{key}", member) if called else f"{name}.{key}"


def python_names():
    classes = {}
    for module in map(importlib.import_module, MODULES):
        for key in module.__all__:
            name, value = f"python {module.__name__}.{key}", getattr(module, key)
            if not inspect.isclass(value):
                yield _signature(name, value) if callable(value) else name
            elif value in classes:
                yield f"{name} is {classes[value]}"
            else:
                classes[value] = f"{module.__name__}.{key}"
                yield from _class(name, value)


def block_types():
    common = settings_of(Block)
    yield from (f"block * policy={word}" for word in common["policy"].choices)
    for name, point in registry.installed().items():
        if not point.module.startswith("rtfield."):
            continue
        kind = registry.find(name)
        ports, own = ports_of(kind), {k: s for k, s in settings_of(kind).items() if k not in common}
        yield _call(f"block {name}", {}, {key: s.default is REQUIRED for key, s in own.items()})
        yield f"block {name} is {point.module}.{point.attr}"
        for number, (port, frame) in enumerate(ports.inputs.items(), 1):
            yield f"block {name} takes {frame.__name__} at port {number}, {port}"
        for verb, frame in (("gives", ports.output), ("is fed back", ports.feedback)):
            if frame:
                yield f"block {name} {verb} {frame.__name__}"
        yield from (f"block {name} {key}={word}" for key, s in own.items() for word in s.choices)


def commands():
    for name, command in typer.main.get_command(cli.app).commands.items():
        arguments, flags, hints = {}, {}, typing.get_type_hints(inspect.unwrap(command.callback))
        for p in command.params:
            if p.param_type_name == "argument":
                arguments[re.sub(r"[^A-Z]+", "_", p.metavar).strip("_")] = p.required
                continue
            choices = Setting(None, type=hints[p.name]).choices
            for flag in p.opts:
                flags[flag + " _" * (0 if p.is_flag else p.nargs)] = p.required
                yield from (f"command {name} {flag} {w}" for w in choices)
        yield _call(f"command {name}", arguments, flags)


def graphs():
    for name in ready_graphs():
        for block, placed in Graph.load(name).blocks.items():
            yield f"graph {name}: {block} is {type(placed.block).__name__}"


def served():
    page_state = PageState()
    for route in routes.application(page_state, None).router.routes():
        if route.method != "HEAD":
            yield f"route {route.method} {route.resource.canonical}"
    with _replaying("sources").start() as page_state.run:
        page_state.run.wait()
    for name, kind in re.findall(r"^# TYPE (\S+) (\S+)", metrics.text(page_state).decode(), re.M):
        yield f"metric {name}, a {kind}"
        if kind == "summary":  # its quantiles are the series that a gauge of that name had
            yield f"metric {name}, a gauge"


class _Failing(Block):
    def process(self, sources: Sources) -> None:
        raise RunError("on purpose")


def _replaying(name, block=None):
    graph = Graph()
    graph.add("input", hardware.McapFile(path=VERSION_1 / f"{name}.mcap"))
    if block:
        graph.add("block", block, "input")
    return graph


def _printed(graph):
    """What a command prints with `--json`."""
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(RunError):
        execute(graph, Running(as_json=True))
    return map(json.loads, text.getvalue().splitlines())


def _paths(value, path):
    if isinstance(value, dict):
        for key, part in value.items():
            below = f"{path}.{'*' if path.endswith('.blocks') else key}"
            yield below
            yield from _paths(part, below)
    elif isinstance(value, list):
        for part in value:
            yield from _paths(part, f"{path}[]")


def result_fields():
    table = "time,x,y,value\n" + "".join(f"2024-01-01,{n},{n % 2},{n}\n" for n in range(3))
    fitted = {"radius": 30, "variance": 1, "noise": 0.1, "grid": "4,4"}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "a.csv")).write_text(table)
        dated = [Graph(), Graph()]
        for graph, at in zip(dated, ([], [(1, 1)]), strict=True):
            source = graph.add("input", hardware.ReadingsFile(path=path))
            graph.add("map", blocks.Krige(at=at, **fitted), source)
        surveys = (blocks.Modes(at=at, waypoints="random", grid="4,4") for at in ([], [(1, 1)]))
        runs = {
            "locate": [_replaying("sources"), _replaying("sources", _Failing())],
            "photons": [_replaying("decomposition")],
            "kriging": dated,
            "modes": [_replaying("readings", block) for block in surveys],
        }
        for name, each in runs.items():
            for line in (line for graph in each for line in _printed(graph)):
                if line["type"] == "summary" and name != "locate":  # the rest is the same
                    line = {"type": "summary", "sources": line["sources"]}
                yield from _paths(line, f"json {name} {line['type']}")
        _replaying("sources", blocks.Csv(to=path, overwrite=True)).run()
        for number, heading in enumerate(path.read_text().splitlines()[0].split(","), 1):
            yield f"csv column {number:02} is {heading}"


def optional_fields():
    """What lines gain from an array's pose and from the other grids, and the fields of a fix."""
    hints = typing.get_type_hints(Source)
    numbers = {name: 1.0 for name, kind in hints.items() if kind == float | None}
    source = Source(direction=(0, 0, 1), position_m=(0, 0, 1), **numbers)
    frame = Sources(time=0, epoch_s=0, positions=np.eye(3), sources=(source,))
    yield from _paths(reports.sources_line(frame), "json locate sources")
    fix = Fix(position_m=(0, 0, 0), covariance=np.eye(3).tolist(), site=(0, 0), stations=("a",))
    yield from _paths(fix_reports.fix_object(fix), "json fuse sources.sources[]")


def present():
    parts = python_names, block_types, commands, graphs, served, result_fields, optional_fields
    return sorted({line for part in parts for line in part()})


def promised():
    return SNAPSHOT.read_text().splitlines()


if __name__ == "__main__":
    before, now = promised(), present()
    SNAPSHOT.write_text("".join(f"{line}\n" for line in snapshot.extended(before, now)))
    for line in snapshot.additions(before, now):
        print("added:", line)
    if faults := snapshot.broken(before, now):
        raise SystemExit("\n".join(f"still promised: {fault}" for fault in faults))
