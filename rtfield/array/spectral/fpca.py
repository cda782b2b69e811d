"""Functional PCA of the field that an array sees (M. Simeoni's Bluebild), frame after frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtfield._numba.jit import kernel
from rtfield._numba.memory import zeros
from rtfield._types import Array
from rtfield.errors import InputError

from . import across_bands, subspace
from .covariance import Covariance
from .eigen import eigh

_SPARE_VECTORS = 2  # vectors beyond the last level, which speed its convergence
_MOST_STEPS = 4
_DIRECT_UP_TO = 12
"""Up to this many sensors, a full solve costs no more than a Rayleigh-Ritz step."""
_TUNED_MIN_LOAD = 0.01
"""The least load for the tuned solvers. With less, single precision cannot hold G⁻¹."""


@dataclass(frozen=True, eq=False)
class Eigenlevels:
    """Each band's solutions of Σ α = λ G α with αᴴ G α = 1, largest λ first.

    Each pair (λ, α) is a level. Level k's eigenfunction is ε_k(x) = a(x)ᴴ α_k.

    Attributes:
        values: The eigenvalues λ, (B, K).
        vectors: The eigenvectors α as rows, (B, K, L).
        counts: How many leading levels (B,) it takes to hold the share `FunctionalPca.energy` of
            each band's energy; at most K.
        nulls: Wavefronts u (B, n, L), orthonormal or zero, that were projected out of Σ. A source's
            steering a is then a - Σ u uᴴ a.
    """

    values: Array
    vectors: Array
    counts: Array
    nulls: Array | None = None

    @property
    def kept(self) -> Array:
        """A mask (B, K) of each band's first `counts` levels."""
        return np.asarray(np.arange(self.values.shape[1]) < self.counts[:, None])


def whitener(gram: Array, load: float) -> Array:
    """(G + load · mean(diag G) · I)^(-1/2), without the directions in which that is singular."""
    values, vectors = np.linalg.eigh(gram)
    values = np.maximum(values, 0) + load * values.mean(axis=-1, keepdims=True)
    usable = values > 1e-10 * values[..., -1:]
    roots = usable / np.sqrt(np.where(usable, values, 1))
    return np.asarray((vectors * roots[..., None, :]) @ vectors.conj().mT)


class FunctionalPca:
    """Tracks the largest eigenlevels, Σ α = λ G α, of a stream of covariances.

    On a large array each frame starts from the last one's basis and takes Rayleigh-Ritz steps. It
    falls back on a full solve if they do not converge.

    Args:
        gram: The Gram matrices G (B, L, L), as from `gram`.
        levels: The most levels to find in each band.
        energy: The share τ of a band's energy that `Eigenlevels.counts` must hold.
        load: The diagonal loading of G, as a multiple of its mean diagonal. A small array's G is
            singular, and inverting it unloaded would image the sensors' own noise.
        diagonal: Whether to use the diagonal of Σ. Without it, sensors may differ in noise power; Σ
            is then indefinite, and τ is a share of its positive part.
        tolerance: The residual, relative to its eigenvalue, at which a level has converged.
    """

    def __init__(
        self,
        gram: Array,
        levels: int = 8,
        *,
        energy: float = 0.99,
        load: float = 1.0,
        diagonal: bool = True,
        tolerance: float = 0.02,
    ) -> None:
        if levels < 1 or not 0 < energy <= 1 or load < 0:
            raise InputError("fPCA needs levels ≥ 1, energy in (0, 1] and load ≥ 0")
        self.levels, self.energy, self.tolerance = levels, energy, tolerance
        self._diagonal, self._load = diagonal, load
        self._whiten = whitener(gram, load).mT  # acts on rows
        self._cast: dict[np.dtype[np.generic], Array] = {}
        self._recursion: _PlainRecursion | subspace.Recursion | None = None
        self._made_for: object = None
        self._outside = np.zeros(len(gram))
        self.full_solves = 0
        """How many matrices the recursion has handed to a full solve."""

    def update(self, covariance: Covariance, bands: int | None = None) -> Eigenlevels:
        """Return the eigenlevels of the next `covariance`, in the same precision.

        To save time, `bands` limits the solve to that many of the first bands. The bands that are
        skipped, and any that is not finite, have no levels: their values and counts are zero.
        """
        data = covariance.data.astype(np.result_type(covariance.data, np.complex64), copy=False)
        if (len(data), data.shape[-1]) != self._whiten.shape[:2]:
            raise InputError(
                f"covariances of shape {data.shape} do not fit Gram matrices {self._whiten.shape}"
            )
        skipped = len(data[bands:]) if bands else 0
        values, vectors, total = self._solve(
            np.ascontiguousarray(data[:bands]), covariance.factored
        )
        values = np.maximum(values[:, : self.levels], 0)
        parts = [
            values,
            vectors[:, : self.levels],
            _counts(values, self.energy * total.astype(float)),
        ]
        if skipped:
            parts = [np.pad(part, [(0, skipped)] + [(0, 0)] * (part.ndim - 1)) for part in parts]
        return Eigenlevels(*parts)

    @cached_property
    def _inverse(self) -> Array:
        return subspace.padded(self._whiten @ self._whiten)

    @cached_property
    def _inverse_in_lanes(self) -> Array:
        return across_bands.in_lanes(self._whiten @ self._whiten)

    def _whitener(self, data: Array) -> Array:
        if data.dtype not in self._cast:
            self._cast[data.dtype] = np.ascontiguousarray(self._whiten, dtype=data.dtype)
        return self._cast[data.dtype][: len(data)]

    def _solve(self, data: Array, factored: bool) -> tuple[Array, Array, Array]:
        """Values, vectors and total energy, by the cheapest way for this shape."""
        _, rows, sensors = data.shape
        tuned = self._diagonal and data.dtype == np.complex64 and self._load >= _TUNED_MIN_LOAD
        # By all the bands, so that leaving some out never calls for another kernel.
        if tuned and factored and across_bands.suits(len(self._whiten), rows, sensors):
            levels = min(self.levels, sensors, rows)
            return across_bands.from_factor(data, self._inverse_in_lanes, levels)
        if tuned and factored and rows <= max(sensors, 8):
            return subspace.from_factor(data, self._inverse, min(self.levels, sensors))
        if not self._diagonal:
            matrices = Covariance(_finite(data), 0, factored).hollow().data
        elif factored and rows <= sensors:
            return _from_factor(_finite(data), self._whitener(data), self.levels)
        else:
            matrices = Covariance(_finite(data), 0, factored=True).matrices if factored else data
            if sensors > max(_DIRECT_UP_TO, 2 * self.levels):
                return self._recurse(matrices, tuned)
        values, basis, total = _in_full(matrices, self._whitener(data))
        return values, basis[:, : self.levels] @ self._whitener(data), total

    def _recurse(self, matrices: Array, tuned: bool) -> tuple[Array, Array, Array]:
        size, todo = self.levels + _SPARE_VECTORS, np.arange(len(matrices))
        whiten, made_for = self._whitener(matrices), (size, matrices.dtype, len(matrices))
        if self._recursion is None or made_for != self._made_for:
            self._made_for, unsettled = made_for, todo
            self._recursion = (
                subspace.Recursion(whiten, self._inverse[: len(whiten)], size)
                if tuned
                else _PlainRecursion(whiten, size)
            )
            values, total = np.zeros((len(todo), size), matrices.real.dtype), np.zeros(len(todo))
            vectors = np.zeros((*values.shape, matrices.shape[2]), matrices.dtype)
        else:
            values, vectors, total, todo = self._step(matrices, todo)
            for _ in range(_MOST_STEPS - 1):
                if len(todo):
                    values[todo], vectors[todo], _, todo = self._step(matrices, todo)
            # A new source orthogonal to the basis leaves no residual, so watch the energy outside
            # the basis too.
            grown = total - values.sum(axis=1) - self._outside
            missed = grown > values[:, self.levels - 1] + self.tolerance * values[:, 0]
            unsettled = np.union1d(todo, np.flatnonzero(missed))
        if len(unsettled):
            found, basis, total[unsettled] = _in_full(matrices[unsettled], whiten[unsettled])
            values[unsettled], basis = found[:, :size], basis[:, :size]
            vectors[unsettled] = basis @ whiten[unsettled]
            self._recursion.restart(unsettled, basis)
            self.full_solves += len(unsettled)
        self._outside = total - values.sum(axis=1)
        return values, vectors, total

    def _step(self, matrices: Array, bands: Array) -> tuple[Array, Array, Array, Array]:
        """Values, vectors and total energy after one more step, and the bands that need another."""
        assert self._recursion is not None
        values, vectors, residuals, total = self._recursion.step(matrices, bands)
        claimed = total - self._outside[bands]
        unsure = _check_convergence(values, residuals, claimed, self.levels, float(self.tolerance))
        return values, vectors, total, bands[unsure]


class _PlainRecursion:
    """Rayleigh-Ritz steps on a whitened basis of `size` rows in each band."""

    def __init__(self, whiten: Array, size: int) -> None:
        self._whiten, self._inverse = whiten, whiten @ whiten
        self._basis = np.zeros((len(whiten), size, whiten.shape[2]), whiten.dtype)

    def restart(self, bands: Array, basis: Array) -> None:
        """Replace the basis in these bands with the given whitened rows."""
        self._basis[bands] = basis

    def step(self, matrices: Array, bands: Array) -> tuple[Array, Array, Array, Array]:
        """Ritz values, better vectors, residual norms and total energy in these bands."""
        matrices, whiten = _finite(matrices[bands]), self._whiten[bands]
        values, norms, self._basis[bands] = _ritz_step(self._basis[bands], matrices, whiten)
        total = np.einsum("bij,bij->b", matrices, self._inverse[bands]).real
        return values, self._basis[bands] @ whiten, norms, total


@kernel
def _check_convergence(
    values: Array, residuals: Array, claimed: Array, levels: int, tolerance: float
) -> Array:
    """Correct a step's Ritz values in place, and return which bands need another step.

    `claimed` is what each band's values would sum to if the energy outside the basis had not
    changed.
    """
    unsure, size = zeros(len(values), np.bool_), values.shape[1]
    for band, (value, residual) in enumerate(zip(values, residuals)):  # noqa: B905
        grown = claimed[band]
        for k in range(size):
            # Σ is positive, so a residual r shows that its level is larger by at least r² / λ.
            value[k] += residual[k] * (residual[k] / max(value[k], residual[k], 1e-300))
            value[k] = min(value[k], value[max(k - 1, 0)])
            grown -= value[k]
        # The step has shrunk each residual by about its level's ratio to the largest eigenvalue
        # outside the basis, which `largest_outside` estimates.
        largest_outside = value[-1] + max(grown, 0) + 1e-300
        for k in range(levels):
            # Noise levels never converge, so their residuals are compared with the first level, and
            # only a level that stands out with its own value.
            held_to = value[k] if value[k] > max(2 * value[-1], 1e-4 * value[0]) else value[0]
            left = residual[k] * (
                largest_outside / max(value[k] - largest_outside, largest_outside)
            )
            unsure[band] |= left > tolerance * held_to
    return unsure


@kernel
def _counts(values: Array, wanted: Array) -> Array:
    """How many of each band's levels it takes to hold the `wanted` energy."""
    counts = zeros(len(values), np.int64)
    for band in range(len(values)):
        held = 0.0
        for k in range(values.shape[1]):
            counts[band] += held < wanted[band] and values[band, k] > 0
            held += values[band, k]
    return counts


def _finite(data: Array) -> Array:
    if np.isfinite(data.sum()):
        return data
    return np.where(np.isfinite(data).all(axis=(1, 2), keepdims=True), data, 0)


def _from_factor(rows: Array, whiten: Array, levels: int) -> tuple[Array, Array, Array]:
    """Solve from the N × N inner products of N ≤ L snapshots, which have the same eigenvalues."""
    rows = rows @ whiten
    values, mixes = eigh(rows.conj() @ rows.mT)
    total, values = values.sum(axis=1), values[:, :levels]
    limits = np.finfo(values.dtype)
    real = values > 10 * limits.eps * values[:, :1] + limits.tiny
    scales = real / np.sqrt(np.where(real, values, 1))
    return values * real, (mixes[:, :levels] * scales[..., None]) @ rows @ whiten, total


def _in_full(matrices: Array, whiten: Array) -> tuple[Array, Array, Array]:
    values, vectors = eigh(whiten.mT @ _finite(matrices) @ whiten.mT)
    return values, vectors, np.maximum(values, 0).sum(axis=1)


def _ritz_step(basis: Array, matrices: Array, whiten: Array) -> tuple[Array, Array, Array]:
    """Ritz values and residual norms in the span of `basis`, and a better basis."""
    images = basis @ whiten @ matrices.mT @ whiten
    values, mixes = eigh(basis.conj() @ images.mT)
    vectors = mixes @ basis
    unit = np.abs(values[:, :1]) + np.finfo(values.dtype).tiny ** 0.5
    residuals = (mixes @ images - values[..., None] * vectors) / unit[..., None]
    norms = np.linalg.norm(residuals, axis=2)
    # A power step, Σ u / λ. Residuals are orthogonal to the basis, so the new rows' Gram matrix is
    # at least I, and Cholesky is safe.
    scales = np.maximum(values / unit, 0.1 * norms + 1e-5)
    better = vectors + residuals / scales[..., None]
    better = np.linalg.inv(np.linalg.cholesky(better @ better.conj().mT)) @ better
    return values, norms * unit, better
