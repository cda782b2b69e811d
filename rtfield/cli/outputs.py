"""From `--out` to the sinks that it stands for."""

from typing import Any

from ..errors import InputError
from ..flow import Graph, Sources, registry
from ..flow.blueprint import giving


def add_outputs(graph: Graph, targets: list[str] | None, overwrite: bool) -> None:
    """Give each target the graph's final sources."""
    feeds = giving(graph, Sources)
    for number, target in enumerate(dict.fromkeys(targets or ()), 1):
        if len(feeds) != 1:
            raise InputError(
                f"--out needs one block that gives sources, and this graph has {len(feeds)}; "
                "add a sink to the graph itself"
            )
        kind, settings = _sink(target, overwrite)
        name = f"{kind} {number}" if kind in graph.blocks else kind
        graph.add(name, registry.find(kind)(**settings), feeds[0])


def _sink(target: str, overwrite: bool) -> tuple[str, dict[str, Any]]:
    if target.startswith("odas:"):
        return "odas", {"to": "tcp://" + target.removeprefix("odas:").removeprefix("//")}
    if target.startswith(("tcp://", "ipc://")):
        return "publish", {"address": target}
    if target.lower().endswith((".csv", ".jsonl", ".ndjson")):
        kind = "csv" if target.lower().endswith(".csv") else "json_lines"
        return kind, {"to": target, "overwrite": overwrite}
    raise InputError(
        f"--out takes a .csv or .jsonl file, odas://HOST:PORT or tcp://HOST:PORT, not {target!r}"
    )
