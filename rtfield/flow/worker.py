"""A process that runs some of a graph's blocks."""

import logging
import os
import threading
from typing import Any

import msgspec
from threadpoolctl import threadpool_limits

from .. import _child
from . import control, registry
from .block import Block
from .block_node import BlockNode
from .node import Node, describe
from .plan import Plan
from .source_node import SourceNode
from .station import Station

MARKER = "RTFIELD_LOADING_BLOCKS"
"""Set while a worker imports the files of its blocks, which must not start a graph again."""


class Job(msgspec.Struct):
    """One block for a worker to build and run."""

    plan: Plan
    address: tuple[str, str]
    settings: dict[str, Any]


def node_for(plan: Plan, block: Block) -> Node:
    """The runner that suits a block."""
    return BlockNode(plan, block) if plan.inputs else SourceNode(plan, block)


def main() -> None:
    """Run the jobs that the parent sends, until it lets go."""
    jobs = msgspec.msgpack.decode(_child.adopt(), type=list[Job])
    logging.basicConfig(format="%(message)s")
    logging.getLogger("rtfield").setLevel(logging.INFO)
    os.environ[MARKER] = "1"
    nodes = []
    for job in jobs:
        try:
            nodes.append(node_for(job.plan, registry.at(*job.address)(**job.settings)))
        except Exception as error:
            station = Station(job.plan)
            station.tell(control.Failure(describe(error)))
            station.close()
    del os.environ[MARKER]
    threadpool_limits(1)
    for node in nodes:
        node.start()
    threading.Event().wait()


if __name__ == "__main__":
    main()
