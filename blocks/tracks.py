"""From each period's sources to tracks."""

from itertools import repeat

import numpy as np

from rtfield import array
from rtfield.flow import Block, Source, Sources, setting

from ._frames import as_sources, detections_of


class Track(Block):
    """Give sources stable ids, drop the ghosts, and list each distinct source of the run."""

    sources: int | None = setting(None, "how many sources there are, if known", least=1)

    rehearses = True

    def start(self) -> None:
        """No track yet."""
        self._tracker: array.Tracker | None = None

    def prepare(self, found: Sources) -> None:
        """Tracks outlive a change of band or count, but not one of array, grid or method."""
        grid = array.Grid.parse(found.grid)
        self._domain = domain = array.Domain.of(
            array.Layout(found.positions), grid, found.wavelength_m
        )
        old = self._tracker
        same = old and (old.tested, old.domain.near) == (found.tested, domain.near)
        if not (old and same and np.array_equal(old.domain.layout.positions, found.positions)):
            self._tracker = array.Tracker(domain, tested=found.tested)
        assert self._tracker is not None
        self._tracker.domain, self._tracker.count, self._tracker.shared = (
            domain,
            self.sources,
            found.shared,
        )

    def process(self, found: Sources) -> Sources:
        """The sources now, and all those seen so far."""
        assert self._tracker is not None
        now = self._tracker.update(found.time, detections_of(found))
        return Sources.following(
            found, sources=self._listed(now), seen=self._listed(self._tracker.distinct())
        )

    def _listed(self, tracks: array.Tracks) -> tuple[Source, ...]:
        return as_sources(self._domain, tracks.points, tracks.powers, tracks.ids, repeat(0.0))
