"""Reconstruction by the conditional mean, after V. Kazakov and S. Afrikanov."""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rtfield._types import Array
from rtfield.errors import InputError

from ..factor import Factor
from ..kernels import Kernel, Process, as_points

MAX_SENSORS = 6000

# The least noise, as a fraction of the prior variance. Without it, close points make A singular.
_JITTER = 1e-10
_MAX_CACHE_BYTES = 256 << 20  # Limit on the cached covariances between sensors and targets.
_CHUNK = 1 << 16  # Covariances computed at a time.
# The error surface is recomputed after this many updates per sensor, to bound rounding error.
_MAX_CHANGES_PER_SENSOR = 8

Sensor = tuple[bytes, int]
"""A place, and how many readings it has."""


class Kriging:
    """The conditional mean and covariance of a Gaussian field, given readings v at points X.

    With A = K(X, X) + noise · I,

        mean(x)     = m(x) + K(x, X) A⁻¹ (v - m(X))
        cov(x, x')  = K(x, x') - K(x, X) A⁻¹ K(X, x')

    Args:
        kernel: The covariance function K, and the noise variance.
        targets: The default points (P, d) of `predict`, in the kernel's unit of length. The
            variance there is updated incrementally as sensors join and leave.
        mean: The prior mean m: a number, a function from points (n, d) to values (n,), or `None`
            for an unknown constant (ordinary kriging).
    """

    def __init__(
        self,
        kernel: Kernel | Process,
        targets: ArrayLike = (),
        mean: float | Callable[[Array], ArrayLike] | None = None,
    ) -> None:
        self.kernel, self._mean, self._targets = kernel, mean, as_points(targets)
        self._sensors: list[Sensor] = []
        self._given = self._points = np.empty((0, 0))
        self._surface: _Surface | None = None

    def update(self, points: ArrayLike, values: ArrayLike) -> None:
        """Replace all the readings with `values` (n,) at `points` (n, d).

        Values that are not finite are left out, and those at the same point are averaged. New
        values at the same points cost O(n²), and so does each sensor that joins or leaves.
        """
        points, values = as_points(points), np.asarray(values, dtype=float)
        if values.shape != points.shape[:1]:
            raise InputError(f"{len(points)} points came with values of shape {values.shape}")
        if not (known := np.isfinite(values)).any():
            raise InputError("there is no reading to map")
        points, values = points[known] + 0.0, values[known]
        if not np.array_equal(points, self._given):
            self._move(points)
        means = np.bincount(self._rows, values) / np.bincount(self._rows)
        if self._mean is None:
            self._level = means[0] + self._ones @ (means - means[0]) / self._ones.sum()
        self._residuals = means - self._prior(self._points)
        self._weights = self._factor.solve(self._residuals)

    def predict(self, points: ArrayLike | None = None) -> tuple[Array, Array]:
        """The field's mean (m,) and variance (m,) at `points` (m, d), or else at the targets.

        They are in the readings' unit and its square. The variance excludes a reading's noise.
        """
        self._need_readings()
        if points is None:
            surface = self._surface = self._surface or self._surface_at(self._targets, keep=True)
        else:
            surface = self._surface_at(as_points(points), keep=False)
        wanted = [self._weights] + [self._ones] * (
            self._mean is None and surface.weight_sums is None
        )
        deviation, *weight_sums = surface.weigh(self._points, self._factor, wanted)
        if weight_sums:
            surface.weight_sums = weight_sums[0]
        variance = np.maximum(surface.variance, 0)
        if surface.weight_sums is not None:
            variance += (1 - surface.weight_sums) ** 2 / self._ones.sum()
        return self._prior(surface.targets) + deviation, variance

    def covariance(self, points: ArrayLike) -> Array:
        """The field's conditional covariance (m, m) between `points` (m, d), without noise."""
        self._need_readings()
        points = as_points(points)
        cross = self.kernel(self._points, points)
        white = self._factor.whiten_all(cross)
        result = self.kernel(points, points) - white.T @ white
        if self._mean is None:
            missed = 1 - self._ones @ cross
            result += np.outer(missed, missed) / self._ones.sum()
        return np.asarray(result)

    @property
    def misfit(self) -> tuple[float, int]:
        """The χ² statistic rᵀ A⁻¹ r of the residuals r = v - m(X), and its degrees of freedom.

        The two are about equal if the kernel's scale suits the readings.
        """
        self._need_readings()
        return float(self._residuals @ self._weights), len(self._sensors) - (self._mean is None)

    def _need_readings(self) -> None:
        if not self._sensors:
            raise InputError("there are no readings yet; call update first")

    def _prior(self, points: Array) -> Array:
        level = self._level if self._mean is None else self._mean
        return np.ravel(level(points) if callable(level) else level)

    def _surface_at(self, targets: Array, keep: bool) -> "_Surface":
        if targets.shape[1] != self._points.shape[1]:
            raise InputError(
                f"the readings have {self._points.shape[1]} coordinates, and the targets "
                f"{targets.shape[1] if len(targets) else 'are missing'}"
            )
        return _Surface(self.kernel, targets, len(self._points), keep)

    def _move(self, points: Array) -> None:
        """Update the factor. Readings at one place count as one sensor, with less noise."""
        places = [point.tobytes() for point in points]
        counts = dict.fromkeys(places, 0)
        for place in places:
            counts[place] += 1
        if len(counts) > MAX_SENSORS:
            raise InputError(
                f"kriging takes {MAX_SENSORS:,} places at once, not {len(counts):,}; use modes"
            )
        held = set(self._sensors)
        gone = [n for n, (place, count) in enumerate(self._sensors) if counts.get(place) != count]
        new = [sensor for sensor in counts.items() if sensor not in held]
        changes = len(gone) + len(new)
        if changes > 2 + len(held) // 4 or len(gone) == len(held):
            self._start(list(counts.items()))
        else:
            if self._surface and not self._surface.can_update(changes):
                self._surface = None
            for index in reversed(gone):
                self._remove(index)
            for sensor in new:
                self._append(sensor)
        rows = {place: row for row, (place, _) in enumerate(self._sensors)}
        self._given, self._rows = points, np.array([rows[place] for place in places])
        self._ones = self._factor.solve(np.ones(len(rows)))

    def _noise(self, points: Array, counts: ArrayLike) -> Array:
        least = _JITTER * np.maximum(self.kernel.variances(points), 1e-290)
        return np.asarray(np.maximum(self.kernel.noise / np.asarray(counts), least))

    def _start(self, sensors: list[Sensor]) -> None:
        points = np.array([np.frombuffer(place) for place, _ in sensors])
        matrix = self.kernel(points, points)
        matrix.flat[:: len(points) + 1] += self._noise(points, [count for _, count in sensors])
        try:
            self._factor = Factor(matrix)
        except scipy.linalg.LinAlgError:
            raise InputError("the covariance is not positive definite at these points") from None
        self._sensors, self._points, self._surface = sensors, points, None

    def _remove(self, index: int) -> None:
        if self._surface:
            self._surface.remove(index, self._innovation(index))
        self._factor.remove(index)
        self._points = np.delete(self._points, index, axis=0)
        del self._sensors[index]

    def _append(self, sensor: Sensor) -> None:
        point = np.frombuffer(sensor[0])[None]
        self._points = np.concatenate([self._points, point])
        column, noise = self.kernel(point, self._points)[0], self._noise(point, sensor[1])[0]
        self._factor.append(column[:-1], column[-1] + noise, noise)
        self._sensors.append(sensor)
        if self._surface:
            self._surface.append(point, self._innovation(-1))

    def _innovation(self, index: int) -> Array:
        """The weights (n,) that give this sensor's leave-one-out residual, at unit variance."""
        unit = np.zeros(self._factor.size)
        unit[index] = 1
        weights = self._factor.solve(unit)
        return np.asarray(weights / np.sqrt(weights[index]))


class _Surface:
    """The variance at some targets, with their covariances to the sensors if memory allows.

    Each sensor keeps its row (slot) of the cached covariances, so removing one moves no others.
    """

    def __init__(self, kernel: Kernel | Process, targets: Array, sensors: int, keep: bool) -> None:
        self.targets, self._kernel = targets, kernel
        self.variance = kernel.variances(targets)
        """The prior variance until the first `weigh`, and the conditional variance after it."""
        self.weight_sums: Array | None = None
        """1ᵀ A⁻¹ K(X, x): the sum of the simple kriging weights at each target."""
        room = sensors + 2 + sensors // 16
        fits = keep and 8 * room * len(targets) <= _MAX_CACHE_BYTES
        self._cross = np.zeros((room, len(targets))) if fits else None
        self._slots, self._used, self._changes = list(range(sensors)), sensors, 0
        self._fresh = True

    def can_update(self, changes: int) -> bool:
        """Count `changes` more sensor changes, and say whether to apply them incrementally.

        They must fit in the cache, cost less than recomputing, and keep the rounding error small.
        """
        self._changes += changes
        count = len(self._slots)
        return (
            self._cross is not None
            and not self._fresh
            and changes <= min(2 + count // 16, len(self._cross) - count)
            and self._changes <= _MAX_CHANGES_PER_SENSOR * count
        )

    def weigh(self, points: Array, factor: Factor, weights: list[Array]) -> list[Array]:
        """wᵀ K(X, x) at each target, for each w. The first call also computes the variance."""
        if self._cross is not None and not self._fresh:
            return list(map(self._weigh, weights))
        rows, step = np.array(weights), max(_CHUNK // len(points), 512)
        sums, variance = np.empty((len(rows), len(self.targets))), self.variance.copy()
        for part in (slice(at, at + step) for at in range(0, len(self.targets), step)):
            cross = self._kernel(points, self.targets[part])
            sums[:, part] = rows @ cross
            if self._fresh:
                variance[part] -= factor.forms(cross)
            if self._cross is not None:
                self._cross[: len(points), part] = cross
        self.variance, self._fresh = variance, False
        return list(sums)

    def _weigh(self, weights: Array) -> Array:
        assert self._cross is not None
        spread = np.zeros(self._used)
        spread[self._slots] = weights
        return np.asarray(spread @ self._cross[: self._used])

    def remove(self, index: int, innovation: Array) -> None:
        """Add back the variance that a departing sensor explained."""
        self.variance += self._weigh(innovation) ** 2
        self.weight_sums = None
        del self._slots[index]

    def append(self, point: Array, innovation: Array) -> None:
        """Subtract the variance that a new sensor explains."""
        assert self._cross is not None
        slot = min(set(range(self._used + 1)).difference(self._slots))
        self._cross[slot] = self._kernel(point, self.targets)[0]
        self._slots.append(slot)
        self._used, self.weight_sums = max(self._used, slot + 1), None
        self.variance -= self._weigh(innovation) ** 2
