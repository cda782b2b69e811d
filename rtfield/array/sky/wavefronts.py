"""The point, far or near, whose wavefront lies best in a subspace (Schmidt's MUSIC)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtfield._types import Array

from ..model.domain import Domain
from ..model.geometry import Steering, direction

_FARTHEST_RAYLEIGHS = 4.0
"""The farthest near source, in units of 2 D² / λ. Its wavefront is flat to 0.1 rad."""
_RANGES = 12
"""The ranges that are tried, from the farthest down to half the aperture."""
_CELLS = 48
"""The directions in which they are tried: those that fit best as a far source's."""
_NEARER = 0.4
"""A source is near if its range cuts the misfit to this share. Errors of gain do not mimic that."""
_PROMISING = 0.85
"""The same before the range is refined."""
_BESIDE = 0.25
"""A wavefront with this share in those already found lies in their beam."""
_LOW_DEG = 3.0
_CLIMBS = 4
_MOST_TABLE_ENTRIES = 1 << 23
"""The largest table of the lattice's steering that is kept for a lone band: 64 MB."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A point's `direction` (3,) and range, its `wavefront` (L,), and the share that is matched."""

    direction: Array
    range_m: float
    wavefront: Array
    match: float


class PointSearch:
    """Searches one `band` of a free-field `steering`. Vectors are rows, and bases orthonormal."""

    def __init__(self, steering: Steering, domain: Domain, band: int) -> None:
        self._domain, self._layout = domain, steering.layout
        self._steering, self._band = steering, slice(band, band + 1)
        self._wavenumber = float(steering.wavenumbers[band])
        rayleigh = self._layout.aperture**2 * self._wavenumber / np.pi
        self._farthest = max(_FARTHEST_RAYLEIGHS * rayleigh, self._layout.aperture)
        self.cells = len(domain.points)
        self.scales = np.ones(len(self._layout.offsets))
        """What each sensor's response is multiplied by: 0 for a dead one."""

    def far(self, basis: Array, known: Array) -> Fit:
        """The far source that lies best in `basis` (K, L), once `known` (n, L) is projected out."""
        start = self._domain.points[self._surveyed(basis, known).argmax()]

        def matches(points: Array) -> Array:
            return _matches(self._wavefronts(points, 0.0), basis, known)

        point = self._domain.climb(matches, start[None], _CLIMBS)[0]
        return Fit(point, np.inf, self._wavefronts(point, 0.0), float(matches(point)))

    def best(self, basis: Array, known: Array) -> Fit:
        """As `far`, or a source outside the array if a finite range fits clearly better."""
        far, aperture = self.far(basis, known), self._layout.aperture
        cells = self._domain.points[np.argsort(-self._surveyed(basis, known))[:_CELLS]]
        ranges = np.geomspace(self._farthest, aperture / 2, _RANGES)
        near = self._tried(np.r_[cells, [far.direction]], ranges, basis, known)
        if 1 - near.match < _PROMISING * (1 - far.match):
            near = self._refined(near, basis, known)
        nearer = 1 - near.match < _NEARER * (1 - far.match) - 1e-9
        # Beside a known source, a curved wavefront may only stand for that source's extent.
        return near if nearer and _matches(near.wavefront, known, known[:0]) < _BESIDE else far

    def nearby(self, wavefront: Array) -> Fit:
        """The best source on the ground for one `wavefront` (L,), also among the antennas."""
        basis, aperture = wavefront[None], self._layout.aperture
        cells = direction(np.arange(0, 360, math.degrees(self._domain.step)), _LOW_DEG)
        ranges = np.geomspace(4 * aperture, aperture / 20, 6 * _RANGES)
        return self._refined(self._tried(cells, ranges, basis, basis[:0]), basis, basis[:0])

    def _tried(self, cells: Array, ranges: Array, basis: Array, known: Array) -> Fit:
        """The best of all these directions (P, 3) at all these ranges."""
        scores = np.array([_matches(self._wavefronts(cells, 1 / r), basis, known) for r in ranges])
        row, cell = np.unravel_index(scores.argmax(), scores.shape)
        wavefront = self._wavefronts(cells[cell], 1 / ranges[row])
        return Fit(cells[cell], float(ranges[row]), wavefront, float(scores[row, cell]))

    def _refined(self, start: Fit, basis: Array, known: Array) -> Fit:
        from scipy.optimize import least_squares  # slow to import

        domain = self._domain
        tangents = domain.step * domain._tangents(start.direction[None])[0]

        def placed(moves: Array) -> tuple[Array, float]:
            point = domain.project((start.direction + moves[:2] @ tangents)[None])[0]
            return point, (1 + abs(moves[2])) / self._farthest

        def misfit(moves: Array) -> Array:
            rest = _without(self._wavefronts(*placed(moves)), known)
            return np.asarray(_without(rest / (np.linalg.norm(rest) + 1e-300), basis).view(float))

        # Start a little inside the horizon, beyond which a direction has no slope.
        inwards = -0.05 * tangents @ start.direction / domain.step
        first = [*inwards, self._farthest / start.range_m - 0.9]
        best = least_squares(misfit, first, method="lm", ftol=1e-3, max_nfev=80)
        point, curvature = placed(best.x)
        return Fit(point, 1 / curvature, self._wavefronts(point, curvature), 1 - 2 * best.cost)

    def _surveyed(self, basis: Array, known: Array) -> Array:
        """The match (P,) of each far point of the lattice."""
        lone = len(self._steering.wavelengths) == 1
        kept = lone and self.cells * len(self.scales) <= _MOST_TABLE_ENTRIES
        rows = (np.r_[basis, known].conj() * self.scales).T.astype(np.complex64)
        parts = np.array_split(self._domain.points, 1 + self.cells // 4096)
        tables = [self._table] if kept else (self._steer(part) for part in parts)
        powers = np.abs(np.concatenate([table @ rows for table in tables])) ** 2
        whole = self.scales @ self.scales
        left = np.maximum(whole - powers[:, len(basis) :].sum(axis=1), 0.1 * whole)
        return np.asarray(powers[:, : len(basis)].sum(axis=1) / left)

    @cached_property
    def _table(self) -> Array:
        return self._steer(self._domain.points)

    def _steer(self, points: Array) -> Array:
        return np.asarray(self._steering(points, self._band, single=True)[0])

    def _wavefronts(self, directions: Array, curvature: float) -> Array:
        """The responses (..., L) to sources in `directions` (..., 3), at 1 / `curvature` metres."""
        layout = self._layout
        if not curvature:
            paths, sizes = layout.paths(directions, False), self.scales
        else:
            points = layout.centre + directions / curvature
            paths, sizes = layout.paths(points, True), layout.spreading(points) * self.scales
        return np.asarray(sizes * np.exp(-1j * self._wavenumber * paths))


def _without(vectors: Array, basis: Array) -> Array:
    return np.asarray(vectors - vectors @ basis.conj().T @ basis)


def _matches(vectors: Array, basis: Array, known: Array) -> Array:
    """The share that lies in `basis`, of what `known` leaves. `basis` is orthogonal to `known`."""
    whole, inside, taken = (
        np.vecdot(each, each).real
        for each in (vectors, vectors @ basis.conj().T, vectors @ known.conj().T)
    )
    return np.asarray(inside / np.maximum(whole - taken, 1e-3 * whole))
