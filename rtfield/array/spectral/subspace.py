"""The tuned forms of fPCA's solves, in single precision, one band at a time in the cache.

They never whiten. With M = G⁻¹, a basis is held twice: as rows α, and as their duals G α. So a
step costs two products with an L × L matrix where the plain form has four.
Rows are padded with zeros to whole vectors. A band that is not finite counts as silent.
"""

import math

import numpy as np

from rtfield._numba.jit import helper, kernel
from rtfield._numba.memory import empty, zeros
from rtfield._numba.simd import LANES, load, prefetch, splat, store, times_j, total
from rtfield._types import Array

from .eigen import eigh

_WIDTH = LANES // 2  # complex numbers in a vector
_CACHED = 1 << 15  # the largest matrix, in floats, that fits in the cache beside the one in use
TINY = float(np.finfo(np.float32).tiny)
RANK_FLOOR = 1.2e-6
"""A level under this share of the first is rounding error: ten times single precision's."""


def padded(rows: Array) -> Array:
    """Rows (..., L) as complex64, padded with zeros to a whole number of SIMD vectors."""
    result = np.zeros((*rows.shape[:-1], -(-rows.shape[-1] // _WIDTH) * _WIDTH), np.complex64)
    result[..., : rows.shape[-1]] = rows
    return result


def from_factor(rows: Array, inverse: Array, levels: int) -> tuple[Array, Array, Array]:
    """Values, vectors and total energy of Σ = Σ_n f_n f_nᴴ; `inverse` is Mᵀ, padded.

    The small matrix f_mᴴ M f_n has the same spectrum.
    """
    images, small = _shrink(rows, inverse)
    return _expand(*eigh(small), images, min(levels, rows.shape[1]), rows.shape[2])


class Recursion:
    """Rayleigh-Ritz steps on `size` rows in each band: the tuned `fpca._PlainRecursion`."""

    def __init__(self, whiten: Array, inverse: Array, size: int) -> None:
        self._whiten, self._inverse = whiten, inverse
        self._basis, self._duals, self._images = np.zeros(
            (3, len(inverse), size, inverse.shape[2]), np.complex64
        )

    def restart(self, bands: Array, basis: Array) -> None:
        """Replace the basis in these bands with the given whitened rows."""
        self._basis[bands] = padded(basis @ self._whiten[bands])
        self._duals[bands] = padded(np.linalg.solve(self._whiten[bands].mT, basis.mT).mT)

    def step(self, matrices: Array, bands: Array) -> tuple[Array, Array, Array, Array]:
        """Ritz values, better vectors, residual norms and total energy in these bands."""
        if matrices.shape[2] % _WIDTH:
            matrices = padded(matrices)
        small, traces = _project(matrices, bands, self._basis, self._images, self._inverse)
        values, mixes = eigh(small)
        norms = _improve(
            values, mixes, bands, self._basis, self._duals, self._images, self._inverse
        )
        return values, self._basis.take(bands, axis=0)[..., : matrices.shape[1]], norms, traces


@helper
def _product(left: Array, a: int, right: Array, b: int, result: Array, c: int) -> None:
    """result[c] = left[a] @ right[b], over as many rows as `result` has."""
    rows, (depth, width) = result.shape[1], right.shape[1:]
    width *= 2
    # Prefetch the next band's matrix in memory order, since it will be read by columns.
    ahead = (b + 1) * depth * width
    pace = -(-LANES // ((rows + 1) // 2)) if depth * width <= _CACHED else 0
    for column in range(0, width, LANES):
        for row in range(0, rows, 2):
            other = min(row + 1, rows - 1)
            real0 = imag0 = real1 = imag1 = splat(0)
            at = b * depth * width + column
            for k in range(np.uintp(depth)):
                these = load(right, at)
                first, second = left[a, row, k], left[a, other, k]
                real0, imag0 = real0 + these * first.real, imag0 + these * first.imag
                real1, imag1 = real1 + these * second.real, imag1 + these * second.imag
                at += width
                prefetch(right, ahead)
                ahead += pace
            store(result, (c * rows + row) * width + column, real0 + times_j(imag0))
            store(result, (c * rows + other) * width + column, real1 + times_j(imag1))


@helper
def inner(left: Array, a: int, right: Array, b: int, floats: int) -> complex:
    """uᴴ v of the padded rows at these offsets."""
    real = imag = splat(0)
    for at in range(0, floats, LANES):
        first, second = load(left, a + at), load(right, b + at)
        real, imag = real + first * second, imag + times_j(first) * second
    return complex(total(real), total(imag))


@helper
def _overlaps(left: Array, a: int, right: Array, b: int, result: Array, c: int) -> None:
    """result[c] = conj(left[a]) @ right[b].T, which is known to be Hermitian."""
    rows, width = left.shape[1], 2 * left.shape[2]
    for i in range(rows):
        for j in range(i + 1):
            product = inner(left, (a * rows + i) * width, right, (b * rows + j) * width, width)
            result[c, i, j] = product if j < i else product.real
            result[c, j, i] = result[c, i, j].conjugate()


@helper
def _clear(matrices: Array, band: int) -> None:
    for i in range(matrices.shape[1]):
        for j in range(matrices.shape[2]):
            matrices[band, i, j] = 0


@kernel
def _shrink(rows: Array, inverse: Array) -> tuple[Array, Array]:
    """The rows M f_n (B, N, padded L), and the small matrices f_mᴴ M f_n (B, N, N)."""
    bands, count, sensors = rows.shape
    images = empty((bands, count, inverse.shape[2]), np.complex64)
    small = empty((bands, count, count), np.complex64)
    own = zeros((1, count, inverse.shape[2]), np.complex64)
    for band in range(bands):
        for n in range(count):
            for i in range(sensors):
                own[0, n, i] = rows[band, n, i]
        _product(own, 0, inverse, band, images, band)
        _overlaps(own, 0, images, band, small, band)
        energy = 0.0
        for n in range(count):
            energy += small[band, n, n].real
        if not energy < 1e38:
            _clear(small, band)
            _clear(images, band)
    return images, small


@kernel
def _expand(
    values: Array, mixes: Array, images: Array, levels: int, sensors: int
) -> tuple[Array, Array, Array]:
    """The values, vectors α and total energy, from the small matrices' eigenvectors."""
    bands, count = values.shape
    kept, totals = zeros((bands, levels), np.float32), zeros(bands, np.float32)
    vectors = empty((bands, levels, sensors), np.complex64)
    scaled = empty((1, levels, count), np.complex64)
    mixed = empty((1, levels, images.shape[2]), np.complex64)
    for band in range(bands):
        for k in range(count):
            totals[band] += values[band, k]
        for k in range(levels):
            real = values[band, k] > RANK_FLOOR * values[band, 0] + TINY
            kept[band, k] = values[band, k] * real
            scale = np.float32(1 / math.sqrt(values[band, k]) if real else 0)
            for n in range(count):
                mix = mixes[band, k, n]
                scaled[0, k, n] = complex(mix.real * scale, mix.imag * scale)
        _product(scaled, 0, images, band, mixed, 0)
        for k in range(levels):
            for i in range(sensors):
                vectors[band, k, i] = mixed[0, k, i]
    return kept, vectors, totals


@kernel
def _project(
    matrices: Array, bands: Array, basis: Array, images: Array, inverse: Array
) -> tuple[Array, Array]:
    """Σ α for each row, the small matrices αᴴ Σ α, and the traces."""
    _, size, width = basis.shape
    area = 2 * width * matrices.shape[1]
    small, traces = empty((len(bands), size, size), np.complex64), empty(len(bands))
    # Rows times Σᵀ are the conjugates of conjugate rows times Σ.
    mirrored, flip = empty((1, size, width), np.complex64), _flip()
    for index, band in enumerate(bands):
        trace, start = splat(0), 2 * band * size * width
        for at in range(band * area, (band + 1) * area, LANES):
            trace += load(matrices, at) * load(inverse, at)
        traces[index] = total(trace * load(flip, 0))
        for at in range(0, 2 * size * width, LANES):
            store(mirrored, at, load(basis, start + at) * load(flip, 0))
        _product(mirrored, 0, matrices, band, images, band)
        for at in range(start, start + 2 * size * width, LANES):
            store(images, at, load(images, at) * load(flip, 0))
        if not abs(traces[index]) < 1e38:
            traces[index] = 0
            _clear(images, band)
        _overlaps(basis, band, images, band, small, index)
    return small, traces


@kernel
def _flip() -> Array:
    """The SIMD vector of alternating signs that conjugates complex numbers."""
    return np.full(_WIDTH, 1 - 1j, np.complex64)


@kernel
def _improve(
    values: Array,
    mixes: Array,
    bands: Array,
    basis: Array,
    duals: Array,
    images: Array,
    inverse: Array,
) -> Array:
    """The part of `fpca._ritz_step` after the small eigenproblem; returns the residual norms.

    The basis and its duals change in place.
    """
    _, size, width = basis.shape
    vectors = empty((1, size, width), np.complex64)
    norms = empty((len(bands), size), np.float32)
    # work[0] holds the Ritz vectors' duals; work[1] Σ α, and then the residuals Σ α - λ G α; and
    # work[2] M times work[1].
    work, small = empty((3, size, width), np.complex64), empty((2, size, size), np.complex64)
    row, block = 2 * width, 2 * width * size
    for index, band in enumerate(bands):
        _product(mixes, index, basis, band, vectors, 0)
        _product(mixes, index, duals, band, work, 0)
        _product(mixes, index, images, band, work, 1)
        unit = abs(values[index, 0]) + TINY**0.5
        # Applying M before the subtraction keeps α and its dual consistent despite rounding.
        _product(work, 1, inverse, band, work, 2)
        for k in range(size):
            value, square = values[index, k], splat(0)
            for at in range(k * row, (k + 1) * row, LANES):
                dual = (load(work, block + at) - value * load(work, at)) * (1 / unit)
                own = load(work, 2 * block + at) - value * load(vectors, at)
                store(work, block + at, dual)
                store(work, 2 * block + at, own * (1 / unit))
                square += dual * load(work, 2 * block + at)
            norm = math.sqrt(max(total(square), 0))
            norms[index, k] = norm * unit
            gain = 1 / max(value / unit, 0.1 * norm + 1e-5)
            for at in range(k * row, (k + 1) * row, LANES):
                store(work, at, load(work, at) + gain * load(work, block + at))
                better = load(vectors, at) + gain * load(work, 2 * block + at)
                store(work, 2 * block + at, better)
        _overlaps(work, 2, work, 0, small, 0)
        _orthonormaliser(small)
        # The mixes are triangular, and serve both the rows and their duals.
        for k in range(size):
            for at in range(0, row, LANES):
                real = imag = dual_real = dual_imag = splat(0)
                for j in range(k + 1):
                    mix, own = small[1, k, j], load(work, 2 * block + j * row + at)
                    dual = load(work, j * row + at)
                    real, imag = real + own * mix.real, imag + own * mix.imag
                    dual_real, dual_imag = dual_real + dual * mix.real, dual_imag + dual * mix.imag
                store(basis, band * block + k * row + at, real + times_j(imag))
                store(duals, band * block + k * row + at, dual_real + times_j(dual_imag))
    return norms


@helper
def _orthonormaliser(small: Array) -> None:
    """Gram-Schmidt: from rows' inner products small[0], put their coefficients in small[1]."""
    size = small.shape[1]
    for i in range(size):
        for j in range(size):
            small[1, i, j] = i == j
    for i in range(size):
        pivot = np.float32(1) / small[0, i, i].real
        for k in range(i + 1, size):
            share = complex(small[0, i, k].real * pivot, small[0, i, k].imag * pivot)
            for j in range(k, size):
                small[0, k, j] -= share.conjugate() * small[0, i, j]
            for j in range(i + 1):
                small[1, k, j] -= share * small[1, i, j]
        for j in range(i + 1):
            small[1, i, j] *= np.sqrt(pivot)
