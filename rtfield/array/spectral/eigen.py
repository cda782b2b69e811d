"""Eigenvectors of many small Hermitian matrices at once."""

import numpy as np

from rtfield._numba.jit import helper, kernel
from rtfield._numba.memory import empty
from rtfield._numba.simd import LANES, above, load, root, splat, store, total
from rtfield._types import Array

_JACOBI_MAX_SIZE = 16
_JACOBI_MIN_BATCH = 8
MOST_SWEEPS = 12


def eigh(matrices: Array) -> tuple[Array, Array]:
    """Values (B, n), largest first, and vectors as rows (B, n, n), of matrices (B, n, n).

    LAPACK's overhead dwarfs the work on a small matrix, so single precision batches go to
    Jacobi's method with one matrix in each SIMD lane.
    """
    count, size, _ = matrices.shape
    if matrices.dtype == np.complex64 and size <= _JACOBI_MAX_SIZE and count >= _JACOBI_MIN_BATCH:
        return _jacobi(matrices if matrices.flags.carray else matrices.copy())
    values, vectors = np.linalg.eigh(matrices)
    return values[:, ::-1].copy(), vectors.mT[:, ::-1].copy()


@kernel
def _jacobi(matrices: Array) -> tuple[Array, Array]:
    count, n, _ = matrices.shape
    values = empty((count, n), np.float32)
    vectors = empty((count, n, n), np.complex64)
    # Rows 0..n-1 hold the matrix and rows n..2n-1 the vectors; both rotate by columns.
    work, scales = empty((2 * n, n, 2, LANES), np.float32), empty(LANES, np.float32)
    for first in range(0, count, LANES):
        for at in range(0, work.size, LANES):
            store(work, at, splat(0))
        for lane in range(min(LANES, count - first)):
            b, scales[lane] = first + lane, 1e-35
            for i in range(n):
                scales[lane] = max(scales[lane], abs(matrices[b, i, i].real))
            unit = np.float32(1) / scales[lane]
            for i in range(n):
                work[n + i, i, 0, lane] = 1
                for j in range(n):
                    work[i, j, 0, lane] = matrices[b, i, j].real * unit
                    work[i, j, 1, lane] = matrices[b, i, j].imag * unit
        for _ in range(MOST_SWEEPS):
            if not sweep(work):
                break
        for lane in range(min(LANES, count - first)):
            for k in range(n):
                b, place, value = first + lane, 0, work[k, k, 0, lane]
                for j in range(n):
                    other = work[j, j, 0, lane]
                    place += (other > value) | ((other == value) & (j < k))
                values[b, place] = value * scales[lane]
                for i in range(n):
                    vectors[b, place, i] = complex(work[n + i, k, 0, lane], work[n + i, k, 1, lane])
    return values, vectors


@helper
def sweep(work: Array) -> bool:
    """Clear each off-diagonal entry in turn, and say whether any was still large."""
    n, entry = work.shape[1], 2 * LANES
    row, large = n * entry, splat(0)
    for p in range(n - 1):
        for q in range(p + 1, n):
            pp, qq, pq, qp = (
                p * (row + entry),
                q * (row + entry),
                p * row + q * entry,
                q * row + p * entry,
            )
            real, imag = load(work, pq), load(work, pq + LANES)
            size, gap = real * real + imag * imag, 0.5 * (load(work, qq) - load(work, pp))
            large = above(size, 1e-9, 1, large)
            reach = root(gap * gap + size) + 1e-15
            # Skipping what is already negligible keeps denormal numbers, which are slow, away.
            ratio = above(size, 1e-18, 1 / above(0, gap, gap - reach, gap + reach), 0)
            cos = 1 / root(1 + size * ratio * ratio)
            sin_real, sin_imag = cos * ratio * real, cos * ratio * imag
            store(work, pp, load(work, pp) - ratio * size)
            store(work, qq, load(work, qq) + ratio * size)
            for at in (pq, pq + LANES, qp, qp + LANES):
                store(work, at, splat(0))
            for k in range(2 * n):
                if k == p or k == q:  # noqa: SIM109
                    continue
                kp, kq = k * row + p * entry, k * row + q * entry
                pr, pi = load(work, kp), load(work, kp + LANES)
                qr, qi = load(work, kq), load(work, kq + LANES)
                store(work, kp, cos * pr - sin_real * qr - sin_imag * qi)
                store(work, kp + LANES, cos * pi - sin_real * qi + sin_imag * qr)
                store(work, kq, cos * qr + sin_real * pr - sin_imag * pi)
                store(work, kq + LANES, cos * qi + sin_real * pi + sin_imag * pr)
                if k < n:
                    for at, mirrored in ((kp, p * row + k * entry), (kq, q * row + k * entry)):
                        store(work, mirrored, load(work, at))
                        store(work, mirrored + LANES, 0 - load(work, at + LANES))
    return bool(total(large))
