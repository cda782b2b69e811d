"""Two paths of one narrow signal, found by trying every pair of places.

Such paths add up to a single wavefront, whose best single match may be near neither of them. On a
small array, adding one source at a time then ends at a wrong pair, or at none.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from rtfield._types import Array
from rtfield.array.model.domain import ONE_PLACE, Domain, nudge, scatters
from rtfield.array.model.geometry import Steering

from .observed import Observed

_NARROW = 0.05
"""The widest range of wavelengths, over their mean, that one steering vector can stand for."""
_SECOND_LEVEL = 0.05
"""A second eigenvalue above this share of the first means another signal, not another path."""
_ONE_PATH_RESIDUAL = 0.03
"""One path suffices if it leaves under this share of a wavefront, as phase errors of 10° rms do."""
_MOST_PLACES = 600
"""The largest lattice on which pairs are tried, since the cost is quadratic. Five antennas have
about 60 to 400 points."""
_REFINED_PAIRS = 12
"""The number of pairs that are refined. The true pair can lie between cells, and rank lower."""
_STEPS = 6
_CLEARLY_BETTER = 3.0
"""The best pair is clear if every other leaves this many times its residual. With four degrees of
freedom each, that is a likelihood ratio of about ten."""


@dataclass(frozen=True, eq=False)
class Wavefront:
    """The `front` (L,), of unit length, of a signal that has one `steering` in all its bands."""

    front: Array
    steering: Steering

    @classmethod
    def alone_in(cls, seen: Observed) -> "Wavefront | None":
        """Return the wavefront if the bands span a narrow range and hold one signal, else None."""
        wavelengths, weights = seen.steering.wavelengths, seen.snapshots * seen.scale
        if np.ptp(wavelengths) > _NARROW * wavelengths.mean():
            return None
        values, vectors = np.linalg.eigh(np.tensordot(weights, seen.matrices, 1))
        first, second = values[:-3:-1] - values[0]
        if not second < _SECOND_LEVEL * first:
            return None
        middle = np.array([np.average(wavelengths, weights=weights)])
        return cls(vectors[:, -1], dataclasses.replace(seen.steering, wavelengths=middle))

    def pair(self, domain: Domain, known: Array) -> tuple[Array, bool] | None:
        """Return the two places (2, 3) that fit best, and whether they clearly beat other pairs.

        Returns None if one place fits well enough, or the lattice is too large. `known` (Q, 3) are
        the sources found so far.
        """
        if len(domain.points) > _MOST_PLACES or self._one_will_do(known[:, None]):
            return None
        vectors = self._steer(domain.points)
        heard = vectors.conj() @ self.front
        if self._one_will_do(self._refined(domain, domain.points[None, [abs(heard).argmax()]])):
            return None
        overlaps, powers = vectors.conj() @ vectors.T, np.abs(heard) ** 2
        shared = 2 * (heard.conj()[:, None] * overlaps * heard).real
        matches = np.triu((powers[:, None] + powers - shared) / (1.001 - np.abs(overlaps) ** 2), 1)
        near, cells = np.abs(overlaps) > 0.9, []
        for _ in range(_REFINED_PAIRS):
            one, other = np.unravel_index(matches.argmax(), matches.shape)
            cells.append([one, other])
            matches[np.ix_(near[one], near[other])] = matches[np.ix_(near[other], near[one])] = 0
        pairs = self._refined(domain, domain.points[cells])
        left = self._left_by(pairs)
        best = pairs[left.argmin()]
        apart = scatters(domain, best, pairs.reshape(-1, 3)).reshape(2, -1, 2).min(axis=2)
        others = left[apart.max(axis=0) > ONE_PLACE]
        return best, bool((others > _CLEARLY_BETTER * left.min()).all())

    def _one_will_do(self, points: Array) -> bool:
        return bool(len(points) and self._left_by(points).min() < _ONE_PATH_RESIDUAL)

    def _left_by(self, points: Array) -> Array:
        """The share (K,) of the front that each set of paths from `points` (K, Q, 3) leaves."""
        return np.asarray((np.abs(self._fit(points)[2]) ** 2).sum(axis=(1, 2)))

    def _steer(self, points: Array) -> Array:
        """Unit steering vectors (..., L) for points (..., 3)."""
        vectors = self.steering(points.reshape(-1, 3))[0].reshape(*points.shape[:-1], -1)
        return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))

    def _fit(self, points: Array) -> tuple[Array, Array, Array]:
        """The paths' vectors (K, L, Q), their amplitudes (K, Q, 1), and the residual (K, L, 1)."""
        vectors = self._steer(points).mT
        amplitudes = np.linalg.pinv(vectors) @ self.front[:, None]
        return vectors, amplitudes, self.front[:, None] - vectors @ amplitudes

    def _refined(self, domain: Domain, points: Array) -> Array:
        """Sets of points (K, Q, 3) after Gauss-Newton steps, with the amplitudes projected out."""
        sets, count, _ = points.shape
        small = 0.01 * domain.step
        for _ in range(_STEPS):
            vectors, amplitudes, residual = self._fit(points)
            tangents, nudged = nudge(domain, points.reshape(-1, 3), small)
            moved = self._steer(nudged).reshape(sets, count, domain.dimensions, -1)
            slopes = (moved - vectors.mT[:, :, None]) * amplitudes[..., None] / small
            slopes = slopes.reshape(sets, -1, len(self.front)).mT
            slopes -= vectors @ (np.linalg.pinv(vectors) @ slopes)
            steps = (
                np.linalg.pinv((slopes.conj().mT @ slopes).real)
                @ (slopes.conj().mT @ residual).real
            )
            steps = np.clip(steps, -domain.step, domain.step).reshape(sets * count, 1, -1)
            points = domain.project(points.reshape(-1, 3) + (steps @ tangents)[:, 0])
            points = points.reshape(sets, count, 3)
        return points
