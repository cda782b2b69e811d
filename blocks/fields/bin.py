"""Binning photon events into an image of counts."""

from collections import deque

import numpy as np

from rtfield._types import Array
from rtfield.flow import Block, Counts, Events, setting


class Bin(Block):
    """Count the events in each pixel: all so far, or those in a sliding window."""

    window_s: float | None = setting(
        None, "on the events' own clock; none keeps all", above=0, most=1e12
    )
    queue_ms: float = 10_000.0

    fixed_settings = ("window_s",)

    def start(self) -> None:
        """No events yet."""
        self._counts, self._share = np.zeros(0), 0.0
        self._held: deque[tuple[Events, Array]] = deque()

    def prepare(self, events: Events) -> None:
        """Reset the counts if the number of pixels has changed."""
        if self._counts.size != events.exposure.size:
            self.start()
            self._counts = np.zeros(events.exposure.size)

    def process(self, events: Events) -> Counts:
        """The counts up to the end of these events."""
        inside = (events.pixels >= 0) & (events.pixels < self._counts.size)
        if not inside.all():
            self.warn("some events have pixels that the exposure lacks, and are left out")
        np.add.at(self._counts, events.pixels[inside], 1)
        self._share += events.share
        if self.window_s is not None:
            self._held.append((events, inside))
            self._slide(events.span[1] - self.window_s)
        data = self._counts.reshape(events.exposure.shape).copy()
        return Counts.following(events, data=data, share=self._share)

    def _slide(self, since: float) -> None:
        for events, counted in self._held:
            if events.span[0] >= since:
                break
            gone = counted & ((events.times < since) | (events.span[1] <= since))
            np.subtract.at(self._counts, events.pixels[gone], 1)
            counted &= ~gone
        while self._held and self._held[0][0].span[1] <= since:
            self._held.popleft()
        self._share = 0.0
        for events, _ in self._held:
            start, stop = events.span
            self._share += events.share * ((stop - since) / (stop - start) if start < since else 1)
