"""From eigenlevels to sources."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from msgspec import structs

from rtfield import array
from rtfield.array import defaults, warm_up
from rtfield.array.localisation.localiser import Localiser, Looks, Method
from rtfield.array.localisation.unexplained import Balance
from rtfield.array.model.sector import Sector
from rtfield.array.sky.extended import leaves_extended_emission
from rtfield.errors import InputError
from rtfield.flow import Levels, Sources, setting
from rtfield.flow.frames.sky import is_light
from rtfield.flow.frames.spectra import Correction

from ._advice import Advice
from ._frames import BANDS_KEPT, as_sources, band_powers, covariance_of, levels_of, view_of
from ._periodic import Periodic
from ._world import in_world, on_sky

_MOSTLY_KNOWN = 0.75  # a dummy head's table passes: it lacks only what lies under the head
_NARROW = ("likelihood", "channels")  # the methods for few bands, where a source has grating lobes


class Localise(Periodic[Levels, Sources]):
    """Find the sources off the grid: their number, places, errors, powers and spectra."""

    method: Literal["auto", "votes", "likelihood"] = setting(
        "auto", "votes find talkers, and likelihood steady sources; auto has each help the other"
    )

    reject_pickup: bool = setting(
        True, "whether a faint, steady signal that reaches all microphones at once is left out"
    )

    _reported: tuple[Levels, float] | None = None
    degradations = len(BANDS_KEPT) - 1

    def prepare(self, levels: Levels) -> None:
        """Choose the method, and lay out its search."""
        steering, grid = view_of(levels, levels.grid)
        self._domain = array.Domain.of(steering.layout, grid, float(steering.wavelengths.min()))
        self._latest, self._reported, mirror = None, None, self._domain.mirror
        self._side = None if mirror is None else tuple(mirror.round(6).tolist())
        self._method, top_hz = self._choose(levels), float(levels.frequencies_hz.max())
        sound = levels.carrier_hz is None and levels.leakage > 1 and top_hz >= defaults.MAINS_HZ
        sound &= not (steering.layout._encoded or grid.slowness)
        self._tempo = (
            defaults.tempo(levels.window_s, levels.snapshots) if levels.leakage > 1 else 1.0
        )
        self._shared = max(levels.window_s / levels.period_s, 1.0)
        shared = levels.window_s / levels.seconds
        looks = Looks(levels.seconds / self._tempo, shared, levels.leakage)
        self._localiser = Localiser(
            steering,
            self._domain,
            self._method,
            looks,
            rejects_pickup=self.reject_pickup and sound,
            aside=self.paced,
        )
        if self.paced:
            warm_up.slow_path()
        self._advice = Advice(self.warn, self._domain)
        if (known := self._domain._known_share) < _MOSTLY_KNOWN:
            self.warn(
                f"the array's responses are known in {known:.0%} of the {grid.kind}, and only that "
                "is searched; a source elsewhere will be misplaced"
            )
        span = self._domain._aperture / self._domain.wavelength
        # A model also tells directions by level: first-order Ambisonics counts as 0.4 wavelengths.
        least = 0.5 if steering.layout.model is None else 0.2
        if span < (least if self._method in ("both", "votes") else 0.05):
            self.warn(
                f"the array spans only {span:.2g} wavelengths at {top_hz:.6g} Hz, so sources may "
                "not stand out; a higher frequency would tell them apart"
            )

    def _choose(self, levels: Levels) -> Method:
        iq, bands = levels.carrier_hz is not None, len(levels.frequencies_hz)
        fits = defaults.fits_a_model(1 if iq else bands, levels.snapshots, levels.leakage)
        if self.method == "likelihood" or (self.method == "auto" and fits):
            return "channels" if iq and levels.leakage > 1 else "likelihood"
        if levels.weights is not None:
            raise InputError('beams cannot vote; set method = "likelihood"')
        # A coda seems steady for a while, and whitening by it would hide the next arrival.
        return "both" if self.method == "auto" and not self._domain.slowness else "votes"

    def process(self, levels: Levels) -> Iterator[Sources]:
        """Yield each period's sources.

        When degraded, use fewer bands and seek new ones less often.
        """
        return self._take(levels)

    def finish(self) -> Iterator[Sources]:
        """Yield the last period's sources, and any that only the slower, final search finds."""
        yield from super().finish()
        if self._reported is not None:
            (latest, time), self._reported = self._reported, None
            if last := self._localiser.conclude():
                yield self._frame(latest, max(latest.end, time), *last)
            self._advice.give(self._localiser, ended=True)

    def _add(self, look: Levels) -> None:
        voting = self._method in ("both", "votes")
        self._localiser.add(covariance_of(look), levels_of(look, self.degradation * voting))

    def _report(self, latest: Levels, time: float, looks: int, span_s: float) -> Sources:
        snapshots = latest.snapshots * span_s / latest.window_s
        found = self._localiser.report(snapshots, latest.period % 3**self.degradation == 0)
        self._reported = latest, time
        if is_light(latest) and self._method == "likelihood" and not self._domain.near:
            seen = covariance_of(latest).matrices, self._localiser.check.steering
            self._advice.telescope = True
            self._advice.extended = leaves_extended_emission(*seen, found[0])
        self._advice.give(self._localiser)
        return self._frame(latest, time, *found, looks)

    def _frame(
        self, latest: Levels, time: float, found: array.Detections, balance: Balance, looks: int = 0
    ) -> Sources:
        if latest.sector_deg and found.spectra is not None and self._method in _NARROW:
            view = self._localiser.check.steering, self._domain
            points = Sector(*latest.sector_deg).unalias(*view, found.points, found.spectra)
            found = replace(found, points=points)
        if len(found.points) > 1:
            found = found[(-found.powers.values).argsort(kind="stable")]
        signs = self._localiser.check.signs if self._domain.slowness else None
        frame = Sources.following(
            latest,
            turned=() if signs is None else tuple((signs < 0).nonzero()[0].tolist()),
            time=time,
            span_s=latest.period_s * looks / latest.looks,
            sources=in_world(as_sources(self._domain, found, latest.frequencies_hz), latest),
            spectra=found.spectra,
            band_powers=band_powers(latest),
            coherent_power=balance.coherent,
            unexplained=balance.unexplained,
            wavelength_m=self._domain.wavelength,
            tested=self._method in _NARROW,
            shared=self._shared,
            tempo=self._tempo,
            reported_side=self._side,
            path_error_m=self._localiser.paths.rms_m if self._localiser.paths else 0.0,
            correction=self._with_checks(latest.correction),
        )
        return on_sky(frame)

    def _with_checks(self, correction: Correction | None) -> Correction | None:
        """Self-calibration's correction, with the signs and size that the votes have added."""
        if correction is None:
            return None
        check, phases = self._localiser.check, correction.phases_rad
        if check.signs is not None:
            phases = tuple((phases + math.pi * (check.signs < 0)).tolist())
        return structs.replace(correction, phases_rad=phases, scale=correction.scale * check.scale)
