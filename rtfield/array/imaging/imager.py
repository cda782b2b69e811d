"""Images from eigenlevels, and the other functions of position that fPCA defines."""

import math

import numpy as np

from rtfield._types import Array

from ..model.geometry import Layout, Steering
from ..model.grids import Grid
from ..spectral.fpca import Eigenlevels, whitener
from .baselines import BaselineBeams
from .graph_filter import multi_scale_filter, single_scale_filter
from .synthesis import GridBeams

_FEWEST_LEVELS = 8
"""The fewest levels that a degraded image keeps in a band: as many as fPCA gives by default."""
_LEAST_PASSED = 0.25
"""Pixels deeper in a null than this are corrected no further, as they hold mostly noise."""


class Imager:
    """Turns eigenlevels into float32 images on `grid`, summed over the bands.

    `steering` must have the bands and sensors of the levels. The images are not in units of source
    power. They are 0 where the array's response is not known.
    """

    def __init__(self, steering: Steering, grid: Grid) -> None:
        self._steering, self._grid = steering, grid
        suits = BaselineBeams.suits(steering, math.prod(grid.shape))
        self._baselines = BaselineBeams(steering, grid.points) if suits else None
        self._beams = None if suits else self._grid_beams()
        self._unknown = np.flatnonzero(~steering.layout._knows(grid.points))

    def intensity(self, levels: Eigenlevels) -> Array:
        """Return I(x) = Σ_k λ_k |ε_k(x)|² over the kept `levels`, in the grid's shape."""
        return np.asarray(self.energy_levels(levels, 1)[0])

    def energy_levels(self, levels: Eigenlevels, count: int) -> Array:
        """Return the intensity split by level into `count` images, (count, *grid.shape).

        Image k is that of every band's level k, and the last also holds all later levels.
        """
        return self._under_nulls(self._summed(levels, count), levels)

    def _under_nulls(self, images: Array, levels: Eigenlevels) -> Array:
        """Divide by the share of each pixel's steering that the nulls leave, so no peak moves."""
        if (nulls := levels.nulls) is None:
            return images
        bands, count, sensors = nulls.shape
        shares = np.full((bands, count), 1 / (bands * sensors))
        taken = self._summed(Eigenlevels(shares, nulls, nulls.any(axis=2).sum(axis=1)), 1)[0]
        return np.asarray(images / np.maximum(1 - taken, _LEAST_PASSED))

    def _summed(self, levels: Eigenlevels, count: int) -> Array:
        bands, ranks = np.nonzero(levels.kept)
        vectors = levels.vectors[bands, ranks] * np.sqrt(levels.values[bands, ranks])[:, None]
        vectors = self._steering._for_beams(vectors)
        rows = np.minimum(ranks, count - 1)
        images = self._baselines(vectors, rows, count) if self._baselines else None
        if images is None:
            self._beams = self._beams or self._grid_beams()
            images = self._beams(vectors, bands, rows, count)
        images = images.reshape(count, -1)
        images[:, self._unknown] = 0
        return images.reshape(count, *self._grid.shape)

    def _grid_beams(self) -> GridBeams:
        return GridBeams(self._steering, self._grid)

    def filtered(self, levels: Eigenlevels, multi_scale: bool = True) -> Array:
        """Return the intensity after Simeoni's graph Fourier filter, in the grid's shape.

        Each band is filtered alone. With `multi_scale` each level has its own graph, which keeps
        faint sources; otherwise they share one. The filter rings, so some pixels are negative.
        """
        points, total = self._grid.points, np.zeros(len(self._grid.points), np.float32)
        for band in np.flatnonzero(levels.counts):
            count = levels.counts[band]
            values = levels.values[band, :count]
            functions = (
                levels.vectors[band, :count]
                @ self._steering(points, slice(band, band + 1))[0].conj().T
            )
            if multi_scale:
                total += multi_scale_filter(values, functions)
            else:
                total += single_scale_filter(values, functions)
        total[self._unknown] = 0
        return self._under_nulls(total.reshape(self._grid.shape), levels)


def thinned(levels: Eigenlevels, group: int) -> Eigenlevels:
    """Levels that are cheaper to image: only the strongest band of each `group` is kept.

    It is scaled to the whole group's energy, so the image stays as bright. If there are fewer bands
    than `group`, the faintest levels are dropped too.
    """
    bands, ranks = levels.values.shape
    energies = np.pad((levels.values * levels.kept).sum(axis=1), (0, -bands % group))
    grouped = energies.reshape(-1, group)
    chosen = grouped.argmax(axis=1) + group * np.arange(len(grouped))
    scales = np.zeros(bands, levels.values.dtype)
    scales[chosen] = grouped.sum(axis=1) / np.maximum(energies[chosen], 1e-30)
    most = max(ranks * min(bands, group) // group, _FEWEST_LEVELS)
    counts = np.minimum(levels.counts, most) * (scales > 0)
    return Eigenlevels(levels.values * scales[:, None], levels.vectors, counts, levels.nulls)


def radial_weights(layout: Layout) -> Array:
    """Weights (L, L) in proportion to the baselines' lengths, with a mean of 1.

    Short baselines are the most numerous, and see extended emission. With less of them the beam is
    narrower, and a peak is not pulled aside by the glow beside it.
    """
    return np.asarray(layout.distances / layout.distances.mean())


def eigenfunctions(levels: Eigenlevels, steering: Steering, points: Array) -> Array:
    """Return each level's eigenfunction ε_k(x) = a(x)ᴴ α_k, complex (B, K, P).

    a is the `steering` at `points` (P, 3): unit directions, or positions in metres.
    """
    return np.asarray(levels.vectors @ steering(points).conj().mT)


def intensity(levels: Eigenlevels, steering: Steering, points: Array) -> Array:
    """I(x) at any points, (P,): the plain form of `Imager.intensity`."""
    powers = np.abs(eigenfunctions(levels, steering, points)) ** 2
    return np.asarray(np.einsum("bk,bkp->p", levels.values * levels.kept, powers))


def covariance_kernel(levels: Eigenlevels, steering: Steering, points: Array) -> Array:
    """Return the field's covariance κ(x, y) = Σ_k λ_k ε_k(x) conj(ε_k(y)), (B, P, P).

    The sum is over the kept levels, for every pair of `points` (P, 3). The arguments are as in
    `eigenfunctions`.
    """
    functions = eigenfunctions(levels, steering, points)
    return np.asarray(functions.mT * (levels.values * levels.kept)[:, None] @ functions.conj())


def least_squares_field(
    snapshot: Array, steering: Steering, gram: Array, points: Array, load: float = 1.0
) -> Array:
    """Return the least-squares estimate a(x)ᴴ G⁻¹ y of the field, complex (B, P).

    Args:
        snapshot: One spectrum y, (B, L).
        steering: The array's response a.
        gram: The Gram matrices G, (B, L, L).
        points: Where to evaluate, (P, 3): unit directions, or positions in metres.
        load: The diagonal loading of G, as a multiple of its mean diagonal.
    """
    whiten = whitener(gram, load)
    return np.asarray((steering(points).conj() @ (whiten @ whiten @ snapshot[..., None]))[..., 0])


def point_spread(
    source: Array, steering: Steering, gram: Array, points: Array, load: float = 1.0
) -> Array:
    """Return the point spread function ζ(x, y) = a(x)ᴴ G⁻¹ a(y), complex (B, P).

    y is the `source`'s direction or position (3,). The rest is as in `least_squares_field`.
    """
    return least_squares_field(steering(source[None])[:, 0], steering, gram, points, load)
