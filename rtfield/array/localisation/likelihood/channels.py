"""Radio signals: a search of its own for each occupied channel."""

import dataclasses

import numpy as np

from rtfield._types import Array
from rtfield.array.model.domain import ONE_PLACE, Domain, scatters
from rtfield.array.model.geometry import Steering
from rtfield.array.spectral.covariance import Covariance
from rtfield.array.spectral.fpca import Eigenlevels

from ..detections import Detections, joined
from ..powers import Powers
from ..unexplained import MUCH_ON_AIR, Balance
from .band_groups import BandGroups, group_width
from .lone_emitter import LoneEmitter
from .model_search import ModelSearch

_OVER_FLOOR = 2.0
"""An occupied band's cross-spectra must be this many times those of the quieter bands, since
coupled antennas are correlated even without a signal."""
_UPDATES_PER_SEARCH = 4
"""A channel with a known emitter is searched for another only once in this many updates."""
_VALLEY = 0.03
"""A dip in the spectrum to this share of the lower peak beside it separates two channels."""
_FLICKER_BANDS = 3
"""By this many bands, or a quarter of its width, a channel may shrink and keep its edges."""
_FOLLOWED, _MOST_FOLLOWED = 3, 30
"""A lone emitter is followed for 3 updates after its first fit, 9 after its second, and so on."""
_QUIET_SIGMAS = 2.0
"""The rest is not searched while its coherence is within this many deviations of chance; twice as
many in any one group. A source that the search would accept gives more."""


def _cross_spectra(matrices: Array) -> tuple[Array, Array]:
    """Each band's squared cross-spectra (B, pairs), and their squared coherences."""
    one, other = np.triu_indices(matrices.shape[1], 1)
    powers = np.einsum("bii->bi", matrices).real.astype(float)
    with np.errstate(all="ignore"):
        shared = np.abs(matrices[:, one, other]).astype(float) ** 2
        coherences = shared / (powers[:, one] * powers[:, other] + 1e-300)
    usable = np.isfinite(coherences)
    return np.where(usable, shared, 0), np.where(usable, coherences, 0)


def occupied(covariance: Covariance) -> list[range]:
    """The runs of bands whose cross-spectra exceed both chance and the receiver's floor."""
    shared, coherences = _cross_spectra(covariance.matrices)
    (bands, pairs), coherence = shared.shape, coherences.sum(axis=1)
    # Under noise, N times `coherence` is Gamma(pairs), which passes this bound once in 10⁵.
    chance = (pairs + 4.3 * pairs**0.5 + 7) / covariance.snapshots
    level = np.sqrt(shared.sum(axis=1))
    busy = (coherence > chance) & (level > _OVER_FLOOR * np.quantile(level, 0.25))
    busy = np.convolve(busy, np.ones(3), "full")[1:-1] > 0  # a signal's skirts belong to it
    edges = np.flatnonzero(np.diff(busy, prepend=False, append=False)).reshape(-1, 2)
    return [
        part
        for start, stop in edges
        for part in _split_at_valleys(level, range(start, min(stop, bands)))
    ]


def _split_at_valleys(level: Array, run: range) -> list[range]:
    """Split a run of bands at its deep valleys."""
    part = level[run.start : run.stop]
    walls = np.minimum(np.maximum.accumulate(part), np.maximum.accumulate(part[::-1])[::-1])
    depths = part / (walls + 1e-300)
    if depths.min() >= _VALLEY or not 0 < (cut := int(depths.argmin())) < len(run):
        return [run]
    return _split_at_valleys(level, run[:cut]) + _split_at_valleys(level, run[cut:])


def _only_noise(matrices: Array, snapshots: Array) -> bool:
    """Whether the coherence of independent bands is that of chance, in each and in all together."""
    coherences = _cross_spectra(matrices)[1] * snapshots[:, None]  # each is Gamma(1) under noise
    pairs, each = coherences.shape[1], coherences.sum(axis=1)
    lone = pairs + 2 * _QUIET_SIGMAS * pairs**0.5
    return bool(
        each.max() < lone and each.mean() < pairs + _QUIET_SIGMAS * (pairs / len(each)) ** 0.5
    )


@dataclasses.dataclass
class _Channel:
    """What is known of an occupied channel."""

    emitter: LoneEmitter | None = None
    fits: int = 0  # those in a row that have found it alone
    followed: int = 0  # the updates since the last fit


class ChannelSearch:
    """A likelihood search in each occupied channel, and one in all the other bands together.

    So an array of L antennas lists up to L - 1 emitters in each channel, and a strong one's
    errors hide nothing elsewhere. A signal too faint for any one band is found in the rest.

    If `tuned`, many bands are joined into few groups, and a steady, lone emitter is seldom fitted.
    """

    def __init__(
        self, steering: Steering, domain: Domain, leakage: float, tuned: bool = True
    ) -> None:
        self._steering, self._domain, self._leakage, self._tuned = steering, domain, leakage, tuned
        self._last, self._updates = Detections.none(), 0
        self._channels: dict[range, _Channel] = {}
        self.balance = Balance()

    def update(
        self, covariance: Covariance, levels: Eigenlevels, births: bool = True
    ) -> Detections:
        """As `LikelihoodSearch.update`."""
        whole = Covariance(covariance.matrices, covariance.snapshots)
        runs = occupied(whole)
        # With no band above the others, the whole band is one channel: empty, or a wide signal's.
        self._channels = self._matched(runs or [range(len(whole.data))])
        self.balance, self._updates = Balance(), self._updates + 1
        free, parts, refitted = np.ones(len(whole.data), bool), [], False
        for index, (run, channel) in enumerate(self._channels.items()):
            bands, emitter, result = np.array(run), channel.emitter, None
            free[bands] = False
            channel.followed += 1
            # One channel at most is fitted by routine, so that no update takes long.
            routine = not refitted and channel.followed > min(
                _FOLLOWED**channel.fits, _MOST_FOLLOWED
            )
            if emitter:
                result = emitter.follow(whole.data[bands], whole.snapshots)
            if result is None or routine:
                refitted = True
                # Following has watched for a second source, so a routine fit seldom seeks one.
                due = bool(emitter and (channel.fits < 2 or result is None)) or self._due(index)
                # Even under load a new channel is searched, since it may be cheap from then on.
                new = bool(runs) and channel.followed == 1 and not emitter
                result = self._fit(bands, whole, levels, births or new, due, quiet=not runs)
                self._remember(channel, *result, bands, whole)
            parts.append(self._in_all_bands(*result, bands))
        if len(rest := np.flatnonzero(free)):
            result = self._fit(rest, whole, levels, births, self._due(len(parts)), quiet=True)
            parts.append(self._in_all_bands(*result, rest))
        self._last = self._merged(joined(parts))
        return self._last

    def _due(self, index: int) -> bool:
        return (self._updates + index) % _UPDATES_PER_SEARCH == 0

    def _matched(self, runs: list[range]) -> dict[range, _Channel]:
        """The runs' channels. A lone emitter's keeps its edges while its skirts merely flicker."""
        lone = [old for old, channel in self._channels.items() if channel.emitter]
        for index, run in enumerate(runs):
            low = runs[index - 1].stop if index else 0
            high = runs[index + 1].start if runs[index + 1 :] else len(self._steering.wavelengths)
            for old in lone:
                # A run's outermost bands are only its margin.
                covers = old.start - 1 <= run.start and run.stop <= old.stop + 1
                snug = len(old) - len(run) <= max(_FLICKER_BANDS, len(run) // 4)
                if covers and snug and low <= old.start and old.stop <= high:
                    runs[index] = old
                    break
        return {run: self._channels.get(run) or _Channel() for run in runs}

    def _remember(
        self,
        channel: _Channel,
        found: Detections,
        balance: Balance,
        bands: Array,
        whole: Covariance,
    ) -> None:
        steering = dataclasses.replace(
            self._steering, wavelengths=self._steering.wavelengths[bands]
        )
        explained = balance.unexplained < MUCH_ON_AIR
        if self._tuned and explained and LoneEmitter.suits(found, steering):
            channel.emitter = LoneEmitter(found, balance, whole.data[bands], steering, self._domain)
            channel.fits, channel.followed = min(channel.fits + 1, _MOST_FOLLOWED), 0
        else:
            channel.emitter, channel.fits = None, 0

    def _in_all_bands(self, found: Detections, balance: Balance, bands: Array) -> Detections:
        """Count a result in these `bands` towards the whole."""
        self.balance += balance
        spectra = np.zeros((len(found.points), len(self._steering.wavelengths)))
        spectra[:, bands] = 0 if found.spectra is None else found.spectra
        return dataclasses.replace(found, spectra=spectra)

    def _fit(
        self,
        bands: Array,
        whole: Covariance,
        levels: Eigenlevels,
        births: bool,
        due: bool,
        quiet: bool = False,
    ) -> tuple[Detections, Balance]:
        """The sources in these `bands`. Beside known ones, others are sought only when `due`.

        Bands that are expected to be `quiet` are first tested for that.
        """
        width = group_width(self._steering, len(bands)) if self._tuned else 1
        groups = BandGroups(bands, width, self._leakage) if width > 1 else None
        points = self._known_in(bands)
        snapshots: Array | float
        if groups:
            matrices, snapshots, own = groups.joined(whole.data, whole.snapshots, levels)
            if quiet and not len(points) and _only_noise(matrices, snapshots):
                return Detections.none(), Balance()
            wavelengths = groups.wavelengths(self._steering)
        else:
            own = Eigenlevels(levels.values[bands], levels.vectors[bands], levels.counts[bands])
            matrices, snapshots = whole.data[bands], whole.snapshots
            wavelengths = self._steering.wavelengths[bands]
        steering = dataclasses.replace(self._steering, wavelengths=wavelengths)
        search = ModelSearch(steering, self._domain, 1.0 if groups else self._leakage)
        search.points, known = points, 0 if due else len(points)
        fit = search.update(matrices, snapshots, own, births and not known)
        if births and len(search.points) < known:
            fit = search.update(matrices, snapshots, own, births)
        if fit is None:
            return Detections.none(), Balance()
        if groups is None or fit.found.spectra is None:
            return fit.found, fit.balance
        spectra = groups.spread(fit.found.spectra, fit.model.vectors, whole.data)
        return dataclasses.replace(fit.found, spectra=spectra), fit.balance

    def _known_in(self, bands: Array) -> Array:
        """The places (Q, 3) of the last update's sources that have much of their power here."""
        if (last := self._last).spectra is None:
            return np.empty((0, 3))
        inside = last.spectra[:, bands].sum(axis=1) > last.powers.values / 4
        return np.asarray(last.points[inside][: len(self._steering.layout.offsets) - 1])

    def _merged(self, found: Detections) -> Detections:
        """Merge sources in one place whose bands nearly touch: they are one signal with dips."""
        if found.spectra is None or len(found.points) < 2:
            return found
        found = found[np.argsort(-found.evidence)]
        assert found.spectra is not None
        apart, kept = scatters(self._domain, found.points, found.points), found.evidence > 0
        spectra, values, variances = found.spectra, found.powers.values, found.powers.variances
        for weak in range(len(kept) - 1, 0, -1):
            for strong in np.flatnonzero(apart[weak, :weak] < ONE_PLACE / 2):
                if _neighbours(spectra[weak], spectra[strong]):
                    kept[weak] = False
                    for each in (spectra, values, variances):
                        each[strong] += each[weak]
                    break
        return dataclasses.replace(found, powers=Powers(values, variances), spectra=spectra)[kept]


def _neighbours(one: Array, other: Array) -> bool:
    """Whether two spectra are of different channels, with a gap under half the wider's width."""
    if (one * other).any() or not (one.any() and other.any()):
        return False
    first, second = sorted(np.flatnonzero(each)[[0, -1]].tolist() for each in (one, other))
    return bool(second[0] - first[1] - 1 <= max(np.ptp(first), np.ptp(second)) / 2)
