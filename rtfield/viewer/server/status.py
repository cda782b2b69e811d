"""How a run and each of its blocks are doing, as the page shows it."""

from collections.abc import Set
from typing import Any

from rtfield._io.text import legible
from rtfield._types import is_ours
from rtfield.flow import Fixes, Run
from rtfield.flow.blueprint import giving

HEALTH = frozenset({"channels", "levels_db", "faults"})
FPCA = frozenset({"eigenvalues", "levels", "most_levels"})
BAND = frozenset({"band_hz", "signal_hz", "spectrum_db"})

_MOST_GAUGES = 4  # On the card of a user's block.


def phase(run: Run | None) -> str:
    """The run's state, or "paused"."""
    if run is None:
        return "starting"
    state = run.state
    return "paused" if state == "running" and run._supervisor.pace.paused else state


def all_with(run: Run, names: Set[str]) -> dict[str, dict[str, Any]]:
    """The gauges of each block that has all of these. A user's block may have some of them."""
    return {name: each for name in run.graph.blocks if names <= (each := run.gauges(name)).keys()}


def gauges_with(run: Run, names: Set[str]) -> dict[str, Any]:
    """Those of the first such block, with its name as `block` if the graph has several inputs."""
    if is_fused(run) or not (found := all_with(run, names)):
        return {}
    name, gauges = next(iter(found.items()))
    inputs = sum(not placed.inputs for placed in run.graph.blocks.values())
    return gauges | {"block": name if inputs > 1 else None}


def is_fused(run: Run) -> bool:
    """Whether it joins several arrays, so that no one of them stands for the run."""
    return bool(giving(run.graph, Fixes))


def describe(run: Run) -> dict[str, Any]:
    """The run's summary, its failure, its blocks and their gauges. What is not measured is None."""
    summary, supervisor = run.summary, run._supervisor
    blocks = [
        vars(summary.blocks[name])
        | {
            "name": name,
            "type": type(placed.block).__name__,
            "inputs": list(placed.inputs.values()),
            "feedback": placed.feedback,
            "process": placed.process,
            "stalled_s": round(supervisor.stalled_s(name), 1),
            "gauges": {} if is_ours(type(placed.block)) else _single_values(run.gauges(name)),
        }
        for name, placed in run.graph.blocks.items()
    ]
    error = supervisor.error
    return vars(summary) | {
        # A replay at full speed reads far ahead, so its frames' ages are no latency.
        "latency_ms": summary.latency_ms if run.live and run._ages().counts else None,
        "fused": is_fused(run),
        "failure": error and {"block": supervisor.culprit, "reason": legible(str(error))},
        "blocks": blocks,
        "health": gauges_with(run, HEALTH),
        "fpca": gauges_with(run, FPCA),
    }


def _single_values(gauges: dict[str, Any]) -> dict[str, str]:
    """The first few gauges that are a number or text, as text."""
    single = [pair for pair in gauges.items() if isinstance(pair[1], int | float | str)]
    return {
        legible(name): f"{value:.4g}" if isinstance(value, float) else legible(str(value))[:60]
        for name, value in single[:_MOST_GAUGES]
    }
