"""Newton's steps to a peak, from a score's values on a stencil."""

import math

import numpy as np

from rtfield._numba.jit import helper, kernel
from rtfield._numba.memory import empty
from rtfield._types import Array

STENCILS = {
    1: np.array([[0.0], [-1], [1]]),
    2: np.array([[0.0, 0], [-1, 0], [1, 0], [0, -1], [0, 1], [1, 1], [-1, -1]]),
    3: np.r_[np.zeros((1, 3)), np.eye(3), 1 - np.eye(3), -np.eye(3), np.eye(3) - 1],
}


@kernel
def around(points: Array, widths: Array, tangents: Array, stencil: Array) -> Array:
    """The stencil (S, D) at each point (Q, 3), along its tangents (Q or 1, D, 3): (Q, S, 3)."""
    result = empty((len(points), len(stencil), 3))
    for q in range(len(points)):
        for s in range(len(stencil)):
            for axis in range(3):
                result[q, s, axis] = points[q, axis]
                for d in range(stencil.shape[1]):
                    tangent = tangents[q % len(tangents), d, axis]
                    result[q, s, axis] += widths[q] * stencil[s, d] * tangent
    return result


@kernel
def ascend(points: Array, widths: Array, tangents: Array, values: Array) -> None:
    """Take a Newton step from each point and narrow its stencil, both in place.

    `values` (Q, S) are the scores at the stencil points that `around` gave.
    """
    for q in range(len(points)):
        move = _newton(values[q])
        for d, axis in np.ndindex(tangents.shape[1:]):
            points[q, axis] += widths[q] * move[d] * tangents[q % len(tangents), d, axis]
        widths[q] *= min(max(abs(move[0]), abs(move[1]), 0.25), 1)


def steps_in_space(values: Array) -> Array:
    """As `_newton`, for the values (Q, S) on the stencil of three dimensions: (Q, 3)."""
    centre, ahead, behind = np.split(values.astype(float), [1, 7], axis=1)
    slopes = (ahead - behind)[:, :3] / 2
    straight, slanted = np.split(2 * centre - ahead - behind, 2, axis=1)
    twists = (slanted + straight - straight.sum(axis=1, keepdims=True)) / 2
    curves, axes = np.linalg.eigh(np.c_[straight, twists][:, [[0, 5, 4], [5, 1, 3], [4, 3, 2]]])
    along = (slopes[:, None] @ axes)[:, 0]
    # Each axis is damped alone, so that a flat one does not hold back the others.
    along /= np.maximum(curves, np.abs(along) / 2 + 1e-300)
    return np.asarray((axes @ along[..., None])[..., 0])


@helper
def _newton(values: Array) -> tuple[float, float]:
    """The step to the top of the quadratic through a stencil's values, in stencil widths."""
    centre, left, right = values[:3]
    slope_x, curve_x = (right - left) / 2, 2 * centre - left - right
    if len(values) == 3:
        return slope_x / max(curve_x, abs(slope_x) / 2, 1e-300), 0.0
    below, above, both, neither = values[3:]
    slope_y, curve_y = (above - below) / 2, 2 * centre - below - above
    twist = (2 * centre - both - neither - curve_x - curve_y) / 2
    # Where the surface is not concave, damping keeps the step uphill and within two widths.
    flattest = (curve_x + curve_y) / 2 - math.hypot((curve_x - curve_y) / 2, twist)
    damping = max(math.hypot(slope_x, slope_y) / 2 - flattest, 0)
    curve_x, curve_y = curve_x + damping, curve_y + damping
    determinant = curve_x * curve_y - twist**2
    if not determinant > 0:
        return 0.0, 0.0
    return (
        (curve_y * slope_x - twist * slope_y) / determinant,
        (curve_x * slope_y - twist * slope_x) / determinant,
    )
