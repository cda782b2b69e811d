"""Wideband localisation from short looks, which holds up in rooms.

Speech fills few bands at a time, and its onsets arrive before their echoes. So in one short
look, each eigenlevel that stands out from the next votes for the places whose steering it
matches. One look proves little: `Tracker` pools them.
"""

import math

import numpy as np

from .._jit import kernel
from .._types import Array
from . import election
from .covariance import Covariance, Pool
from .detections import ROOM_SCATTER, Detections
from .domain import Domain, squared_distance
from .fpca import Eigenlevels
from .geometry import Steering
from .gram import diffuse_coherence
from .pickup import Pickup
from .short_looks import short_look_powers
from .synthesis import Beams

_ONSET_S = 0.07  # the past against which a band's rise is measured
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
        cells, excess, shares, spread, picked_up = election.elect(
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
            return election.tally(beams(fronts, bands, every, len(bands)), shares)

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
        bands, ranks, weights, ballots = election.enrol(
            levels.values.astype(float), count, self._usual, self._span, self._past, pace
        )
        # Σ α is the level as the sensors hear it.
        if covariance.factored:
            fronts = election.wavefronts(covariance.data, levels.vectors, bands, ranks)
        else:
            fronts = covariance.apply(levels.vectors[:, : ranks.max(initial=0) + 1])[bands, ranks]
        return bands, weights, ballots, *election.phases(fronts.astype(np.complex64, copy=False))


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
