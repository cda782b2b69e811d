"""Sensor models: the negative log likelihood (cost) of a reading, and its derivatives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rtfield._numba.jit import kernel
from rtfield._types import Array
from rtfield.errors import InputError

from ..region import Cells
from .bases import Basis

REAL, LEVELS, COUNTS = range(3)

# The variance of the Gaussian whose CDF has the logistic function's slope at 0.
_LOGISTIC_VARIANCE = 8 / math.pi
# Floor on the rate in a count's weight 1 / rate, which would be infinite at 0.
_MIN_RATE = 0.25


class Sensor(ABC):
    """The likelihood of a reading, given the noiseless response `f` of the sensor.

    `f` is the field at the sensor, or for a `CountSensor` the expected count. `code` selects the
    sensor's branch in the compiled update.
    """

    code: ClassVar[int]

    @abstractmethod
    def terms(self, readings: Array) -> Array:
        """Pack readings (m,) into the three numbers each (m, 3) that the compiled update needs."""

    @abstractmethod
    def cost(self, f: float, reading: float) -> float:
        """The negative log likelihood of one `reading` at the response `f`, up to a constant."""

    @abstractmethod
    def information(self, f: Array, variance: Array | None = None) -> Array:
        """The expected second derivative of `cost` at responses `f`, in the shape of `f`.

        `variance`, of the same shape, is the uncertainty of `f`. Only `LevelSensor` uses it.
        """

    @abstractmethod
    def read(self, f: Array, noise: float, rng: np.random.Generator) -> Array:
        """Draw a reading for each response in `f`, after adding noise of the variance `noise`."""

    def valid(self, readings: Array) -> Array:
        """Whether this sensor could give each of the readings (m,), as booleans (m,)."""
        return np.asarray(np.isfinite(readings))

    def sees(self, field: Array, cells: Cells) -> Array:
        """The response (NY, NX) of a sensor in each of the `cells`, to a `field` (NY, NX)."""
        return field

    def rows(self, basis: Basis, points: Array) -> Array:
        """The design matrix (m, n) at `points` (m, 2): rows k for which the response is βᵀ k."""
        return basis(points)

    def derivatives(self, f: float, reading: float) -> tuple[float, float]:
        """The first and second derivatives of `cost(f, reading)` with respect to `f`."""
        return derivatives(self.code, f, self.terms(np.array([reading], dtype=float))[0])


@dataclass(frozen=True)
class RealSensor(Sensor):
    """Reads the field plus Gaussian noise of the variance `noise` (σ²)."""

    noise: float = 0.1

    code = REAL

    def terms(self, readings: Array) -> Array:
        """Rows (m, 3) of the reading, 0 and 1 / σ², for readings (m,)."""
        return np.column_stack(np.broadcast_arrays(readings, 0.0, 1 / self.noise))

    def cost(self, f: float, reading: float) -> float:
        """(f - z)² / 2σ², for the field `f` and the reading z."""
        return (f - reading) ** 2 / (2 * self.noise)

    def information(self, f: Array, variance: Array | None = None) -> Array:
        """The Fisher information 1 / σ², in the shape of `f`. `variance` has no effect."""
        return np.full(f.shape, 1 / self.noise)

    def read(self, f: Array, noise: float, rng: np.random.Generator) -> Array:
        """`f` plus Gaussian noise from `rng`, of the variance `noise` rather than `self.noise`."""
        return np.asarray(f + rng.normal(0, math.sqrt(noise), f.shape))


@dataclass(frozen=True)
class LevelSensor(Sensor):
    """A quantiser: it reads how many of the thresholds the noisy field is above.

    Args:
        thresholds: In rising order, in the field's unit. One threshold makes a binary sensor.
        steepness: η, the slope of the logistic function that models the noise at a threshold, in
            the inverse of the field's unit.
    """

    thresholds: Sequence[float] = (1.0, 2.0, 3.0)
    steepness: float = 5.0

    code = LEVELS

    def __post_init__(self) -> None:
        if not len(self.thresholds) or (np.diff(self.thresholds) < 0).any():
            raise InputError("the thresholds must be at least one, in rising order")
        if not 1e-100 < self.steepness < 1e100:
            raise InputError("the steepness, and the thresholds' spacing, must be 1e-100 to 1e100")

    def valid(self, readings: Array) -> Array:
        """Whether each of the readings (m,) is a whole number from 0 to `len(thresholds)`."""
        return np.isin(readings, np.arange(len(self.thresholds) + 1))

    def terms(self, readings: Array) -> Array:
        """Rows (m, 3) of the thresholds below and above each level (m,), or ∓∞, and η."""
        edges, level = np.r_[-np.inf, self.thresholds, np.inf], readings.astype(int)
        return np.column_stack(
            [edges[level], edges[level + 1], np.full(len(level), self.steepness)]
        )

    def cost(self, f: float, reading: float) -> float:
        """softplus(η (a - f)) + softplus(η (f - b)), for the level's thresholds a and b."""
        below, above, eta = self.terms(np.array([reading]))[0]
        return float(np.logaddexp(0, eta * (below - f)) + np.logaddexp(0, eta * (f - above)))

    def information(self, f: Array, variance: Array | None = None) -> Array:
        """The expected weight h of a reading at field values `f`, in the shape of `f`.

        Without `variance` it is the sum over the thresholds t of η² S (1 - S), for the logistic
        function S of η (t - f). With it, the field is N(f, variance), and the weight is that which
        gives the mean reduction in variance over the possible levels.
        """
        offsets = np.asarray(self.thresholds) - f[..., None]
        if variance is None:
            share = scipy.special.expit(self.steepness * offsets)
            return np.asarray(self.steepness**2 * (share * (1 - share)).sum(axis=-1))
        total = variance + _LOGISTIC_VARIANCE / self.steepness**2
        edges = offsets / np.sqrt(total)[..., None]
        masses = np.diff(scipy.special.ndtr(edges), prepend=0, append=1)
        pulls = np.diff(np.exp(-np.minimum(edges**2, 600) / 2), prepend=0, append=0)
        loss = (pulls**2 / (2 * np.pi * masses + 1e-12)).sum(axis=-1)
        return np.asarray(loss / (total - variance * loss))

    def read(self, f: Array, noise: float, rng: np.random.Generator) -> Array:
        """The levels of `f` plus Gaussian noise of the variance `noise`, in the shape of `f`."""
        return np.searchsorted(self.thresholds, RealSensor().read(f, noise, rng)).astype(float)


class CountSensor(Sensor):
    """Reads Poisson counts, at the rate Σ field · area / max(r, `reach`)² over the cells.

    r is the distance from the sensor to a cell. `reach`, in the grid's unit of length, is the
    distance within which the inverse-square law is capped.
    """

    code = COUNTS

    def __init__(self, reach: float) -> None:
        self.reach = reach
        self._seen: tuple[Basis, Array] | None = None

    def valid(self, readings: Array) -> Array:
        """Whether each of the readings (m,) is finite and not negative."""
        return np.asarray(np.isfinite(readings) & (readings >= 0))

    def terms(self, readings: Array) -> Array:
        """Rows (m, 3) of the count and two zeros, for readings (m,)."""
        return np.column_stack(np.broadcast_arrays(readings, 0.0, 0.0))

    def cost(self, f: float, reading: float) -> float:
        """The cost f - z ln f, for the expected count `f` and the reading z."""
        return f - float(scipy.special.xlogy(reading, f))

    def information(self, f: Array, variance: Array | None = None) -> Array:
        """The Fisher information 1 / max(f, 0.25), in the shape of `f`. Ignores `variance`."""
        return np.asarray(1 / np.maximum(f, _MIN_RATE))

    def read(self, f: Array, noise: float, rng: np.random.Generator) -> Array:
        """Poisson counts from `rng` with the means `f`, in the shape of `f`. Ignores `noise`."""
        return np.asarray(rng.poisson(np.maximum(f, 0)), dtype=float)

    def sees(self, field: Array, cells: Cells) -> Array:
        """The expected count (NY, NX) in each of the `cells`, from a `field` (NY, NX)."""
        y, x = (
            np.arange(1 - n, n) * d for n, d in zip(cells.shape, cells.steps[::-1], strict=True)
        )
        response = cells.steps.prod() / np.maximum(y[:, None] ** 2 + x**2, self.reach**2)
        return np.asarray(scipy.signal.fftconvolve(field, response, mode="same"))

    def rows(self, basis: Basis, points: Array) -> Array:
        """The expected count (m, n) at `points` (m, 2) from each of the n basis functions."""
        if self._seen is None or self._seen[0] is not basis:
            if len(basis) * math.prod(basis.cells.shape) > 1 << 25:
                raise InputError("for counts, cells times modes may be 33 million at most")
            rates = [self.sees(basis.field(unit), basis.cells) for unit in np.eye(len(basis))]
            self._seen = basis, np.stack(rates, axis=-1)
        return interpolate(self._seen[1], basis.cells, points)


def interpolate(table: Array, cells: Cells, points: ArrayLike) -> Array:
    """Interpolate a table (NY, NX, ...) bilinearly at points (m, 2), clamped to the grid."""
    last = np.array(cells.shape[::-1]) - 1
    index = np.clip(cells.index(np.asarray(points)), 0, last)
    corner = np.minimum(index.astype(int), last - 1)
    (x, y), (right, up) = corner.T, (index - corner).T.reshape(2, -1, *[1] * (table.ndim - 2))
    low, high = (table[row, x] + right * (table[row, x + 1] - table[row, x]) for row in (y, y + 1))
    return np.asarray(low + up * (high - low))


@kernel
def derivatives(code: int, f: float, terms: Array) -> tuple[float, float]:
    """The first and second derivatives of one reading's cost."""
    if code == REAL:
        return (f - terms[0]) * terms[2], terms[2]
    if code == COUNTS:
        return 1 - terms[0] / f, terms[0] / f**2
    eta = terms[2]
    under = 1 / (1 + math.exp(min(eta * (f - terms[0]), 300.0)))
    over = 1 / (1 + math.exp(min(eta * (terms[1] - f), 300.0)))
    return eta * (over - under), eta**2 * (under * (1 - under) + over * (1 - over))


@kernel
def scalar_update(
    code: int, f: float, variance: float, terms: Array, averaged: bool
) -> tuple[float, float]:
    """Update the prediction N(f, variance) with one reading; return the new mean and weight h.

    This is a Newton step, with two exceptions. A count gives the most probable rate, which is never
    negative. An `averaged` level matches the mean and variance of the Gaussian truncated at the
    level's thresholds.
    """
    if code == COUNTS:
        half = (f - variance) / 2
        best = half + math.sqrt(half**2 + variance * terms[0])
        return best, 1 / max(best, _MIN_RATE)
    if code == LEVELS and averaged:
        spread = math.sqrt(variance + _LOGISTIC_VARIANCE / terms[2] ** 2)
        shift, loss = _truncated_normal((terms[0] - f) / spread, (terms[1] - f) / spread)
        return f + variance / spread * shift, loss / (spread**2 - variance * loss)
    slope, weight = derivatives(code, f, terms)
    return f - slope * variance / (1 + weight * variance), weight


@kernel
def _truncated_normal(low: float, high: float) -> tuple[float, float]:
    """The mean of N(0, 1) truncated to [low, high], and 1 minus its variance."""
    sign = -1.0 if high < -low else 1.0
    low, high = (-high, -low) if sign < 0 else (low, high)
    mass = (math.erfc(low / math.sqrt(2)) - math.erfc(high / math.sqrt(2))) * math.sqrt(math.pi / 2)
    if low > 30 or mass <= 0 or high - low < 1e-6:
        return sign * low, 1.0
    low, high = max(low, -35.0), min(high, 35.0)
    below, above = math.exp(-(low**2) / 2) / mass, math.exp(-(high**2) / 2) / mass
    loss = (below - above) ** 2 + high * above - low * below
    return sign * (below - above), min(max(loss, 0.0), 1.0)


def sensor_of(
    thresholds: Sequence[float], reach: float | None, steepness: float | None = None
) -> Sensor:
    """Levels if there are thresholds, counts if there is a reach, and else real values."""
    if thresholds and reach:
        raise InputError("readings are either levels among thresholds, or counts")
    if thresholds:
        spacing = abs(thresholds[-1] - thresholds[0]) / max(len(thresholds) - 1, 1)
        return LevelSensor(thresholds, steepness or 5 / (spacing or abs(thresholds[0]) or 1))
    return CountSensor(reach) if reach else RealSensor()
