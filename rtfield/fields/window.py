"""Which readings of a stream still count."""

import math
import statistics
from collections import deque
from itertools import islice

import numpy as np

from .._types import Array

_ROUND = 3  # readings of one time, from which on the sensors are taken to report together
_PATIENCE = 3.0  # of their usual intervals, after which sensors that report alone have gone


class Window:
    """Each place's latest readings, until they are `hold_s` old; with `history`, earlier too.

    Without `hold_s` the stream shows it. Where sensors report together, one that misses a round
    is left out of it. Where they report one by one, a reading lasts three of their usual intervals.
    A moving sensor's trail all counts. Beyond `most` readings, the oldest go.
    """

    def __init__(
        self, hold_s: float | None = None, most: int = 2000, history: bool = False
    ) -> None:
        self._hold_s, self._most, self._history = hold_s, most, history
        self._held: dict[tuple[float, ...], tuple[float, list[float]]] = {}
        self._intervals: deque[float] = deque(maxlen=64)
        self.now = -math.inf
        self.outdated = self.crowded_out = 0
        """How many readings came too late to count, and how many places `most` has cost."""

    def add(self, times: Array, points: Array, values: Array) -> None:
        """Take readings, in any order."""
        order, before = times.argsort(kind="stable"), self.now
        rows = np.column_stack([times, points, values])[order]
        for part in np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1) if len(rows) else ():
            self._add(part.tolist())
        hold_s = self._hold_s
        if hold_s is None and not self._history and self._intervals:
            hold_s = _PATIENCE * statistics.median(self._intervals)
        if hold_s is not None:
            self._forget(self.now - hold_s)
            self.outdated += int((times < min(before, self.now - hold_s)).sum())
        if (excess := len(self._held) - self._most) > 0:
            oldest = sorted(self._held, key=lambda place: self._held[place][0])
            for place in islice((p for p in oldest if self._held[p][0] < self.now), excess):
                del self._held[place]
                self.crowded_out += not self._history

    def _add(self, rows: list[list[float]]) -> None:
        """The readings of one time."""
        time, intervals, before = rows[0][0], [], len(self._held)
        for _, x, y, value in rows:
            place = (x, y, time) if self._history else (x, y)
            last, values = self._held.get(place, (-math.inf, []))
            if time < last:
                self.outdated += 1
            elif time == last:
                values.append(value)
            else:
                self._held[place] = time, [value]
                intervals.append(time - last)
        self._intervals.extend(intervals)
        if time > self.now and len(rows) >= _ROUND and self._hold_s is None and not self._history:
            usual = statistics.median(intervals)
            if usual < math.inf:
                self._forget(time - 0.9 * usual)
            elif 2 * len(rows) >= before:  # they have all moved
                self._forget(time)
        self.now = max(self.now, time)

    def _forget(self, before: float) -> None:
        self._held = {place: held for place, held in self._held.items() if held[0] >= before}

    @property
    def readings(self) -> Array:
        """Rows (n, 4) of x, y, time and value."""
        rows = [(*at[:2], t, value) for at, (t, values) in self._held.items() for value in values]
        return np.array(rows).reshape(-1, 4)
