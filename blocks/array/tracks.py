"""From each period's sources to tracks."""

from typing import Any

from rtfield import array
from rtfield.array import warm_up
from rtfield.array.localisation.unexplained import MUCH_UNEXPLAINED, Balance
from rtfield.array.model.sector import Sector
from rtfield.array.responses.plain_data import array_of
from rtfield.array.tracking.turning_sky import TurningSky
from rtfield.flow import Block, Source, Sources, setting

from ._depth import distance_doubts, ray_doubts
from ._drift import Drift
from ._frames import as_sources, detections_of
from ._world import in_world, observatory_of, on_sky
from .slowness import rim_warning

_UNREPORTED_IDS = 100
"""More than a tracker gives in the quarter second between two readings of its gauges."""


class Track(Block):
    """Give sources stable ids, drop the ghosts, and list each distinct source of the run."""

    sources: int | None = setting(None, "how many sources there are, if known", least=1)

    rehearses = True
    _tracker: array.Tracker | None = None
    _turned: tuple[int, ...] = ()
    _last_id = 0  # before this tracker's

    def _succeed(self, gauges: dict[str, Any], restarts: int) -> None:
        self._last_id = gauges.get("last_id", 0) + _UNREPORTED_IDS * restarts

    def gauges(self) -> dict[str, Any]:
        """The highest id so far."""
        return {"last_id": self._tracker._last_id if self._tracker else self._last_id}

    def start(self) -> None:
        """No track yet."""
        self._tracker = None
        self._balance, self._cut = Balance(), 0.0
        self._at_rim, self._drift = False, Drift()
        self._seen: tuple[Source, ...] = ()
        self._elsewhere: tuple[Source, ...] = ()  # the last outside a sector that has no source
        if self.paced:
            warm_up.tracker()

    def prepare(self, found: Sources) -> None:
        """Tracks outlive every change, but for another kind of place or a very different array."""
        layout = array.Layout(array_of(found), found.facing)
        self._domain = domain = array.Domain.of(
            layout, array.Grid.parse(found.grid), found.wavelength_m or layout.aperture or 1.0
        )
        # What was found before a reversed sensor was allowed for is misplaced.
        old = self._tracker if found.turned == self._turned else None
        self._turned = found.turned
        if not (old and _alike(old.domain, domain)):
            last_id = self.gauges()["last_id"]
            self._tracker = array.Tracker(domain, tempo=found.tempo)
            self._tracker._last_id = last_id
        assert self._tracker is not None
        self._tracker.domain, self._tracker.count = domain, self.sources
        self._tracker.shared, self._tracker.tested = found.shared, found.tested
        self._tracker._sector = Sector(*found.sector_deg) if found.sector_deg else None

    def process(self, found: Sources) -> Sources:
        """The sources now, and all those seen so far."""
        assert self._tracker is not None
        detections, observatory = detections_of(found), observatory_of(found)
        sky = TurningSky(observatory, self._domain, found.tempo) if observatory else None
        self._tracker._sky = sky
        now = self._tracker.update(found.time, detections)
        outside = as_sources(self._domain, self._tracker._outside, None) if found.sector_deg else ()
        balance = Balance(1.0, found.unexplained) * found.coherent_power
        if self.sources and (total := detections.powers.values.sum()) > 0:
            # What the count leaves out is unexplained too.
            power = now.powers.values[now.active].sum() + sum(each.power for each in outside)
            listed = min(power / total, 1) if len(now.ids) else 0
            cut = (balance.coherent - balance.left) * (1 - listed) * (len(now.ids) == self.sources)
            balance, self._cut = balance + Balance(0.0, cut), self._cut + cut
        self._balance += balance
        terms = found.frequencies_hz, found.path_error_m
        self._seen = seen = as_sources(self._domain, self._tracker.distinct(), *terms)
        if not self._at_rim and (doubt := rim_warning(seen, self._domain)):
            self._at_rim = True
            self.warn(doubt)
        self._elsewhere = () if seen else outside or self._elsewhere
        frame = Sources.following(
            found,
            outside=in_world(outside, found),
            sources=in_world(as_sources(self._domain, now, *terms), found),
            seen=in_world(seen, found),
            spectra=now.spectra,
            unexplained=balance.unexplained,
            seen_unexplained=self._balance.unexplained,
        )
        if self._domain.near and (doubt := self._drift.warning(frame)):
            self.warn(doubt)
        return on_sky(frame, self._tracker._heard if observatory else None)

    def finish(self) -> None:
        """Say what the summary leaves out, and what it cannot tell."""
        if self._tracker and self._seen:
            notes = distance_doubts(self._seen, self._domain._box)
            for note in notes + ray_doubts(self._seen, self._tracker._depth_spreads):
                self.warn(note)
        if self._elsewhere:
            places = ", ".join(f"{each.azimuth_deg:.0f}°" for each in self._elsewhere)
            self.warn(f"no source is in the sector; the last outside it: {places}")
        elif self._tracker and (most := self._domain.slowness) and not self._seen:
            self.warn(
                f"no source is found; waves slower than {1000 / most:,.0f} m/s need a larger MAX "
                "in --grid, and others may need another --band or a longer recording"
            )
        if self._cut > MUCH_UNEXPLAINED / 2 * self._balance.coherent:
            self.warn(
                f"the listed sources leave {self._balance.unexplained:.0%} of the coherent energy "
                f"unexplained; there seem to be more than {self.sources}, so raise --sources"
            )
        if self._tracker and (clutter := as_sources(self._domain, self._tracker.clutter, None)):
            places = ", ".join(f"{each.id} at {each.azimuth_deg:.0f}°" for each in clutter)
            places = (
                ", ".join(str(each.id) for each in clutter) if self._domain.slowness else places
            )
            self.warn(
                f"the summary leaves out the lasting background, such as surf (id {places}), which "
                "is over 6 dB weaker than an event; --sources N lists it too"
            )


def _alike(old: array.Domain, new: array.Domain) -> bool:
    """Whether places mean the same in both, and are known within twice as well."""
    same = (old.near, old.dimensions) == (new.near, new.dimensions) and old.slowness == new.slowness
    sizes = sorted(each.layout.aperture for each in (old, new))
    return same and (sizes[1] < 2 * sizes[0] or not sizes[1])
