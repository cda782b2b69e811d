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
from ..unexplained import Balance
from .model_search import ModelSearch

_OVER_FLOOR = 2.0
"""An occupied band's cross-spectra must be this many times those of the quieter bands, since
coupled antennas are correlated even without a signal."""
_UPDATES_PER_SEARCH = 4
"""A channel with a known emitter is searched for another only once in this many updates."""
_VALLEY = 0.03
"""A dip in the spectrum to this share of the lower peak beside it separates two channels."""


def occupied(covariance: Covariance) -> list[range]:
    """The runs of bands whose cross-spectra exceed both chance and the receiver's floor."""
    matrices = np.nan_to_num(covariance.matrices.astype(complex), posinf=0, neginf=0)
    bands, sensors, _ = matrices.shape
    powers, pairs = np.einsum("bii->bi", matrices).real, np.triu_indices(sensors, 1)
    shared = np.abs(matrices[:, *pairs]) ** 2
    coherence = (shared / (powers[:, pairs[0]] * powers[:, pairs[1]] + 1e-300)).sum(axis=1)
    # Under noise, N times `coherence` is Gamma(pairs), which passes this bound once in 10⁵.
    chance = (shared.shape[1] + 4.3 * shared.shape[1] ** 0.5 + 7) / covariance.snapshots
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


class ChannelSearch:
    """A likelihood search in each occupied channel, and one in all the other bands together.

    So an array of L antennas lists up to L - 1 emitters in each channel, and a strong one's
    errors hide nothing elsewhere. A signal too faint for any one band is found in the rest.
    """

    def __init__(self, steering: Steering, domain: Domain, leakage: float) -> None:
        self._steering, self._domain, self._leakage = steering, domain, leakage
        self._last, self._updates = Detections.none(), 0
        self.balance = Balance()

    def update(
        self, covariance: Covariance, levels: Eigenlevels, births: bool = True
    ) -> Detections:
        """As `LikelihoodSearch.update`."""
        matrices, count = covariance.matrices, len(covariance.data)
        channels = [np.array(run) for run in occupied(covariance)]
        rest = np.setdiff1d(np.arange(count), np.concatenate([[], *channels]))
        self.balance, self._updates = Balance(), self._updates + 1
        parts: list[Detections] = []
        for index, bands in enumerate([*channels, rest][: len(channels) + bool(len(rest))]):
            own = Eigenlevels(levels.values[bands], levels.vectors[bands], levels.counts[bands])
            search, data = self._search(bands), (matrices[bands], covariance.snapshots, own)
            known = len(search.points) if (self._updates + index) % _UPDATES_PER_SEARCH else 0
            fit = search.update(*data, births and not known)
            if births and len(search.points) < known:
                fit = search.update(*data, births)
            if fit is not None:
                self.balance += fit.balance
                spectra = np.zeros((len(search.points), count))
                spectra[:, bands] = 0 if fit.found.spectra is None else fit.found.spectra
                parts.append(dataclasses.replace(fit.found, spectra=spectra))
        self._last = self._merged(joined(parts))
        return self._last

    def _search(self, bands: Array) -> ModelSearch:
        """A search of these bands, which starts from the last update's sources in them."""
        whole, last = self._steering, self._last
        steering = dataclasses.replace(whole, wavelengths=whole.wavelengths[bands])
        search = ModelSearch(steering, self._domain, self._leakage)
        if last.spectra is not None:
            inside = last.spectra[:, bands].sum(axis=1) > last.powers.values / 4
            search.points = last.points[inside][: len(whole.layout.offsets) - 1]
        return search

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
