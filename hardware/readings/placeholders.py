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
_SURE = 9998
"""The size from which a stream's first readings are placeholders by their digits alone."""
_WILD_IN_SPREADS = 100
"""Times the others' greatest distance from the median. Chosen to pass a plume's peak."""
_LEAST_SPREAD = 0.01
"""As a share of the median: about a cheap sensor's accuracy."""
_RECALLED = 200  # readings, to judge a stream's next ones by
_FAR_IN_RANGES = 1.5
"""Times the other readings' range, by which it must lie outside that: 999 beside bearings does."""
_FAR_IN_ITSELF = 0.6
"""And this share of its own size, so that 999.9 hPa beside 1003 is a reading."""


class Placeholders:
    """Knows one by its digits, and by lying far from all the other readings so far."""

    def __init__(self) -> None:
        self._low, self._high = np.inf, -np.inf
        self._passed: Counter[float] = Counter()
        self._recent = np.empty(0)
        self.found: list[float] = []
        self.late = 0
        """How many were passed as readings before the others showed them up."""

    def among(self, values: Array) -> Array:
        """Which of the next finite readings are placeholders."""
        distinct = np.unique(values)
        ends = {*distinct[:3].tolist(), *distinct[-3:].tolist()}
        suspects = [v for v in ends if v in _LIMITS or _NINES.fullmatch(f"{v:.12g}")]
        others = distinct[~np.isin(distinct, suspects + self.found)]
        self._low, self._high = others.min(initial=self._low), others.max(initial=self._high)
        for value in sorted({*suspects, *self._passed} - {*self.found}):
            if _is_far(value, self._low, self._high) or (
                self._low > self._high and abs(value) >= _SURE
            ):
                self.found.append(value)
                self.late += self._passed.pop(value, 0)
            elif self._low > self._high:
                self._passed[value] += int((values == value).sum())
        return np.isin(values, self.found)

    def wild(self, values: Array) -> float | None:
        """One of the next readings that lies very far from most, whatever its digits."""
        every = np.r_[self._recent, values]
        self._recent = every[-_RECALLED:]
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
    """Knows a place such as -9999, -9999, by its digits and by the other places so far."""

    def __init__(self) -> None:
        self._low, self._high = np.full(2, np.inf), np.full(2, -np.inf)

    def among(self, points: Array) -> Array:
        """Which of the next points (n, 2) stand for none."""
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
    """Those such as -9999, in a column that has no other time before 0."""
    negative = {cell for cell in cells if cell.lstrip().startswith("-") and cell.strip("- ")}
    return negative if all(_NO_TIME.fullmatch(cell.strip()) for cell in negative) else set()


def _is_far(value: float, low: float, high: float, extent: float = 0.0) -> bool:
    least = max(_FAR_IN_RANGES * max(high - low, extent), _FAR_IN_ITSELF * abs(value))
    return bool(low <= high and max(value - high, low - value) > least)
