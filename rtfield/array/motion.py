"""One source's motion: standing or moving, whichever explains it better (Blom's IMM filter)."""

import math

import numpy as np

from .._types import Array
from .domain import squared_distances

_SWITCH_S = 6.0  # how long a source keeps standing, or moving
_TURN_S = 1.5  # how long a moving one keeps its velocity
_MOVING_AT_FIRST = 0.15


class Motion:
    """Two Kalman filters on position and velocity, mixed by their likelihoods.

    Distances count in units of an estimate's scatter, through `metric` (3, 3). In those units
    errors are alike along each of the `dimensions`, so a 2 x 2 covariance serves them all.
    `pace` is a moving source's usual speed, in the points' own units per second.
    """

    def __init__(
        self,
        point: Array,
        time: float,
        variance: float,
        metric: Array,
        dimensions: int,
        pace: float,
    ) -> None:
        self.time, self.metric, self._dimensions = time, metric, dimensions
        self._speed_variance = pace**2 * float(np.trace(metric)) / dimensions
        self._weights = np.array([1 - _MOVING_AT_FIRST, _MOVING_AT_FIRST])
        self._states = np.zeros((2, 2, 3))  # model, position or velocity, axis
        self._states[:, 0] = point
        self._errors = np.zeros((2, 2, 2))
        self._errors[:, 0, 0], self._errors[1, 1, 1] = variance, self._speed_variance

    @property
    def position(self) -> Array:
        """The best estimate, (3,)."""
        return np.asarray(self._weights @ self._states[:, 0])

    @property
    def velocity(self) -> Array:
        """The best estimate, per second, (3,)."""
        return np.asarray(self._weights[1] * self._states[1, 1])

    @property
    def moving(self) -> float:
        """The probability that the source moves."""
        return float(self._weights[1])

    def predict(self, time: float) -> None:
        """Carry both filters forward to `time`."""
        dt = max(time - self.time, 0.0)
        self.time = time
        switch = (1 - math.exp(-dt / _SWITCH_S)) * np.array(
            [_MOVING_AT_FIRST, 1 - _MOVING_AT_FIRST]
        )
        flows = np.array([[1 - switch[0], switch[1]], [switch[0], 1 - switch[1]]]) * self._weights
        self._weights = flows.sum(axis=1)
        shares = flows / self._weights[:, None]
        errors = self._errors.copy()
        errors[0, 1, 1] = self._speed_variance  # what sets off may go anywhere
        gap = self._states[1] - self._states[0]
        spread = gap @ self.metric @ gap.T / self._dimensions
        errors = (shares @ errors.reshape(2, 4)).reshape(2, 2, 2) + shares.prod(axis=1)[
            :, None, None
        ] * spread
        states = (shares @ self._states.reshape(2, 6)).reshape(2, 2, 3)

        keep = math.exp(-dt / (4 * _TURN_S))
        steps = np.array([[[1, 0], [0, 0]], [[1, dt], [0, keep]]])
        push = self._speed_variance / _TURN_S * dt
        noise = [
            [[0.02 * dt, 0], [0, 0]],
            [[push * dt**2 / 3, push * dt / 2], [push * dt / 2, push]],
        ]
        self._states = steps @ states
        self._errors = steps @ errors @ steps.mT + noise

    def _densities(self, points: Array, variances: Array) -> Array:
        misses = points[:, None] - self._states[:, 0]
        totals = self._errors[:, 0, 0] + variances[:, None]
        squares = squared_distances(misses, self.metric) / totals
        # Student's tails: in a room, estimates stray far more often than a Gaussian's do.
        shape = (1 + squares / 8) ** (-(8 + self._dimensions) / 2)
        return np.asarray(self._weights * shape * totals ** (-self._dimensions / 2))

    def likelihood(self, points: Array, variances: Array) -> Array:
        """How well each point (Q, 3) fits; 1 is a perfect fit to a perfectly known source."""
        return np.asarray(self._densities(points, variances).sum(axis=1))

    def update(self, point: Array, variance: float) -> None:
        """Correct both filters with an estimate."""
        densities = self._densities(point[None], np.array([variance]))[0] + 1e-300
        self._weights = np.maximum(densities / densities.sum(), 1e-6)
        self._weights /= self._weights.sum()
        gains = self._errors[:, :, :1] / (self._errors[:, :1, :1] + variance)
        self._states = self._states + gains * (point - self._states[:, :1])
        self._errors = self._errors - gains * self._errors[:, :1]
