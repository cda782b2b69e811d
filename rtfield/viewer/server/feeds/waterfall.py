"""A radio's latest spectra, with each band's bearing."""

from collections import deque
from typing import Any

import numpy as np

from rtfield.flow import Sources
from rtfield.viewer.pictures.waterfall import edges_hz, row_of

from .feed import Feed, Query

_ROWS = 150  # as many as the page shows


class WaterfallFeed(Feed[Sources]):
    """The rows that a browser does not have yet. Only IQ has any."""

    kinds = (Sources,)

    def __init__(self) -> None:
        self._rows: deque[tuple[int, Sources]] = deque(maxlen=_ROWS)

    def see(self, frame: Sources) -> None:
        """Keep a frame of IQ."""
        if frame.band_powers is not None and frame.frequencies_hz is not None:
            self._rows.append((self.version + 1, frame))
            super().see(frame)

    def encode(self, query: Query) -> dict[str, Any]:
        """The rows, oldest first, and whether their angles are compass bearings."""
        new = (frame for n, frame in self._rows.copy() if query.known < n <= query.version)
        return {"rows": [*map(_row, new)], "compass": self.latest.heading_deg is not None}


def _row(frame: Sources) -> dict[str, Any]:
    levels, angles = row_of(frame)
    return {
        "time": frame.time,
        "span_s": frame.span_s,
        "carrier_hz": frame.carrier_hz,
        "edges_hz": edges_hz(frame),
        "levels_db": levels.astype(float).round(1).tolist(),
        "angles_deg": np.round(angles).tolist(),
    }
