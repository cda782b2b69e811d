"""Graphs, as users make, load and run them."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from . import graph_file
from .blueprint import Blueprint, loose_ends

if TYPE_CHECKING:
    from .run import Observer, Run
    from .summary import Summary


class Graph(Blueprint):
    """Named blocks joined by edges, to be run as a replay or live.

    Args:
        budget_ms: The latency allowed from capture to each sink, or `None` for no limit.
        policy: What a live run does when that budget is overrun.
        shards: The number of processes among which the blocks that work band by band are split.
        transport: "auto" passes frames by reference within a process; "zmq" makes every edge a
            ZeroMQ socket.
    """

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], settings: Mapping[str, Any] | None = None
    ) -> "Graph":
        """Read and check a graph.

        Args:
            path: A TOML file, or the name of a ready graph.
            settings: Values that replace the file's, as `{"BLOCK.SETTING": value}`.
        """
        return graph_file.load(cls, path, settings or {})

    def _repr_svg_(self) -> str:
        """How a notebook draws it."""
        from .drawing import svg

        return svg(self)

    def start(
        self,
        outputs: Sequence[str] | None = None,
        *,
        realtime: bool = False,
        duration_s: float | None = None,
        observer: "Observer | None" = None,
        scheduler: str | None = None,
    ) -> "Run":
        """Start a run, to be used in a `with` statement.

        Args:
            outputs: The blocks whose frames the run yields; by default, those that feed no other.
            realtime: Whether to play recordings at their own pace, as if live.
            duration_s: Stop after this many seconds of signal; by default, at the stream's end.
            observer: A `rtfield.viewer.Viewer`, for the live page.
            scheduler: The address of a Dask scheduler, to run on its cluster.
        """
        from .run import Run

        outputs = loose_ends(self) if outputs is None else outputs
        return Run(self, outputs, realtime, duration_s, observer, scheduler)

    def run(
        self,
        *,
        realtime: bool = False,
        duration_s: float | None = None,
        scheduler: str | None = None,
    ) -> "Summary":
        """Run to the end of the stream, and return the summary. The arguments are as in `start`."""
        with self.start((), realtime=realtime, duration_s=duration_s, scheduler=scheduler) as run:
            return run.wait()
