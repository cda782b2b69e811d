"""Images on a focus plane, on which fPCA's gain is far from even."""

import dataclasses
import math
from itertools import pairwise

import numpy as np

from rtfield._types import Array

from ..model.geometry import Steering
from ..model.gram import gram
from ..model.grids import Grid
from ..spectral.fpca import Eigenlevels, whitener
from .imager import Imager
from .synthesis import GROUP_RATIO, GridBeams

_BATCH_ENTRIES = 1 << 20  # of steering vectors that are made at once


class PlaneImager(Imager):
    """An `Imager` whose bands are each weighted by `flat_field`, so their unit stays the same.

    `load` is that of the fPCA. Neighbouring bands share one flat field. They are grouped within
    `whole`, the wavelengths of all shards together, so that shards add up to the same image. Of a
    box, the layer at `z` is imaged.
    """

    def __init__(
        self, steering: Steering, grid: Grid, load: float, whole: Array, z: float | None = None
    ) -> None:
        groups, all_groups = (
            np.log(each / whole.min() + 1e-9) // math.log(GROUP_RATIO)
            for each in (steering.wavelengths, whole)
        )
        self._gains = {}
        for first, end in pairwise([0, *(np.flatnonzero(np.diff(groups)) + 1), len(groups)]):
            middle = np.median(whole[all_groups == groups[first]], keepdims=True)
            field = flat_field(dataclasses.replace(steering, wavelengths=middle), grid, load, z)
            self._gains[range(first, end)] = field.reshape(grid.shape)
        super().__init__(steering, grid.layer(z))

    def _grid_beams(self) -> GridBeams:
        return GridBeams(self._steering, self._grid, self._gains)

    def filtered(self, levels: Eigenlevels, multi_scale: bool = True) -> Array:
        """As `Imager.filtered`, weighted after the filter."""
        total = np.zeros(self._grid.shape, np.float32)
        for bands, gain in self._gains.items():
            counts = levels.counts * np.isin(np.arange(len(levels.counts)), bands)
            part = dataclasses.replace(levels, counts=counts)
            total += gain * super().filtered(part, multi_scale)
        return total


class BoxImager:
    """A box seen along z: each pixel has the intensity of its brightest layer."""

    def __init__(self, steering: Steering, grid: Grid, load: float, whole: Array) -> None:
        self._layers = [PlaneImager(steering, grid, load, whole, z) for z in grid.layers]

    def energy_levels(self, levels: Eigenlevels, count: int) -> Array:
        """As `Imager.energy_levels`."""
        images = np.array([layer.energy_levels(levels, count) for layer in self._layers])
        brightest = images.sum(axis=1, keepdims=True).argmax(axis=0, keepdims=True)
        return np.asarray(np.take_along_axis(images, brightest, 0)[0])

    def filtered(self, levels: Eigenlevels, multi_scale: bool = True) -> Array:
        """As `Imager.filtered`."""
        return np.asarray(np.max([each.filtered(levels, multi_scale) for each in self._layers], 0))


def flat_field(steering: Steering, grid: Grid, load: float, z: float | None = None) -> Array:
    """The mean of K over the grid's region, divided by K(x) = a(x)ᴴ G⁻¹ a(x), for one band, (P,).

    K is the height of the point spread function. It soars near a sensor, where a is large, and
    rises towards the region's edges, where G⁻¹ lifts the beams that mostly fall outside. A lone
    source at y has the intensity |a(x)ᴴ G⁻¹ a(y)|², which over K(x) peaks at y (Cauchy-Schwarz).
    In a box, G is that of the middle, and K that of the layer at `z`.
    """
    matrix = gram(steering, grid)[0]
    whiten = whitener(matrix, load)
    mean = np.trace(whiten @ matrix @ whiten).real / grid.areas.sum()
    points = grid.layer(z).points
    parts = np.array_split(points, 1 + len(points) * len(matrix) // _BATCH_ENTRIES)
    whitened = (steering(part, single=True)[0] @ whiten.T for part in parts)
    heights = np.concatenate([np.vecdot(rows, rows).real for rows in whitened])
    return np.asarray(mean / np.maximum(heights, 1e-9 * mean + 1e-300), np.float32)
