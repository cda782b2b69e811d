"""The online Newton estimator, for readings in any unit."""

import math
from itertools import pairwise

import numpy as np

from rtfield._types import Array

from ..window import Window
from .bases import Basis
from .newton import RIDGE, OnlineNewton
from .sensors import CountSensor, LevelSensor, RealSensor, Sensor

_KEPT_OF_A_ROUND = 0.02
_LEVELS_UNIT = 3.2  # over η; the field is then expected within a threshold's step of their mean


class Survey:
    """Takes the field's level and size from the thresholds, or else from the readings.

    `stiffness` multiplies the ridge that suits them.
    """

    def __init__(self, basis: Basis, sensor: Sensor, stiffness: float = 1.0) -> None:
        self.cells, self._level, unit = basis.cells, 0.0, 1.0
        if isinstance(sensor, LevelSensor):
            self._level, unit = float(np.mean(sensor.thresholds)), _LEVELS_UNIT / sensor.steepness
            sensor = LevelSensor(
                np.subtract(sensor.thresholds, self._level).tolist(), sensor.steepness
            )
        self._ridge = stiffness * RIDGE / math.prod(self.cells.shape)
        self.estimator = OnlineNewton(basis, sensor, ridge=self._ridge / unit**2)
        self._window, self._begun = Window(), False
        self._surprise = self._count = 0.0

    @property
    def pairs(self) -> Array:
        """Those of the basis."""
        return self.estimator.basis.pairs

    def rebase(self, basis: Basis) -> None:
        """As `OnlineNewton.rebase`."""
        self.estimator.rebase(basis)

    def update(self, times: Array, points: Array, values: Array, forgetting: float | None) -> None:
        """Without a `forgetting`, real readings all but replace those that they renew."""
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
                self.estimator.fade(_KEPT_OF_A_ROUND**share)
                self._surprise, self._count = self._surprise / 4**share, self._count / 4**share
            self._take(points[start:stop], values[start:stop])

    def _take(self, points: Array, values: Array) -> None:
        sensor = self.estimator.sensor
        if not isinstance(sensor, RealSensor):
            self.estimator.update(points, values)
            return
        # The estimate is linear in real readings, so their size only scales the variance.
        mean, variance = self.estimator.update(points, values - self._level).T
        kept = self.estimator.forgetting ** np.arange(len(values), -1, -1)
        surprises = (values - self._level - mean) ** 2 / (variance + sensor.noise)
        self._surprise = kept[0] * self._surprise + kept[1:] @ surprises
        self._count = kept[0] * self._count + kept[1:].sum()

    @property
    def _scale(self) -> float:
        if not self._count:
            return 1.0
        return self._surprise / self._count or (self._level / self._count) ** 2 or 1 / self._count

    def map(self) -> tuple[Array, Array]:
        """The field's mean and variance in each cell."""
        mean, variance = self.estimator.map()
        return mean + self._level, self._scale * variance

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Its mean at some points, and the variance of a new reading there; or else its own."""
        mean, variance = self.estimator.predict(points)
        sensor = self.estimator.sensor
        noise = sensor.noise if isinstance(sensor, RealSensor) else 0.0
        return mean + self._level, self._scale * (variance + noise)
