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
from .domain import Domain, squared_distances
from .fpca import Eigenlevels
from .geometry import Steering
from .gram import diffuse_coherence
from .powers import short_look_powers
from .synthesis import Beams

_STANDS_OUT = 2.0  # times the next level, for a level to vote at all
_PURE = 50.0  # times the next level, which noise never reaches: a tone, and more than one vote
_ONSET_S = 0.07  # the past against which a band's rise is measured
_BAR = 5.0  # standard deviations of noise's votes
_RUNNER_UP = 0.25  # the least that one counts: an echo always comes a distant second
_CLOSE_RACE = 2.5  # one within this factor of the winner counts in full
_FEWEST_SNAPSHOTS = 2.5  # with fewer, every first level stands out


class VoteSearch:
    """Finds sources in looks that come `stride_s` apart. `leakage` is `Stft.leakage`.

    A detection's evidence is the excess of its votes over those that white or diffuse noise would
    cast, in standard deviations, times the seconds that it stands for.
    """

    def __init__(
        self, steering: Steering, domain: Domain, stride_s: float, leakage: float = 1.0
    ) -> None:
        self._steering, self._domain = steering, domain
        self._stride_s, self._leakage = stride_s, leakage
        sensors = len(steering.layout.offsets)
        self._most = max(2, min(sensors // 2, 8))
        self._levels = min(sensors // 2, 6)
        self._beams = Beams(steering, domain.points, spreading=False)
        # Where the array is small against the wave, later levels are only the first one's errors.
        self._resolves = steering.layout.aperture > 0.8 * steering.wavelengths
        self._separates = (steering.layout.aperture > 1.5 * steering.wavelengths) & (sensors >= 8)
        self._chance, self._usual = self._diffuse_noise()
        self._past = np.zeros(len(steering.wavelengths))
        self._spread = 0.0
        self._last = np.empty((0, 3))
        self._found: list[tuple[float, Array]] = []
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
        bands, weights, ballots, fronts, live = self._voters(covariance, levels)
        if not len(bands) or covariance.snapshots < _FEWEST_SNAPSHOTS:
            return
        every = np.arange(len(bands))
        matches = self._beams(fronts, bands, every, len(bands))
        cells, excess, shares, spread = _elect(
            matches, weights, ballots, bands, self._chance, live, self._most
        )
        # Partly against the usual spread, a look with many good voters counts for more.
        pace = 1 - math.exp(-self._stride_s) if self._spread else 1.0
        self._spread += pace * (spread - self._spread)
        if not len(cells):
            return

        def votes(points: Array) -> Array:
            beams = Beams(self._steering, points.reshape(-1, 3), spreading=False)
            match = beams(fronts, bands, every, len(bands)).reshape(len(bands), len(points), -1)
            return np.asarray((shares[:, None] @ (match * match * match).transpose(1, 0, 2))[:, 0])

        points = self._domain.points[cells]
        if len(self._last):
            apart = np.linalg.norm(self._domain.flatten(points[:, None] - self._last), axis=-1)
            known = apart.min(axis=1, keepdims=True) < 0.7 * self._domain.step
            points = np.where(known, self._last[apart.argmin(axis=1)], points)
        self._last = self._domain.climb(votes, points, steps=2)
        evidence = excess / math.sqrt(self._spread * spread) * self._stride_s
        evidence *= np.clip(_CLOSE_RACE * evidence / evidence[0], _RUNNER_UP, 1)
        self._found += zip(evidence.tolist(), self._last, strict=True)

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
            same = squared_distances(places - places[0], metric) < 3**2
            evidence.append(weights[same].sum())
            points.append(weights[same] @ places[same] / evidence[-1])
            weights, places = weights[~same], places[~same]
        where = self._domain.project(np.array(points))
        powers = short_look_powers(
            self._heard.take(snapshots), self._steering(where, single=True), self._leakage
        )
        return Detections(where, powers, np.array(evidence))

    def _voters(
        self, covariance: Covariance, levels: Eigenlevels
    ) -> tuple[Array, Array, Array, Array, float]:
        """Each voter's band, weight, ballots and wavefront; and the share of sensors alive."""
        values = np.zeros((len(levels.values), levels.values.shape[1] + 1))
        values[:, :-1] = levels.values
        count = min(self._levels, max(values.shape[1] - 2, 1))
        energy = values.sum(axis=1)
        rise = energy / (energy + self._past + 1e-300)
        self._past += (1 - math.exp(-self._stride_s / _ONSET_S)) * (energy - self._past)

        ratio = values[:, :count] / (values[:, 1 : count + 1] + 1e-6 * values[:, :1] + 1e-300)
        ratio[:, 0] /= self._usual
        ratio[:, 1:] *= self._resolves[:, None] * (values[:, 1:count] > 0.01 * values[:, :1])
        ratio[:, 1:] = np.minimum(ratio[:, 1:], _PURE)
        # A large array tells equal sources apart: all above a level that stands out is signal too.
        below = np.maximum.accumulate(ratio[:, ::-1], axis=1)[:, ::-1]
        ratio = np.where(self._separates[:, None], below, ratio)
        bands, ranks = np.nonzero(ratio > 1.02 * _STANDS_OUT)
        ratio = ratio[bands, ranks]
        ballots = 1 + 2 * np.log(np.clip(ratio / _PURE, 1, 30))
        weights = np.minimum(np.log(ratio / _STANDS_OUT), 1) * ballots * (2 * rise[bands]) ** 3

        # Σ α is the level as the sensors hear it. Its phases are trusted, and not its gains.
        fronts = covariance.apply(levels.vectors[:, :count])[bands, ranks]
        sizes = np.abs(fronts)
        live = max(int(sizes.any(axis=0).sum()), 1)
        fronts /= np.maximum(sizes, 0.3 * sizes.mean(axis=1, keepdims=True) + 1e-30)
        fronts /= np.linalg.norm(fronts, axis=1, keepdims=True) * live**0.5 + 1e-30
        return (
            bands,
            weights.astype(np.float32),
            ballots,
            np.nan_to_num(fronts),
            live / sizes.shape[1],
        )


@kernel
def _elect(
    matches: Array,
    weights: Array,
    ballots: Array,
    bands: Array,
    chance: Array,
    live: float,
    most: int,
) -> tuple[Array, Array, Array, float]:
    """Take the cell with the most votes, retire its voters, and go round again.

    A vote is the match cubed. Under noise a match is about Beta(1, n - 1), with mean 1 / n, which
    gives the votes' mean and variance. Returns the cells, their votes past the bar, their voters'
    weights, and the first round's standard deviation.
    """
    voters, points = matches.shape
    cells, surplus = np.empty(most, np.int64), np.empty(most)
    shares = np.empty((most, voters), np.float32)
    weights, found, first_spread = weights.copy(), 0, 0.0
    votes = np.empty(points, np.float32)
    while found < most:
        votes[:] = 0
        for voter in range(voters):
            weight, row = weights[voter], matches[voter]
            if weight > 0:
                for p in range(points):
                    votes[p] += weight * row[p] * row[p] * row[p]
        cell = np.argmax(votes)
        excess, variance = float(votes[cell]), 1e-4
        for voter in range(voters):
            n = max(live / chance[cell, bands[voter]], 1.0)
            third = 6 / (n * (n + 1) * (n + 2))
            sixth = third * 120 / ((n + 3) * (n + 4) * (n + 5))
            shares[found, voter] = weights[voter]
            excess -= weights[voter] * third
            variance += (weights[voter] / ballots[voter]) ** 2 * (sixth - third**2)
            weights[voter] *= max(1 - matches[voter, cell] / min(max(3 / n, 0.5), 0.7), 0)
        spread = math.sqrt(variance)
        first_spread = first_spread or spread
        if not excess > _BAR * spread:
            break
        cells[found], surplus[found] = cell, excess - _BAR * spread
        found += 1
    return cells[:found], surplus[:found], shares[:found], first_spread
