"""A Cholesky factor that is updated as rows and columns of its matrix are added and removed."""

import math

import numpy as np
import scipy

from .._numba.jit import kernel
from .._types import Array


class Factor:
    """A = Rᵀ R, with R upper triangular. Each change costs O(n²)."""

    def __init__(self, matrix: Array) -> None:
        self.size = len(matrix)
        self._upper = np.ascontiguousarray(scipy.linalg.cholesky(matrix, check_finite=False))

    def append(self, column: Array, corner: float, least: float) -> None:
        """Add a last row and column: `column` (n,) above the diagonal, and `corner` on it.

        The squared pivot is held at `least` or more, since rounding could make it negative.
        """
        n = self.size
        if n == len(self._upper):
            self._upper = np.pad(self._upper, (0, n // 4 + 8))
        self._upper[:n, n] = part = self.whiten(column)
        self._upper[n, n] = math.sqrt(max(corner - part @ part, least))
        self.size += 1

    def remove(self, index: int) -> None:
        """Take out one row and column."""
        _delete_row_and_column(self._upper, self.size, index)
        self.size -= 1

    def whiten(self, vector: Array) -> Array:
        """R⁻ᵀ v."""
        forward(self._upper, result := np.array(vector, dtype=float))
        return result

    def solve(self, vector: Array) -> Array:
        """A⁻¹ v."""
        backward(self._upper, result := self.whiten(vector))
        return result

    def forms(self, columns: Array) -> Array:
        """The quadratic form cᵀ A⁻¹ c (m,) for each column c of `columns` (n, m)."""
        white = self.whiten_all(columns)
        return np.asarray(np.einsum("ij,ij->j", white, white))

    def whiten_all(self, columns: Array) -> Array:
        """R⁻ᵀ C."""
        upper = self._upper[: self.size, : self.size]
        return np.asarray(
            scipy.linalg.blas.dtrsm(1.0, upper.T, columns.T, side=1, lower=1, trans_a=1).T
        )


@kernel
def forward(upper: Array, vector: Array) -> None:
    """Sets v to R⁻ᵀ v."""
    n = len(vector)
    for i in range(n):
        vector[i] /= upper[i, i]
        _subtract(vector[i + 1 :], vector[i], upper[i, i + 1 : n])


@kernel
def backward(upper: Array, vector: Array) -> None:
    """Sets v to R⁻¹ v."""
    n = len(vector)
    for i in range(n - 1, -1, -1):
        row, known, total = upper[i, i + 1 : n], vector[i + 1 :], 0.0
        for j in range(len(row)):
            total += row[j] * known[j]
        vector[i] = (vector[i] - total) / upper[i, i]


@kernel
def absorb(upper: Array, vector: Array, first: int) -> None:
    """Rᵀ R ← Rᵀ R + v vᵀ by Givens rotations. v must be 0 before `first`, and is overwritten."""
    n = len(vector)
    for i in range(first, n):
        length = math.sqrt(upper[i, i] ** 2 + vector[i] ** 2)
        cos, sin = upper[i, i] / length, vector[i] / length
        row, rest = upper[i, i:n], vector[i:]
        for j in range(len(row)):
            row[j], rest[j] = cos * row[j] + sin * rest[j], cos * rest[j] - sin * row[j]


@kernel
def _subtract(target: Array, factor: float, row: Array) -> None:
    for j in range(len(row)):
        target[j] -= factor * row[j]


@kernel
def _delete_row_and_column(upper: Array, n: int, index: int) -> None:
    absorb(upper, upper[index, :n].copy(), index + 1)
    for i in range(n - 1):
        source, target = upper[i + (i >= index)], upper[i]
        for j in range(max(i, index), n - 1):
            target[j] = source[j + 1]
