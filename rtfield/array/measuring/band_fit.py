"""The powers in one band, by covariance fitting with the likelihood's weights.

In each line Σ = Σ_q p_q a_q a_qᴴ + s Σ_k x_k g_k g_kᴴ + d C + diag(n). The point sources' p, the
diffuse noise d and the sensors' noise n are free in every line. The patches x stand for whatever is
no point, and have one power for the band, shared among the lines as s. Over the band, every source
and patch has a power of at least zero.

The misfit is weighted by the inverse of the model R, as in COMET (Ottersten, Stoica and Roy), so a
loud source's random fluctuations do not reach a faint one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtfield._types import Array
from rtfield.array.model.geometry import Steering

from .lines import LineSpectra
from .nnls import nonnegative

_PRIOR = 3.0
"""The standard deviation of a weak prior on each power, over its line's. It keeps the equations
solvable where sources cannot be told apart."""
_JITTER = 1e-6
"""Added to the scaled Fisher matrix. With less, its inverse loses the digits that tell the sum of
close sources."""
_OWN_SHARE = 0.75
_BATCH_ENTRIES = 1 << 19


def tuned(steering: Steering, speed: float, spectra: LineSpectra) -> Steering:
    """The same array's steering, at the frequencies of these lines."""
    return replace(steering, wavelengths=speed / spectra.frequencies_hz)


def forms(vectors: Array, matrices: Array) -> Array:
    """vᴴ M v (N, P) for rows v (N, P, L) and Hermitian M (N, L, L)."""
    return np.asarray(
        np.vecdot(vectors, vectors @ matrices.mT.astype(vectors.dtype, copy=False)).real
    )


def batches(points: Array, entries: int) -> list[Array]:
    """`points` in parts that keep a table with so many `entries` for each point small."""
    return np.array_split(points, 1 + len(points) * entries // _BATCH_ENTRIES)


@dataclass(frozen=True, eq=False)
class Band:
    """What stays the same while one band is fitted.

    Attributes:
        steering: In the band's N lines.
        present: (L,) a mask of the sensors in use.
        snapshots: (N,) the independent snapshots in each line.
        shares: (N,) a patch's share of power in each line.
        floors: (N,) the least noise that the weights allow for.
        leaked: (N,) a bound on the power that each line has from others.
        points: (Q, 3) the point sources.
        pairs: (C, 2) the indices of those that are coherent with each other.
    """

    steering: Steering
    present: Array
    snapshots: Array
    shares: Array
    floors: Array
    leaked: Array
    points: Array
    pairs: Array

    @cached_property
    def coherence(self) -> Array:
        """That of diffuse noise at the sensors in use, (N, L, L)."""
        return np.ascontiguousarray(self.used(self.steering.coherence()))

    def steer(self, points: Array, lines: slice = slice(None), single: bool = False) -> Array:
        """Steering vectors (N, P, sensors in use)."""
        vectors = self.steering(points, lines, single)
        return vectors if self.present.all() else vectors[..., self.present]

    def used(self, matrices: Array) -> Array:
        """The rows and columns of the sensors in use."""
        return matrices if self.present.all() else matrices[:, self.present][..., self.present]


@dataclass(frozen=True, eq=False)
class Solution:
    """The band's `powers` (Q + K,) of points and patches, and each line's own `terms` (N, M)."""

    powers: Array
    diffuse: float
    terms: Array


class BandFit:
    """The linear estimator of a band's powers, for these `patches` (K, 3) and a `model` R.

    R is (N, L, L), or its diagonal (N, L).

    It serves later data too, while the sources stay where they are.
    """

    def __init__(self, band: Band, patches: Array, model: Array) -> None:
        self.band, self.patches = band, patches
        count, sensors = len(band.points), model.shape[1]
        self._coherence = band.coherence
        if model.ndim == 2:
            sizes, inverse = model, np.eye(sensors, dtype=complex) / model[..., None]
            self._diffuse = self._coherence / (model[..., None] * model[:, None]) + 0j
        else:
            sizes, inverse = np.einsum("nii->ni", model).real, np.linalg.inv(model)
            # The coherence is real in free field, which halves the cost of that product.
            real = self._coherence.dtype == float
            inner = (self._coherence @ inverse.view(float if real else complex)).view(complex)
            self._diffuse = inverse @ inner
        self.inverse: Array = inverse
        points = band.steer(band.points)
        # A pair's cross-spectrum is spanned by the outer products of a + b and a + jb.
        one, other = points[:, band.pairs[:, 0]], points[:, band.pairs[:, 1]]
        parts = [band.steer(patches), points, one + other, one + 1j * other]
        self._vectors = vectors = np.concatenate(parts, axis=1)
        self._filters = filters = vectors @ self.inverse.mT

        # Fisher's information tr(R⁻¹ M R⁻¹ M'), in the order: waves, diffuse noise, own noise.
        waves, known = vectors.shape[1], len(patches)
        fisher = np.zeros((len(model), waves + 1 + sensors, waves + 1 + sensors))
        fisher[:, :waves, :waves] = _squared(vectors.conj() @ filters.mT)
        fisher[:, :waves, waves + 1 :] = _squared(filters)
        fisher[:, waves + 1 :, :waves] = fisher[:, :waves, waves + 1 :].mT
        fisher[:, waves + 1 :, waves + 1 :] = _squared(self.inverse)
        fisher[:, waves] = fisher[:, :, waves] = self._heard(self._coherence)
        fisher *= band.snapshots[:, None, None]
        own = fisher[:, known:, known:]
        priors = np.c_[np.tile(sizes.mean(axis=1, keepdims=True), waves + 1 - known), sizes]
        priors[:, : waves - known] *= 10  # where a source looks like diffuse noise, it is a source
        np.einsum("nii->ni", own)[:] += (_PRIOR * priors) ** -2
        scale = 1 / np.sqrt(np.einsum("nii->ni", own))
        outer = scale[:, None] * scale[..., None]
        self._unmixing = np.linalg.inv(own * outer + _JITTER * np.eye(own.shape[1])) * outer

        # The lines' own terms are eliminated, but for their totals over the band.
        self._totals = totals = np.zeros((count + 1, own.shape[1]))
        totals[:count, :count], totals[count, waves - known] = np.eye(count), 1
        for column, pair in enumerate(np.tile(band.pairs, (2, 1)), count):
            totals[pair, column] = 1
        coupling = fisher[:, known:, :known] * band.shares[:, None, None]
        self._following = self._unmixing @ coupling
        alone = np.tensordot(band.shares**2, fisher[:, :known, :known], 1)
        alone -= (coupling.mT @ self._following).sum(axis=0)
        self._precision = np.linalg.inv(totals @ self._unmixing.sum(axis=0) @ totals.T)
        self._mixing = np.c_[np.eye(count + 1), totals @ self._following.sum(axis=0)]
        self._gram = self._mixing.T @ self._precision @ self._mixing
        self._gram[count + 1 :, count + 1 :] += alone

    def _heard(self, matrices: Array) -> Array:
        """tr(R⁻¹ M R⁻¹ Σ) for each term M, (N, terms)."""
        diffuse = np.einsum("nij,nji->n", self._diffuse, matrices).real
        own = np.vecdot(self.inverse, self.inverse @ matrices).real
        return np.concatenate([forms(self._filters, matrices), diffuse[:, None], own], axis=1)

    def solve(self, matrices: Array, start: Array) -> Solution:
        """Fit `matrices` (N, L, L) of the sensors in use, from the powers `start` (Q + K,)."""
        band, known, count = self.band, len(self.patches), len(self.band.points)
        heard = self._heard(matrices) * band.snapshots[:, None]
        own = heard[:, known:]
        terms = (self._unmixing @ own[..., None])[..., 0]
        totals = self._totals @ terms.sum(axis=0)
        slopes = self._mixing.T @ self._precision @ totals
        slopes[count + 1 :] += band.shares @ heard[:, :known]
        slopes[count + 1 :] -= (own[:, None] @ self._following).sum(axis=(0, 1))
        values = nonnegative(self._gram, slopes, np.insert(start, count, 0))
        pull = self._totals.T @ self._precision @ (self._mixing @ values - totals)
        terms += self._unmixing @ pull - self._following @ values[count + 1 :]
        return Solution(np.delete(values, count), float(values[count]), terms)

    def fitted(self, solution: Solution) -> Array:
        """The matrices (N, L, L) that the solution predicts."""
        return self._matrices(solution, solution.terms)

    def model(self, solution: Solution, floors: Array) -> Array:
        """R (N, L, L) for the next weights: positive, with the points taken as independent."""
        count, sensors = len(self.band.points), self.inverse.shape[1]
        terms = np.maximum(solution.terms, 0)
        terms[:, : -sensors - 1] = 0
        terms[:, :count] = np.maximum(solution.terms @ self._totals[:count].T, 0)
        terms[:, :count] *= solution.powers[:count] > 0
        terms[:, -sensors - 1] *= solution.diffuse > 0
        own = terms[:, -sensors:]
        # A wrong model would otherwise drive one sensor's noise to zero.
        np.maximum(own, np.median(own, axis=1, keepdims=True) / 2, out=own)
        own += floors[:, None]
        return self._matrices(solution, terms)

    def _matrices(self, solution: Solution, terms: Array) -> Array:
        sensors, patches = self.inverse.shape[1], solution.powers[len(self.band.points) :]
        powers = np.c_[np.outer(self.band.shares, patches), terms[:, : -sensors - 1]]
        matrices = (self._vectors.mT * powers[:, None]) @ self._vectors.conj()
        matrices += terms[:, -sensors - 1, None, None] * self._coherence
        np.einsum("nii->ni", matrices)[:] += terms[:, -sensors:]
        return np.asarray(matrices)

    def covariance(self, solution: Solution, widest: Array) -> Array:
        """The covariance of `solution.powers`. `widest` bounds each one's standard deviation."""
        count = len(self.band.points)
        bounds = np.insert(widest, count, max(solution.diffuse, 1e-3 * widest.max(initial=0)))
        outer = np.outer(bounds, bounds)
        covariance = np.linalg.inv(self._gram * outer + np.eye(len(bounds))) * outer
        return np.asarray(np.delete(np.delete(covariance, count, 0), count, 1))

    def coherences(self, matrices: Array, solution: Solution) -> tuple[Array, Array]:
        """The points' squared coherences (N, Q, Q), and a mask of those that can be trusted.

        They can where each point's own sound is most of what its filter passes.
        """
        count = len(self.band.points)
        points = slice(len(self.patches), len(self.patches) + count)
        filters, vectors = self._filters[:, points], self._vectors[:, points]
        passed = filters.conj() @ matrices @ filters.mT
        heard = np.einsum("nii->ni", passed).real + 1e-300
        own = np.vecdot(vectors, filters).real ** 2 * solution.terms[:, :count]
        clear = (own > _OWN_SHARE * heard) & (solution.powers[:count] > 0)
        return _squared(passed) / (heard[:, None] * heard[..., None]), clear[:, None] & clear[
            ..., None
        ]

    def scan(self, residual: Array, places: Array, stride: int = 1) -> tuple[Array, Array]:
        """The power (P,) that a new patch would take from `residual`, and its standard error.

        One line in every `stride` is used.
        """
        band, lines = self.band, slice(stride // 2, None, stride)
        unit = np.abs(self.inverse[lines]).max(axis=(1, 2), keepdims=True)  # for single precision
        inverse = self.inverse[lines] / unit
        weighted = (inverse @ residual[lines] @ inverse * unit).astype(np.complex64)
        inverse, shares = inverse.astype(np.complex64), band.shares[lines] * unit[:, 0, 0]
        slopes, curves = [], []
        for part in batches(places, inverse[:, 0].size):
            vectors = band.steer(part, lines, single=True)
            slopes.append(band.snapshots[lines] * shares @ forms(vectors, weighted))
            curves.append(band.snapshots[lines] * shares**2 @ forms(vectors, inverse) ** 2)
        curve = np.concatenate(curves)
        return np.concatenate(slopes) / curve, curve**-0.5


def _squared(values: Array) -> Array:
    return np.asarray(values.real**2 + values.imag**2)
