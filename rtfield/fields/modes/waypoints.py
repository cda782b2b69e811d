"""Active sensing: where a moving sensor should go next."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rtfield._types import Array

from .newton import OnlineNewton

Policy = Literal["variance", "eigenvalue", "random"]


def path(start: ArrayLike, target: ArrayLike, spacing: float) -> Array:
    """The places (m, 2) of a leg's readings: every `spacing` after `start`, and at `target`."""
    offset = np.subtract(target, start)
    length = float(np.hypot(*offset))
    steps = spacing * np.arange(1, max(math.ceil(length / spacing - 1e-9), 1))
    return np.vstack([start + np.outer(steps / (length or 1), offset), target])


class Pilot:
    """Chooses waypoints for a moving sensor.

    Args:
        policy: "variance" takes the leg that most lowers the map's mean variance per reading.
            "eigenvalue" is Leong and Skvortsov's: the place that most raises the least eigenvalue
            of H + ς I. "random" takes a random cell.
        spacing: The distance between readings along a leg, in the grid's unit.
        side: There are `side` × `side` candidate waypoints, one in each tile of the grid.
        explore: The probability that "eigenvalue" takes a random cell instead.
        seed: Seeds the random choices.
    """

    def __init__(
        self, policy: Policy, spacing: float, side: int = 6, explore: float = 0.1, seed: int = 0
    ) -> None:
        self._policy, self._spacing, self._side, self._explore = policy, spacing, side, explore
        self._rng = np.random.default_rng(seed)

    def choose(self, estimator: OnlineNewton, position: ArrayLike) -> Array:
        """The next waypoint (2,), a cell's centre, for a sensor at `position` (2,).

        `estimator` supplies the map's current uncertainty, and is not changed.
        """
        cells, rng = estimator.basis.cells, self._rng
        counts = np.array(cells.shape[::-1])
        if self._policy == "random" or (
            self._policy == "eigenvalue" and rng.random() < self._explore
        ):
            return np.asarray(cells.box[::2] + cells.steps * rng.integers(counts))
        tiles = np.indices((self._side, self._side)).reshape(2, -1).T
        # A fixed grid of candidates would keep the sensor on the same few lines.
        within = 0.5 if self._policy == "eigenvalue" else rng.random(tiles.shape)
        places = cells.box[::2] + cells.steps * np.floor((tiles + within) / self._side * counts)
        if self._policy == "eigenvalue":
            return np.asarray(places[least_eigenvalues(estimator, places).argmax()])
        return np.asarray(places[self._variance_drops(estimator, position, places).argmax()])

    def _variance_drops(self, estimator: OnlineNewton, position: ArrayLike, places: Array) -> Array:
        """The drop in the map's mean variance, per reading, on the leg to each place.

        For a leg's rows K and weights h, the covariance P and the Gram matrix M, the whole drop is
        tr(M P Kᵀ (h⁻¹ + K P Kᵀ)⁻¹ K P).
        """
        legs = [path(position, place, self._spacing) for place in places]
        lengths = np.array([len(leg) for leg in legs])
        taken = np.arange(lengths.max()) < lengths[:, None]
        rows = np.zeros((*taken.shape, len(estimator.basis)))
        rows[taken] = estimator.sensor.rows(estimator.basis, np.concatenate(legs))
        gains = rows @ estimator.covariance
        variances = (gains * rows).sum(axis=-1)
        roots = np.sqrt(estimator.sensor.information(rows @ estimator.coefficients, variances))
        rows, gains = rows * roots[..., None], gains * roots[..., None]
        innovation_covariance = np.eye(taken.shape[1]) + gains @ rows.mT
        shown = np.linalg.solve(innovation_covariance, gains @ estimator.basis.gram @ gains.mT)
        return np.asarray(np.trace(shown, axis1=1, axis2=2) / lengths)


def least_eigenvalues(estimator: OnlineNewton, places: Array) -> Array:
    """The least eigenvalue (m,) of H + ς I + h k kᵀ, for a reading at each of the places (m, 2).

    It is found by bisection on the secular equation 1 + Σ z² / (d - λ) = 0.
    """
    values, vectors = np.linalg.eigh(estimator.precision)
    rows = estimator.sensor.rows(estimator.basis, places)
    weights = estimator.sensor.information(rows @ estimator.coefficients)
    squares, gaps = weights[:, None] * (rows @ vectors) ** 2, values - values[0]
    low, high = np.zeros(len(rows)), np.minimum(squares[:, 0], gaps[1] if len(gaps) > 1 else np.inf)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for _ in range(40):
            rise = (low + high) / 2
            short = 1 + (squares / (gaps - rise[:, None])).sum(axis=1) < 0
            low, high = np.where(short, rise, low), np.where(short, high, rise)
    return np.asarray(values[0] + low)
