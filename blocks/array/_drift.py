"""Noticing that degradation has moved a source on a plane or in a box."""

import math

from rtfield.flow import Sources

_ERRORS = 3.0
"""A move of this many stated errors is not chance."""
_LEAST_SHARE = 0.02
"""Of the source's distance, or about a degree. A smaller move is not worth a warning."""


class Drift:
    """Compares each source of a degraded frame with its place in the last whole one.

    A degraded search has only the lower bands. Their beams are wide, so echoes and neighbours pull
    a source steadily aside, and its error, which comes from its scatter, does not show that.
    """

    def __init__(self) -> None:
        self._places: dict[int, tuple[float, float, float]] = {}
        self._told = False

    def warning(self, frame: Sources) -> str:
        """What to say, the first time that a source has drifted."""
        if not frame.degraded:
            self._places = {s.id: s.position_m for s in frame.sources if s.position_m}
        if self._told or not frame.degraded:
            return ""
        for source in frame.sources:
            if (place := source.position_m) and source.id in self._places:
                moved = math.dist(place, self._places[source.id])
                distance = math.dist(place, frame.positions.mean(axis=0))
                if moved > max(_ERRORS * (source.error_m or 0), _LEAST_SHARE * distance):
                    self._told = True
                    return (
                        f"source {source.id} has moved {moved:.2g} m since the search was degraded "
                        "to its lower bands; if it stands still, its error is understated, so "
                        "lighten the run with a narrower --band or a smaller --grid"
                    )
        return ""
