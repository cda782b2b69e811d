"""Numbers that stand for a missing reading, such as 9999.9."""

import re

import numpy as np

from rtfield._types import Array

_NINES = re.compile(r"-?9{2,}(\.9*)?|-?8{3,}(\.8*)?|-?7{4,}|-999\.25")
_LIMITS = {-32768.0, -32767.0, 32767.0, 65535.0, -2147483648.0, 2147483647.0, 1e20, -1e20}
"""The ends of integer types, and the fill value of climate models."""
_FAR_IN_RANGES = 1.5
"""Times the other readings' range, by which it must lie outside that: 999 beside bearings does."""
_FAR_IN_ITSELF = 0.6
"""And this share of its own size, so that 999.9 hPa beside 1003 is a reading."""


class Placeholders:
    """Knows one by its digits, and by lying far from all the other readings so far."""

    def __init__(self) -> None:
        self._low, self._high = np.inf, -np.inf
        self.found: list[float] = []

    def among(self, values: Array) -> Array:
        """Which of the next finite readings are placeholders."""
        distinct = np.unique(values)
        ends = {*distinct[:3].tolist(), *distinct[-3:].tolist()}
        suspects = [v for v in ends if v in _LIMITS or _NINES.fullmatch(f"{v:.12g}")]
        others = distinct[~np.isin(distinct, suspects + self.found)]
        self._low, self._high = others.min(initial=self._low), others.max(initial=self._high)
        for value in sorted({*suspects} - {*self.found}) if self._high >= self._low else ():
            apart = max(value - self._high, self._low - value)
            if apart > max(_FAR_IN_RANGES * (self._high - self._low), _FAR_IN_ITSELF * abs(value)):
                self.found.append(value)
        return np.isin(values, self.found)
