"""Synthetic fields, and measures of a map's error against the true field."""

import numpy as np
import scipy

from .._types import Array
from .region import Cells


def bumps(cells: Cells, seed: int, count: int = 5) -> Array:
    """A random field (NY, NX) on `cells`: the sum of `count` bumps h exp(-r² / 2s²).

    The centres are uniform over the grid, h is from 1.5 to 3.5, and s is 12 to 25 % of a side. The
    same `seed` gives the same field.
    """
    rng = np.random.default_rng(seed)
    y, x = (np.linspace(0, 1, size) for size in cells.shape)
    draws = rng.uniform([0, 0, 1.5, 0.12], [1, 1, 3.5, 0.25], (count, 4))
    parts = [h * np.exp(-((x - a) ** 2 + (y[:, None] - b) ** 2) / 2 / s**2) for a, b, h, s in draws]
    return np.asarray(sum(parts))


def mse(truth: Array, estimate: Array) -> float:
    """The mean squared error between two arrays of the same shape, in their unit squared."""
    return float(np.mean((truth - estimate) ** 2))


def ssim(truth: Array, estimate: Array) -> float:
    """Wang, Bovik, Sheikh and Simoncelli's structural similarity of two maps (NY, NX).

    The window is a Gaussian with a standard deviation of 1.5 cells, and the dynamic range is that
    of `truth`. Returns the mean index, which is 1 for equal maps. A border of 5 cells is left out
    of the mean if both sides are longer than 10.
    """
    a, b, span = truth, estimate, float(np.ptp(truth)) or 1.0
    ma, mb, aa, bb, ab = (
        scipy.ndimage.gaussian_filter(each, 1.5, truncate=3.5)
        for each in (a, b, a * a, b * b, a * b)
    )
    c1, c2 = (0.01 * span) ** 2, (0.03 * span) ** 2
    levels = (2 * ma * mb + c1) / (ma**2 + mb**2 + c1)
    index = levels * (2 * (ab - ma * mb) + c2) / (aa + bb - ma**2 - mb**2 + c2)
    return float((index[5:-5, 5:-5] if min(index.shape) > 10 else index).mean())
