"""Wideband localisation from short looks, which holds up in rooms.

Speech fills few bands at a time, and its onsets arrive before their echoes. So in one short
look, each eigenlevel that stands out from the next votes for the places whose steering it
matches. One look proves little: `Tracker` pools them.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._jit import kernel
from .._types import Array
from . import election
from .background import Background, level_fronts
from .covariance import Covariance, Pool
from .detections import Detections
from .diagnosis import Wavefronts
from .domain import ROOM_SCATTER, Domain, squared_distance
from .fpca import Eigenlevels
from .geometry import Steering
from .pickup import Pickup
from .powers import Powers
from .short_looks import short_look_spectra
from .steady import NOTHING_STEADY
from .synthesis import Beams
from .unexplained import Balance

_ONSET_S = 0.07  # the past against which a band's rise is measured
_HELD_S = 0.5  # for which a winner still explains wavefronts
_RUNNER_UP = 0.25  # the least that one counts: an echo always comes a distant second
_CLOSE_RACE = 2.5  # one within this factor of the winner counts in full
_FEWEST_SNAPSHOTS = 2.5  # with fewer, every first level stands out


class VoteSearch:
    """Finds sources in looks that come `stride_s` apart. `leakage` is `Stft.leakage`.

    A detection's evidence is the excess of its votes over those that white or diffuse noise would
    cast, in standard deviations, times the seconds that it stands for. With a `pickup`, levels
    that it may have caused elect nothing.
    """

    def __init__(
        self,
        steering: Steering,
        domain: Domain,
        stride_s: float,
        leakage: float = 1.0,
        pickup: Pickup | None = None,
    ) -> None:
        self._steering, self._domain, self._pickup = steering, domain, pickup
        self._stride_s, self._leakage = stride_s, leakage
        sensors = len(steering.layout.offsets)
        self._most = max(2, min(sensors // 2, 8))
        self._levels = min(sensors // 2, 6)
        self._beams = Beams(steering, domain.points, spreading=False)
        self._span = steering.layout.aperture / steering.wavelengths
        self._chance, self._usual = self._diffuse_noise()
        self._past = np.zeros(len(steering.wavelengths))
        self._spread = 0.0
        self._last = np.empty((0, 3))
        self._found: list[tuple[float, list[float]]] = []
        self._pool, self._whitened_past = Pool(), self._past.copy()
        self._won = np.full(len(domain.points), -math.inf)
        self._time, self._coherent, self._left = 0.0, 0.0, 0.0
        self._wavefronts: list[Wavefronts] = []
        self.scene = NOTHING_STEADY

    def _diffuse_noise(self) -> tuple[Array, Array]:
        """Its mean match aᴴ C a / L² (P, B), and how far its own first level stands out (B,)."""
        steering = self._steering
        bands, sensors = len(steering.wavelengths), len(steering.layout.offsets)
        dense = np.flatnonzero(steering.wavelengths > 1.5 * steering.layout.spacing)
        coherence = steering.coherence()[dense]
        values, vectors = np.linalg.eigh(coherence)
        band, rank = np.nonzero(values > 1e-2)
        rows = vectors[band, :, rank] * np.sqrt(values[band, rank])[:, None] / sensors
        match = self._beams(rows, dense[band], dense[band], bands)
        whitened = np.maximum(values[:, -2:], 1e-6) / (values[:, -2:] + 1)
        usual = np.ones(bands)
        usual[dense] = np.sqrt(whitened[:, 1] / whitened[:, 0])
        # One more column, for the whitened bands, where noise matches every place alike.
        return np.clip(np.r_[match, 0 * match[:1]], 1 / sensors, 1).T.copy(), usual

    def add(self, covariance: Covariance, levels: Eigenlevels) -> None:
        """Take the votes of the next look."""
        self._pool.add(covariance)
        self._time += self._stride_s
        # Once the slow path has had a window, it knows pickup better.
        pickup = self._pickup if self.scene is NOTHING_STEADY else None
        suspect = pickup.suspects(covariance, self._stride_s) if pickup else False
        if covariance.snapshots < _FEWEST_SNAPSHOTS:
            return
        voters = self._voters(covariance, levels)
        if not len(voters.bands):
            return
        matches = voters.matches(self._beams, lattice=True)
        # The round from which pickup may take a winner's votes: once known, it hides behind others.
        first = 0 if suspect else 1 if pickup and pickup.present else self._most
        cells, excess, shares, spread, picked_up = election.elect(
            matches, voters.weights, voters.ballots, voters.columns, self._chance, voters.live,
            self._most, voters.common if first < self._most else voters.weights, first, min(float(__import__("os").environ.get("Q",16)), len(self._span) / 6)
        )
        if pickup and picked_up and suspect:
            pickup.confirm(self._stride_s)
        # Partly against the usual spread, a look with many good voters counts for more.
        pace = 1 - math.exp(-self._stride_s) if self._spread else 1.0
        self._spread += pace * (spread - self._spread)
        if len(cells):
            refined = self._refine(voters, cells, shares)
            unit = self._stride_s / math.sqrt(self._spread * spread)
            unit *= 1 - float(__import__("os").environ.get("WH",.4)) * (1 - voters._plain / len(voters.bands))
            self._found += [
                (unit * lead * min(max(_CLOSE_RACE * lead / excess[0], _RUNNER_UP), 1), point)
                for lead, point in zip(excess.tolist(), self._last.tolist(), strict=True)
            ]
            self._won[cells] = self._time
        else:
            refined = matches[:, :0].copy()
        if not picked_up:
            recent = self._time - _HELD_S
            coherent, left = election.unexplained(voters.energies, voters.ratios, self._span[voters.bands], matches, refined, self._won, recent)
            self._coherent, self._left = self._coherent + coherent, self._left + left
            if len(cells) or coherent:
                self._wavefronts.append(voters.plain())

    def _refine(self, voters: "_Voters", cells: Array, shares: Array) -> Array:
        """Climb from the cells to the peaks of their own votes; give the last matches near them."""
        latest = np.empty(0)

        def votes(points: Array) -> Array:
            nonlocal latest
            latest = voters.matches(Beams(self._steering, points.reshape(-1, 3), spreading=False))
            return election.tally(latest, shares)

        flatten, points = self._domain.flatten, self._domain.points.take(cells, axis=0)
        known = _resume(points, self._last, flatten(points), flatten(self._last), self._domain.step)
        self._last = self._domain.climb(votes, points, steps=1 if known else 2)
        return latest

    def collect(self, snapshots: float) -> Detections:
        """What the looks since the last call found. Between them they had `snapshots`."""
        found, self._found = sorted(self._found, key=lambda vote: -vote[0]), []
        looks, self.heard = len(self._pool), self._pool.take(snapshots)
        self.wavefronts, self._wavefronts = self._wavefronts, []
        self.balance = Balance(self._coherent, self._left) * (1 / looks)
        self._coherent = self._left = 0.0
        if not found:
            return Detections.none()
        weights, places = (np.array(column) for column in zip(*found, strict=True))
        points: list[Array] = []
        evidence: list[float] = []
        while len(places) and len(points) < 4 * self._most:
            metric = self._domain.metric(places[0], ROOM_SCATTER)
            point, weight, left = _gather(places, weights, metric)
            points.append(point)
            evidence.append(weight)
            weights, places = weights[:left], places[:left]
        where = self._domain.project(np.array(points))
        # The steady sources are fitted too, so that their power goes to no other.
        every = np.concatenate([where, self.scene.sources.points[self.scene.listed]])
        vectors = self._steering(every, single=True)
        spectra, variances = short_look_spectra(self.heard, vectors, self._leakage)
        spectra, untested = spectra[: len(where)], np.zeros(len(where), bool)
        powers = Powers(np.maximum(spectra.sum(axis=1), 0), variances[: len(where)])
        return Detections(where, powers, np.array(evidence), np.zeros(len(where)), spectra, untested)

    def _voters(self, covariance: Covariance, levels: Eigenlevels) -> "_Voters":
        """The levels that stand out: from the steady background where there is one."""
        count = min(self._levels, max(levels.values.shape[1] - 1, 1))
        pace, values = 1 - math.exp(-self._stride_s / _ONSET_S), levels.values.astype(float)
        if background := self.scene.background:
            solved = values[background.bands, 0] > 0  # a degraded look leaves some bands out
            values[background.bands] = 0
        bands, ranks, weights, ballots, ratios = election.enrol(
            values, count, self._usual, self._span, self._past, pace
        )
        # Σ α is the level as the sensors hear it.
        if covariance.factored:
            fronts = election.wavefronts(covariance.data, levels.vectors, bands, ranks)
        else:
            fronts = covariance.apply(levels.vectors[:, : ranks.max(initial=0) + 1])[bands, ranks]
        fronts, energies, live = election.phases(fronts.astype(np.complex64, copy=False), values, bands, ranks)
        voters = _Voters(bands, bands, weights, ballots, ratios, energies, fronts, live)
        if background:
            rows = covariance.data if covariance.factored else level_fronts(covariance, levels)
            rows = rows.astype(np.complex64, copy=False)
            values, which, vectors = background.novelty(rows, covariance.snapshots, count)
            past, ones = self._whitened_past[background.bands], np.ones(len(values))
            chosen, ranks, weights, ballots, ratios = election.enrol(
                values * solved[:, None], count, ones, self._span[background.bands], past, pace
            )
            self._whitened_past[background.bands] = past
            if len(chosen):
                fronts = vectors[np.searchsorted(which, chosen), ranks]
                voters = voters.with_whitened(background, chosen, weights, ballots, ratios, fronts)
        return voters


@dataclass(eq=False, slots=True)
class _Voters:
    """One look's voters, the plain ones first. `columns` are theirs in the table of chance."""

    bands: Array
    columns: Array
    weights: Array
    ballots: Array
    ratios: Array
    energies: Array
    fronts: Array
    live: float
    background: Background | None = None
    whitened: Array | None = None
    """The last voters' indices into the background's bands."""

    @property
    def _plain(self) -> int:
        return len(self.bands) - (0 if self.whitened is None else len(self.whitened))

    @property
    def common(self) -> Array:
        """Each one's match with a signal that all channels share."""
        return np.asarray(np.abs(self.fronts.sum(axis=1)) ** 2)

    def plain(self) -> Wavefronts:
        """Those whose fronts are as the sensors heard them."""
        count = self._plain
        return self.bands[:count], self.weights[:count], self.fronts[:count]

    def with_whitened(
        self, background: Background, indices: Array, *columns: Array
    ) -> "_Voters":
        """With more, whose weights, ballots, ratios and fronts are given."""
        mine = self.weights, self.ballots, self.ratios, self.fronts
        weights, ballots, ratios, fronts = map(np.concatenate, zip(mine, columns, strict=True))
        return _Voters(
            np.concatenate([self.bands, background.bands[indices]]),
            np.concatenate([self.columns, np.full(len(indices), -1)]),
            weights,
            ballots,
            ratios,
            np.concatenate([self.energies, np.zeros(len(indices))]),
            fronts,
            self.live if len(self.bands) else 1.0,
            background,
            indices,
        )

    def matches(self, beams: Beams, lattice: bool = False) -> Array:
        """From 0 to 1, with each of the beams' points, (V, P)."""
        order = np.arange(len(self.bands))
        if self.background is None or self.whitened is None:
            return beams(self.fronts, self.bands, order, len(order))
        order = np.argsort(self.bands, kind="stable")
        matches = beams(self.fronts[order], self.bands[order], order, len(order))
        gains = self.background.lattice_gains if lattice else self.background.gains
        whitened = matches[self._plain :]
        np.minimum(whitened / gains(beams, self.whitened), 1, out=whitened)
        return matches


@kernel
def _resume(points: Array, last: Array, flat: Array, last_flat: Array, step: float) -> bool:
    """Move each point to a peak of the last look's, if one is near; say whether all were."""
    known = 0
    for q in range(len(points)):
        reach = nearest = (0.7 * step) ** 2
        for old in range(len(last)):
            apart = 0.0
            for axis in range(3):
                apart += (flat[q, axis] - last_flat[old, axis]) ** 2
            if apart < nearest:
                nearest = apart
                for axis in range(3):
                    points[q, axis] = last[old, axis]
        known += nearest < reach
    return known == len(points)


@kernel
def _gather(places: Array, weights: Array, metric: Array) -> tuple[Array, float, int]:
    """The mean and weight of the votes near the first. The rest move up, and are counted."""
    first, mean, weight, left = places[0].copy(), np.zeros(3), 0.0, 0
    for vote in range(len(places)):
        same = squared_distance(places[vote], first, metric) < 3**2
        weight += weights[vote] * same
        for axis in range(3):
            mean[axis] += weights[vote] * places[vote, axis] * same
            places[left, axis] = places[vote, axis]
        weights[left] = weights[vote]
        left += not same
    return mean / weight, weight, left
