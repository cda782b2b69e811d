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
    """A square lattice (columns · rows, 2), centred on the origin."""
    points = np.indices((rows, columns))[::-1].reshape(2, -1).T * spacing
    return np.asarray(points - points.mean(axis=0))


def triangular(rings: int, spacing: float = 1.0) -> Array:
    """A centre and `rings` hexagons round it, every sensor `spacing` from its neighbours."""
    a, b = np.indices((2 * rings + 1,) * 2).reshape(2, -1) - rings
    lattice = np.column_stack([a + b / 2, b * math.sqrt(3) / 2])
    return np.asarray(spacing * lattice[np.abs(a + b) <= rings])


def polar(rings: int, spokes: int, spacing: float = 1.0) -> Array:
    """A centre, and `rings` circles `spacing` apart with a sensor on each of the `spokes`."""
    turns = np.exp(2j * np.pi * np.arange(spokes) / spokes)
    places = np.r_[0, np.outer(spacing * np.arange(1, rings + 1), turns).ravel()]
    return np.column_stack([places.real, places.imag])


def spiral(turns: int, angles: int, growth: float = 0.2) -> Array:
    """Archimedes' spiral r = `growth` · φ from the centre, with `angles` sensors a turn."""
    phi = 2 * np.pi * np.arange(turns * angles + 1) / angles
    return np.asarray(growth * phi[:, None] * np.column_stack([np.cos(phi), np.sin(phi)]))


def error_surface(
    kernel: Kernel | Process, sensors: ArrayLike, targets: ArrayLike, known_mean: bool = True
) -> Array:
    """The variance (P,) left at the targets. It needs no readings."""
    kriging = Kriging(kernel, mean=0.0 if known_mean else None)
    kriging.update(sensors, np.zeros(len(as_points(sensors))))
    return kriging.predict(targets)[1]


def usual(count: int, box: Box) -> dict[str, Array]:
    """The four layouts, each cut off at a box and as dense as leaves about `count` inside it."""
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
        # Sensors at one distance come in together, so that the layout keeps its symmetry.
        edges, counts = np.unique(reach, return_counts=True)
        edge = edges[1 + np.abs(counts.cumsum()[1:] - count).argmin()]
        made[name] = middle + points[reach <= edge] / edge * (1 - 0.3 / math.sqrt(count))
    return made
