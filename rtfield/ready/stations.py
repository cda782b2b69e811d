"""From a file of stations to one graph: each station's chain, as `locate` has it, and `fuse`."""

import logging
import re
import tomllib
from pathlib import Path
from typing import Any

import msgspec

from rtfield._io.text import read_text
from rtfield.errors import InputError
from rtfield.flow import Graph, registry
from rtfield.flow.block import nearest
from rtfield.flow.graph_file import _beside, parse_setting

from .chains import locating
from .choices import Choices, without_flags

_log = logging.getLogger("rtfield")

_MOST_LETTERS = 40  # of a name, which begins those of its blocks
_GIVE_UP_S = 5.0
_FUSE_BUDGET_MS = 100.0
_POSE = ("position_m", "site", "heading_deg", "heading_error_deg")
_FORM = "write a table for each of two or more, such as [stations.left]"


class _Keys(Choices, kw_only=True):
    """A station's table: its pose, and the options of `locate`."""

    input: str | list[str]
    position_m: tuple[float, ...] | None = None
    heading_deg: float | None = None
    heading_error_deg: float | None = None

    @property
    def published(self) -> bool:
        """Whether the input is another rtfield. One that describes its samples is GNU Radio."""
        remote = isinstance(self.input, str) and self.input.startswith(("tcp://", "ipc://"))
        return remote and not (self.sample_rate or self.format or self.stream_channels)


def fusing_graph(path: Path, settings: list[str], realtime: bool) -> Graph:
    """The graph for a file of stations. Its last block is `fuse`.

    A station's blocks are named like `left.stft`. A setting that names no station is for all.
    """
    from rtfield.blocks.array.fuse import Pose

    stations, chains, poses = _read(path), dict[str, Graph](), []
    own = [text for text in settings if text.startswith("fuse.")]
    theirs = [text for text in settings if text not in own]
    for name, keys in stations.items():
        try:
            given = {key: getattr(keys, key) for key in _POSE if getattr(keys, key) is not None}
            poses.append(Pose(name=name, **given))
            poses[-1].check()
            mine = list(_settings_for(name, keys, theirs).values())
            chains[name] = (
                _subscription(name, keys, mine)
                if keys.published
                else _chain(keys, path.parent, mine)
            )
        except InputError as error:
            raise InputError(
                f"{path.name}: station {name!r}: {without_flags(error, 'key')}"
            ) from None
    graph = _joined(chains, settings)
    graph._read_from.append(path)
    for text in set(theirs).difference(
        *(_settings_for(*each, theirs) for each in stations.items())
    ):
        block = parse_setting(text)[0].rpartition(".")[0]
        hint = nearest(block, graph.blocks)
        raise InputError(f"cannot set {text}: there is no block {block!r}; {hint}")
    local = [chains[name]["input"] for name, keys in stations.items() if not keys.published]
    for source in (chains[name]["input"] for name, keys in stations.items() if keys.published):
        # Beside recordings a publisher is waited for, so that results repeat.
        source.live |= realtime or not local or any(each.live for each in local)
        source.give_up_s = source.give_up_s or (None if source.live else _GIVE_UP_S)
    chosen: dict[str, Any] = {"stations": poses, "budget_ms": _FUSE_BUDGET_MS}
    chosen |= {key.removeprefix("fuse."): value for key, value in map(parse_setting, own)}
    ends = [f"{name}.{'input' if keys.published else 'tracks'}" for name, keys in stations.items()]
    graph.add("fuse", registry.find("fuse")(**chosen), ends)
    return graph


def _joined(chains: dict[str, Graph], settings: list[str]) -> Graph:
    """All chains in one graph. They share an interpreter, so budgets grow with their number."""
    sharing = sum("tracks" in chain.blocks for chain in chains.values())
    graph = Graph(sharing * max(c.budget_ms or 0 for c in chains.values()) + _FUSE_BUDGET_MS)
    for name, chain in chains.items():
        for block, placed in chain.blocks.items():
            if placed.block.budget_ms and not any(f"{block}.budget_ms" in s for s in settings):
                placed.block.budget_ms *= sharing
            feeds = {port: f"{name}.{feed}" for port, feed in placed.inputs.items()}
            graph.add(f"{name}.{block}", placed.block, feeds)
    return graph


def _read(path: Path) -> dict[str, _Keys]:
    from rtfield.blocks.array.fuse import MAX_STATIONS

    try:
        document = tomllib.loads(read_text(path).replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}") from None
    for key in document.keys() - {"stations"}:
        raise InputError(f"{path.name} has {key!r} outside any station; {_FORM}")
    tables = document.get("stations")
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise InputError(f"{path.name} does not list stations; {_FORM}")
    if not 2 <= len(tables) <= MAX_STATIONS:
        raise InputError(f"a fix takes 2 to {MAX_STATIONS} stations; {path.name} has {len(tables)}")
    stations = {}
    for name, table in tables.items():
        try:
            if not 0 < len(name) <= _MOST_LETTERS or not name.isprintable():
                raise InputError(f"a name has 1 to {_MOST_LETTERS} printable characters")
            stations[name] = _checked(table)
        except InputError as error:
            raise InputError(f"{path.name}: station {name[:64]!r}: {error}") from None
    return stations


def _checked(table: dict[str, Any]) -> _Keys:
    values = {}
    for written, value in table.items():
        key = written.replace("-", "_")
        if key in ("latitude", "longitude", "lat", "lon"):
            raise InputError(f"there is no key {written!r}; write site = [LATITUDE, LONGITUDE]")
        values["heading_deg" if key == "heading" else key] = value
    if not values.get("input"):
        raise InputError('it needs an input, such as input = "left.wav" or "tcp://HOST:PORT"')
    return _Keys.of(values, "key")


def _settings_for(name: str, keys: _Keys, settings: list[str]) -> dict[str, str]:
    """Those of `--set` that are for this station, each as its own chain takes it."""
    blocks = {text: parse_setting(text)[0].rpartition(".")[0] for text in settings}
    shared = {text: text for text in settings if "." not in blocks[text] and not keys.published}
    own = (text for text in settings if blocks[text].rpartition(".")[0] == name)
    return shared | {text: text.strip().removeprefix(f"{name}.") for text in own}


def _subscription(name: str, keys: _Keys, settings: list[str]) -> Graph:
    given = (key for key, value in msgspec.structs.asdict(keys).items() if value is not None)
    if idle := [key for key in given if key not in ("input", *_POSE)]:
        _log.info(
            "note: %s is taken for another rtfield, whose own options hold in place of %s; "
            'if it is GNU Radio, add format = "cf32" or its sample_rate',
            name,
            ", ".join(idle),
        )
    chosen = {key.removeprefix("input."): value for key, value in map(parse_setting, settings)}
    chosen.setdefault("address", keys.input)
    chain = Graph()
    chain.add("input", registry.find("subscribe")(**chosen))
    return chain


def _chain(keys: _Keys, folder: Path, settings: list[str]) -> Graph:
    inputs = [
        text
        if re.match(r"-$|device:|kraken:|\w+://", text)
        else str(folder / Path(text).expanduser())
        for text in ([keys.input] if isinstance(keys.input, str) else keys.input)
    ]
    files = {name: _beside(folder, getattr(keys, name)) for name in ("array", "calibration")}
    # The block `fuse` gets the site, which would here imply a heading.
    chain = locating(inputs, msgspec.structs.replace(keys, site=None, **files), settings=settings)
    chain.remove("picture", "image")
    return chain
