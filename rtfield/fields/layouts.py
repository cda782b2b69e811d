"""Where to put sensors, and the error that a layout leaves."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from .kernels import Kernel, Process, as_points
from .kriging.estimator import Kriging
from .region import Box

__all__ = ["error_surface", "polar", "spiral", "square", "triangular", "usual"]


def square(columns: int, rows: int, spacing: float = 1.0) -> Array:
    """The positions (columns · rows, 2) of a square lattice, centred on the origin.

    Neighbours are `spacing` apart, in any unit of length. x runs fastest.
    """
    points = np.indices((rows, columns))[::-1].reshape(2, -1).T * spacing
    return np.asarray(points - points.mean(axis=0))


def triangular(rings: int, spacing: float = 1.0) -> Array:
    """The positions (1 + 3 rings (rings + 1), 2) of a triangular lattice.

    There is a sensor at the origin and `rings` hexagons round it. Neighbours are `spacing` apart,
    in any unit of length.
    """
    a, b = np.indices((2 * rings + 1,) * 2).reshape(2, -1) - rings
    lattice = np.column_stack([a + b / 2, b * math.sqrt(3) / 2])
    return np.asarray(spacing * lattice[np.abs(a + b) <= rings])


def polar(rings: int, spokes: int, spacing: float = 1.0) -> Array:
    """The positions (1 + rings · spokes, 2) of a polar lattice.

    There is a sensor at the origin, and `spokes` evenly spaced sensors on each of `rings` circles.
    The circles are `spacing` apart, in any unit of length.
    """
    turns = np.exp(2j * np.pi * np.arange(spokes) / spokes)
    places = np.r_[0, np.outer(spacing * np.arange(1, rings + 1), turns).ravel()]
    return np.column_stack([places.real, places.imag])


def spiral(turns: int, angles: int, growth: float = 0.2) -> Array:
    """The positions (1 + turns · angles, 2) on the Archimedean spiral r = `growth` · φ.

    It starts at the origin and makes `turns` turns, with `angles` sensors in each. `growth` is a
    length per radian.
    """
    phi = 2 * np.pi * np.arange(turns * angles + 1) / angles
    return np.asarray(growth * phi[:, None] * np.column_stack([np.cos(phi), np.sin(phi)]))


def error_surface(
    kernel: Kernel | Process, sensors: ArrayLike, targets: ArrayLike, known_mean: bool = True
) -> Array:
    """The kriging variance that a layout leaves, which does not depend on the readings.

    Args:
        kernel: The field's covariance, and the sensors' noise.
        sensors: Positions (n, d), in the kernel's unit of length.
        targets: The points (P, d) at which to evaluate the variance.
        known_mean: True for simple kriging; false for ordinary kriging, which adds the error of
            estimating a constant mean.

    Returns:
        The variance (P,), in the unit of the kernel's variance.
    """
    kriging = Kriging(kernel, mean=0.0 if known_mean else None)
    kriging.update(sensors, np.zeros(len(as_points(sensors))))
    return kriging.predict(targets)[1]


def usual(count: int, box: Box) -> dict[str, Array]:
    """Four standard layouts, each scaled and cropped so that about `count` sensors fill `box`.

    `box` is (x0, x1, y0, y1). Returns the positions (n, 2) under the keys "square", "triangular",
    "polar" and "spiral".
    """
    middle, half = np.reshape(box, (2, 2)).mean(axis=1), np.diff(box)[::2] / 2
    step = math.sqrt(4 * half.prod() / count)
    columns = min(max(round(2 * half[0] / step), 1), count)
    rows = round(count / columns)
    made = {"square": middle + square(columns, rows) * 2 * half / (columns, rows)}
    arms = min(round(2.2 * math.sqrt(count)), count)
    shapes = {
        "triangular": triangular(min(math.ceil(2 * math.hypot(*half) / step), 300)),
        "polar": polar(count, arms),
        "spiral": spiral(count, arms),
    }
    for name, points in shapes.items():
        reach = np.abs(points / half).max(axis=1).round(12)
        # Sensors equally far out are kept or cropped together, to preserve the symmetry.
        edges, counts = np.unique(reach, return_counts=True)
        edge = edges[1 + np.abs(counts.cumsum()[1:] - count).argmin()]
        made[name] = middle + points[reach <= edge] / edge * (1 - 0.3 / math.sqrt(count))
    return made
