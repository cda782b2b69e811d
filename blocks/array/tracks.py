"""From each period's sources to tracks."""

import numpy as np

from rtfield import array
from rtfield.array import warm_up
from rtfield.array.localisation.unexplained import MUCH_UNEXPLAINED, Balance
from rtfield.flow import Block, Sources, setting

from ._frames import as_sources, detections_of


class Track(Block):
    """Give sources stable ids, drop the ghosts, and list each distinct source of the run."""

    sources: int | None = setting(None, "how many sources there are, if known", least=1)

    rehearses = True

    def start(self) -> None:
        """No track yet."""
        self._tracker: array.Tracker | None = None
        self._balance, self._cut = Balance(), 0.0
        if self.paced:
            warm_up.tracker()

    def prepare(self, found: Sources) -> None:
        """Tracks outlive a change of band, count or method, but not one of array or grid."""
        layout = array.Layout(found.positions, found.facing)
        self._domain = domain = array.Domain.of(
            layout, array.Grid.parse(found.grid), found.wavelength_m or layout.aperture
        )
        old = self._tracker
        same = old and old.domain.near == domain.near
        if not (old and same and np.array_equal(old.domain.layout.positions, found.positions)):
            self._tracker = array.Tracker(domain, tempo=found.tempo)
        assert self._tracker is not None
        self._tracker.domain, self._tracker.count = domain, self.sources
        self._tracker.shared, self._tracker.tested = found.shared, found.tested

    def process(self, found: Sources) -> Sources:
        """The sources now, and all those seen so far."""
        assert self._tracker is not None
        detections = detections_of(found)
        now = self._tracker.update(found.time, detections)
        balance = Balance(1.0, found.unexplained) * found.coherent_power
        if self.sources and (total := detections.powers.values.sum()) > 0:
            # What the count leaves out is unexplained too.
            listed = min(now.powers.values[now.active].sum() / total, 1) if len(now.ids) else 0
            cut = (balance.coherent - balance.left) * (1 - listed) * (len(now.ids) == self.sources)
            balance, self._cut = balance + Balance(0.0, cut), self._cut + cut
        self._balance += balance
        return Sources.following(
            found,
            sources=as_sources(self._domain, now, found.frequencies_hz),
            seen=as_sources(self._domain, self._tracker.distinct(), found.frequencies_hz),
            spectra=now.spectra,
            unexplained=balance.unexplained,
            seen_unexplained=self._balance.unexplained,
        )

    def finish(self) -> None:
        """Say what the summary leaves out."""
        if self._cut > MUCH_UNEXPLAINED / 2 * self._balance.coherent:
            self.warn(
                f"the listed sources leave {self._balance.unexplained:.0%} of the coherent energy "
                f"unexplained; there seem to be more than {self.sources}, so raise --sources"
            )
        if self._tracker and (clutter := as_sources(self._domain, self._tracker.clutter, None)):
            places = ", ".join(f"{each.id} at {each.azimuth_deg:.0f}°" for each in clutter)
            self.warn(
                f"the summary leaves out the lasting background, such as surf (id {places}), which "
                "is over 6 dB weaker than an event; --sources N lists it too"
            )
