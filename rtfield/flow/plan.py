"""From a graph to each block's instructions: its edges, their addresses, and the run's mode."""

import contextlib
import os
import shutil
import socket
import stat
import tempfile
from pathlib import Path

import msgspec
import zmq

from ..errors import RunError
from .budget import Meter
from .graph import Graph
from .links import Edge
from .network import Network

_REPLAY_CREDITS, _LIVE_CREDITS = 4, 2
_LONGEST_FOLDER = 70  # an ipc path ends at 107 bytes, or 103 on macOS


class Plan(msgspec.Struct):
    """What the runner of one block needs to know. `resume` is its predecessor's meter.

    `life` counts the launches of its process, so that it is told from an earlier one that lingers.
    """

    name: str
    inputs: list[Edge]
    outputs: list[Edge]
    control: str
    live: bool
    duration_s: float | None
    graph_budget_ms: float | None
    graph_policy: str
    feedback: Edge | None = None
    resume: Meter | None = None
    life: int = 0
    network: Network | None = None

    @property
    def route(self) -> bytes:
        """By which the supervisor knows it."""
        return f"block {self.life} {self.name}".encode()


def runs_folder() -> Path:
    """This user's private folder, which holds a folder of sockets for each run."""
    name = f"rtfield-{os.getuid()}"
    bases = (os.environ.get("XDG_RUNTIME_DIR"), tempfile.gettempdir(), "/tmp")
    usable = (Path(base) / name for base in bases if base and os.access(base, os.W_OK))
    folder = next(path for path in usable if len(os.fsencode(path)) <= _LONGEST_FOLDER)
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise RunError(f"{folder} is not private to this user; remove it, or set XDG_RUNTIME_DIR")
    return folder


def running() -> dict[Path, int]:
    """Each run's folder and process id. What killed runs have left is swept away."""
    found = {}
    for folder in runs_folder().glob("[0-9]*-*"):
        try:
            pid = int(folder.name.partition("-")[0])
            os.kill(pid, 0)
            found[folder] = pid
        except ProcessLookupError:
            # A run in another container has an id that means nothing here, but it still listens.
            if not _listens(folder / "control"):
                shutil.rmtree(folder, ignore_errors=True)
        except (ValueError, PermissionError):
            continue
    return found


def _listens(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0


class Addresses:
    """A run's endpoints: `inproc` within a process, and `ipc`, else loopback `tcp`, between."""

    def __init__(self, ipc: bool = zmq.has("ipc")) -> None:
        self._folder = None
        if ipc:
            running()
            self._folder = Path(tempfile.mkdtemp(prefix=f"{os.getpid()}-", dir=runs_folder()))
        self._run = os.urandom(8).hex()
        self._ports: dict[str, int] = {}

    def of(self, name: str, local: bool) -> str:
        """The endpoint of that name."""
        if local:
            return f"inproc://{self._run}/{name}"
        if self._folder:
            return f"ipc://{self._folder / name}"
        while name not in self._ports:
            with socket.create_server(("127.0.0.1", 0)) as probe:
                if probe.getsockname()[1] not in self._ports.values():
                    self._ports[name] = probe.getsockname()[1]
        return f"tcp://127.0.0.1:{self._ports[name]}"

    def close(self) -> None:
        """Remove the run's sockets."""
        if self._folder:
            with contextlib.suppress(OSError):
                shutil.rmtree(self._folder)


def plan(
    graph: Graph,
    addresses: Addresses,
    live: bool,
    duration_s: float | None,
    network: Network | None,
) -> dict[str, Plan]:
    """Instructions for every block, sources first. With a `network`, hosts lie between them."""
    order = graph.check()

    def edge(feed: str, name: str, port: object, rejoins: bool = False) -> Edge:
        placed = graph.blocks[name]
        local = graph.blocks[feed].process == placed.process
        return Edge(
            producer=feed,
            consumer=name,
            key=f"{order.index(name)}.{port}".encode(),
            address="" if network and not local else addresses.of(str(order.index(feed)), local),
            credits=_LIVE_CREDITS if live else _REPLAY_CREDITS,
            queue_s=placed.block.queue_ms / 1000,
            rejoins=rejoins,
        )

    edges = []
    for name in order:
        feeds = list(graph.blocks[name].inputs.values())
        rejoins = len(feeds) > 1 and _linked(graph, feeds, name)
        edges += [edge(feed, name, port, rejoins) for port, feed in enumerate(feeds)]
    back = {n: edge(p.feedback, n, "back") for n, p in graph.blocks.items() if p.feedback}
    return {
        name: Plan(
            name,
            [edge for edge in edges if edge.consumer == name],
            [edge for edge in [*edges, *back.values()] if edge.producer == name],
            addresses.of("control", local=graph.blocks[name].process is None),
            live,
            duration_s,
            graph.budget_ms,
            graph.policy,
            back.get(name),
            network=network,
        )
        for name in order
    }


def _linked(graph: Graph, feeds: list[str], join: str) -> bool:
    """Whether any two of a block's feeds are tied by other edges, so that one can stall another."""
    group = {name: name for name in graph.blocks}
    for name, placed in graph.blocks.items():
        for feed in placed.inputs.values() if name != join else ():
            old, new = group[feed], group[name]
            group = {block: new if label == old else label for block, label in group.items()}
    return len({group[feed] for feed in feeds}) < len(feeds)
