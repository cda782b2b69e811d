"""What all feeds have in common.

A new kind of panel needs a subclass of `Feed`, named in `PageState`, and a module in the page's
`panels` folder, named in `main.js`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from rtfield._types import Array
from rtfield.flow import Frame, Run
from rtfield.flow.blueprint import Blueprint, giving

Shown = TypeVar("Shown", bound=Frame)

MOST_PIXELS = 512  # Sent along one axis of an image.


@dataclass(frozen=True)
class Query:
    """A browser has the version `known` of a feed, and will take the answer for `version`."""

    known: int
    version: int
    choices: Mapping[str, int]
    run: Run | None


class Feed(ABC, Generic[Shown]):
    """Keeps frames for a panel. Encoding waits for a request, so it costs the graph no time."""

    kinds: ClassVar[tuple[type[Frame], ...]]
    """The types of frame that it takes, with the preferred first."""
    version = 0
    """Rises with every change. `encode` is not called while it is 0."""
    latest: Shown

    def able(self, graph: Blueprint) -> list[str]:
        """The blocks that it could show. It is given the frames of the first."""
        return [name for kind in self.kinds for name in giving(graph, kind)]

    def see(self, frame: Shown) -> None:
        """Keep a frame. This is called in the graph's threads, and must be quick."""
        self.latest = frame
        self.version += 1

    @abstractmethod
    def encode(self, query: Query) -> object:
        """What the panel draws, as plain data. Bytes travel as base 64, and NaN as null."""


def max_pooled(data: Array, most: int = MOST_PIXELS) -> Array:
    """Reduce the rows to what a screen needs, keeping the maximum of each group of rows."""
    if len(data) <= most:
        return data
    return np.asarray(np.fmax.reduceat(data, np.arange(most) * len(data) // most))
