"""Samples that a script or a notebook hands in."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtfield._types import Array
from rtfield.errors import InputError, RunError
from rtfield.flow import REQUIRED, Samples

from .pcm import as_floats
from .samples import BareSource

MAX_WAITING_BYTES = 1 << 30

_PATIENCE_S = 10.0
"""How long `push` waits for room in a full queue before it raises an error."""


class Push(BareSource):
    """Take arrays (time, channel) from Python: `push` them and `end`, or `feed` an iterable."""

    rate_hz: float = REQUIRED

    pinned = True

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._waiting: deque[tuple[Array, int] | Iterator[ArrayLike] | None] = deque()
        self._changed, self._bytes, self._first = threading.Condition(), 0, 0

    def push(self, data: ArrayLike, lost: int = 0) -> None:
        """Queue a copy of `data` (time, channel), which follows `lost` missing samples.

        It is safe to call from any thread.
        """
        samples = _checked(data)
        with self._changed:
            while self._bytes > MAX_WAITING_BYTES:
                if not self._changed.wait(_PATIENCE_S):
                    raise RunError("over 1 GB of samples is waiting; take the run's results too")
            self._bytes += samples.nbytes
            self._add((samples, max(lost, 0)))

    def end(self) -> None:
        """End the stream, after all that was pushed."""
        self._add(None)

    def feed(self, chunks: ArrayLike | Iterable[ArrayLike]) -> None:
        """Give the whole stream: one array, or an iterable that is drawn on as the run needs."""
        self._add(iter([chunks] if isinstance(chunks, np.ndarray) else chunks))  # type: ignore[arg-type]
        self.end()

    def _feed_from(self, data: Array, offset_s: float) -> None:
        """As `feed`, from `offset_s` on. Like a file, it keeps its times and has a length."""
        self._first = round(offset_s * self.rate_hz)
        self.feed(data := data[self._first :])
        self.length_s = len(data) / self.rate_hz

    def _add(self, item: tuple[Array, int] | Iterator[ArrayLike] | None) -> None:
        with self._changed:
            self._waiting.append(item)
            self._changed.notify_all()

    def rehearsal(self) -> Iterator[Samples]:
        """Yield nothing to warm up on, since the stream's shape is not known yet."""
        return iter(())

    def process(self) -> Iterator[Samples | None]:
        """The samples, in frames of the usual size."""
        self._start, self._form = self._first, (0, False)
        while True:
            with self._changed:
                item = self._waiting.popleft() if self._changed.wait_for(self._any, 0.05) else ()
                self._bytes -= item[0].nbytes if item and isinstance(item, tuple) else 0
                self._changed.notify_all()
            if item is None:
                return
            if not isinstance(item, tuple):
                for chunk in item:
                    yield from self._frames(_checked(chunk), 0)
            elif item:
                yield from self._frames(*item)
            else:
                yield None

    def _any(self) -> bool:
        return bool(self._waiting)

    def _frames(self, data: Array, lost: int) -> Iterator[Samples]:
        if (form := (data.shape[1], data.dtype.kind == "c")) != self._form:
            self._tune(f"an array of shape {data.shape}, taken as (time, channel),", *form)
            self._form = form
        for at in range(0, len(data), self._chunk):
            frame = self._frame(data[at : at + self._chunk], self._start + lost + at)
            yield frame.following(frame, length_s=self.length_s) if self.length_s else frame
        self._start += lost + len(data)


def _checked(data: ArrayLike) -> Array:
    values = np.asarray(data)
    if values.ndim != 2 or values.dtype.kind not in "iufc":
        raise InputError(
            f"samples are numbers of shape (time, channel), not {values.dtype} of {values.shape}"
        )
    return as_floats(values)
