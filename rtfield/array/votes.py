"""Wideband localisation from short looks, which holds up in rooms.

Speech fills few bands at a time, and its onsets arrive before their echoes. So in one short
look, each eigenlevel that stands out from the next votes for the places whose steering it
matches. One look proves little: `Tracker` pools them.
"""

import math

import numpy as np

from .._jit import kernel
from .._types import Array
from .covariance import Covariance, Pool
from .detections import ROOM_SCATTER, Detections
from .domain import Domain, squared_distance
from .fpca import Eigenlevels
from .geometry import Steering
from .gram import diffuse_coherence
from .pickup import Pickup
from .short_looks import short_look_powers
from .synthesis import Beams

_STANDS_OUT = 2.0  # times the next level, for a level to vote at all
_PURE = 50.0  # times the next level, which noise never reaches: a tone, and more than one vote
_ONSET_S = 0.07  # the past against which a band's rise is measured
_BAR = 5.0  # standard deviations of noise's votes
_RUNNER_UP = 0.25  # the least that one counts: an echo always comes a distant second
_CLOSE_RACE = 2.5  # one within this factor of the winner counts in full
_NEARLY = 0.6  # of the best cell's votes, which has the advantage of being chosen
_STRAYS = 0.25  # of its votes, which a later winner may owe to its noisier voters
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
        self._heard = Pool()

    def _diffuse_noise(self) -> tuple[Array, Array]:
        """Its mean match aᴴ C a / L² (P, B), and how far its own first level stands out (B,)."""
        steering = self._steering
        bands, sensors = len(steering.wavelengths), len(steering.layout.offsets)
        dense = np.flatnonzero(steering.wavelengths > 1.5 * steering.layout.spacing)
        coherence = diffuse_coherence(Steering(steering.layout, steering.wavelengths[dense]))
        values, vectors = np.linalg.eigh(coherence)
        band, rank = np.nonzero(values > 1e-2)
        rows = vectors[band, :, rank] * np.sqrt(values[band, rank])[:, None] / sensors
        match = self._beams(rows, dense[band], dense[band], bands)
        whitened = np.maximum(values[:, -2:], 1e-6) / (values[:, -2:] + 1)
        usual = np.ones(bands)
        usual[dense] = np.sqrt(whitened[:, 1] / whitened[:, 0])
        return np.clip(match, 1 / sensors, 1).T.copy(), usual

    def add(self, covariance: Covariance, levels: Eigenlevels) -> None:
        """Take the votes of the next look."""
        self._heard.add(covariance)
        suspect = self._pickup.suspects(covariance, self._stride_s) if self._pickup else False
        bands, weights, ballots, fronts, live = self._voters(covariance, levels)
        if not len(bands) or covariance.snapshots < _FEWEST_SNAPSHOTS:
            return
        every = np.arange(len(bands))
        matches = self._beams(fronts, bands, every, len(bands))
        # The round from which pickup may take a winner's votes: once known, it hides behind others.
        first = 0 if suspect else 1 if self._pickup and self._pickup.present else self._most
        cells, excess, shares, spread, picked_up = _elect(
            matches, weights, ballots, bands, self._chance, live, self._most, fronts, first
        )
        if self._pickup and picked_up and suspect:
            self._pickup.confirm(self._stride_s)
        # Partly against the usual spread, a look with many good voters counts for more.
        pace = 1 - math.exp(-self._stride_s) if self._spread else 1.0
        self._spread += pace * (spread - self._spread)
        if not len(cells):
            return

        def votes(points: Array) -> Array:
            beams = Beams(self._steering, points.reshape(-1, 3), spreading=False)
            return _tally(beams(fronts, bands, every, len(bands)), shares)

        flatten, points = self._domain.flatten, self._domain.points.take(cells, axis=0)
        known = _resume(points, self._last, flatten(points), flatten(self._last), self._domain.step)
        self._last = self._domain.climb(votes, points, steps=1 if known else 2)
        unit = self._stride_s / math.sqrt(self._spread * spread)
        self._found += [
            (unit * lead * min(max(_CLOSE_RACE * lead / excess[0], _RUNNER_UP), 1), point)
            for lead, point in zip(excess.tolist(), self._last.tolist(), strict=True)
        ]

    def collect(self, snapshots: float) -> Detections:
        """What the looks since the last call found. Between them they had `snapshots`."""
        found, self._found = sorted(self._found, key=lambda vote: -vote[0]), []
        if not found:
            self._heard = Pool()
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
        powers = short_look_powers(
            self._heard.take(snapshots), self._steering(where, single=True), self._leakage
        )
        return Detections(where, powers, np.array(evidence))

    def _voters(
        self, covariance: Covariance, levels: Eigenlevels
    ) -> tuple[Array, Array, Array, Array, float]:
        """Each voter's band, weight, ballots and wavefront; and the share of sensors alive."""
        count = min(self._levels, max(levels.values.shape[1] - 1, 1))
        pace = 1 - math.exp(-self._stride_s / _ONSET_S)
        bands, ranks, weights, ballots = _enrol(
            levels.values.astype(float), count, self._usual, self._span, self._past, pace
        )
        # Σ α is the level as the sensors hear it.
        if covariance.factored:
            fronts = _fronts(covariance.data, levels.vectors, bands, ranks)
        else:
            fronts = covariance.apply(levels.vectors[:, : ranks.max(initial=0) + 1])[bands, ranks]
        return bands, weights, ballots, *_phases(fronts.astype(np.complex64, copy=False))


@kernel
def _fronts(rows: Array, vectors: Array, bands: Array, ranks: Array) -> Array:
    """`Covariance.apply` for the voters alone."""
    fronts = np.zeros((len(bands), rows.shape[2]), rows.dtype)
    for voter in range(len(bands)):
        band, rank = bands[voter], ranks[voter]
        for n in range(rows.shape[1]):
            share = np.complex64(0)
            for i in range(rows.shape[2]):
                share += rows[band, n, i].conjugate() * vectors[band, rank, i]
            for i in range(rows.shape[2]):
                fronts[voter, i] += share * rows[band, n, i]
    return fronts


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


@kernel
def _enrol(
    values: Array, count: int, usual: Array, span: Array, past: Array, pace: float
) -> tuple[Array, Array, Array, Array]:
    """The band, rank, weight and ballots of each of the first `count` levels that stands out.

    `span` is the aperture in wavelengths, and `past` each band's recent energy, which is updated.
    """
    bands, ranks = np.empty((2, len(values) * count), np.int64)
    weights, ballots = np.empty((2, len(bands)), np.float32)
    voters = 0
    for band, levels in enumerate(values):
        energy = levels.sum()
        rise = 2 * energy / (energy + past[band] + 1e-300)
        past[band] += pace * (energy - past[band])
        for rank in range(count):
            following = levels[rank + 1] if rank + 1 < len(levels) else 0.0
            ratio = levels[rank] / (following + 1e-6 * levels[0] + 1e-300)
            if rank == 0:
                ratio /= usual[band]
            elif span[band] > 0.8 and levels[rank] > 0.01 * levels[0]:
                ratio = min(ratio, _PURE)
            else:  # faint, or on an array that is small against the wave, it is the first's error
                ratio = 0.0
            if ratio > 1.02 * _STANDS_OUT:
                bands[voters], ranks[voters] = band, rank
                ballots[voters] = 1 + 2 * math.log(min(max(ratio / _PURE, 1), 30))
                weights[voters] = min(math.log(ratio / _STANDS_OUT), 1) * ballots[voters] * rise**3
                voters += 1
    return bands[:voters], ranks[:voters], weights[:voters], ballots[:voters]


@kernel
def _phases(fronts: Array) -> tuple[Array, float]:
    """Wavefronts without their gains, which are not trusted, scaled so that a full match is 1."""
    voters, sensors = fronts.shape
    sizes = np.empty((voters, sensors))
    alive = np.zeros(sensors, np.bool_)
    for voter in range(voters):
        for i in range(sensors):
            front = np.complex128(fronts[voter, i])  # a faint one's square is too small for less
            sizes[voter, i] = math.sqrt(front.real**2 + front.imag**2)
            alive[i] |= sizes[voter, i] > 0
    live = max(alive.sum(), 1)
    for voter, size in enumerate(sizes):
        faint, squares = 0.3 * size.mean(), 0.0
        for i in range(sensors):
            squares += (size[i] / max(size[i], faint)) ** 2
        for i in range(sensors):
            scale = 1 / (max(size[i], faint) * math.sqrt(squares * live))
            fronts[voter, i] = fronts[voter, i] * scale if scale < np.inf else 0
    return fronts, live / sensors


@kernel
def _tally(matches: Array, shares: Array) -> Array:
    """Each source's own voters' votes (Q, S), from matches (voters, Q * S)."""
    votes = np.zeros((len(shares), matches.shape[1] // len(shares)))
    for voter, row in enumerate(matches):
        for source in range(votes.shape[0]):
            for point in range(votes.shape[1]):
                votes[source, point] += (
                    shares[source, voter] * row[source * votes.shape[1] + point] ** 3
                )
    return votes


@kernel
def _elect(
    matches: Array,
    weights: Array,
    ballots: Array,
    bands: Array,
    chance: Array,
    live: float,
    most: int,
    fronts: Array,
    first: int,
) -> tuple[Array, Array, Array, float, bool]:
    """Take the cell with the most votes, retire its voters, and go round again.

    A vote is the match cubed. Under noise a match is about Beta(1, n - 1), with mean 1 / n, which
    gives the votes' mean and variance. Returns the cells, their votes past the bar, their voters'
    weights, the first round's standard deviation, and whether pickup won.

    From round `first` on, pickup wins if it has nearly as many votes from the `fronts` as the best
    cell, and then retires its voters unreported.
    """
    voters, points = matches.shape
    cells, surplus = np.empty(most, np.int64), np.empty(most)
    shares = np.empty((most, voters), np.float32)
    weights, found, first_spread = weights.copy(), 0, 0.0
    votes = np.empty(points, np.float32)
    picked_up, common = 0.0, np.empty(voters, np.float32)
    for voter in range(voters):
        summed = fronts[voter].sum()
        common[voter] = summed.real**2 + summed.imag**2
    while found < most:
        votes[:] = 0
        for voter in range(voters):
            weight, row = weights[voter], matches[voter]
            if weight > 0:
                for p in range(points):
                    votes[p] += weight * row[p] * row[p] * row[p]
        cell = np.argmax(votes)
        excess, variance = float(votes[cell]) - _STRAYS * picked_up, 1e-4
        pickup = found >= first and (weights * common**3).sum() >= _NEARLY * votes[cell]
        for voter in range(voters):
            n = max(live / chance[cell, bands[voter]], 1.0)
            third = 6 / (n * (n + 1) * (n + 2))
            sixth = third * 120 / ((n + 3) * (n + 4) * (n + 5))
            shares[found, voter] = weights[voter]
            excess -= weights[voter] * third
            variance += (weights[voter] / ballots[voter]) ** 2 * (sixth - third**2)
            match = max(matches[voter, cell], common[voter] * pickup)
            weights[voter] *= max(1 - match / min(max(3 / n, 0.5), 0.7), 0)
        spread = math.sqrt(variance)
        first_spread = first_spread or spread
        if not excess > _BAR * spread:
            break
        if pickup:
            picked_up, first = float(votes[cell]), most
            continue
        cells[found], surplus[found] = cell, excess - _BAR * spread
        found += 1
    return cells[:found], surplus[:found], shares[:found], first_spread, picked_up > 0
