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
    """Named blocks joined by edges. `budget_ms` and `policy` hold from capture to the sinks.

    With several `shards`, the blocks that work band by band run in so many processes.
    With the `transport` "zmq" every edge is a ZeroMQ socket, also within a process.
    """

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], settings: Mapping[str, Any] | None = None
    ) -> "Graph":
        """Read a TOML file, or a ready graph by name. `settings` are `{"BLOCK.SETTING": value}`."""
        return graph_file.load(cls, path, settings or {})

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

        Iterating over it gives the frames of the blocks in `outputs`; by default, the loose ends.
        `realtime` plays recordings at their own pace, as if live. `observer` is a
        `rtfield.viewer.Viewer`, for the live page. `scheduler` is the address of a Dask cluster.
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
        """Run to the end of the stream."""
        with self.start((), realtime=realtime, duration_s=duration_s, scheduler=scheduler) as run:
            return run.wait()
