"""Eigenvectors of many small Hermitian matrices at once."""

import numpy as np

from .._jit import kernel
from .._types import Array

_LARGEST = 16
_FEWEST = 16


def eigh(matrices: Array) -> tuple[Array, Array]:
    """Values (B, n), largest first, and vectors as rows (B, n, n), of matrices (B, n, n).

    LAPACK's overhead dwarfs the work on a small matrix, so single precision batches go to
    Jacobi's method with one matrix in each SIMD lane.
    """
    count, size, _ = matrices.shape
    if matrices.dtype == np.complex64 and size <= _LARGEST and count >= _FEWEST:
        return _jacobi(np.require(matrices, requirements=["C", "W"]))
    values, vectors = np.linalg.eigh(matrices)
    return values[:, ::-1], vectors.mT[:, ::-1]


@kernel
def _jacobi(matrices: Array) -> tuple[Array, Array]:
    count, n, _ = matrices.shape
    lanes = (count + 31) // 32 * 32
    # Rows 0..n-1 hold the matrix and rows n..2n-1 the vectors; both rotate by columns.
    real = np.zeros((2 * n, n, lanes), np.float32)
    imag = np.zeros((2 * n, n, lanes), np.float32)
    scale = np.empty(count, np.float32)
    for b in range(count):
        scale[b] = 1e-35
        for i in range(n):
            scale[b] = max(scale[b], abs(matrices[b, i, i].real))
        for i in range(n):
            real[n + i, i, b] = 1
            for j in range(n):
                real[i, j, b] = matrices[b, i, j].real / scale[b]
                imag[i, j, b] = matrices[b, i, j].imag / scale[b]

    turn = np.empty((3, lanes), np.float32)
    for _ in range(12):
        unsettled = 0
        for p in range(n - 1):
            for q in range(p + 1, n):
                unsettled += _plan(real[p, p], real[q, q], real[p, q], imag[p, q], turn)
                real[q, p] = imag[q, p] = 0
                for k in range(2 * n):
                    if k not in (p, q):
                        _rotate(real[k, p], imag[k, p], real[k, q], imag[k, q], turn)
                        if k < n:
                            _mirror(real[k, p], imag[k, p], real[p, k], imag[p, k])
                            _mirror(real[k, q], imag[k, q], real[q, k], imag[q, k])
        if not unsettled:
            break

    values = np.empty((count, n), np.float32)
    vectors = np.empty((count, n, n), np.complex64)
    for b in range(count):
        for k in range(n):
            place = 0
            for j in range(n):
                tied = real[j, j, b] == real[k, k, b] and j < k
                place += real[j, j, b] > real[k, k, b] or tied
            values[b, place] = real[k, k, b] * scale[b]
            for i in range(n):
                vectors[b, place, i] = complex(real[n + i, k, b], imag[n + i, k, b])
    return values, vectors


@kernel
def _plan(first: Array, second: Array, real: Array, imag: Array, turn: Array) -> int:
    """Clear one off-diagonal entry, and leave the rotation's cosine and complex sine in `turn`."""
    one, half, zero = np.float32(1), np.float32(0.5), np.float32(0)
    unsettled = 0
    for b in range(len(real)):
        size = real[b] * real[b] + imag[b] * imag[b]
        unsettled += size > np.float32(1e-9)
        gap = half * (second[b] - first[b])
        reach = abs(gap) + np.sqrt(gap * gap + size) + np.float32(1e-15)
        # Skipping what is already negligible keeps denormal numbers, which are slow, away.
        ratio = (one if gap >= 0 else -one) / reach if size > np.float32(1e-18) else zero
        cosine = one / np.sqrt(one + size * ratio * ratio)
        turn[0, b] = cosine
        turn[1, b] = cosine * ratio * real[b]
        turn[2, b] = cosine * ratio * imag[b]
        first[b] -= ratio * size
        second[b] += ratio * size
        real[b] = imag[b] = zero
    return unsettled


@kernel
def _rotate(p_real: Array, p_imag: Array, q_real: Array, q_imag: Array, turn: Array) -> None:
    cosine, sine_real, sine_imag = turn[0], turn[1], turn[2]
    for b in range(len(p_real)):
        pr, pi, qr, qi = p_real[b], p_imag[b], q_real[b], q_imag[b]
        c, sr, si = cosine[b], sine_real[b], sine_imag[b]
        p_real[b] = c * pr - sr * qr - si * qi
        p_imag[b] = c * pi - sr * qi + si * qr
        q_real[b] = c * qr + sr * pr - si * pi
        q_imag[b] = c * qi + sr * pi + si * pr


@kernel
def _mirror(real: Array, imag: Array, to_real: Array, to_imag: Array) -> None:
    for b in range(len(real)):
        to_real[b] = real[b]
        to_imag[b] = -imag[b]
