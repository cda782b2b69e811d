"""What a reading says about the field: its cost, and that cost's derivatives."""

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

_LOGISTIC = 8 / math.pi  # the variance of the Gaussian that is as steep as the logistic function
_FEWEST_COUNTS = 0.25  # the least rate at which a reading's weight is taken


class Sensor(ABC):
    """A kind of reading. `f` is the field as the sensor sees it."""

    code: ClassVar[int]

    @abstractmethod
    def terms(self, readings: Array) -> Array:
        """The three numbers (m, 3) that `derivatives` needs of each reading."""

    @abstractmethod
    def cost(self, f: float, reading: float) -> float:
        """The negative log likelihood, but for a constant."""

    @abstractmethod
    def information(self, f: Array, variance: Array | None = None) -> Array:
        """The second derivative to be expected, where the field is known this well."""

    @abstractmethod
    def read(self, f: Array, noise: float, rng: np.random.Generator) -> Array:
        """Simulated readings; `noise` is the variance of what is added to the field."""

    def valid(self, readings: Array) -> Array:
        """Whether each is one that this sensor could give."""
        return np.asarray(np.isfinite(readings))

    def sees(self, field: Array, cells: Cells) -> Array:
        """What it responds to in each cell, of a field (NY, NX)."""
        return field

    def rows(self, basis: Basis, points: Array) -> Array:
        """The k (m, n) for which f = βᵀ k."""
        return basis(points)

    def derivatives(self, f: float, reading: float) -> tuple[float, float]:
        """The first and second of `cost`."""
        return derivatives(self.code, f, self.terms(np.array([reading], dtype=float))[0])


@dataclass(frozen=True)
class RealSensor(Sensor):
    """The field plus Gaussian noise of this variance."""

    noise: float = 0.1

    code = REAL

    def terms(self, readings: Array) -> Array:
        """The reading, and its precision."""
        return np.column_stack(np.broadcast_arrays(readings, 0.0, 1 / self.noise))

    def cost(self, f: float, reading: float) -> float:
        """(f - z)² / 2σ²."""
        return (f - reading) ** 2 / (2 * self.noise)

    def information(self, f: Array, variance: Array | None = None) -> Array:
        """1 / σ²."""
        return np.full(f.shape, 1 / self.noise)

    def read(self, f: Array, noise: float, rng: np.random.Generator) -> Array:
        """The field and its noise."""
        return np.asarray(f + rng.normal(0, math.sqrt(noise), f.shape))


@dataclass(frozen=True)
class LevelSensor(Sensor):
    """How many of the `thresholds` the noisy field is above; with one, a binary sensor."""

    thresholds: Sequence[float] = (1.0, 2.0, 3.0)
    steepness: float = 5.0

    code = LEVELS

    def __post_init__(self) -> None:
        if not len(self.thresholds) or (np.diff(self.thresholds) < 0).any():
            raise InputError("the thresholds must be at least one, in rising order")
        if not 1e-100 < self.steepness < 1e100:
            raise InputError("the steepness, and the thresholds' spacing, must be 1e-100 to 1e100")

    def valid(self, readings: Array) -> Array:
        """Levels count from 0."""
        return np.isin(readings, np.arange(len(self.thresholds) + 1))

    def terms(self, readings: Array) -> Array:
        """The thresholds below and above the level, and η."""
        edges, level = np.r_[-np.inf, self.thresholds, np.inf], readings.astype(int)
        return np.column_stack(
            [edges[level], edges[level + 1], np.full(len(level), self.steepness)]
        )

    def cost(self, f: float, reading: float) -> float:
        """softplus(η (below - f)) + softplus(η (f - above))."""
        below, above, eta = self.terms(np.array([reading]))[0]
        return float(np.logaddexp(0, eta * (below - f)) + np.logaddexp(0, eta * (f - above)))

    def information(self, f: Array, variance: Array | None = None) -> Array:
        """η² S (1 - S) at each threshold; or, with a variance, the levels' mean weight."""
        offsets = np.asarray(self.thresholds) - f[..., None]
        if variance is None:
            share = scipy.special.expit(self.steepness * offsets)
            return np.asarray(self.steepness**2 * (share * (1 - share)).sum(axis=-1))
        total = variance + _LOGISTIC / self.steepness**2
        edges = offsets / np.sqrt(total)[..., None]
        masses = np.diff(scipy.special.ndtr(edges), prepend=0, append=1)
        pulls = np.diff(np.exp(-np.minimum(edges**2, 600) / 2), prepend=0, append=0)
        loss = (pulls**2 / (2 * np.pi * masses + 1e-12)).sum(axis=-1)
        return np.asarray(loss / (total - variance * loss))

    def read(self, f: Array, noise: float, rng: np.random.Generator) -> Array:
        """Levels."""
        return np.searchsorted(self.thresholds, RealSensor().read(f, noise, rng)).astype(float)


class CountSensor(Sensor):
    """Poisson counts, whose rate is the sum over the cells of field · area / max(r, `reach`)²."""

    code = COUNTS

    def __init__(self, reach: float) -> None:
        self.reach = reach
        self._seen: tuple[Basis, Array] | None = None

    def valid(self, readings: Array) -> Array:
        """Counts are not negative."""
        return np.asarray(np.isfinite(readings) & (readings >= 0))

    def terms(self, readings: Array) -> Array:
        """The counts."""
        return np.column_stack(np.broadcast_arrays(readings, 0.0, 0.0))

    def cost(self, f: float, reading: float) -> float:
        """The rate f, less z ln f."""
        return f - float(scipy.special.xlogy(reading, f))

    def information(self, f: Array, variance: Array | None = None) -> Array:
        """1 / f."""
        return np.asarray(1 / np.maximum(f, _FEWEST_COUNTS))

    def read(self, f: Array, noise: float, rng: np.random.Generator) -> Array:
        """Counts."""
        return np.asarray(rng.poisson(np.maximum(f, 0)), dtype=float)

    def sees(self, field: Array, cells: Cells) -> Array:
        """The rate in each cell."""
        y, x = (
            np.arange(1 - n, n) * d for n, d in zip(cells.shape, cells.steps[::-1], strict=True)
        )
        response = cells.steps.prod() / np.maximum(y[:, None] ** 2 + x**2, self.reach**2)
        return np.asarray(scipy.signal.fftconvolve(field, response, mode="same"))

    def rows(self, basis: Basis, points: Array) -> Array:
        """The rate that each function gives there."""
        if self._seen is None or self._seen[0] is not basis:
            if len(basis) * math.prod(basis.cells.shape) > 1 << 25:
                raise InputError("for counts, cells times modes may be 33 million at most")
            rates = [self.sees(basis.field(unit), basis.cells) for unit in np.eye(len(basis))]
            self._seen = basis, np.stack(rates, axis=-1)
        return interpolate(self._seen[1], basis.cells, points)


def interpolate(table: Array, cells: Cells, points: ArrayLike) -> Array:
    """A table (NY, NX, ...) at points (m, 2), linearly between its cells."""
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
def settle(
    code: int, f: float, variance: float, terms: Array, averaged: bool
) -> tuple[float, float]:
    """Where one reading takes a field predicted as N(f, variance), and the weight that it has.

    That is Newton's step; but a count takes it to the likeliest rate, which is never below 0, and
    an `averaged` level to the mean and variance of the Gaussian that is cut at its thresholds.
    """
    if code == COUNTS:
        half = (f - variance) / 2
        best = half + math.sqrt(half**2 + variance * terms[0])
        return best, 1 / max(best, _FEWEST_COUNTS)
    if code == LEVELS and averaged:
        spread = math.sqrt(variance + _LOGISTIC / terms[2] ** 2)
        shift, loss = _cut((terms[0] - f) / spread, (terms[1] - f) / spread)
        return f + variance / spread * shift, loss / (spread**2 - variance * loss)
    slope, weight = derivatives(code, f, terms)
    return f - slope * variance / (1 + weight * variance), weight


@kernel
def _cut(low: float, high: float) -> tuple[float, float]:
    """The mean of N(0, 1) between two bounds, and the variance that it loses."""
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
