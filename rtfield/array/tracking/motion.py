"""One source's motion: standing or moving, whichever explains it better (Blom's IMM filter)."""

import math

import numpy as np

from rtfield._numba.jit import helper, kernel
from rtfield._numba.memory import empty, zeros
from rtfield._types import Array

from ..model.domain import squared_distance

_SWITCH_S = 12.0
"""The time constant for switching between standing and moving."""
_TURN_S = 10.0
"""How long a moving source keeps its velocity, which is what tells two crossing sources apart."""
_RESTLESS_S = 0.5
"""Replaces both times above for a walker with no other source near: about one stride."""
_MOVING_AT_FIRST = 0.3
"""The probability that a new source moves."""
_DRIFT_PER_S = 0.02
"""A standing source's process noise, in scatter² per second: about one scatter in a minute."""


class Motion:
    """Two Kalman filters on position and velocity, mixed by their likelihoods.

    Distances count in units of an estimate's scatter, through `metric` (3, 3). In those units
    errors are alike along each of the `dimensions`, so a 2 x 2 covariance serves them all. `pace`
    is a moving source's usual speed, in the points' own units per second. With `orbits`, a
    direction keeps its rate of azimuth, as that of a talker who walks round the array does.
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
        self._speed_variance = pace**2 * sum(metric.diagonal().tolist()) / dimensions
        self._weights = np.array([1 - _MOVING_AT_FIRST, _MOVING_AT_FIRST])
        self._states = np.zeros((2, 2, 3))  # model, position or velocity, axis
        self._states[:, 0] = point
        self._errors = np.zeros((2, 2, 2))
        self._errors[:, 0, 0], self._errors[1, 1, 1] = variance, self._speed_variance
        self._agility = 1 / _TURN_S
        self.scatter = (sum(metric.diagonal().tolist()) / dimensions) ** -0.5
        """An estimate's standard deviation along one axis, in the points' own units."""
        self.position: Array = point
        """The best estimate, (3,)."""

    @property
    def velocity(self) -> Array:
        """The estimated velocity (3,), in the points' own units per second."""
        return np.asarray(self._weights[1] * self._states[1, 1])

    @property
    def moving(self) -> float:
        """The probability that the source moves."""
        return float(self._weights.item(1))

    @property
    def variance(self) -> float:
        """The position's variance along one axis, in units of scatter squared."""
        standing, moving = self._weights.tolist()
        return float(standing * self._errors.item(0, 0, 0) + moving * self._errors.item(1, 0, 0))

    def leap(self, point: Array, elapsed: float, reach: float) -> None:
        """Restart as a fast source that has moved to `point` in `elapsed` seconds.

        `reach` is the length of one radian there, in the points' own units.
        """
        step = point - self.position + self.velocity * elapsed
        self._states[:, 0], self._states[1, 1], self.position = point, step / elapsed, point
        self._weights[:] = 1e-3, 1 - 1e-3
        self._errors[1] = [[1, 1 / elapsed], [1 / elapsed, 2 / elapsed**2]]
        self._speed_variance = squared_distance(step, 0 * step, self.metric) / elapsed**2
        # A source passing on a straight line changes its apparent speed within about a radian.
        self._agility = max(math.hypot(*step) / elapsed / reach, self._agility)

    def shift(self, step: Array) -> None:
        """Move both filters by `step` (3,), and leave their velocities."""
        self._states[:, 0] += step
        self.position = self.position + step

    def predict(self, time: float, restless: bool = False) -> None:
        """Carry both filters forward to `time`. A `restless` source may turn, stop or start."""
        elapsed, self.time = max(time - self.time, 0.0), time
        agility, switch_s = (self._agility, _SWITCH_S)
        if restless:
            agility, switch_s = max(agility, 1 / _RESTLESS_S), _RESTLESS_S
        self.position = _predict(
            *self._filters, self._speed_variance, agility, switch_s, elapsed, self._orbits
        )

    @property
    def _filters(self) -> tuple[Array, Array, Array, Array, int]:
        return self._weights, self._states, self._errors, self.metric, self._dimensions

    def likelihood(self, points: Array, variances: Array) -> Array:
        """How well each point (Q, 3) fits; 1 is a perfect fit to a perfectly known source."""
        return _likelihoods(*self._filters, points, variances)

    def nearness(self, points: Array, variances: Array) -> Array:
        """As `likelihood`, but ignoring the uncertainty of the track's own position."""
        terms = self.metric, self._dimensions
        pairs = zip(points, variances, strict=True)
        return np.array([_density(self.position, total, *terms, point) for point, total in pairs])

    def update(self, point: Array, variance: float) -> None:
        """Correct both filters with an estimate."""
        self.position = _update(*self._filters, point, variance)


@kernel
def _mean(weights: Array, states: Array) -> Array:
    position = empty(3)
    for axis in range(3):
        position[axis] = weights[0] * states[0, 0, axis] + weights[1] * states[1, 0, axis]
    return position


@helper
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
    dimensions: int,
    speed_variance: float,
    agility: float,
    switch_s: float,
    dt: float,
    orbits: bool,
) -> Array:
    """In place: mix the two models as the source may have switched, then step each."""
    switch = 1 - math.exp(-dt / switch_s)
    sets_off, halts = (
        switch * _MOVING_AT_FIRST * weights[0],
        switch * (1 - _MOVING_AT_FIRST) * weights[1],
    )
    weights[0] += halts - sets_off
    weights[1] += sets_off - halts
    errors[0, 1, 1] = speed_variance  # a source that starts to move may go in any direction
    taken = (halts / weights[0], sets_off / weights[1])
    gap = empty((2, 3))
    for i in range(2):
        for axis in range(3):
            gap[i, axis] = states[1, i, axis] - states[0, i, axis]
    for i in range(2):
        for j in range(2):
            excess = errors[1, i, j] - errors[0, i, j]
            spread = _inner(gap[i], metric, gap[j]) / dimensions
            errors[0, i, j] += taken[0] * (excess + (1 - taken[0]) * spread)
            errors[1, i, j] += taken[1] * ((1 - taken[1]) * spread - excess)

    keep, push = math.exp(-dt / (2 * _TURN_S)), speed_variance * agility * dt
    for axis in range(3):
        states[0, 0, axis] += taken[0] * gap[0, axis]
        for i in range(2):
            states[1, i, axis] -= taken[1] * gap[i, axis]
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
    for axis in range(3):
        states[1, 1, axis] *= keep
    errors[0, 0, 0] += _DRIFT_PER_S * dt
    errors[0, 0, 1] = errors[0, 1, 0] = errors[0, 1, 1] = 0
    place, both, speed = errors[1, 0, 0], errors[1, 0, 1], errors[1, 1, 1]
    errors[1, 0, 0] = place + 2 * dt * both + dt**2 * (speed + push / 3)
    errors[1, 0, 1] = errors[1, 1, 0] = keep * (both + dt * speed) + push * dt / 2
    errors[1, 1, 1] = keep**2 * speed + push
    return _mean(weights, states)


@kernel
def _density(position: Array, total: float, metric: Array, dimensions: int, point: Array) -> float:
    """A Student's t density at `point`, unnormalised, for the `total` variance.

    In a room, estimates have heavier tails than a Gaussian.
    """
    shape = (1 + squared_distance(point, position, metric) / total / 8) ** (-(8 + dimensions) / 2)
    return float(shape * total ** (-dimensions / 2))


@kernel
def _likelihoods(
    weights: Array,
    states: Array,
    errors: Array,
    metric: Array,
    dimensions: int,
    points: Array,
    variances: Array,
) -> Array:
    fits = zeros(len(points))
    for q in range(len(points)):
        for model in range(2):
            total = errors[model, 0, 0] + variances[q]
            fits[q] += weights[model] * _density(
                states[model, 0], total, metric, dimensions, points[q]
            )
    return fits


@kernel
def _update(
    weights: Array,
    states: Array,
    errors: Array,
    metric: Array,
    dimensions: int,
    point: Array,
    variance: float,
) -> Array:
    for model in range(2):
        seen = errors[model, 0, 0], errors[model, 0, 1]
        weights[model] *= _density(states[model, 0], seen[0] + variance, metric, dimensions, point)
        for i in (1, 0):
            gain = seen[i] / (seen[0] + variance)
            for axis in range(3):
                states[model, i, axis] += gain * (point[axis] - states[model, 0, axis])
            for j in range(2):
                errors[model, i, j] -= gain * seen[j]
    moving = (weights[1] + 1e-300) / (weights[0] + weights[1] + 2e-300)
    weights[1] = min(max(moving, 1e-6), 1 - 1e-6)
    weights[0] = 1 - weights[1]
    return _mean(weights, states)
