"""The places that fit groups of bearings best, by damped Gauss-Newton steps, all at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtfield._types import Array

from .sights import Sight

_ITERATIONS = 12
_CONVERGED = 0.01  # the share of chi-square that a further step would gain
_FARTHEST = 20.0  # baselines: a prior's width, which keeps the crossing of parallel lines finite
_NEAREST = 0.05  # baselines: a station's own place fits any bearing of its own, so is kept clear
_USUAL_HEIGHT = 0.3  # baselines: the height's standard deviation where no station can tell it
_ELEVATION_FREEDOM = 4.0  # Student's: an echo from the floor may throw an elevation far off


@dataclass(frozen=True, eq=False)
class Crossings:
    """For G groups of bearings, the local best fits from K starts each.

    Attributes:
        places: Positions (G, K, 3), in metres.
        covariances: Theirs (G, K, 3, 3), in m².
        misfits: The bearings' chi-squares (G, K).
    """

    places: Array
    covariances: Array
    misfits: Array


def starts_for(pairs: Sequence[Sequence[Sight]]) -> Array:
    """Where each pair's lines pass closest, for each of their mirror images: (G, 4, 3)."""
    origins = np.array([[sight.station.position for sight in pair] for pair in pairs])[:, None]
    lines = np.array(
        [
            [(one, other) for one in (a.direction, a.image) for other in (b.direction, b.image)]
            for a, b in pairs
        ]
    )
    baseline = origins[..., 1, :] - origins[..., 0, :]
    cosine = (lines[..., 0, :] * lines[..., 1, :]).sum(axis=-1, keepdims=True)
    along = (lines * baseline[..., None, :]).sum(axis=-1) * [1, -1]
    ranges = (along + cosine * along[..., ::-1]) / (1 - cosine**2 + 1e-9)
    length = np.linalg.norm(baseline, axis=-1, keepdims=True)
    ranges = np.clip(np.where(ranges > 0, ranges, length), 0.05 * length, _FARTHEST * length)
    return np.asarray((origins + ranges[..., None] * lines).mean(axis=-2))


def cross(groups: Sequence[Sequence[Sight]], starts: Array) -> Crossings:
    """Fit groups of equally many bearings, from the `starts` (G, K, 3).

    It minimises Σ |W (u(x) - aim)|², with u(x) the unit vector from a station to x, under a weak
    prior about the stations' centre. A misfit that is more than is due widens the covariance.
    """
    origins = np.array([[sight.station.position for sight in group] for group in groups])[:, None]
    aims = np.array([[sight.aim for sight in group] for group in groups])[:, None]
    weights = np.array([[sight.weights for sight in group] for group in groups])[:, None]
    centre = origins.mean(axis=2)
    baseline = 2 * np.linalg.norm(origins - centre[:, :, None], axis=-1).max(axis=-1)
    widths = baseline[..., None] * [_FARTHEST, _FARTHEST, _USUAL_HEIGHT] * np.ones_like(starts)
    widths[..., 2] = np.maximum(widths[..., 2], abs(starts - centre)[..., 2])
    prior = widths**-2

    def expand(places: Array) -> tuple[Array, Array, Array, Array]:
        """The cost, the bearings' part of it, and half its gradient and Hessian."""
        offsets = places[:, :, None] - origins
        ranges = np.linalg.norm(offsets, axis=-1, keepdims=True) + 1e-6 * baseline[..., None, None]
        units = offsets / ranges
        misses = (weights @ (units - aims)[..., None])[..., 0]
        costs, trust = misses**2, np.ones_like(misses)
        excess = costs[..., 1] / _ELEVATION_FREEDOM
        costs[..., 1], trust[..., 1] = _ELEVATION_FREEDOM * np.log1p(excess), 1 / (1 + excess)
        along = (weights @ units[..., None])[..., 0]
        slopes = (weights - along[..., None] * units[..., None, :]) / ranges[..., None]
        rows = slopes.reshape(*places.shape[:2], -1, 3)
        weighted = (slopes * trust[..., None]).reshape(rows.shape).swapaxes(-1, -2)
        gradient = (weighted @ misses.reshape(*places.shape[:2], -1, 1))[..., 0]
        hessian = weighted @ rows + prior[..., None] * np.eye(3)
        # In a level array's own plane, height changes its cosines only to second order.
        hessian[..., 2, 2] += (-trust * misses * along / ranges**2).sum(axis=(-1, -2)).clip(0)
        crowding = (_NEAREST * baseline[..., None, None] / ranges) ** 4
        away = places - centre
        gradient += prior * away - (2 * crowding * units / ranges).sum(axis=2)
        misfit = costs.sum(axis=(-1, -2))
        cost = misfit + (prior * away**2).sum(axis=-1) + crowding.sum(axis=(-1, -2))
        return cost, misfit, gradient, hessian

    places, fit, stride = starts, expand(starts), np.ones(starts.shape[:2])
    for _ in range(_ITERATIONS):
        step = -np.linalg.solve(fit[3], fit[2][..., None])[..., 0] * stride[..., None]
        if (-(step * fit[2]).sum(axis=-1) < _CONVERGED * (1 + fit[0])).all():
            break
        tried = expand(places + step)
        better = tried[0] < fit[0]
        places = places + step * better[..., None]
        for kept, new in zip(fit, tried, strict=True):
            kept[better] = new[better]
        stride = np.where(better, np.minimum(2 * stride, 1), stride / 4)
    covariances = np.linalg.inv(fit[3])
    spare = np.maximum(weights[..., :2, :].any(axis=-1).sum(axis=(-1, -2)) - 3, 1)
    covariances *= np.maximum(fit[1] / spare, 1)[..., None, None]
    # A height that is mere noise is put in the stations' plane.
    lost = covariances[..., 2, 2] > (2 * (places - centre)[..., 2]) ** 2
    lost &= covariances[..., 2, 2] > (_USUAL_HEIGHT * baseline / 3) ** 2
    places[..., 2] = np.where(lost, centre[..., 2], places[..., 2])
    return Crossings(places, (covariances + covariances.swapaxes(-1, -2)) / 2, fit[1])


def apart(one: Array, other: Array, covariance: Array) -> float:
    """The squared Mahalanobis distance between two places on the map, whatever their heights."""
    (x, y), ((a, b), (_, c)) = (one - other)[:2].tolist(), covariance[:2, :2].tolist()
    return float((c * x * x - 2 * b * x * y + a * y * y) / max(a * c - b * b, 1e-300))
