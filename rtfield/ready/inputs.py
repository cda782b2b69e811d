"""From a command's INPUT and choices to a ready graph's settings."""

import logging
import re
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..flow import Covariances, Graph, Samples, registry
from ..flow.block import settings_of
from ..flow.graph_file import parse_setting, ready_graphs
from .choices import Choices

_log = logging.getLogger("rtfield")

_READERS = {
    "covariance_file": (".npz",),
    "lofar_file": (".dat",),
    "tart_file": (".json",),
    "mcap_file": (".mcap",),
    "sigmf_file": tuple(
        f".sigmf{end}" for end in ["", "-meta", "-data", "-collection", ".gz", ".xz", ".zip"]
    ),
    "hdf5_file": (".h5", ".hdf5", ".hdf"),
    "numpy_file": (".npy",),
    "mat_file": (".mat",),
    "csv_file": (".csv", ".tsv", ".txt", ".xlsx"),
    "raw_pcm": (".raw", ".pcm"),
}
MATRIX_READERS = ("covariance_file", "lofar_file", "tart_file")
RADIOS = ("gnuradio", "kraken")
_WITH_GEOMETRY = ("mcap_file", "sigmf_file", "tart_file", "seismic_file")
_WITH_ECHO = ("locate", "listen")
_FLAGS = {"frequency_hz": "--frequency", "offset_s": "--offset", "rate_hz": "--sample-rate"}


def source_of(inputs: list[str], choices: Choices) -> dict[str, Any]:
    """The settings of the block `input`. With no `inputs` it takes samples from Python."""
    return source_settings(
        inputs,
        _as_text(choices.channels),
        _as_text(choices.reference),
        array=choices.array,
        model=choices.model,
        heading_deg=choices.heading,
        site=choices.site,
        start_utc=choices.start,
        speed=choices.speed,
        frequency_hz=choices.frequency,
        format=choices.format,
        stream_channels=choices.stream_channels,
        rate_hz=choices.sample_rate,
        offset_s=choices.offset,
        loop=choices.loop,
    )


def _as_text(channels: str | int | list[int] | None) -> str | None:
    if isinstance(channels, list):
        return ",".join(map(str, channels)) or "none"
    return None if channels is None else str(channels)


def source_settings(
    inputs: list[str], channels: str | None, reference: str | None = None, **options: Any
) -> dict[str, Any]:
    """As `source_of`, from the reader's own settings. One that it does not have is refused."""
    raw = options.get("format") is not None
    settings = _reader(inputs, raw) if inputs else {"type": "push"}
    if reference is not None:
        options["reference"] = [] if reference.strip().lower() == "none" else _channels(reference)
    options = {
        key: value for key, value in options.items() if value is not None and value is not False
    }
    known = settings_of(registry.find(settings["type"]))
    if "frequency_hz" in options and "carrier_hz" in known:  # samples have one; matrices do not
        options["carrier_hz"] = options.pop("frequency_hz")
    for key in options.keys() - known.keys():
        flag = _FLAGS.get(key, "--" + key.replace("_", "-"))
        cure = "; if it holds raw samples, pass --format too" * (settings["type"] == "audio_file")
        raise InputError(f"{flag} does not apply to {title_of(inputs)}{cure}")
    if "stations" in known and channels and not re.fullmatch(r"[\d,\s-]*", channels):
        options["stations"], channels = re.findall(r"[^,\s]+", channels), None
    chosen = {"array": None, **settings, **options, "channels": _channels(channels)}
    return {f"input.{key}": value for key, value in chosen.items()}


def _reader(inputs: list[str], raw: bool) -> dict[str, Any]:
    from rtfield.hardware.files.channel_files import in_natural_order, matching, raw_format_of
    from rtfield.hardware.seismic.trace_files import are_traces

    several = "seismic_file" if (seismic := not raw and are_traces(inputs)) else "channel_files"
    if len(inputs) > 1:
        # A shell puts mic10 before mic2. Any other order is the user's own.
        by_shell = inputs in (
            sorted(inputs),
            sorted(inputs, key=lambda n: re.sub(r"\W|_", "", n.lower())),
        )
        return {"type": several, "path": in_natural_order(inputs) if by_shell else inputs}
    name, path = inputs[0], Path(inputs[0])
    rest = name.partition(":")[2]
    if name.startswith("device:"):
        return {"type": "microphone", "device": rest}
    if name.startswith("kraken:"):
        return {"type": "kraken", "address": rest.removeprefix("//")}
    if name.startswith(("tcp://", "ipc://")):
        return {"type": "gnuradio", "address": name}
    pattern = not path.exists() and (re.search(r"[*?]", name) or matching(name))
    if seismic or pattern or path.is_dir():
        return {"type": several, "path": name}
    if raw or name == "-" or (path.exists() and not path.is_file()):
        return {"type": "raw_pcm", "path": name}
    if form := raw_format_of(name):
        return {"type": "raw_pcm", "path": name, "format": form}
    kinds = (kind for kind, endings in _READERS.items() if name.lower().endswith(endings))
    return {"type": next(kinds, "audio_file"), "path": name}


def title_of(inputs: list[str]) -> str:
    """What to call the input."""
    if not inputs:
        return "samples from Python"
    first = "standard input" if inputs[0] == "-" else inputs[0]
    return (first if "://" in first else Path(first).name) + ", ..." * (len(inputs) > 1)


def need_array(chosen: dict[str, Any]) -> None:
    """Raise `InputError` if there is no `--array`, and the input cannot hold a geometry."""
    if chosen["input.array"] is None and chosen["input.type"] not in _WITH_GEOMETRY:
        raise InputError("pass --array: a geometry file, or a preset from `rtfield arrays`")


def holds_matrices(chosen: dict[str, Any]) -> bool:
    """Whether the input holds covariances, and not samples."""
    if chosen["input.type"] != "mcap_file":
        return chosen["input.type"] in MATRIX_READERS
    from rtfield.hardware.files.mcap_file import first_frame

    frame = first_frame(recording := chosen["input.path"])
    if not isinstance(frame, Samples | Covariances):
        raise InputError(
            f"{recording} holds {type(frame).__name__}; replay it in a graph, with `rtfield run`"
        )
    return isinstance(frame, Covariances)


def need_samples(chosen: dict[str, Any], purpose: str) -> None:
    """Raise `InputError` if the input holds covariances. `purpose` names what needs samples."""
    if chosen["input.type"] in MATRIX_READERS:
        raise InputError(f"{chosen['input.path']} holds covariances, and {purpose} needs samples")


def add_calibration(graph: Graph, path: str | None) -> None:
    """Insert the calibration in `path`, if any, after the blocks that must see raw samples."""
    if path is not None:
        from rtfield.hardware import Calibrate

        graph.insert(
            "calibrate", Calibrate(path=path), after="echo" if "echo" in graph.blocks else "health"
        )


def add_self_calibration(graph: Graph) -> None:
    """Insert `self_calibrate` before all the blocks that take the covariances."""
    from rtfield.blocks import SelfCalibrate

    fpca = graph["fpca"]
    block = SelfCalibrate(grid=fpca.grid, budget_ms=fpca.budget_ms, queue_ms=fpca.queue_ms)
    graph.insert("self_calibrate", block, after=graph.blocks["fpca"].inputs["covariances"])


def ready_graph(name: str, chosen: dict[str, Any], settings: list[str] | None) -> Graph:
    """A ready graph with a command's choices, and then the user's `--set`.

    One that locates sound gets the block `echo` if its input has a reference.
    """
    chosen = chosen | dict(map(parse_setting, settings or ()))
    own = [key for key in chosen if key.startswith("echo.") and name in _WITH_ECHO]
    echo = {key.removeprefix("echo."): chosen.pop(key) for key in own}
    try:
        graph = Graph.load(ready_graphs()[name], chosen)
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{name}.toml: ")) from None
    if name in _WITH_ECHO:
        _add_echo(graph, echo)
    if str(grid := chosen.get("fpca.grid")).strip().lower().startswith("slowness"):
        _add_slowness(graph, str(grid))
    return graph


def _add_slowness(graph: Graph, grid: str) -> None:
    from rtfield.array import Grid
    from rtfield.blocks import Slowness

    most, source = Grid.parse(grid).slowness, graph["input"]
    if "health" in graph.blocks:
        if source.speed is not None:
            _log.info("note: a slowness grid makes no use of --speed")
        source.speed = 1000 / most
        graph.insert("slowness", Slowness(most_s_km=most, budget_ms=20), after="input")


def _add_echo(graph: Graph, settings: dict[str, Any]) -> None:
    from rtfield.hardware.samples import SampleSource

    if isinstance(source := graph["input"], SampleSource) and source._has_reference():
        settings.setdefault("budget_ms", 30)
        settings.setdefault("verify", source.reference is None)  # only a preset says so
        try:
            block = registry.find("echo")(**settings)
        except InputError as error:
            raise InputError(f"block 'echo': {error}") from None
        graph.insert("echo", block, after="health")
    elif settings:
        raise InputError(f"cannot set echo.{min(settings)}: there is no echo without --reference")


def _channels(text: str | None) -> list[int] | None:
    """Parse a list of channels, such as "1-4" or "0,2,5"."""
    if text is None:
        return None
    words = re.split(r"[,\s]+", text.strip())
    parts = [re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", word) for word in words]
    ranges = [range(int(part[1]), int(part[2] or part[1]) + 1) for part in parts if part]
    if len(ranges) < len(parts) or not all(ranges):
        raise InputError(f"cannot read the channels {text!r}; write them like 1-4 or 0,2,5")
    return [channel for span in ranges for channel in span]
