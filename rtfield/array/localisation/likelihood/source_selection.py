"""Which of a model's sources are real.

Real arrays and rooms never fit exactly, and a bare test would explain their errors with ghosts.
So each band is trusted only as far as the model fits it, and a source must have a signal of its
own, where a ghost only repeats that of the source whose error it absorbs.
"""

import math
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtfield._types import Array
from rtfield.array.model.domain import ONE_BEAM, Domain, scatters

from .source_model import SourceModel

MANY_SENSORS = 12
"""With this many sensors, a source shows clearly even while others are missing from the model."""
FALSE_ALARMS = 1e-3
"""The probability of a false alarm in one search, if the model were exact."""

_MISFIT_ALLOWANCE = 1.5
"""ρ is discounted by this many standard deviations of the misfit, because model errors repeat from
band to band and do not average out."""
_OWN_SIGNAL = 0.3
"""The least share of a source's signal that must be independent of the stronger sources."""
_OWN_ERROR = 0.02
"""The share of a source's power that can show up beside it, as with 1 dB of error in the gains."""
_CLOSEST_SCATTERS = 0.4
"""The closest pair that is resolved, in units of scatter: about an eighth of a beam."""
_ECHO = 0.7
"""An echo's power over its source's, per unit of the misfit's standard deviation. That deviation is
about 0.4 in a living room, where a near wall's echo is 6 dB down."""
_SAME_BEARING_RAD = 0.1
"""How far in azimuth a small array's estimates of a source and of its echo can differ."""
_CLEAR_STATISTIC = 12.5
"""The statistic at which a source is plainly in a band: five standard deviations."""
_SMEAR_BANDS = 1.5
"""2.5 times the standard deviation of the frequencies that a Hann window lets into one band."""
_TONE_BANDS = 3
"""A Hann window leaks a tone into this many bands on each side."""
_SECOND_PATH = 0.1
"""A coherent path needs this share of the strongest source's power. Sensor errors can fake fainter
ones."""


def statistic(ratio: Array) -> Array:
    """One snapshot's log-likelihood ratio for a source: ρ - 1 - ln ρ, where ρ > 1."""
    ratio = np.maximum(ratio, 1)
    return np.asarray(ratio - 1 - np.log(ratio))


class Significance:
    """The significance of a statistic (B, ...) that may be spread over the bands, or in one.

    `cells` places are searched, and `leakage` neighbouring bands count as one.
    """

    def __init__(self, cells: int, bands: int, leakage: float) -> None:
        self.leakage = min(leakage, bands)
        tail, others = math.log(cells / FALSE_ALARMS), bands / self.leakage - 1
        # Each band's statistic is half a chi-square, half of the time; this bounds their sum.
        self.threshold = self.leakage * (tail + others / 4 + math.sqrt(5 / 8 * others * tail))
        self._in_one = tail + math.log(bands)

    def __call__(self, statistics: Array) -> Array:
        """The evidence, which is over 1 where it is significant."""
        spread, lone = statistics.sum(axis=0), statistics.max(axis=0)
        return np.asarray(np.maximum(spread / self.threshold, lone / self._in_one))


class Selection:
    """Assesses a `model`: how far each band is trusted, and each source's evidence."""

    def __init__(self, model: SourceModel, test: Significance, domain: Domain) -> None:
        self.model, self.snapshots = model, model.seen.snapshots
        self._test, self._domain = test, domain

    @cached_property
    def _bare_ratios(self) -> Array:
        """Each source's ρ, (B, Q), before any allowance for misfit.

        A source's power over its standard deviation from one snapshot is 1 - 1/ρ.
        """
        share = self.model.powers / np.sqrt(self.model.spread)
        return np.asarray(1 / np.maximum(1 - share, 1e-6))

    @cached_property
    def _independence(self) -> Array:
        return self.model.independence()

    @cached_property
    def copied(self) -> Array:
        """A mask (Q,) of the sources whose signal is mostly coherent with stronger ones."""
        weights = self.snapshots[:, None] * np.log(self._bare_ratios) ** 2
        return np.asarray((weights * (self._independence - _OWN_SIGNAL)).sum(axis=0) < 0)

    @cached_property
    def misfit(self) -> Array:
        """The variance of the whitened data about the model beyond that of chance, (B,)."""
        used, sensors = self.snapshots > 0, self.model.sensors
        snapshots = np.maximum(self.snapshots, 1)
        ratio = self.model.residual(bool(self.copied.any())) * snapshots
        # By chance the ratio is a chi-square over its degrees of freedom; this is 4 deviations.
        chance = 4 * math.sqrt(2 / (sensors**2 - sensors))
        # A misfit that one band cannot show may be plain in all together.
        usual = float(np.median(ratio[used]))
        usual = usual if usual > 1.1 + chance / math.sqrt(used.sum()) else 1.0
        ratio = np.where(ratio > 1.1 + chance, ratio, np.clip(ratio, 1, usual))
        return np.asarray((ratio - 1) / snapshots * used)

    @cached_property
    def weights(self) -> Array:
        """The snapshots that each band counts for, (B,)."""
        return np.asarray(self.snapshots / (1 + self.snapshots * self.misfit))

    @cached_property
    def _test_weights(self) -> Array:
        """The effective snapshots of each band in the tests of significance, (B, 1).

        They equal `weights`, except for a large array with a single band, as in a crowded sky.
        There half of the misfit is put down to sources that are still to be found.
        """
        crowded = len(self.misfit) == 1 and self.model.sensors >= MANY_SENSORS
        misfit = self.misfit / (2 if crowded else 1)
        return np.asarray(self.snapshots / (1 + self.snapshots * misfit))[:, None]

    @cached_property
    def _ratios(self) -> Array:
        # A lone band needs no allowance: its reduced weight already covers the misfit.
        repeated = 1 - self._test.leakage / len(self.misfit)
        allowance = 1 + _MISFIT_ALLOWANCE * repeated * np.sqrt(self.misfit)
        return np.asarray(self._bare_ratios / allowance[:, None])

    @cached_property
    def statistics(self) -> Array:
        """Each source's log-likelihood ratio in each band, (B, Q)."""
        return np.asarray(self._test_weights * statistic(self._ratios))

    @cached_property
    def evidence(self) -> Array:
        """Each source's statistic over its threshold, (Q,). It is real if this is over 1."""
        own = self._test_weights * statistic(self._ratios * self._independence)
        evidence = self._test(own * (counted := self._distinct_bands()))
        evidence = np.where(self.copied, self._as_second_paths(counted), evidence)
        doubtful = self._echoes() | self._fits_spread_noise() | self._fits_a_face()
        return np.asarray(np.where(doubtful, evidence / (1 + evidence), evidence))

    def _fits_a_face(self) -> Array:
        """A mask (Q,) of the sources that only make up for a box stopping another on their ray."""
        box, points = self._domain._box, self.model.points
        if box is None:
            return np.zeros(len(points), bool)
        rays, stopped = box.chart(points)[:, :3], np.array([box.touches(p) for p in points], bool)
        aligned = np.linalg.norm(rays[:, None] - rays, axis=2) < self._domain.step
        return np.asarray((aligned & stopped & np.isfinite(self._distances)).any(axis=1))

    def _fits_spread_noise(self) -> Array:
        """A mask (Q,) of the sources that may only be fitting noise from a wide arc.

        Surf and traffic are such noise. A small array fits it with half as many sources as sensors,
        so in a model with more than that, each must stand well above the noise.
        """
        model, statistics = self.model, self.statistics
        totals = statistics.sum(axis=0)
        crowded = model.sensors < MANY_SENSORS and 2 * len(model.points) > model.sensors
        usual = (statistics * np.log(self._bare_ratios)).sum(axis=0) / (totals + 1e-9)
        # As strong as the noise at each sensor; or 6 dB more, where echoes add to the arc.
        least = math.log(model.sensors * (1 if self.fits else 4))
        return np.asarray(crowded & (usual < least) & (totals < totals.max()))

    @property
    def fits(self) -> bool:
        """Whether the misfit is no more than a well-known array has in free field."""
        return self._misfit_std < 0.1

    @cached_property
    def _misfit_std(self) -> float:
        """The misfit's usual standard deviation: about 0.4 in a living room, 0 in free field."""
        return math.sqrt(np.median(self.misfit[self.snapshots > 0]))

    def overhead(self) -> Array:
        """A mask (Q,) of the echoes from floor or ceiling: right above a surer source in a room.

        A level, flat array hears both from above. They stay in the model, but are not reported.
        """
        domain, points = self._domain, self.model.points
        if self.fits or domain.near or not domain.level:
            return np.zeros(len(points), bool)
        flat = points[:, 0] + 1j * points[:, 1]
        above = np.abs(np.angle(flat[:, None] * flat.conj())) < _SAME_BEARING_RAD
        above &= np.abs(flat)[:, None] < np.abs(flat)
        return np.asarray((above & (self.evidence[:, None] < self.evidence)).any(axis=1))

    def _echoes(self) -> Array:
        """A mask (Q,) of the sources weak enough to be echoes, given the room's misfit."""
        room = self._misfit_std
        powers, used = self.model.powers, self.snapshots > 0
        totals = used @ powers
        faint = totals < _ECHO * room * totals.max()
        # A room can give a tone any wavefront, so even a source that leads in its own bands needs
        # some minimum power.
        totals = (used * self.model.seen.scale) @ powers
        feeble = totals < _ECHO * room**2 * totals.max()
        return np.asarray(faint & (feeble | ~self._has_own_bands))

    def _as_second_paths(self, counted: Array) -> Array:
        """The evidence for coherent sources, which must leave next to nothing unexplained.

        A sensor's error is the same in every band, so only one band's evidence counts: the F test
        for one snapshot, on the degrees of freedom that the sources leave.
        """
        model, statistics = self.model, self.statistics * counted
        sensors, count = model.sensors, len(model.points)
        freedom = sensors - count * (1 + self._domain.dimensions / 2)
        if freedom < 1:
            return np.zeros(count)
        chance = freedom * ((sensors / FALSE_ALARMS) ** (1 / freedom) - 1)
        usual = (statistics**2).sum(axis=0) / (statistics.sum(axis=0) + 1e-300)
        powers = self.snapshots @ model.powers
        loud = powers > _SECOND_PATH * powers.max()
        return np.asarray(usual / max(chance, 3 * sensors) * loud)

    def masking(self, points: Array, by: Array | bool = True) -> Array:
        """The power (B, P) that errors in the sources' steering can put at `points` (P, 3).

        `by` (P, Q) says which sources count at each point. The power is greatest within two beams
        of a source, and falls to the level of its side lobes. A band's width smears a source too,
        as its phases are those of a range of frequencies.
        """
        model = self.model
        apart = scatters(self._domain, model.points, points).T
        beams = np.maximum(apart / (2 * ONE_BEAM), 1)
        shares = _OWN_ERROR * np.maximum(beams**-2, 1 / model.sensors)
        shares[apart < _CLOSEST_SCATTERS] = np.inf
        if self._test.leakage > 1:
            steering = model.seen.steering
            paths, own = (steering.layout.paths(x, steering.near) for x in (points, model.points))
            apart = np.std(paths[:, None] - own, axis=2) + 1e-9 * self._domain._aperture
            # In bands' widths, the change of frequency that would move a source that far.
            shifts = apart / (self.relative_width[:, None, None] * np.std(own, axis=1) + 1e-30)
            shares = np.maximum(shares, np.minimum(_SMEAR_BANDS / shifts, 10) ** 2 * (beams == 1))
            shares[self.tones[:, None] & (shifts < 1.5 * _TONE_BANDS)] = np.inf
        masking = (model.powers[:, None] + 1e-30) * np.where(by, shares, 0)
        return np.asarray(masking.max(axis=2, initial=0))

    @cached_property
    def tones(self) -> Array:
        """A mask (B, Q) of the bands that hold a source's tone, or its leakage."""
        powers = self.model.powers * self.model.seen.scale[:, None]
        edges = ((_TONE_BANDS, _TONE_BANDS), (0, 0))
        padded = np.pad(powers, edges, mode="reflect" if len(powers) > 1 else "edge")
        beside = np.maximum(padded[: len(powers)], padded[-len(powers) :])
        peaks = (self.statistics > _CLEAR_STATISTIC) & (powers > 10 * beside)
        return np.asarray(sliding_window_view(np.pad(peaks, edges), 2 * _TONE_BANDS + 1, 0).any(2))

    @property
    def relative_width(self) -> Array:
        """Each band's width over its frequency, (B,); zero, unless they are a transform's."""
        wavenumbers = self.model.seen.steering.wavenumbers
        if self._test.leakage == 1:
            return np.zeros(len(wavenumbers))
        return np.asarray(np.abs(np.diff(wavenumbers)).min() / wavenumbers)

    @cached_property
    def _distances(self) -> Array:
        """From each source to each stronger one, in units of scatter; else infinite. (Q, Q)."""
        totals = self.statistics.sum(axis=0)
        apart = scatters(self._domain, self.model.points, self.model.points).T
        return np.where(totals[:, None] < totals, apart, np.inf)

    def companions(self) -> list[int]:
        """The sources within a beam of a stronger one, weakest first."""
        close = self._distances.min(axis=1, initial=np.inf) < ONE_BEAM
        return [int(q) for q in np.argsort(self.statistics.sum(axis=0)) if close[q]]

    def _distinct_bands(self) -> Array:
        """A mask (B, Q) of the bands in which a source is distinct from the stronger ones.

        An array's apparent size can vary with frequency, and so shift one source between bands. A
        close neighbour therefore counts only in bands where the stronger source shows too.
        """
        powers = self.model.powers
        masking = self.masking(self.model.points, np.isfinite(self._distances))
        counted = powers > masking
        if self.copied.any():  # where unresolved, coherent sources look like one between them
            counted &= self.model.powers_apart() > np.maximum(masking, powers / 4)
        for weak, strong in np.argwhere(self._distances < ONE_BEAM):
            counted[:, weak] &= powers[:, strong] > _OWN_SIGNAL * powers[:, weak]
        # Of many bands, a few pass by chance.
        shown = (self.statistics * counted).sum(axis=0) > self.statistics.sum(axis=0) / 4
        return np.asarray(counted & (shown | self._has_own_bands))

    @cached_property
    def _has_own_bands(self) -> Array:
        """The sources (Q,) whose evidence comes mostly from bands in which they are strongest."""
        leads = self.model.powers == self.model.powers.max(axis=1, keepdims=True)
        return np.asarray((self.statistics * (leads - 0.5)).sum(axis=0) > 0)

    def weakest(self, evidence: Array | None = None) -> list[int]:
        """The insignificant sources to drop; of two that may mask each other, only the weaker."""
        evidence = self.evidence if evidence is None else evidence
        weak = [int(q) for q in np.argsort(evidence) if evidence[q] < 1]
        if len(weak) < 2:
            return weak
        units = self.model.vectors / np.linalg.norm(self.model.vectors, axis=-1, keepdims=True)
        overlaps = (np.abs(units.conj() @ units.mT) ** 2).mean(axis=0)
        chosen: list[int] = []
        for source in weak:
            if (overlaps[source, chosen] < 0.1).all():
                chosen.append(source)
        return chosen

    def bare_evidence(self) -> Array:
        """The evidence (Q,) if the model were exact."""
        return self._test(self.snapshots[:, None] * statistic(self._bare_ratios))
