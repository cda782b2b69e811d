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
from .sensors import Sensor, scalar_update

RIDGE = 0.2
"""The default ridge ς times the number of cells. It suits a field whose values are near 1."""

_BATCH = 2048


class OnlineNewton:
    """Estimates a field's `coefficients` β (n,) by one Newton step for each reading.

    With k the basis at the reading, and g and h the first and second derivatives of its cost:

        H ← δ H + h k kᵀ          β ← β - (H + ς I)⁻¹ g k

    Args:
        basis: The n functions that the field is a sum of.
        sensor: The likelihood of a reading.
        forgetting: δ in (0, 1], the fraction of H that is kept at each reading.
        ridge: ς, the prior precision of each coefficient, which is never forgotten. The default,
            0.2 over the number of cells, suits a field whose values are near 1.
        averaged: For a `LevelSensor`, whether to average g and h over the field's predictive
            distribution. As published they are taken at the predicted value, so an unexpected
            level throws an uncertain map far off.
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
        """Update with `readings` (m,) at `points` (m, 2), one at a time and in order.

        Readings that `sensor.valid` rejects are skipped. Returns a row for each of the others: the
        mean and variance of the field as the sensor sees it, predicted just before that reading.
        """
        points, readings = as_points(points), np.asarray(readings, dtype=float)
        if points.shape != (*readings.shape, 2):
            raise InputError(f"points {points.shape} do not fit readings {readings.shape}")
        points, readings = (part[self.sensor.valid(readings)] for part in (points, readings))
        predicted = np.empty((len(points), 2))
        for part in (slice(at, at + _BATCH) for at in range(0, len(points), _BATCH)):
            _apply_readings(
                self.sensor.rows(self.basis, points[part]), self.sensor.terms(readings[part]),
                self.sensor.code, self._averaged,
                float(self.forgetting), float(self.ridge),
                self._upper, self.coefficients, predicted[part],
            )  # fmt: skip
        return predicted

    @property
    def precision(self) -> Array:
        """The coefficients' precision matrix H + ς I, (n, n)."""
        return np.asarray(self._upper.T @ self._upper)

    @property
    def covariance(self) -> Array:
        """The coefficients' covariance (H + ς I)⁻¹, (n, n)."""
        return np.asarray(scipy.linalg.cho_solve((self._upper, False), np.eye(len(self.basis))))

    def map(self) -> tuple[Array, Array]:
        """The field's mean (NY, NX) and variance (NY, NX) in the cells of the basis."""
        return self.basis.field(self.coefficients), self.basis.variance(self.covariance)

    def predict(self, points: ArrayLike) -> tuple[Array, Array]:
        """The field's mean (m,) and variance (m,) at `points` (m, 2), without reading noise."""
        rows = self.basis(points)
        white = scipy.linalg.solve_triangular(self._upper, rows.T, trans="T")
        return rows @ self.coefficients, (white**2).sum(axis=0)

    def fade(self, share: float) -> None:
        """Keep only `share` (0 to 1) of H, as when the field is known to have changed."""
        self._factorise(share * self.precision + (1 - share) * self.ridge * np.eye(len(self.basis)))

    def rebase(self, basis: Basis) -> None:
        """Change to another `basis` of modes on the same cells.

        Modes that are in both bases keep their coefficients and precision. New ones start at 0,
        with the ridge as their precision.
        """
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
def _apply_readings(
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
    """Apply each reading in turn, updating `upper`, `coefficients` and `predicted` in place.

    The step is along P k, for the covariance P before the reading, since (H + ς I)⁻¹ k ∝ P k.
    """
    precision = upper.T @ upper if forgetting < 1 else upper
    for n in range(len(rows)):
        row = rows[n]
        if forgetting < 1:  # topping up the ridge is a full-rank change, so refactorise
            precision *= forgetting
            for i in range(len(row)):
                precision[i, i] += (1 - forgetting) * ridge
            _cholesky(precision, upper)
        gain = row.copy()
        forward(upper, gain)
        f, variance = row @ coefficients, gain @ gain + 1e-300
        backward(upper, gain)
        predicted[n, 0], predicted[n, 1] = f, variance
        best, weight = scalar_update(code, f, variance, terms[n], averaged)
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
    """Set `upper` to the Cholesky factor of `matrix`, reading only its upper triangle."""
    lower = np.linalg.cholesky(matrix.T)
    for i in range(len(upper)):
        upper[i, i:] = lower[i:, i]
