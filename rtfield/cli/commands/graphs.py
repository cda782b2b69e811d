"""`rtfield run`, `rtfield check` and `rtfield set`: commands on graphs."""

from typing import Annotated, Any

from rich.table import Table
from typer import Argument, Option

from rtfield.errors import InputError, RunError
from rtfield.flow import Graph
from rtfield.flow.block import ports_of
from rtfield.flow.drawing import mermaid
from rtfield.flow.graph_file import load, parse_setting
from rtfield.flow.outline import Outline
from rtfield.flow.run import change
from rtfield.flow.transport.run_folders import running as active_runs
from rtfield.ready.outputs import add_outputs

from .. import options
from ..console import notes, results, table
from ..flags import PACE, PLACEMENT, taking
from ..running import Running, execute
from ..timing import time_graph

GraphFile = Annotated[str, Argument(metavar="GRAPH", help="A TOML file, or a ready graph's name.")]


@taking(PACE, "as_json settings shards", PLACEMENT)
def run(
    running: Running,
    graph: GraphFile,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run a graph."""
    loaded = Graph.load(graph, dict(map(parse_setting, running.settings or ())))
    for name in loaded.blocks:
        if overwrite and "overwrite" in loaded[name].settings:
            loaded[name].overwrite = True
    add_outputs(loaded, out, overwrite)
    execute(loaded, running, show_blocks=True)


@taking("settings shards", PLACEMENT)
def check(
    running: Running,
    graph: GraphFile,
    timed: Annotated[
        bool, Option("--time", help="Run it live too, and hold it to its budgets.")
    ] = False,
    duration: Annotated[float, Option(metavar="SECONDS", help="How long to time it.")] = 5.0,
    draw: Annotated[bool, Option("--draw", help="Print it as a Mermaid flowchart.")] = False,
) -> None:
    """Check a graph's types, settings and wiring; with --time, its budgets on this machine.

    A Python file that it names is only read, and is run only with --time.
    """
    loaded = load(Graph, graph, dict(map(parse_setting, running.settings or ())), run_code=timed)
    running.place(loaded)
    if draw:
        loaded.check()
        print(mermaid(loaded), flush=True)
    else:
        results.print(_wiring(loaded))
    if not timed:
        verdict = "its wiring and settings are sound; --time also tries its files and devices"
        if guessed := [
            n for n in loaded.blocks if isinstance(loaded[n], Outline) and loaded[n].guessed
        ]:
            verdict += f", and {', '.join(guessed)}, of which little is known until its code is run"
        (notes if draw else results).print(f"{graph}: {verdict}", soft_wrap=True)
    elif missed := time_graph(loaded, duration, running.scheduler):
        raise RunError(
            f"on this {'cluster' if running.scheduler else 'machine'}, {'; '.join(missed)}"
        )


def _wiring(graph: Graph) -> Table:
    rows = []
    for name in graph.check():
        placed = graph.blocks[name]
        output, budget_ms = ports_of(type(placed.block)).output, placed.block.budget_ms
        budget = "" if budget_ms is None else f"{budget_ms:g} ms, {placed.block.policy}"
        back = [f"{placed.feedback} (fed back)"] if placed.feedback else []
        feeds = ", ".join([*placed.inputs.values(), *back])
        place = placed.worker or placed.process or ""
        rows.append([name, feeds, output.__name__ if output else "", budget, place])
    return table(["block", "input", "output", "budget", "place"], rows, left=range(5))


def set_(
    settings: Annotated[list[str], Argument(metavar="BLOCK.SETTING=VALUE")],
    pid: Annotated[
        int | None, Option("--run", metavar="PID", help="Its process, if several run.")
    ] = None,
) -> None:
    """Change settings of a graph that is running."""
    changes: dict[str, dict[str, Any]] = {}
    for key, value in map(parse_setting, settings):
        block, _, name = key.rpartition(".")
        changes.setdefault(block, {})[name] = value
    runs = active_runs()
    chosen = [folder for folder, owner in runs.items() if pid in (None, owner)]
    if len(chosen) != 1:
        others = f"; choose with --run from {', '.join(map(str, sorted(runs.values())))}" * bool(
            runs
        )
        raise InputError(
            ("several graphs are running" if chosen else "no such graph is running") + others
        )
    for block, values in changes.items():
        change(f"ipc://{chosen[0] / 'control'}", block, values, lambda: chosen[0] in active_runs())
        results.print(f"changed {', '.join(values)} of {block} in run {runs[chosen[0]]}")
