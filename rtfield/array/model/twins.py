"""Finding channels that are copies of each other, as when a mono signal is spread over many."""

import numpy as np

from rtfield._types import Array

_SAMPLES = 2048
"""How many are compared. Even faint noise of a few bits does not repeat for so long by chance."""


class Twins:
    """Compares a stream's channels once, over its first samples that are not all zero."""

    def __init__(self) -> None:
        self._held: list[Array] = []
        self._wanted = _SAMPLES

    def update(self, samples: Array) -> list[list[int]]:
        """Take `samples` (time, channel). Return the groups of equal channels, when it can tell."""
        if not self._wanted or not samples.any():
            return []
        self._held.append(samples[samples.any(axis=1)][: self._wanted])
        self._wanted -= len(self._held[-1])
        if self._wanted:
            return []
        channels, self._held = np.concatenate(self._held).T, []
        groups: dict[bytes, list[int]] = {}
        for number, values in enumerate(channels):
            if np.count_nonzero(np.diff(values)) > _SAMPLES / 4:  # not dead, nor stuck at a rail
                groups.setdefault(values.tobytes(), []).append(number)
        return [group for group in groups.values() if len(group) > 1]
