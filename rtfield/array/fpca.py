"""Functional PCA of the field that an array sees (M. Simeoni's Bluebild), frame after frame."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..errors import InputError
from .covariance import Covariance
from .eigen import eigh

_SPARE = 2  # vectors beyond the last level, which speed its convergence
_MOST_STEPS = 4
_DIRECT_UP_TO = 12  # sensors; a full solve costs no more than a step there


@dataclass(frozen=True, eq=False)
class Eigenlevels:
    """Solutions of Σ α = λ G α with αᴴ G α = 1, largest first.

    `values` is λ (B, K) and `vectors` holds α as rows (B, K, L). In each band the first `counts`
    hold the wanted share of the energy. Level k's eigenfunction is ε_k(x) = a(x)ᴴ α_k.
    """

    values: Array
    vectors: Array
    counts: Array

    @property
    def kept(self) -> Array:
        """Which levels are within the wanted share, (B, K)."""
        return np.asarray(np.arange(self.values.shape[1]) < self.counts[:, None])


def whitener(gram: Array, load: float) -> Array:
    """(G + load · mean(diag G) · I)^(-1/2), without the directions in which that is singular."""
    values, vectors = np.linalg.eigh(gram)
    values = np.maximum(values, 0) + load * values.mean(axis=-1, keepdims=True)
    usable = values > 1e-10 * values[..., -1:]
    roots = usable / np.sqrt(np.where(usable, values, 1))
    return np.asarray((vectors * roots[..., None, :]) @ vectors.conj().mT)


class FunctionalPca:
    """Tracks the largest `levels` eigenlevels of a stream of covariances.

    A small array's `gram` (B, L, L) is singular, and inverting it images the sensors' own noise,
    so it is loaded with `load` times its mean diagonal. `energy` is the share τ that
    `Eigenlevels.counts` must hold. Without the `diagonal`, sensors may differ in noise power; the
    matrix is then indefinite, and τ is a share of its positive part.

    Each frame starts from the last one's basis, and takes Rayleigh-Ritz steps until the residuals
    are within `tolerance` of their levels, or else solves in full.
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
        self._diagonal = diagonal
        self._whiten = whitener(gram, load).mT  # acts on rows
        self._cast: dict[np.dtype[np.generic], Array] = {}
        self._inverse: Array | None = None
        self._basis: Array | None = None
        self._outside = np.zeros(len(gram))
        self.full_solves = 0
        """How many matrices the recursion has handed to a full solve."""

    def update(self, covariance: Covariance, bands: int | None = None) -> Eigenlevels:
        """The levels of the next covariance, in its precision. A non-finite band has none.

        To save time, only the first `bands` may be solved; the others then have none either.
        """
        data = covariance.data.astype(np.result_type(covariance.data, np.complex64), copy=False)
        if (len(data), data.shape[-1]) != self._whiten.shape[:2]:
            raise InputError(
                f"covariances of shape {data.shape} do not fit Gram matrices {self._whiten.shape}"
            )
        data, skipped = data[:bands], len(data[bands:]) if bands else 0
        if not np.isfinite(data.sum()):
            data = np.where(np.isfinite(data).all(axis=(1, 2), keepdims=True), data, 0)
        if data.dtype not in self._cast:
            self._cast[data.dtype] = np.ascontiguousarray(self._whiten, dtype=data.dtype)
        whiten, sensors = self._cast[data.dtype][:bands], data.shape[-1]
        covariance = Covariance(data, covariance.snapshots, covariance.factored)

        if not self._diagonal:
            values, basis, total = _solve(covariance.hollow().data, whiten)
        elif covariance.factored and data.shape[1] <= sensors:
            values, basis, total = self._from_factor(data @ whiten)
        elif sensors <= max(_DIRECT_UP_TO, 2 * self.levels):
            values, basis, total = _solve(covariance.matrices, whiten)
        else:
            values, basis, total = self._recurse(covariance.matrices, whiten)

        values = np.maximum(values[:, : self.levels], 0)
        short = np.cumsum(values, axis=1) - values < self.energy * total[:, None]
        counts = (short & (values > 0)).sum(axis=1)
        parts = [values, basis[:, : self.levels] @ whiten, counts]
        if skipped:
            parts = [np.pad(part, [(0, skipped)] + [(0, 0)] * (part.ndim - 1)) for part in parts]
        return Eigenlevels(*parts)

    def _from_factor(self, rows: Array) -> tuple[Array, Array, Array]:
        """With fewer snapshots than sensors, their own small Gram matrix has the same spectrum."""
        values, mixes = eigh(rows.conj() @ rows.mT)
        total = values.sum(axis=1)
        values = values[:, : self.levels]
        real = (
            values > 10 * np.finfo(values.dtype).eps * values[:, :1] + np.finfo(values.dtype).tiny
        )
        scales = real / np.sqrt(np.where(real, values, 1))
        return values * real, (mixes[:, : self.levels] * scales[..., None]) @ rows, total

    def _recurse(self, matrices: Array, whiten: Array) -> tuple[Array, Array, Array]:
        if self._inverse is None or (self._inverse.dtype, len(self._inverse)) != (
            whiten.dtype,
            len(whiten),
        ):
            self._inverse = (whiten @ whiten).reshape(len(whiten), -1, 1)
        total = (matrices.reshape(len(whiten), 1, -1) @ self._inverse)[:, 0, 0].real
        size = self.levels + _SPARE
        values = np.zeros((len(matrices), size), total.dtype)
        basis = np.zeros((len(matrices), size, matrices.shape[-1]), matrices.dtype)
        todo = np.arange(len(matrices))
        if self._basis is None or self._basis.shape != basis.shape:
            self._basis, unsettled = basis.copy(), todo
        else:
            for _ in range(_MOST_STEPS):
                part = slice(None) if len(todo) == len(matrices) else todo
                step = _ritz_step(self._basis[part], matrices[part], whiten[part])
                values[part], basis[part], residuals, self._basis[part] = step
                # A level that stands out is held to its own size; the noise's never settle.
                found = values[part]
                stands = found > np.maximum(2 * found[:, -1:], 1e-4 * found[:, :1])
                unsure = residuals > self.tolerance * np.where(stands, found, found[:, :1])
                todo = todo[unsure[:, : self.levels].any(axis=1)]
                if not len(todo):
                    break
            # A new source at right angles to the basis leaves no residual, only unclaimed energy.
            grown = total - values.sum(axis=1) - self._outside
            missed = grown > values[:, self.levels - 1] + self.tolerance * values[:, 0]
            unsettled = np.union1d(todo, np.flatnonzero(missed))
        if len(unsettled):
            all_values, all_vectors, _ = _solve(matrices[unsettled], whiten[unsettled])
            values[unsettled] = all_values[:, :size]
            self._basis[unsettled] = basis[unsettled] = all_vectors[:, :size]
            self.full_solves += len(unsettled)
        self._outside = total - values.sum(axis=1)
        return values, basis, total


def _solve(matrices: Array, whiten: Array) -> tuple[Array, Array, Array]:
    values, vectors = eigh(whiten.mT @ matrices @ whiten.mT)
    return values, vectors, np.maximum(values, 0).sum(axis=1)


def _ritz_step(basis: Array, matrices: Array, whiten: Array) -> tuple[Array, Array, Array, Array]:
    """Ritz values, vectors and residual norms in the span of `basis`, and a better basis."""
    images = basis @ whiten @ matrices.mT @ whiten
    values, mixes = eigh(basis.conj() @ images.mT)
    vectors = mixes @ basis
    unit = np.abs(values[:, :1]) + np.finfo(values.dtype).tiny ** 0.5
    residuals = (mixes @ images - values[..., None] * vectors) / unit[..., None]
    norms = np.linalg.norm(residuals, axis=2)
    # This is Σ u / λ. Residuals are at right angles to the basis, so its Gram matrix is at least I.
    scales = np.maximum(values / unit, 0.1 * norms + 1e-5)
    better = vectors + residuals / scales[..., None]
    better = np.linalg.inv(np.linalg.cholesky(better @ better.conj().mT)) @ better
    return values, vectors, norms * unit, better
