"""From `--out` to the sinks that it stands for."""

from pathlib import Path
from typing import Any

from ..errors import InputError
from ..flow import Fixes, Graph, Sources, registry
from ..flow.blueprint import giving


def add_outputs(graph: Graph, targets: list[str] | None, overwrite: bool) -> None:
    """Give each target the graph's final sources, or its fixes."""
    feeds = giving(graph, Fixes) or giving(graph, Sources)
    for number, target in enumerate(dict.fromkeys(targets or ()), 1):
        if len(feeds) != 1:
            raise InputError(
                f"--out needs one block that gives sources, and this graph has {len(feeds)}; "
                "add a sink to the graph itself"
            )
        kind, settings = _sink(graph, target, overwrite)
        name = f"{kind} {number}" if kind in graph.blocks else kind
        graph.add(name, registry.find(kind)(**settings), feeds[0])


def _sink(graph: Graph, target: str, overwrite: bool) -> tuple[str, dict[str, Any]]:
    if giving(graph, Fixes) and not target.startswith(("tcp://", "ipc://")):
        return "fix_writer", {"path": target, "overwrite": overwrite}
    if target.startswith("odas:"):
        return "odas", {"to": "tcp://" + target.removeprefix("odas:").removeprefix("//")}
    if target.startswith("kraken:"):
        return "kraken_server", {"address": target.removeprefix("kraken:").removeprefix("//")}
    if target.startswith("http://"):
        return "kraken_post", {"to": target}
    if target.startswith(("tcp://", "ipc://")):
        return "publish", {"address": target}
    if target.lower().endswith((".csv", ".jsonl", ".ndjson")):
        kind = "csv" if target.lower().endswith(".csv") else "json_lines"
        return kind, {"to": target, "overwrite": overwrite}
    if target.lower().endswith(".rttm"):
        return "rttm", {"to": target, "overwrite": overwrite, "file_id": _recording_name(graph)}
    raise InputError(
        "--out takes a .csv, .jsonl or .rttm file, odas://HOST:PORT or tcp://HOST:PORT, "
        f"or kraken://[HOST:]PORT, not {target!r}"
    )


def _recording_name(graph: Graph) -> str | None:
    """The input file's name without its ending, or the folder's if the input is several files."""
    for name, placed in graph.blocks.items():
        given = None if placed.inputs else graph[name].settings.get("path")
        if given and given != "-":
            path = Path(given[0] if isinstance(given, list) else given).absolute()
            if isinstance(given, list) or not path.exists():  # a list, or a pattern
                return path.parent.name
            return path.name if path.is_dir() else path.stem if path.is_file() else None
    return None
