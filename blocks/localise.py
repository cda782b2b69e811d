"""From eigenlevels to sources."""

from collections.abc import Iterator
from itertools import repeat
from typing import Literal

from rtfield import array
from rtfield.array import defaults
from rtfield.array.covariance import Pool
from rtfield.errors import InputError
from rtfield.flow import Levels, Sources, setting

from ._frames import BANDS_KEPT, as_sources, covariance_of, levels_of, view_of
from ._periodic import Periodic


class Localise(Periodic[Levels, Sources]):
    """Find the sources off the grid, and their number, powers and intervals."""

    method: Literal["auto", "votes", "likelihood"] = setting(
        "auto", "votes suit short wideband looks, and likelihood many snapshots of few bands"
    )

    reject_pickup: bool = setting(
        True, "whether a faint, steady signal that reaches all microphones at once is left out"
    )

    _warned = False
    degradations = len(BANDS_KEPT) - 1

    def prepare(self, levels: Levels) -> None:
        """Choose the method, and lay out its search."""
        steering, grid = view_of(levels, levels.grid)
        self._domain = array.Domain.of(steering.layout, grid, float(steering.wavelengths.min()))
        self._latest, self._pool = None, Pool()
        self._steering, mirror = steering, self._domain.mirror
        self._side = None if mirror is None else tuple(mirror.round(6).tolist())
        real = levels.carrier_hz is None and levels.leakage > 1
        self._pickup = array.Pickup() if self.reject_pickup and real else None
        self._search: array.LikelihoodSearch | array.VoteSearch
        fits = defaults.fits_a_model(len(levels.frequencies_hz), levels.snapshots, levels.leakage)
        if self.method == "likelihood" or (self.method == "auto" and fits):
            self._search = array.LikelihoodSearch(steering, self._domain, levels.leakage)
        elif levels.weights is None:
            self._search = array.VoteSearch(
                steering, self._domain, levels.seconds, levels.leakage, self._pickup
            )
        else:
            raise InputError('beams cannot vote; set method = "likelihood"')
        span = steering.layout.aperture / self._domain.wavelength
        if span < (0.5 if isinstance(self._search, array.VoteSearch) else 0.05):
            self.warn(
                f"the array spans only {span:.2g} wavelengths at {levels.frequencies_hz.max():.6g} "
                "Hz, so sources may not stand out; a higher frequency would tell them apart"
            )

    def process(self, levels: Levels) -> Iterator[Sources]:
        """Each period's sources. Degraded, fewer bands vote, or births are sought less often."""
        return self._take(levels)

    def _add(self, look: Levels) -> None:
        if isinstance(self._search, array.VoteSearch):
            self._search.add(covariance_of(look), levels_of(look, self.degradation))
        else:
            self._pool.add(covariance_of(look))

    def _report(self, latest: Levels, time: float, looks: int, span_s: float) -> Sources:
        snapshots, domain = latest.snapshots * span_s / latest.window_s, self._domain
        if isinstance(self._search, array.VoteSearch):
            found = self._search.collect(snapshots)
        else:
            births = latest.period % 3**self.degradation == 0
            mean = self._pool.take(snapshots)
            found = self._search.update(mean, levels_of(latest), births=births)
            if self._pickup:
                found = self._pickup.remove(found, self._steering, mean, latest.period_s)
        if self._pickup and self._pickup.lasting and not self._warned:
            self._warned = True
            self.warn(
                "a faint, steady signal reaches all channels at once, and is taken for electrical "
                "pickup; if it is a source, set reject_pickup = false"
            )
        return Sources.following(
            latest,
            time=time,
            sources=as_sources(domain, found.points, found.powers, repeat(0), found.evidence),
            wavelength_m=domain.wavelength,
            tested=isinstance(self._search, array.LikelihoodSearch),
            shared=max(latest.window_s / latest.period_s, 1.0),
            reported_side=self._side,
        )
