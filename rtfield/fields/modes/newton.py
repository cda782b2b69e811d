"""A field's coefficients, one reading at a time, after A. Leong and A. Skvortsov."""

import math

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rtfield._numba.jit import kernel
from rtfield._types import Array
from rtfield.errors import InputError

from ..factor import absorb, backward, forward
from ..kernels import as_points
from .bases import Basis
from .sensors import Sensor, settle

RIDGE = 0.2
"""The usual ς, times the number of cells. It suits a field whose values are near 1."""

_BATCH = 2048


class OnlineNewton:
    """Estimates coefficients from one reading at a time.

    With g and h the derivatives of the reading's cost, and δ = `forgetting`:

        H ← δ H + h k kᵀ          β ← β - (H + ς I)⁻¹ g k

    ς is the `ridge`, which never fades. As published, g and h are taken at the predicted value,
    so a surprising level throws an uncertain map far off. If `averaged`, they are taken over all
    the values that the field may have there.
    """

    def __init__(
        self,
        basis: Basis,
        sensor: Sensor,
        forgetting: float = 1.0,
        ridge: float | None = None,
        averaged: bool = True,
    ) -> None:
        self.basis, self.sensor, self.forgetting = basis, sensor, forgetting
        self._averaged = averaged
        self.ridge = RIDGE / math.prod(basis.cells.shape) if ridge is None else ridge
        if not (0 < forgetting <= 1 and self.ridge > 0):
            raise InputError("the forgetting must be in (0, 1], and the ridge above 0")
        self.coefficients = np.zeros(len(basis))
        self._upper = math.sqrt(self.ridge) * np.eye(len(basis))

    def update(self, points: ArrayLike, readings: ArrayLike) -> Array:
        """Take readings in turn, but for any that the sensor could not give.

        Returns the mean and variance (m, 2) that were predicted for each one taken.
        """
        points, readings = as_points(points), np.asarray(readings, dtype=float)
        if points.shape != (*readings.shape, 2):
            raise InputError(f"points {points.shape} do not fit readings {readings.shape}")
        points, readings = (part[self.sensor.valid(readings)] for part in (points, readings))
        predicted = np.empty((len(points), 2))
        for part in (slice(at, at + _BATCH) for at in range(0, len(points), _BATCH)):
            _take(
                self.sensor.rows(self.basis, points[part]), self.sensor.terms(readings[part]),
                self.sensor.code, self._averaged,
                float(self.forgetting), float(self.ridge),
                self._upper, self.coefficients, predicted[part],
            )  # fmt: skip
        return predicted

    @property
    def precision(self) -> Array:
        """H + ς I."""
        return np.asarray(self._upper.T @ self._upper)

    @property
    def covariance(self) -> Array:
        """Its inverse: that of the coefficients."""
        return np.asarray(scipy.linalg.cho_solve((self._upper, False), np.eye(len(self.basis))))

    def map(self) -> tuple[Array, Array]:
        """The field's mean and variance in each cell (NY, NX)."""
        return self.basis.field(self.coefficients), self.basis.variance(self.covariance)

    def predict(self, points: ArrayLike) -> tuple[Array, Array]:
        """Its mean and variance at any points."""
        rows = self.basis(points)
        white = scipy.linalg.solve_triangular(self._upper, rows.T, trans="T")
        return rows @ self.coefficients, (white**2).sum(axis=0)

    def fade(self, share: float) -> None:
        """H ← share · H, as when the field is known to have changed."""
        self._factorise(share * self.precision + (1 - share) * self.ridge * np.eye(len(self.basis)))

    def rebase(self, basis: Basis) -> None:
        """Change to other modes on the same cells. Those in both keep all that is known of them."""
        old = {tuple(pair): n for n, pair in enumerate(self.basis.pairs)}
        kept = [n for n, pair in enumerate(basis.pairs) if tuple(pair) in old]
        were = [old[tuple(pair)] for pair in basis.pairs[kept]]
        precision, coefficients = self.ridge * np.eye(len(basis)), np.zeros(len(basis))
        precision[np.ix_(kept, kept)] = self.precision[np.ix_(were, were)]
        coefficients[kept] = self.coefficients[were]
        self.basis, self.coefficients = basis, coefficients
        self._factorise(precision)

    def _factorise(self, precision: Array) -> None:
        self._upper = np.ascontiguousarray(scipy.linalg.cholesky(precision))


@kernel
def _take(
    rows: Array,
    terms: Array,
    code: int,
    averaged: bool,
    forgetting: float,
    ridge: float,
    upper: Array,
    coefficients: Array,
    predicted: Array,
) -> None:
    """The step runs along P k, for P the covariance before the reading: (H + ς I)⁻¹ k ∝ P k."""
    precision = upper.T @ upper if forgetting < 1 else upper
    for n in range(len(rows)):
        row = rows[n]
        if forgetting < 1:  # the ridge that replaces what fades is of full rank
            precision *= forgetting
            for i in range(len(row)):
                precision[i, i] += (1 - forgetting) * ridge
            _cholesky(precision, upper)
        gain = row.copy()
        forward(upper, gain)
        f, variance = row @ coefficients, gain @ gain + 1e-300
        backward(upper, gain)
        predicted[n, 0], predicted[n, 1] = f, variance
        best, weight = settle(code, f, variance, terms[n], averaged)
        coefficients += (best - f) / variance * gain
        if forgetting < 1:
            for i in range(len(row)):
                _add(precision[i, i:], weight * row[i], row[i:])
        if forgetting == 1 or n == len(rows) - 1:
            absorb(upper, math.sqrt(weight) * row, 0)


@kernel
def _add(target: Array, factor: float, row: Array) -> None:
    for j in range(len(row)):
        target[j] += factor * row[j]


@kernel
def _cholesky(matrix: Array, upper: Array) -> None:
    """From the upper triangle alone."""
    lower = np.linalg.cholesky(matrix.T)
    for i in range(len(upper)):
        upper[i, i:] = lower[i:, i]
