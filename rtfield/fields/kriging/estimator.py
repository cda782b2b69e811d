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

_JITTER = 1e-10  # of the prior variance: the least noise, without which close points are singular
_KEPT_BYTES = 256 << 20  # of covariances between the sensors and the targets
_CHUNK = 1 << 16  # covariances at a time
_STALE_AFTER = 8  # changes for each sensor; then the error surface is summed afresh

Sensor = tuple[bytes, int]
"""A place, and how many readings it has."""


class Kriging:
    """The field given its readings v at X.

    With A = K(X, X) + noise · I,

        mean(x)     = m(x) + K(x, X) A⁻¹ (v - m(X))
        cov(x, x')  = K(x, x') - K(x, X) A⁻¹ K(X, x')

    `mean` is a number, a function of points (n, d), or `None` for an unknown constant. `targets`
    (P, d) are where `predict` is usually asked: their error surface is kept up to date.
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
        """Take all the readings that count now. Those that are NaN are left out.

        New values at the same points cost O(n²), and so does each sensor that joins or leaves.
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
        """The field's mean and variance at these points, or at the targets."""
        self._need_readings()
        if points is None:
            surface = self._surface = self._surface or self._surface_at(self._targets, keep=True)
        else:
            surface = self._surface_at(as_points(points), keep=False)
        wanted = [self._weights] + [self._ones] * (self._mean is None and surface.reach is None)
        deviation, *reach = surface.weigh(self._points, self._factor, wanted)
        if reach:
            surface.reach = reach[0]
        variance = np.maximum(surface.variance, 0)
        if surface.reach is not None:
            variance += (1 - surface.reach) ** 2 / self._ones.sum()
        return self._prior(surface.targets) + deviation, variance

    def covariance(self, points: ArrayLike) -> Array:
        """The conditional covariance (m, m) between these points."""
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
        """rᵀ A⁻¹ r for the residuals r, and its degrees of freedom, which it should be near."""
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
        """Readings at one place count as one sensor, with less noise."""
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
            if self._surface and not self._surface.follows(changes):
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
        """The weights of what only this sensor tells, scaled to a variance of 1."""
        unit = np.zeros(self._factor.size)
        unit[index] = 1
        weights = self._factor.solve(unit)
        return np.asarray(weights / np.sqrt(weights[index]))


class _Surface:
    """The variance at some targets, and their covariances with the sensors if those fit.

    A sensor keeps its slot among these rows, so that one which leaves moves no others.
    """

    def __init__(self, kernel: Kernel | Process, targets: Array, sensors: int, keep: bool) -> None:
        self.targets, self._kernel = targets, kernel
        self.variance = kernel.variances(targets)
        """The prior's, until the first `weigh`."""
        self.reach: Array | None = None
        """1ᵀ A⁻¹ K(X, x): the share of the mean that the readings supply."""
        room = sensors + 2 + sensors // 16
        fits = keep and 8 * room * len(targets) <= _KEPT_BYTES
        self._cross = np.zeros((room, len(targets))) if fits else None
        self._slots, self._used, self._changes = list(range(sensors)), sensors, 0
        self._fresh = True

    def follows(self, changes: int) -> bool:
        """Whether so many changes fit, are cheaper than a new start, and keep rounding small."""
        self._changes += changes
        count = len(self._slots)
        return (
            self._cross is not None
            and not self._fresh
            and changes <= min(2 + count // 16, len(self._cross) - count)
            and self._changes <= _STALE_AFTER * count
        )

    def weigh(self, points: Array, factor: Factor, weights: list[Array]) -> list[Array]:
        """wᵀ K(X, x) at each target, for each w. No covariance is worked out twice for it."""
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
        """Give back what a sensor explained."""
        self.variance += self._weigh(innovation) ** 2
        self.reach = None
        del self._slots[index]

    def append(self, point: Array, innovation: Array) -> None:
        """Take away what a new one explains."""
        assert self._cross is not None
        slot = min(set(range(self._used + 1)).difference(self._slots))
        self._cross[slot] = self._kernel(point, self.targets)[0]
        self._slots.append(slot)
        self._used, self.reach = max(self._used, slot + 1), None
        self.variance -= self._weigh(innovation) ** 2
