"""The graphs of `locate` and `listen`."""

from typing import Any

from ..errors import InputError
from ..flow import Graph, registry
from .choices import Choices
from .inputs import (
    RADIOS,
    add_calibration,
    add_self_calibration,
    holds_matrices,
    need_array,
    need_samples,
    ready_graph,
    source_of,
    title_of,
)

_FINDERS = ("stft", "covariance", "fpca", "localise", "tracks")


def locating(
    inputs: list[str],
    choices: Choices,
    method: str = "fpca",
    more: dict[str, Any] | None = None,
    settings: list[str] | None = None,
) -> Graph:
    """The graph that locates the sources in `inputs`, with its blocks `image` and `picture`.

    `more` are further settings by `BLOCK.SETTING`, and `settings` the user's `--set`.
    """
    chosen, more = source_of(inputs, choices), more or {}
    need_array(chosen)
    reader, calibration = chosen["input.type"], choices.calibration
    matrices = holds_matrices(chosen)
    if matrices and choices.band:
        raise InputError(f"--band does not apply to {title_of(inputs)}, which holds covariances")
    if matrices and calibration and reader == "mcap_file":
        raise InputError(f"--calibration does not apply to the covariances in {title_of(inputs)}")
    given = _search(choices) | {
        "input.calibration": calibration if matrices else None,
        "input.rate" if matrices else "covariance.rate": choices.rate,
    }
    if method != "fpca":
        grid = choices.grid or ("sphere" if choices.side == "-z" else None)
        given |= {"image.type": "beamform", "image.method": method, "image.grid": grid}
        given |= {"image.sources": choices.sources, "image.diagonal": not matrices}
    elif matrices and more.get("picture.type") == "fits_writer":
        given["image.weighting"] = "radial"
    chosen |= {key: value for key, value in given.items() if value is not None} | more
    name = "sky" if matrices else "radio" if reader in RADIOS else "locate"
    graph = ready_graph(name, chosen, settings)
    add_calibration(graph, None if matrices else calibration)
    if choices.self_calibrate:
        add_self_calibration(graph)
    return graph


def listening(
    inputs: list[str],
    choices: Choices,
    towards: tuple[float, float] | None,
    more: dict[str, Any],
    settings: list[str] | None = None,
) -> Graph:
    """The graph that separates the sources in `inputs`, or listens `towards` one direction."""
    for name in ("band", "grid", "sources", "sector", "side"):
        if towards and getattr(choices, name) is not None:
            raise InputError(
                f"--{name} guides the search for sources, and --towards makes none; leave one out"
            )
    chosen = source_of(inputs, choices)
    need_samples(chosen, "listening")
    need_array(chosen)
    chosen |= _search(choices) | ({"covariance.rate": choices.rate} if choices.rate else {})
    if towards:
        chosen["separate.towards_deg"] = [towards]
    if towards and not choices.self_calibrate:  # the tracks would bring the corrections
        chosen["separate.input"] = "health"
    graph = ready_graph("listen", chosen | more, settings)
    if choices.self_calibrate:
        add_self_calibration(graph)
    elif towards:
        graph.remove(*_FINDERS)
    add_calibration(graph, choices.calibration)
    return graph


def add_shaping(graph: Graph, slots: int | None, bandwidth_hz: float | None) -> None:
    """Insert the blocks for `--slots` and `--bandwidth`, if those are given."""
    # Each goes straight after `separate`, so `tune` ends up first.
    if slots is not None:
        _after_separate(graph, "slots", "--slots", count=slots)
    if bandwidth_hz is not None:
        if graph["separate"].towards_deg:
            raise InputError(
                "--bandwidth tunes to what the search finds, and --towards makes none; "
                "leave one out"
            )
        _after_separate(graph, "tune", "--bandwidth", bandwidth_hz=bandwidth_hz)


def _after_separate(graph: Graph, kind: str, flag: str, **settings: Any) -> None:
    """Insert the block that a flag asks for, and give it the tracks if there are any."""
    try:
        block = registry.find(kind)(budget_ms=graph["separate"].budget_ms, **settings)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    graph.insert(kind, block, after="separate")
    if "tracks" in graph.blocks and not graph["separate"].towards_deg:
        graph.blocks[kind].inputs["tracks"] = "tracks"


def _search(choices: Choices) -> dict[str, Any]:
    return {
        "stft.band_hz": choices.band,
        "fpca.grid": choices.grid,
        "fpca.sector_deg": choices.sector,
        "fpca.side": choices.side,
        "tracks.sources": choices.sources,
    }
