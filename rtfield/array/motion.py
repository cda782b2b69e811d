"""One source's motion: standing or moving, whichever explains it better (Blom's IMM filter)."""

import math

import numpy as np

from .._jit import kernel
from .._types import Array

_SWITCH_S = 12.0  # how long a source keeps standing, or moving
_TURN_S = 10.0  # how long a moving one keeps its velocity
_MOVING_AT_FIRST = 0.3
_DRIFT = 0.02  # of a standing source's variance, a second


class Motion:
    """Two Kalman filters on position and velocity, mixed by their likelihoods.

    Distances count in units of an estimate's scatter, through `metric` (3, 3). In those units
    errors are alike along each of the `dimensions`, so a 2 x 2 covariance serves them all.
    `pace` is a moving source's usual speed, in the points' own units per second. Directions
    `orbit`: they keep their rate of azimuth, as those of a talker who walks round the array do.
    """

    def __init__(
        self,
        point: Array,
        time: float,
        variance: float,
        metric: Array,
        dimensions: int,
        pace: float,
        orbits: bool,
    ) -> None:
        self.time, self.metric, self._dimensions = time, metric, dimensions
        self._orbits = orbits
        self._speed_variance = pace**2 * float(np.trace(metric)) / dimensions
        self._weights = np.array([1 - _MOVING_AT_FIRST, _MOVING_AT_FIRST])
        self._states = np.zeros((2, 2, 3))  # model, position or velocity, axis
        self._states[:, 0] = point
        self._errors = np.zeros((2, 2, 2))
        self._errors[:, 0, 0], self._errors[1, 1, 1] = variance, self._speed_variance
        self.position: Array = point
        """The best estimate, (3,)."""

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
        _predict(
            self._weights,
            self._states,
            self._errors,
            self.metric / self._dimensions,
            self._speed_variance,
            max(time - self.time, 0.0),
            self._orbits,
        )
        self.time, self.position = time, self._weights @ self._states[:, 0]

    def _densities(self, points: Array, variances: Array) -> Array:
        return _densities(
            self._weights,
            self._states,
            self._errors,
            self.metric,
            self._dimensions,
            np.ascontiguousarray(points),
            variances,
        )

    def likelihood(self, points: Array, variances: Array) -> Array:
        """How well each point (Q, 3) fits; 1 is a perfect fit to a perfectly known source."""
        return np.asarray(self._densities(points, variances).sum(axis=1))

    def update(self, point: Array, variance: float) -> None:
        """Correct both filters with an estimate."""
        _update(
            self._weights,
            self._states,
            self._errors,
            self._densities(point[None], np.array([variance]))[0],
            point.copy(),
            variance,
        )
        self.position = self._weights @ self._states[:, 0]


@kernel
def _inner(a: Array, metric: Array, b: Array) -> float:
    total = 0.0
    for i in range(3):
        for j in range(3):
            total += a[i] * metric[i, j] * b[j]
    return total


@kernel
def _predict(
    weights: Array,
    states: Array,
    errors: Array,
    metric: Array,
    speed_variance: float,
    dt: float,
    orbits: bool,
) -> None:
    """In place: mix the two models as the source may have switched, then step each."""
    switch = 1 - math.exp(-dt / _SWITCH_S)
    sets_off, halts = (
        switch * _MOVING_AT_FIRST * weights[0],
        switch * (1 - _MOVING_AT_FIRST) * weights[1],
    )
    weights[0] += halts - sets_off
    weights[1] += sets_off - halts
    errors[0, 1, 1] = speed_variance  # what sets off may go anywhere
    taken = (halts / weights[0], sets_off / weights[1])
    gap = states[1] - states[0]
    for i in range(2):
        for j in range(2):
            excess, spread = errors[1, i, j] - errors[0, i, j], _inner(gap[i], metric, gap[j])
            errors[0, i, j] += taken[0] * (excess + (1 - taken[0]) * spread)
            errors[1, i, j] += taken[1] * ((1 - taken[1]) * spread - excess)

    keep, push = math.exp(-dt / (2 * _TURN_S)), speed_variance / _TURN_S * dt
    states[0, 0] += taken[0] * gap[0]
    states[1] -= taken[1] * gap
    flat, drift = (
        complex(states[1, 0, 0], states[1, 0, 1]),
        complex(states[1, 1, 0], states[1, 1, 1]),
    )
    turn = (drift / flat).imag if orbits and abs(flat) > 0.3 else 0.0
    spin = complex(math.cos(turn * dt), math.sin(turn * dt))
    flat, drift = (flat + (drift - 1j * turn * flat) * dt) * spin, drift * spin
    states[1, 0, 0], states[1, 0, 1], states[1, 1, 0], states[1, 1, 1] = (
        flat.real,
        flat.imag,
        drift.real,
        drift.imag,
    )
    states[1, 0, 2] += dt * states[1, 1, 2]
    states[1, 1] *= keep
    errors[0, 0, 0] += _DRIFT * dt
    errors[0, 0, 1] = errors[0, 1, 0] = errors[0, 1, 1] = 0
    place, both, speed = errors[1, 0, 0], errors[1, 0, 1], errors[1, 1, 1]
    errors[1, 0, 0] = place + 2 * dt * both + dt**2 * (speed + push / 3)
    errors[1, 0, 1] = errors[1, 1, 0] = keep * (both + dt * speed) + push * dt / 2
    errors[1, 1, 1] = keep**2 * speed + push


@kernel
def _densities(
    weights: Array,
    states: Array,
    errors: Array,
    metric: Array,
    dimensions: int,
    points: Array,
    variances: Array,
) -> Array:
    """Of each point under each model, times the model's weight, (Q, 2)."""
    densities = np.empty((len(points), 2))
    for index, point in enumerate(points):
        for model in range(2):
            miss, total = point - states[model, 0], errors[model, 0, 0] + variances[index]
            # Student's tails: in a room, estimates stray far more often than a Gaussian's do.
            shape = (1 + _inner(miss, metric, miss) / total / 8) ** (-(8 + dimensions) / 2)
            densities[index, model] = weights[model] * shape * total ** (-dimensions / 2)
    return densities


@kernel
def _update(
    weights: Array, states: Array, errors: Array, densities: Array, point: Array, variance: float
) -> None:
    moving = (densities[1] + 1e-300) / (densities[0] + densities[1] + 2e-300)
    weights[1] = min(max(moving, 1e-6), 1 - 1e-6)
    weights[0] = 1 - weights[1]
    for model in range(2):
        seen, miss = errors[model, 0].copy(), point - states[model, 0]
        for i in range(2):
            gain = seen[i] / (seen[0] + variance)
            for axis in range(3):
                states[model, i, axis] += gain * miss[axis]
            for j in range(2):
                errors[model, i, j] -= gain * seen[j]
