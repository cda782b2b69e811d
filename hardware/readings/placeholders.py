"""Numbers that stand for a missing reading, such as 9999.9."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rtfield._types import Array

_NINES = re.compile(
    r"-?9{2,}(\.9*)?|-?[5-8]9{3,}(\.9*)?|-?9{3,}[0-8]|-?8{3,}(\.8*)?|-?7{4,}|-999\.25"
    r"|-?10{9,}|-?1e\+\d\d"
)
_LIMITS = {
    -127.0,
    -128.0,
    -32768.0,
    -32767.0,
    32767.0,
    65535.0,
    -(2.0**31),
    2.0**31 - 1,
    2.0**32 - 1,
}
"""The ends of integer types. A DS18B20 thermometer that is unplugged gives -127."""
_NO_PLACE = re.compile(r"-9{3,}(\.9*)?|9{4,}(\.9*)?")
_NO_TIME = re.compile(r"-9{3,}([.,][09]*)?")
_ALWAYS_PLACEHOLDER = 9998
"""From this magnitude on, digits such as 9999 suffice when there is no reading to compare with."""
_WILD_IN_SPREADS = 100
"""An outlier is this many times as far from the median as the next reading.

It is set high so that a plume's peak is none.
"""
_LEAST_SPREAD = 0.01
"""The least spread assumed, as a fraction of the median: about a cheap sensor's accuracy."""
_RECENT_READINGS = 200
"""How many of a stream's readings are kept, to judge the next ones by."""
_FAR_IN_RANGES = 1.5
"""A placeholder lies outside the readings' range by this many times that range.

So 999 is one beside bearings of 0 to 360.
"""
_FAR_IN_OWN_SIZE = 0.6
"""It also lies outside by this fraction of its own size, so 999.9 hPa beside 1003 is real."""


class Placeholders:
    """Recognises a placeholder by its digits, and by its distance from the readings so far."""

    def __init__(self) -> None:
        self._low, self._high = np.inf, -np.inf
        self._passed: Counter[float] = Counter()
        self._recent = np.empty(0)
        self.found: list[float] = []
        self.late = 0
        """How many were passed as readings before the others showed them up."""

    def among(self, values: Array) -> Array:
        """A mask (n,) of the placeholders among the next finite readings (n,)."""
        distinct = np.unique(values)
        ends = {*distinct[:3].tolist(), *distinct[-3:].tolist()}
        suspects = [v for v in ends if v in _LIMITS or _NINES.fullmatch(f"{v:.12g}")]
        others = distinct[~np.isin(distinct, suspects + self.found)]
        self._low, self._high = others.min(initial=self._low), others.max(initial=self._high)
        for value in sorted({*suspects, *self._passed} - {*self.found}):
            if _is_far(value, self._low, self._high) or (
                self._low > self._high and abs(value) >= _ALWAYS_PLACEHOLDER
            ):
                self.found.append(value)
                self.late += self._passed.pop(value, 0)
            elif self._low > self._high:
                self._passed[value] += int((values == value).sum())
        return np.isin(values, self.found)

    def wild(self, values: Array) -> float | None:
        """An extreme outlier among the next readings (n,) and the recent ones, if there is one."""
        every = np.r_[self._recent, values]
        self._recent = every[-_RECENT_READINGS:]
        if len(every) < 4:
            return None
        middle = np.median(every)
        apart = np.sort(np.abs(every - middle))[max(len(every) // 2, 2) :]
        spread = np.maximum(apart[:-1], _LEAST_SPREAD * abs(middle))
        # Among readings that are mostly 0, as of rain, the median gives no scale.
        if (apart[1:] > _WILD_IN_SPREADS * spread)[spread > 0].any() and middle:
            return float(every[np.abs(every - middle).argmax()])
        return None


class Unplaced:
    """Recognises a placeholder for a place, such as -9999, -9999, as `Placeholders` does."""

    def __init__(self) -> None:
        self._low, self._high = np.full(2, np.inf), np.full(2, -np.inf)

    def among(self, points: Array) -> Array:
        """A mask (n,) of the next points (n, 2) that stand for a missing place."""
        large = np.unique(points[np.abs(points) >= 999])
        ends = {*large[:3].tolist(), *large[-3:].tolist()}
        suspects = [value for value in ends if _NO_PLACE.fullmatch(f"{value:.12g}")]
        marked = np.isin(points, suspects)
        others = points[~marked.any(axis=1) & np.isfinite(points).all(axis=1)]
        self._low = np.minimum(self._low, others.min(axis=0, initial=np.inf))
        self._high = np.maximum(self._high, others.max(axis=0, initial=-np.inf))
        none = np.zeros(len(points), bool)
        for value in suspects:
            for axis, (low, high) in enumerate(zip(self._low, self._high, strict=True)):
                if _is_far(value, low, high, (self._high - self._low).max()):
                    none |= points[:, axis] == value
            if value < 0 and (self._low > value / 2).all():
                none |= (points == value).all(axis=1)
        return none


def untimed(cells: Sequence[str]) -> set[str]:
    """The cells, such as -9999, that stand for a missing time; none if other times are negative."""
    negative = {cell for cell in cells if cell.lstrip().startswith("-") and cell.strip("- ")}
    return negative if all(_NO_TIME.fullmatch(cell.strip()) for cell in negative) else set()


def _is_far(value: float, low: float, high: float, extent: float = 0.0) -> bool:
    least = max(_FAR_IN_RANGES * max(high - low, extent), _FAR_IN_OWN_SIZE * abs(value))
    return bool(low <= high and max(value - high, low - value) > least)
