"""The online Newton estimator, for readings in any unit."""

import math
from itertools import pairwise

import numpy as np

from rtfield._types import Array

from ..window import Window
from .bases import Basis
from .newton import RIDGE, OnlineNewton
from .sensors import CountSensor, LevelSensor, RealSensor, Sensor

# The fraction of H that is kept when new readings replace all the old ones.
_KEPT_PER_ROUND = 0.02
# The field's assumed scale is this over η. The prior then puts the field within one threshold
# spacing of the thresholds' mean.
_LEVEL_SCALE = 3.2


class Survey:
    """`OnlineNewton`, with the field's offset and scale taken from the thresholds or the readings.

    `stiffness` multiplies the ridge that suits that scale.
    """

    def __init__(self, basis: Basis, sensor: Sensor, stiffness: float = 1.0) -> None:
        self.cells, self._level, unit = basis.cells, 0.0, 1.0
        if isinstance(sensor, LevelSensor):
            self._level, unit = float(np.mean(sensor.thresholds)), _LEVEL_SCALE / sensor.steepness
            sensor = LevelSensor(
                np.subtract(sensor.thresholds, self._level).tolist(), sensor.steepness
            )
        self._ridge = stiffness * RIDGE / math.prod(self.cells.shape)
        self.estimator = OnlineNewton(basis, sensor, ridge=self._ridge / unit**2)
        self._window, self._begun = Window(), False
        self._chi_square = self._count = 0.0

    @property
    def pairs(self) -> Array:
        """The indices (u, v) of the basis functions, (n, 2)."""
        return self.estimator.basis.pairs

    def rebase(self, basis: Basis) -> None:
        """As `OnlineNewton.rebase`."""
        self.estimator.rebase(basis)

    def update(self, times: Array, points: Array, values: Array, forgetting: float | None) -> None:
        """Update with `values` (m,) read at `times` (m,) and `points` (m, 2).

        If `forgetting` is None and the readings are real, H fades by the fraction of the places
        that each time renews, so a full round all but replaces the one before.
        """
        sensor, first, self._begun = self.estimator.sensor, not self._begun, True
        if first and isinstance(sensor, RealSensor):
            self._level = float(np.mean(values[times == times[0]]))
        elif first and isinstance(sensor, CountSensor):
            unit = max(values.mean(), 1) / sensor.sees(np.ones(self.cells.shape), self.cells).mean()
            self.estimator = OnlineNewton(self.estimator.basis, sensor, ridge=self._ridge / unit**2)
        self.estimator.forgetting = forgetting or 1.0
        fades = forgetting is None and isinstance(sensor, RealSensor)
        renewed = self._window.add(times, points, values) if fades else {}
        starts = np.flatnonzero(np.diff(times, prepend=-np.inf))
        edges = np.unique([0, *(at for at in starts if renewed.get(times[at])), len(times)])
        for start, stop in pairwise(edges):
            if share := renewed.pop(times[start], 0):
                self.estimator.fade(_KEPT_PER_ROUND**share)
                self._chi_square, self._count = self._chi_square / 4**share, self._count / 4**share
            self._take(points[start:stop], values[start:stop])

    def _take(self, points: Array, values: Array) -> None:
        sensor = self.estimator.sensor
        if not isinstance(sensor, RealSensor):
            self.estimator.update(points, values)
            return
        # The estimate is linear in real readings, so their size only scales the variance.
        mean, variance = self.estimator.update(points, values - self._level).T
        kept = self.estimator.forgetting ** np.arange(len(values), -1, -1)
        squared_innovations = (values - self._level - mean) ** 2 / (variance + sensor.noise)
        self._chi_square = kept[0] * self._chi_square + kept[1:] @ squared_innovations
        self._count = kept[0] * self._count + kept[1:].sum()

    @property
    def _scale(self) -> float:
        if not self._count:
            return 1.0
        return self._chi_square / self._count or (self._level / self._count) ** 2 or 1 / self._count

    def map(self) -> tuple[Array, Array]:
        """The field's mean and variance in each cell."""
        mean, variance = self.estimator.map()
        return mean + self._level, self._scale * variance

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and variance (m,) at points (m, 2). For real readings it includes the noise."""
        mean, variance = self.estimator.predict(points)
        sensor = self.estimator.sensor
        noise = sensor.noise if isinstance(sensor, RealSensor) else 0.0
        return mean + self._level, self._scale * (variance + noise)
