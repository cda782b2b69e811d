"""From a command's INPUT and options to a ready graph's settings."""

import re
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..flow import Graph, registry
from ..flow.block import settings_of
from ..flow.graph_file import parse_setting, ready_graphs

_READERS = {
    ".npz": "covariance_file",
    ".dat": "lofar_file",
    ".mcap": "mcap_file",
    ".sigmf-meta": "sigmf_file",
    ".sigmf-data": "sigmf_file",
}
MATRIX_READERS = ("covariance_file", "lofar_file")
_FLAGS = {"frequency_hz": "--frequency", "offset_s": "--offset", "rate_hz": "--sample-rate"}


def source_settings(input: str, channels: str | None, **options: Any) -> dict[str, Any]:
    """The settings of the block `input`. An option that its reader does not have is refused."""
    if input.startswith("device:"):
        settings = {"type": "microphone", "device": input.removeprefix("device:")}
    else:
        settings = {"type": _READERS.get(Path(input).suffix.lower(), "audio_file"), "path": input}
    options = {
        key: value for key, value in options.items() if value is not None and value is not False
    }
    for key in options.keys() - settings_of(registry.find(settings["type"])).keys():
        raise InputError(f"{_FLAGS.get(key, '--' + key)} does not apply to {Path(input).name}")
    chosen = {"array": None, **settings, **options, "channels": _channels(channels)}
    return {f"input.{key}": value for key, value in chosen.items()}


def need_array(chosen: dict[str, Any]) -> None:
    """Only rtfield's own recordings can bring their geometry with them."""
    if chosen["input.array"] is None and chosen["input.type"] not in ("mcap_file", "sigmf_file"):
        raise InputError("pass --array: a geometry file, or a preset from `rtfield arrays`")


def refuse_own_input(input: str, out: str) -> None:
    """Even `--overwrite` must not destroy what is being read."""
    path = Path(out)
    pair = [path.with_suffix(end) for end in (".sigmf-meta", ".sigmf-data")] if path.name else []
    for target in pair if path in pair else [path]:
        if target.exists() and Path(input).exists() and target.samefile(input):
            raise InputError(f"{out} is the input; write to another file")


def ready_graph(name: str, chosen: dict[str, Any], settings: list[str] | None) -> Graph:
    """A ready graph with a command's choices, and then the user's `--set`."""
    try:
        return Graph.load(ready_graphs()[name], chosen | dict(map(parse_setting, settings or ())))
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{name}.toml: ")) from None


def _channels(text: str | None) -> list[int] | None:
    """Numbers and ranges, with commas between."""
    if text is None:
        return None
    words = re.split(r"[,\s]+", text.strip())
    parts = [re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", word) for word in words]
    ranges = [range(int(part[1]), int(part[2] or part[1]) + 1) for part in parts if part]
    if len(ranges) < len(parts) or not all(ranges):
        raise InputError(f"cannot read the channels {text!r}; write them like 1-4 or 0,2,5")
    return [channel for span in ranges for channel in span]
