"""Running the blocks that work band by band as several copies, each on a slice of the band."""

import copy
from collections.abc import Collection
from typing import Any, cast

from ..errors import InputError
from .block import Block, ports_of
from .blueprint import Blueprint, Placed
from .frames.base import Frame
from .frames.results import Image
from .frames.spectra import Covariances, Spectra


class Slice(Block):
    """Keep every `count`th band. Interleaving spreads the costlier high bands over the shards."""

    index: int = 0
    count: int = 1

    rehearses = True
    _begun = False

    def process(self, frame: Frame) -> Frame:
        """This shard's part."""
        if not isinstance(frame, Spectra | Covariances):
            raise InputError(f"{type(frame).__name__} have no bands to share among shards")
        if (bands := len(frame.frequencies_hz)) < self.count and not self._begun:
            raise InputError(f"{self.count} shards cannot share {bands} band{'s' * (bands > 1)}")
        self._begun = True
        if self.index >= bands:  # a change has narrowed the band, and this shard idles on silence
            part = frame.bands(slice(1))
            return part.following(part, data=part.data * 0, gap=frame.gap)
        return frame.bands(slice(self.index, None, self.count))


class Merge(Block):
    """Put two slices together again."""

    rehearses = in_step = True

    def process(self, first: Frame, second: Frame) -> Frame | None:
        """Join two shards' frames; `None` while a new setting has reached only one of them."""
        part: Any = first
        return cast(Frame | None, part.joined(second))


def sharded(graph: Blueprint, wanted: Collection[str]) -> tuple[Blueprint, dict[str, list[str]]]:
    """Return the graph with its shards expanded, and the names of each split block's copies.

    Copy n is the block `NAME n`, in the process `shard n`. If `NAME` is in `wanted`, or feeds a
    block that is not split, a block `NAME` merges the copies' output.
    """
    if graph.shards == 1:
        return graph, {}
    numbers = range(1, graph.shards + 1)
    copies = {
        name: [f"{name[:50]} {number}" for number in numbers]
        for name, placed in graph.blocks.items()
        if placed.block.by_band
    }
    if not copies:
        raise InputError("no block of this graph works band by band, so it cannot have shards")
    made = copy.copy(graph)
    made.shards = 1
    made.blocks = {name: placed for name, placed in graph.blocks.items() if name not in copies}
    for name, names in copies.items():
        block, [feed] = graph[name], graph.blocks[name].inputs.values()
        if graph.blocks[name].worker:
            raise InputError(f"block {name!r} is split into shards, so it cannot be pinned")
        for number, own in zip(numbers, names, strict=True):
            part = f"{feed[:50]} {number}"
            if feed not in copies and part not in made.blocks:
                made.add(part, Slice(index=number - 1, count=graph.shards), feed)
                _beside(made.blocks[part], graph.blocks[feed])
            made.place(f"shard {number}", made.add(own, type(block)(**block.settings), part))
    for name, names in copies.items():
        takers = [p for p in graph.blocks.values() if name in (*p.inputs.values(), p.feedback)]
        outside = [placed for placed in takers if not placed.block.by_band]
        if outside or name in wanted:
            _merge(made, name, names, outside[0] if outside else None)
    made.blocks = {name: made.blocks[name] for name in made.check()}
    return made, copies


def _merge(graph: Blueprint, name: str, parts: list[str], taker: Placed | None) -> None:
    kind = ports_of(type(graph[parts[0]])).output
    if not (kind and issubclass(kind, Covariances | Image)):
        raise InputError(f"the shards of block {name!r} give frames that cannot be merged")
    queue = list(parts)
    for step in range(1, len(parts)):
        merged = name if len(queue) == 2 else f"{name[:50]} merge {step}"
        queue = [*queue[2:], graph.add(merged, Merge(), queue[:2])]
        if taker:
            _beside(graph.blocks[merged], taker)


def _beside(placed: Placed, other: Placed) -> None:
    placed.process, placed.worker = other.process, other.worker
