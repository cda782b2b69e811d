"""Reading from a PortAudio process, and counting the samples lost in overflows."""

import contextlib
import os
import select
import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack

from rtfield import _child
from rtfield.errors import InputError

_SCRIPT = str(Path(__file__).with_name("_portaudio.py"))
_ANSWER_TIMEOUT_S = 15.0
_CONFIRMING_BLOCKS = 3  # Blocks that must agree on a loss, since any one may merely be late.


class Line:
    """The pipe from one PortAudio process."""

    def __init__(self, request: dict[str, Any] | None, *shared: int) -> None:
        self._child = _child.spawn(_SCRIPT, msgpack.packb(request), piped=True, shared=shared)
        self._unpacker = msgpack.Unpacker()
        self.began = time.monotonic()

    def read(self, timeout_s: float) -> list[list[Any]]:
        """The messages that arrive within `timeout_s`, or an error message if the process died."""
        assert self._child.stdout is not None
        pipe = self._child.stdout.fileno()
        if not select.select([pipe], [], [], timeout_s)[0]:
            return []
        if not (data := os.read(pipe, 1 << 20)):
            return [["error", "the capture process ended"]]
        self._unpacker.feed(data)
        return list(self._unpacker)

    def answer(self) -> Any:
        """Wait for the process's first message and return its content, or raise its error."""
        while time.monotonic() - self.began < _ANSWER_TIMEOUT_S:
            for kind, content in self.read(0.1):
                if kind == "error":
                    raise InputError(content)
                return content
        raise InputError("the sound system does not answer; restart its server")

    def close(self) -> None:
        """End the process, by force if stopping its stream hangs."""
        _child.dismiss(self._child, patience_s=0.6)


def ask(request: dict[str, Any] | None) -> Any:
    """Start a PortAudio process for one request, and return its answer."""
    with contextlib.closing(Line(request)) as line:
        return line.answer()


def input_devices() -> list[dict[str, Any]]:
    """Each input's `name`, `host`, `channels` and `rate_hz`, and whether it is the `default`."""
    return list(ask(None))


@dataclass
class Captured:
    """A callback's bytes. `start` is the samples received before it; `clock`, the device's time.

    `clock` is in samples too, and `captured` is the block's time by `time.monotonic`.
    """

    data: bytes
    start: int
    overflow: bool
    clock: int
    captured: float

    @property
    def lag(self) -> int:
        """The clock's lead in samples, which grows with each loss. JACK's wraps at 32 bits."""
        return (self.clock - self.start) % (1 << 32)


class LossCounter:
    """Moves blocks to their true place in the stream.

    An overflow flag says nothing of how much was lost, but the device's clock then runs ahead of
    the samples by that much. An `exact` clock needs no flag, and can show a flag to be false.
    """

    def __init__(self, exact: bool) -> None:
        self._exact = exact
        self._held: deque[Captured] = deque()
        self._usual: deque[int] = deque(maxlen=8)
        self._zero: int | None = None
        self._lost = 0

    def add(self, block: Captured) -> list[Captured]:
        """Add a block, and return those whose place is known. A suspected loss delays them."""
        self._zero = block.lag if self._zero is None else self._zero
        self._held.append(block)
        placed = []
        while self._held:
            first = self._held[0]
            jump = self._ahead(first) - min(self._usual, default=self._ahead(first))
            if jump > 0 if self._exact else first.overflow and self._usual:
                if len(self._held) < _CONFIRMING_BLOCKS:
                    break
                lag = min(map(self._ahead, self._held))
                self._lost += max(lag - min(self._usual), 0 if self._exact else 1)
                self._usual.clear()
                self._usual.append(lag)
            else:
                self._usual.append(self._ahead(first))
            first.start += self._lost
            placed.append(self._held.popleft())
        return placed

    def _ahead(self, block: Captured) -> int:
        return (block.lag - (self._zero or 0) + (1 << 31)) % (1 << 32) - (1 << 31)
