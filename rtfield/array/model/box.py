"""A box as an array sees it: beams that are many times longer than they are wide.

Direction shows in the slope of a wavefront, and distance only in its curvature. At 0.8 m from a
0.4 m disc, a move along the ray must be 14 times as long to change the paths as much.
"""

from typing import NamedTuple

import numpy as np

from rtfield._types import Array

from .geometry import Layout
from .grids import Grid

UNTOLD_SHARE = 0.2
"""A distance is not given once its error is this share of it. Its interval is then lopsided: two
standard errors of the curvature reach from 0.7 to 1.7 times the distance."""

_LONGEST_STEP = 0.6
"""A step is at most this share of the range, however little the paths change along it."""
_VAGUE_SHARE = 0.012
"""Of the range: a talker's usual error in a mild room."""
_ON_FACE = 1.0
"""A source within this many standard errors of a face may have been stopped by it."""
_LOPSIDED = 3.0
"""Estimates that scatter this many times more in depth than the beam's shape allows are not of one
place."""


class Ranging(NamedTuple):
    """A source's distance from the array's centre and its rms errors, in metres.

    `doubt` is "face" if the box may have stopped the source, "flat" if its wavefront is too flat to
    show the distance, and otherwise empty.
    """

    distance: float
    along: float
    across: float
    doubt: str


class Box:
    """The corners `low` and `high` (3,) of a box `grid`, and its geometry before a `layout`.

    `side` is the unit vector to the side on which a flat array or a line reports sources, and
    `ambiguous` says whether the box holds other places that sound the same.
    """

    def __init__(self, layout: Layout, grid: Grid) -> None:
        self.layout = layout
        self.low, self.high = grid.corners
        middle = (self.low + self.high) / 2 - layout.centre
        unseen = layout.axes[layout.rank :]
        aside = unseen.T @ unseen @ middle
        size = float(np.linalg.norm(aside))
        self.side = aside / size if size > 1e-9 else layout.axes[min(layout.rank, 2)]
        crossed = np.abs(self.side) @ (self.high - self.low) / 2 > size * 1.001
        self.ambiguous = layout.rank < 2 or (layout.rank == 2 and bool(crossed))

    def _scales(self, points: Array) -> Array:
        """Each range plus the array's radius (..., 1). Curvature is even in the inverse of this."""
        ranges = np.linalg.norm(points - self.layout.centre, axis=-1, keepdims=True)
        return np.asarray(ranges + self.layout.aperture / 2)

    def _rays(self, points: Array) -> Array:
        return _unit(points - self.layout.centre)

    def axes(self, points: Array) -> tuple[Array, Array]:
        """The beam's axes (Q, 3, 3) as rows, sharpest first, and the rms path's slopes (Q, 3)."""
        towards = _unit(points[:, None] - self.layout.positions)
        towards -= towards.mean(axis=1, keepdims=True)
        spread, axes = np.linalg.eigh(towards.mT @ towards / towards.shape[1])
        return axes.mT[:, ::-1], np.sqrt(np.maximum(spread[:, ::-1], 1e-18))

    def tangents(self, points: Array, step: float) -> Array:
        """The axes (Q, 3, 3), each as long as changes the paths like one radian far away."""
        axes, slopes = self.axes(points)
        longest = _LONGEST_STEP * self._scales(points) / step
        return np.asarray(axes * np.minimum(self.layout.aperture / 4 / slopes, longest)[..., None])

    def metric(self, point: Array, path: float, finest: float, widest: float) -> Array:
        """As `Domain.metric`, for a scatter of `path` metres and limits in radians."""
        (axes,), (slopes,) = self.axes(point[None])
        reach = float(np.linalg.norm(point - self.layout.positions, axis=1).mean())
        # The limits change the beam's size, and keep its shape.
        across = path / slopes[0]
        scatter = np.clip(across, finest * reach, widest * reach) * slopes[0] / slopes
        axes = axes / np.minimum(scatter, reach)[:, None]
        return np.asarray(axes.T @ axes)

    def chart(self, points: Array) -> Array:
        """Directions and curvatures (P, 4), in which beams are about round, in radians."""
        seen = self.layout.axes[: self.layout.rank]
        curvature = np.std((self.layout.offsets**2).sum(axis=1)) * 2 / self.layout.aperture
        return np.hstack([self._rays(points) @ seen.T @ seen, curvature / self._scales(points)])

    def moved(self, points: Array, offsets: Array) -> Array:
        """`points` (Q, 3) moved by `offsets` (Q, S, 3), evenly in curvature and not in distance."""
        rays = points - self.layout.centre
        squares = np.vecdot(rays, rays)[:, None] + (self.layout.aperture / 2) ** 2
        outward = offsets @ (rays / squares)[..., None]
        return np.asarray(points[:, None] + offsets / np.maximum(1 - outward, 0.3))

    def along(self, directions: Array, path: float) -> Array:
        """Points (P, 3) in the box on rays in these `directions`, `path` metres rms apart."""
        layout, radius = self.layout, self.layout.aperture / 2
        if layout.rank == 2:
            images = directions - 2 * np.outer(directions @ self.side, self.side)
            directions = np.r_[directions, images]
        elif layout.rank == 1:
            directions = self._folded(layout.centre + directions) - layout.centre
        ends = (np.array([self.low, self.high]) - layout.centre)[:, None] / (directions + 1e-30)
        first, last = np.maximum(ends.min(axis=0).max(axis=1), 0), ends.max(axis=0).min(axis=1)
        directions, first, last = (each[first < last] for each in (directions, first, last))
        near, far = (layout.centre + ranges[:, None] * directions for ranges in (first, last))
        change = np.std(layout.paths(near, True) - layout.paths(far, True), axis=1)
        counts = np.floor(change / path).astype(int) + 1
        ray = np.repeat(np.arange(len(counts)), counts)
        shares = (np.arange(len(ray)) - (np.cumsum(counts) - counts)[ray] + 0.5) / counts[ray]
        ranges = 1 / ((1 - shares) / (first[ray] + radius) + shares / (last[ray] + radius)) - radius
        points = layout.centre + ranges[:, None] * directions[ray]
        points = points[np.abs(self.nearest(points) - points).max(axis=1) < 1e-3 * radius]
        # A small box may lie between the rays.
        thirds = self.low + (np.array(list(np.ndindex(3, 3, 3))) + 0.5) / 3 * (self.high - self.low)
        return np.vstack([points, self.nearest(thirds)])

    def _folded(self, points: Array) -> Array:
        """The places on the reported side that sound the same."""
        unseen = self.layout.axes[self.layout.rank :]
        aside = (points - self.layout.centre) @ unseen.T @ unseen
        return np.asarray(points - aside + np.linalg.norm(aside, axis=1)[:, None] * self.side)

    def nearest(self, points: Array) -> Array:
        """The points of the box (Q, 3) that sound most like these: they slide along their beams."""
        points = np.array(points, float)
        if self.ambiguous:
            folded = self._folded(points)
            inside = (np.clip(folded, self.low, self.high) == folded).all(axis=1)
            points = np.where(inside[:, None] | (self.layout.rank < 2), folded, points)
        for q in np.flatnonzero(((points < self.low) | (points > self.high)).any(axis=1)):
            shape = self._shape(points[q])
            for _ in range(3):  # one face at a time, as a Gaussian is conditioned
                gaps = np.clip(points[q], self.low, self.high) - points[q]
                axis = (gaps**2 / np.maximum(shape.diagonal(), 1e-9)).argmax()
                if abs(gaps[axis]) < 1e-12 or shape[axis, axis] < 1e-9:
                    break
                gain = shape[axis] / shape[axis, axis]
                points[q] += gain * gaps[axis]
                shape = shape - np.outer(gain, shape[axis])
        return np.asarray(np.clip(points, self.low, self.high))

    def _shape(self, point: Array) -> Array:
        """The covariance (3, 3) of an estimate at `point`, with a trace of 1."""
        (axes,), (slopes,) = self.axes(point[None])
        count = 2 if self.layout.rank < 2 else 3
        axes = axes[:count] / np.maximum(slopes[:count], 1e-3 * slopes[0])[:, None]
        return np.asarray(axes.T @ axes / (axes**2).sum())

    def error_from(self, point: Array, path_m: float) -> float:
        """The rms error at `point` if each sensor's path has an independent error of `path_m`."""
        slopes = self.axes(point[None])[1][0, : 2 if self.layout.rank < 2 else 3]
        return float(path_m * np.sqrt((slopes**-2).sum() / len(self.layout.offsets)))

    def deviations(self, point: Array, error: float) -> Array:
        """The parts (3,) of an rms `error` at `point` that lie along x, y and z."""
        return np.asarray(error * np.sqrt(self._shape(point).diagonal()))

    def depth_of(self, point: Array, spread: Array) -> float:
        """The rms depth of estimates with the covariance `spread`, if noise cannot have caused it.

        Noise scatters them in the shape of the beam. Two talkers on one ray scatter them along it.
        """
        (axes,), (slopes,) = self.axes(point[None])
        sizes = np.sqrt(np.abs(np.vecdot(axes @ spread, axes)))
        paths = sizes * slopes
        return float(sizes[2]) if paths[2] > _LOPSIDED * paths[:2].max() else 0.0

    def vague(self, points: Array, errors: Array | float) -> Array:
        """A mask of the `points` (..., 3) whose `errors` are more than clear votes would have."""
        return np.asarray(errors > _VAGUE_SHARE * self._scales(points)[..., 0])

    def touches(self, point: Array, error: float = 0.0) -> bool:
        """Whether a face is within an rms `error` of `point`."""
        room = np.minimum(point - self.low, self.high - point) - 1e-3 * (self.high - self.low)
        return bool((room <= self.deviations(point, error)).any())

    def ranging(self, point: Array, error: float) -> Ranging:
        """Split an rms `error` at `point` into its parts, and judge the distance."""
        ray, distance = self._rays(point), float(np.linalg.norm(point - self.layout.centre))
        share = min(float(ray @ self._shape(point) @ ray), 1.0)
        along, across = error * share**0.5, error * (1 - share) ** 0.5
        stopped = self.touches(point, _ON_FACE * error)
        doubt = "flat" if along >= UNTOLD_SHARE * distance else "face" if stopped else ""
        return Ranging(distance, along, across, doubt)


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300))
