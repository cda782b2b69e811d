"""`rtfield run` and `rtfield check`: commands on graph files."""

from typing import Annotated

from typer import Argument

from ..flow import Graph
from ..flow.block import ports_of
from ..flow.graph_file import parse_setting
from . import options
from .console import results, table
from .running import execute

GraphFile = Annotated[str, Argument(metavar="GRAPH", help="A TOML file, or a ready graph's name.")]


def run(
    graph: GraphFile,
    settings: options.Settings = None,
    realtime: options.Realtime = False,
    duration: options.Duration = None,
    as_json: options.Json = False,
) -> None:
    """Run a graph."""
    loaded = Graph.load(graph, dict(map(parse_setting, settings or ())))
    execute(loaded, as_json=as_json, duration_s=duration, realtime=realtime, show_blocks=True)


def check(graph: GraphFile, settings: options.Settings = None) -> None:
    """Check a graph's types, settings and wiring, without running it."""
    loaded = Graph.load(graph, dict(map(parse_setting, settings or ())))
    rows = []
    for name in loaded.check():
        placed = loaded.blocks[name]
        output, budget_ms = ports_of(type(placed.block)).output, placed.block.budget_ms
        budget = "" if budget_ms is None else f"{budget_ms:g} ms, {placed.block.policy}"
        feeds = ", ".join(placed.inputs.values())
        rows.append([name, feeds, output.__name__ if output else "", budget, placed.process or ""])
    results.print(table(["block", "input", "output", "budget", "process"], rows, left=range(5)))
    results.print(f"{graph} is sound", soft_wrap=True)
