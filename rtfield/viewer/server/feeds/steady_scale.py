"""A colour scale that holds still from frame to frame."""

import math
from collections import deque

_PATIENCE = 6  # Frames that must all fit a much smaller scale before it is taken.
_LEAST_FILL = 1 / 3  # The share of the scale that they must span for it to stay.
_HEADROOM = 0.25  # The share of its span by which a scale grows past the frame that burst it.


class SteadyScale:
    """Round limits that grow when a frame bursts them, and shrink only when far too wide."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque(maxlen=_PATIENCE)
        self._limits: tuple[float, float] | None = None

    def update(self, low: float, high: float) -> tuple[float, float]:
        """Take a frame's range, with `low` under `high`, and return the limits to draw it with."""
        self._recent.append((low, high))
        bottom, top = self._limits or _rounded(low, high)
        if low < bottom or high > top:
            room = _HEADROOM * (max(high, top) - min(low, bottom))
            floor = 0 if min(low, bottom) >= 0 else -math.inf  # what is never negative stays so
            bottom, top = _rounded(
                max(low - room, floor) if low < bottom else bottom,
                high + room if high > top else top,
            )
        lows, highs = zip(*self._recent, strict=True)
        if max(highs) - min(lows) < _LEAST_FILL * (top - bottom):
            bottom, top = _rounded(min(lows), max(highs))
        self._limits = bottom, top
        return self._limits


def _rounded(low: float, high: float) -> tuple[float, float]:
    """The range, widened to multiples of a round step of at most a fifth of it."""
    rough = (high - low) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * (5 if rough >= 5 * power else 2 if rough >= 2 * power else 1)
    return min(step * math.floor(low / step), low), max(step * math.ceil(high / step), high)
