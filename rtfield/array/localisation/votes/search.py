"""Wideband localisation from short looks, which holds up in rooms.

Speech fills few bands at a time, and its onsets arrive before their echoes. So in one short
look, each eigenlevel that stands out from the next votes for the places whose steering it
matches. One look proves little: `Tracker` pools them.
"""

import math

import numpy as np

from rtfield._numba.jit import kernel
from rtfield._numba.memory import empty, zeros
from rtfield._types import Array
from rtfield.array.imaging.synthesis import Beams
from rtfield.array.model.domain import ROOM_SCATTER, Domain, squared_distance
from rtfield.array.model.geometry import Steering
from rtfield.array.spectral.covariance import Covariance, Pool
from rtfield.array.spectral.fpca import Eigenlevels

from ..detections import HELD_S, Detections
from ..diagnosis import Wavefronts
from ..likelihood.steady import NOTHING_STEADY
from ..pickup import Pickup
from ..powers import Powers
from ..unexplained import Balance
from . import peak_picking
from .short_looks import short_look_spectra
from .voters import Voters, VoterSelector

_MIN_VOTERS = 16
"""A peak with fewer voters than this is scaled down. In simulated rooms, half of the ghosts have
under 12, and half of the talkers over 30."""
_WEAK_PEAK_FLOOR = 0.25
"""A look's weaker peaks are scaled down, since they are often echoes, but keep at least this share
of their votes."""
_STRONG_PEAK_RATIO = 2.5
"""A peak within this factor of the look's first keeps all of its votes."""
_WHITENED_WEIGHT = 0.6
"""The weight of whitened voters, under 1 because the background is itself an estimate. Chosen on
scenes with fans."""
_WHITENED_VOTERS = 0.3
"""The share of `_MIN_VOTERS` that whitened voters need, since the noise hides most bands."""
_FEWEST_SNAPSHOTS = 2.5
"""A look with fewer snapshots does not vote, as even noise's first level would stand out."""


class VoteSearch:
    """Finds talkers and transients in short looks, by the votes of their eigenlevels.

    Call `add` for each look, and `collect` for each result. A detection's evidence is the excess of
    its votes over a threshold set by white or diffuse noise, in standard deviations, times the
    seconds that it stands for. It is less if few bands agree.

    Args:
        steering: The array's response in the looks' bands.
        domain: Where to search.
        stride_s: The time from one look to the next.
        leakage: `Stft.leakage`, or 1 if the bands are independent.
        pickup: If given, votes that electrical pickup may have caused yield no detection.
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
        self._min_voters = float(min(_MIN_VOTERS, len(steering.wavelengths) / 6))
        self._beams = Beams(steering, domain.points, spreading=False)
        self._present = np.ones(sensors, bool)
        self._chance, usual = self._diffuse_noise()
        self._selector = VoterSelector(steering, usual, stride_s, bool(domain.slowness))
        self._time = self._spread = 0.0
        self._last = np.empty((0, 3))
        self._won = np.full(len(domain.points), -math.inf)
        self._found: list[tuple[float, list[float]]] = []
        self._pool, self._balance = Pool(), Balance()
        self._wavefronts: list[Wavefronts] = []
        self.scene = NOTHING_STEADY

    def _diffuse_noise(self) -> tuple[Array, Array]:
        """Diffuse noise's mean match aᴴ C a / L² (P, B + 1), and its first level's ratio (B,)."""
        steering = self._steering
        bands, sensors = len(steering.wavelengths), len(steering.layout.offsets)
        if steering.layout.model is None:
            dense = np.flatnonzero(steering.wavelengths > 1.5 * steering.layout.spacing)
            coherence = steering.coherence()[dense]
        else:
            dense, coherence = np.arange(bands), steering.coherence()
            coherence = coherence * (sensors / np.einsum("bii->b", coherence).real)[:, None, None]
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
        """Count the votes of the next look, from its `covariance` and that one's `levels`."""
        self._pool.add(covariance)
        self._time += self._stride_s
        # Once the slow path has a result, it is the better judge of pickup.
        pickup = self._pickup if self.scene is NOTHING_STEADY else None
        suspect = pickup.suspects(covariance, self._stride_s) if pickup else False
        if covariance.snapshots < _FEWEST_SNAPSHOTS:
            return
        voters = self._selector(covariance, levels, self.scene.background)
        if not len(voters.bands):
            return
        if self._steering.layout.model is not None and (voters.present != self._present).any():
            self._present = voters.present
            self._beams = self._beams_at(self._domain.points)
        matches = voters.matches(self._beams, lattice=True)
        # The first round in which pickup may win. Known pickup can hide behind a louder source.
        first = 0 if suspect else 1 if pickup and pickup.present else self._most
        common = voters.common if first < self._most else np.zeros_like(voters.weights)
        whitened = 1 - voters.plain_count / len(voters.bands)
        null = voters.columns, self._chance, voters.live
        cells, excess, shares, spread, picked_up = peak_picking.pick_peaks(
            matches,
            voters.weights,
            voters.multiplicity,
            *null,
            self._most,
            common,
            first,
            self._min_voters * (1 - (1 - _WHITENED_VOTERS) * whitened),
        )
        if pickup and picked_up and suspect:
            pickup.confirm(self._stride_s)
        # Votes are divided by the geometric mean of this look's spread and the running one, so that
        # a look with many good voters counts for more.
        pace = 1 - math.exp(-self._stride_s) if self._spread else 1.0
        self._spread += pace * (spread - self._spread)
        refined = self._refine(voters, cells, shares) if len(cells) else matches[:, :0].copy()
        if len(cells):
            worth = 1 - (1 - _WHITENED_WEIGHT) * whitened
            unit = worth * self._stride_s / math.sqrt(self._spread * spread)
            self._found += [
                (
                    unit
                    * lead
                    * min(max(_STRONG_PEAK_RATIO * lead / excess[0], _WEAK_PEAK_FLOOR), 1),
                    point,
                )
                for lead, point in zip(excess.tolist(), self._last.tolist(), strict=True)
            ]
            self._won[cells] = self._time
        if not picked_up:
            recent, spans = self._won > self._time - HELD_S, self._selector.spans[voters.bands]
            coherent, left = peak_picking.unexplained(
                voters.energies, voters.ratios, spans, matches, refined, recent
            )
            self._balance += Balance(coherent, left)
            if len(cells) or coherent:
                self._wavefronts.append(voters.plain())

    def _beams_at(self, points: Array) -> Beams:
        return Beams(self._steering, points, spreading=False, present=self._present)

    def _refine(self, voters: Voters, cells: Array, shares: Array) -> Array:
        """Refine the cells off the lattice; return the matches on the last stencil, (V, Q * S)."""
        latest, voters = np.empty(0), voters.by_level()

        def votes(points: Array) -> Array:
            nonlocal latest
            latest = voters.matches(self._beams_at(points.reshape(-1, 3)))
            return peak_picking.tally(latest, shares)

        chart, points = self._domain._chart, self._domain.points.take(cells, axis=0)
        known = _resume(points, self._last, chart(points), chart(self._last), self._domain.step)
        self._last = self._domain.climb(votes, points, steps=1 if known else 2)
        return latest

    def collect(self, snapshots: float) -> Detections:
        """Return the detections of the looks since the last call, with nearby peaks merged.

        `snapshots` is those looks' total number of independent snapshots, for the powers'
        variances.
        """
        found, self._found = sorted(self._found, key=lambda vote: -vote[0]), []
        looks = len(self._pool)
        if looks:
            self.heard = self._pool.take(snapshots)
        self.wavefronts, self._wavefronts = self._wavefronts, []
        self.balance, self._balance = self._balance * (1 / max(looks, 1)), Balance()
        if not found:
            return Detections.none()
        weights, places = (np.array(column) for column in zip(*found, strict=True))
        points: list[Array] = []
        evidence: list[float] = []
        while len(places) and len(points) < 4 * self._most:
            metric = self._domain.metric(places[0], ROOM_SCATTER)
            point, weight, left = _merge_nearby(places, weights, metric)
            points.append(point)
            evidence.append(weight)
            weights, places = weights[:left], places[:left]
        where = self._domain.project(np.array(points))
        # The steady sources are fitted too, so that their power is not given to a talker.
        every = np.concatenate([where, self.scene.sources.points[self.scene.listed]])
        vectors = self._steering(every, single=True)
        spectra, variances = short_look_spectra(self.heard, vectors, self._leakage)
        spectra, untested = spectra[: len(where)], np.zeros(len(where), bool)
        powers = Powers(np.maximum(spectra.sum(axis=1), 0), variances[: len(where)])
        return Detections(
            where, powers, np.array(evidence), np.zeros(len(where)), spectra, untested
        )


@kernel
def _resume(points: Array, last: Array, flat: Array, last_flat: Array, step: float) -> bool:
    """Move each point to a nearby peak of the last look, if any; return whether all had one."""
    known = 0
    for q in range(len(points)):
        reach = nearest = (0.7 * step) ** 2
        for old in range(len(last)):
            apart = 0.0
            for axis in range(flat.shape[1]):
                apart += (flat[q, axis] - last_flat[old, axis]) ** 2
            if apart < nearest:
                nearest = apart
                for axis in range(3):
                    points[q, axis] = last[old, axis]
        known += nearest < reach
    return known == len(points)


@kernel
def _merge_nearby(places: Array, weights: Array, metric: Array) -> tuple[Array, float, int]:
    """Merge the peaks near the first: return their mean, their weight, and how many remain.

    Those that remain are moved to the front of `places` and `weights`.
    """
    first, mean, weight, left = empty(3), zeros(3), 0.0, 0
    for axis in range(3):
        first[axis] = places[0, axis]
    for vote in range(len(places)):
        same = squared_distance(places[vote], first, metric) < 3**2
        weight += weights[vote] * same
        for axis in range(3):
            mean[axis] += weights[vote] * places[vote, axis] * same
            places[left, axis] = places[vote, axis]
        weights[left] = weights[vote]
        left += not same
    for axis in range(3):
        mean[axis] /= weight
    return mean, weight, left
