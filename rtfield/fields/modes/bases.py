"""Basis functions for a field: cosine modes, or Gaussian radial functions."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rtfield._types import Array
from rtfield.errors import InputError

from ..kernels import as_points
from ..region import Cells

MAX_FUNCTIONS = 2500


class Basis(ABC):
    """Separable basis functions k_j(x, y) = p_u(x) q_v(y) · gain_j. A field is βᵀ k.

    Args:
        cells: The grid that the functions cover.
        pairs: The indices (u, v) of each of the n functions, (n, 2).
        gains: The scale of each function, (n,).
    """

    def __init__(self, cells: Cells, pairs: ArrayLike, gains: Array) -> None:
        self.cells, self.pairs, self.gains = cells, np.array(pairs, dtype=int), gains

    def __len__(self) -> int:
        return len(self.pairs)

    @abstractmethod
    def _along(self, axis: int, index: Array) -> Array:
        """The p (axis 0) or q (axis 1) at fractional cell numbers: (len(index), functions)."""

    def __call__(self, points: ArrayLike) -> Array:
        """The values (m, n) of the n functions at points (m, 2), in the grid's coordinates."""
        index = self.cells.index(as_points(points))
        x, y = (self._along(axis, index[:, axis])[:, self.pairs[:, axis]] for axis in (0, 1))
        return np.ascontiguousarray(x * y * self.gains)

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        ny, nx = self.cells.shape
        return self._along(0, np.arange(nx)), self._along(1, np.arange(ny))

    @cached_property
    def gram(self) -> Array:
        """The Gram matrix (n, n): the mean of k kᵀ over the cells."""
        x, y = (
            (t.T @ t / len(t))[np.ix_(n, n)]
            for t, n in zip(self._tables, self.pairs.T, strict=True)
        )
        return np.asarray(x * y * np.outer(self.gains, self.gains))

    def field(self, coefficients: Array) -> Array:
        """The field βᵀ k in every cell (NY, NX), for the `coefficients` β (n,)."""
        x, y = self._tables
        table = np.zeros((y.shape[1], x.shape[1]))
        table[self.pairs[:, 1], self.pairs[:, 0]] = coefficients * self.gains
        return np.asarray(y @ table @ x.T)

    def variance(self, covariance: Array) -> Array:
        """The field's variance kᵀ P k (NY, NX), for the coefficients' `covariance` P (n, n).

        It uses the functions' separability, so k is never tabulated for every cell.
        """
        (x, y), (u, v) = self._tables, self.pairs.T
        spread = np.zeros((x.shape[1], y.shape[1]) * 2)
        spread[u[:, None], v[:, None], u, v] = covariance * np.outer(self.gains, self.gains)
        by_row = np.einsum("yv,uvab,yb->yua", y, spread, y, optimize="greedy")
        by_column = (x[:, :, None] * x[:, None]).reshape(len(x), -1)
        return np.asarray(np.maximum(by_row.reshape(len(y), -1) @ by_column.T, 0))


class CosineModes(Basis):
    """Orthonormal DCT-II modes (u, v), each divided by w = (u + 1)² + (v + 1)².

    With that scaling the coefficients β = w C of a smooth field, for its DCT C, are of similar
    size.

    Args:
        cells: The grid.
        pairs: The orders (n, 2) of the modes: u < NX along x, and v < NY along y.
    """

    def __init__(self, cells: Cells, pairs: ArrayLike) -> None:
        super().__init__(cells, pairs, 1 / ((np.asarray(pairs) + 1.0) ** 2).sum(axis=1))
        if (self.pairs >= cells.shape[::-1]).any():
            raise InputError(f"a grid of {cells.shape[::-1]} cells is too coarse for these modes")

    @classmethod
    def lowest(cls, cells: Cells, count: int) -> Self:
        """The basis of the `count` smoothest modes on `cells`: those of least w."""
        _check_count(count)
        sides = [min(size, 2 * math.isqrt(count) + 2) for size in cells.shape[::-1]]
        pairs = np.indices(sides).reshape(2, -1).T
        return cls(cells, pairs[((pairs + 1) ** 2).sum(axis=1).argsort(kind="stable")[:count]])

    @classmethod
    def rectangle(cls, cells: Cells, across: int, up: int) -> Self:
        """The basis of all modes on `cells` with u < `across` and v < `up`."""
        _check_count(across * up)
        return cls(cells, np.indices((across, up)).reshape(2, -1).T)

    def _along(self, axis: int, index: Array) -> Array:
        size, orders = self.cells.shape[1 - axis], np.arange(self.pairs[:, axis].max() + 1)
        waves = np.cos(np.pi / size * np.outer(index + 0.5, orders))
        return np.asarray(waves * np.sqrt((1 + (orders > 0)) / size))

    def best(self, field: Array) -> Array:
        """The least-squares coefficients (n,) of a known field (NY, NX)."""
        return np.asarray(
            scipy.fft.dctn(field, norm="ortho")[self.pairs[:, 1], self.pairs[:, 0]] / self.gains
        )


class RadialBasis(Basis):
    """Gaussians exp(-‖x - c‖² / s²), with `across` by `up` centres c spread over `cells`.

    s is the larger of the centres' two spacings. The functions are scaled so that the same ridge
    suits this basis and `CosineModes`.
    """

    def __init__(self, cells: Cells, across: int, up: int) -> None:
        _check_count(across * up)
        gain = 0.4 / math.sqrt(math.prod(cells.shape)) / 2
        super().__init__(
            cells, np.indices((across, up)).reshape(2, -1).T, np.full(across * up, gain)
        )
        self._counts = across, up
        self._width = (cells.steps * cells.shape[::-1] / self._counts).max()

    def _along(self, axis: int, index: Array) -> Array:
        count, size = self._counts[axis], self.cells.shape[1 - axis]
        offsets = index[:, None] + 0.5 - (np.arange(count) + 0.5) * size / count
        squares = (offsets * self.cells.steps[axis] / self._width) ** 2
        return np.asarray(np.exp(-np.minimum(squares, 200)))


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_FUNCTIONS:
        raise InputError(f"a basis has 1 to {MAX_FUNCTIONS:,} functions, not {count:,}")
