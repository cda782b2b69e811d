"""Selects the readings of a stream that are recent enough to be mapped."""

import math
import statistics
from itertools import islice

import numpy as np

from .._types import Array

# The fewest places with the same time that can be a round of sensors reporting together.
_MIN_ROUND_PLACES = 3
_EXPIRY_INTERVALS = (
    3.0  # A sensor expires after this many of its usual intervals without a reading.
)
# The most places whose reporting interval is kept, even after their readings expire.
_MAX_REMEMBERED_PLACES = 20_000

Place = tuple[float, ...]


class Window:
    """Holds each place's latest readings for `hold_s`; with `history`, its earlier ones too.

    Without `hold_s`, expiry follows the stream's timing. Where sensors report together, one that
    misses a round is left out of it. Where they report one by one, a reading lasts three of its
    sensor's intervals. A moving sensor's readings do not expire. Beyond `most` places, the oldest
    are dropped.
    """

    def __init__(
        self, hold_s: float | None = None, most: int = 2000, history: bool = False
    ) -> None:
        self._hold_s, self._most, self._history = hold_s, most, history
        self._held: dict[Place, tuple[float, list[float]]] = {}
        self._seen: dict[Place, tuple[float, float]] = {}  # last time, and last interval
        self._alone: Place | None = None
        self.now = -math.inf
        self.outdated = self.crowded_out = 0
        """The numbers of readings that came too late, and of places dropped to stay in `most`."""

    def add(self, times: Array, points: Array, values: Array) -> dict[float, float]:
        """Add readings, in any order: times (n,) in seconds, points (n, 2) and values (n,).

        Returns, for each distinct time, the fraction of the held places that it replaced or
        expired.
        """
        before, rows = self.now, dict[float, list[list[float]]]()
        for time, *row in np.column_stack([times, points, values]).tolist():
            rows.setdefault(time, []).append(row)
        renewed = {time: self._add(time, rows[time]) for time in sorted(rows)}
        if self._hold_s is not None:
            self._forget(self.now - self._hold_s)
            self.outdated += int((times < min(before, self.now - self._hold_s)).sum())
        elif not self._history:
            self._expire()
        if (excess := len(self._held) - self._most) > 0:
            oldest = sorted(self._held, key=lambda place: self._held[place][0])
            for place in islice((p for p in oldest if self._held[p][0] < self.now), excess):
                del self._held[place]
                self.crowded_out += not self._history
        for place in list(islice(self._seen, max(len(self._seen) - _MAX_REMEMBERED_PLACES, 0))):
            del self._seen[place]
        return renewed

    def _add(self, time: float, rows: list[list[float]]) -> float:
        """Add the rows (x, y, value) of one time, and return the fraction of places renewed."""
        places: set[Place] = {(x, y) for x, y, _ in rows}
        since, before, replaced = self._round_since(time, places), len(self._held), 0
        for x, y, value in rows:
            place = (x, y, time) if self._history else (x, y)
            last, values = self._held.get(place, (-math.inf, []))
            if time < last:
                self.outdated += 1
            elif time == last:
                values.append(value)
            else:
                self._held[place] = time, [value]
                last, interval = self._seen.pop(place, (-math.inf, math.inf))
                # Repeats from a vehicle that stands still are not a reporting interval.
                if places != {self._alone}:
                    interval, replaced = time - last, replaced + bool(values)
                self._seen[place] = time, interval
        self._alone = next(iter(places)) if len(places) == 1 else None
        self.now = max(self.now, time)
        if since is None:
            return replaced / max(before, 1)
        return (replaced + self._forget(since)) / before

    def _round_since(self, time: float, places: set[Place]) -> float | None:
        """The earliest time that belongs to this round; None if the places are not a round."""
        if self._history or self._hold_s is not None or time <= self.now or not self._held:
            return None
        if len(places) < max(_MIN_ROUND_PLACES, len(self._held) / 3):
            return None
        usual = statistics.median(time - self._seen.get(at, [-math.inf])[0] for at in places)
        if usual < math.inf:
            return time - 0.9 * usual
        # New places are a round if they cover the same area as the old; a moving sensor's do not.
        new, old = np.array(list(places)), np.array(list(self._held))
        shift = float(np.sum((new.mean(axis=0) - old.mean(axis=0)) ** 2))
        return time if max(shift / 2, old.var(axis=0).sum() / 4) < new.var(axis=0).sum() else None

    def _expire(self) -> None:
        """Drop sensors that have stopped reporting, unless most places have reported only once."""
        own = {place: self._seen.get(place, (0, math.inf))[1] for place in self._held}
        if not own or (usual := statistics.median_high(own.values())) == math.inf:
            return
        for place, interval in own.items():
            expiry_s = _EXPIRY_INTERVALS * (usual if interval == math.inf else max(usual, interval))
            if self._held[place][0] < self.now - expiry_s:
                del self._held[place]

    def _forget(self, before: float) -> int:
        count = len(self._held)
        self._held = {place: held for place, held in self._held.items() if held[0] >= before}
        return count - len(self._held)

    @property
    def readings(self) -> Array:
        """Rows (n, 4) of x, y, time and value."""
        rows = [(*at[:2], t, value) for at, (t, values) in self._held.items() for value in values]
        return np.array(rows).reshape(-1, 4)
