"""Blocks that give one result for each period's looks (short-time covariance estimates)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from rtfield.flow import Block, Covariances, Frame

Look = TypeVar("Look", bound=Covariances)
Result = TypeVar("Result", bound=Frame)


class Periodic(Block, ABC, Generic[Look, Result]):
    """Reports as soon as a period closes, or when a gap or the stream's end cuts it short."""

    rehearses = True
    _latest: Look | None = None
    _period_s = 0.0

    @abstractmethod
    def _add(self, look: Look) -> None: ...

    @abstractmethod
    def _report(self, latest: Look, time: float, looks: int, span_s: float) -> Result:
        """The result of `looks` looks that are centred on `time` and cover `span_s`."""

    def _take(self, look: Look) -> Iterator[Result]:
        if self._latest is not None and self._latest.period != look.period:
            yield from self._flush()
        if self._latest is None:
            self._first_time, self._looks = look.time, 0
        self._latest, self._looks = look, self._looks + 1
        self._period_s = look.period_s
        self._add(look)
        if look.closes:
            yield from self._flush()

    def _next_need(self, time: float, onward: Callable[[float], float]) -> float:
        """The end of the period."""
        return (time // self._period_s + 1) * self._period_s if self._period_s else time

    def finish(self) -> Iterator[Result]:
        """Report what has been gathered."""
        return self._flush()

    def _flush(self) -> Iterator[Result]:
        latest, self._latest = self._latest, None
        if latest is not None:
            span_s = (
                min(latest.time - self._first_time, (self._looks - 1) * latest.window_s)
                + latest.window_s
            )
            yield self._report(
                latest, round((self._first_time + latest.time) / 2, 9), self._looks, span_s
            )
