"""Sums of |a(x)ᴴ v|² over many points and bands: the cost of every image.

No steering table is kept. A table for 160 bands of a 64-channel camera is 335 MB, and reading it
is slower than stepping the phases from each band to the next while they sit in the cache.
"""

import math
from itertools import pairwise

import numpy as np

from .._jit import kernel
from .._types import Array
from .geometry import Steering
from .grids import Grid

_TILE = 320  # points worked on at a time
_RUN = 256  # bands stepped from one exact start; single precision drifts by 1e-7 a step


class Beams:
    """Beam powers at fixed `points` (P, 3), in the `bands` given.

    Without `spreading`, near sources are matched by phase alone.
    """

    def __init__(
        self, steering: Steering, points: Array, bands: range | None = None, spreading: bool = True
    ) -> None:
        self._count = len(points)
        layout, wavenumbers = steering.layout, steering.wavenumbers
        paths = layout.paths(points, steering.near)
        gains = layout.spreading(points) if steering.near and spreading else np.ones_like(paths)
        width = 32 * math.ceil(len(points) / math.ceil(len(points) / _TILE) / 32)
        self._runs = []
        for run in _even_runs(wavenumbers, bands or range(len(wavenumbers))):
            step = (wavenumbers[run[-1]] - wavenumbers[run[0]]) / max(len(run) - 1, 1)
            self._runs.append((run, _phasors(paths, gains, wavenumbers[run[0]], step, width)))

    def __call__(self, vectors: Array, bands: Array, rows: Array, count: int) -> Array:
        """Add |a(x)ᴴ v|² of each vector (A, L), in its band, to its row of a result (count, P).

        `bands` must not fall.
        """
        tiles, _, _, width = self._runs[0][1].shape
        result = np.zeros((count, tiles * width), np.float32)
        vectors = np.require(vectors, np.complex64, ["C", "W"])
        for run, phasors in self._runs:
            part = slice(*np.searchsorted(bands, (run.start, run.stop)))
            _add_beams(phasors, vectors[part], bands[part] - run.start, rows[part].copy(), result)
        return result[:, : self._count]


def _even_runs(wavenumbers: Array, bands: range) -> list[range]:
    steps = np.diff(wavenumbers[bands.start : bands.stop])
    length = _RUN if len(steps) < 2 or np.ptp(steps) <= 1e-6 * abs(steps[0]) else 1
    return [bands[start : start + length] for start in range(0, len(bands), length)]


@kernel
def _phasors(paths: Array, gains: Array, first: float, step: float, width: int) -> Array:
    """conj(a) in the first band and its step to the next, as (tiles, 4, sensors, width)."""
    points, sensors = paths.shape
    table = np.zeros(((points + width - 1) // width, 4, (sensors + 3) // 4 * 4, width), np.float32)
    for point in range(points):
        tile, p = divmod(point, width)
        for i in range(sensors):
            table[tile, 0, i, p] = gains[point, i] * math.cos(first * paths[point, i])
            table[tile, 1, i, p] = gains[point, i] * math.sin(first * paths[point, i])
            table[tile, 2, i, p] = math.cos(step * paths[point, i])
            table[tile, 3, i, p] = math.sin(step * paths[point, i])
    return table


@kernel
def _add_beams(phasors: Array, vectors: Array, bands: Array, rows: Array, result: Array) -> None:
    tiles, _, padded, width = phasors.shape
    real, imag = np.empty(width, np.float32), np.empty(width, np.float32)
    v = np.zeros(padded, np.complex64)
    for tile in range(tiles):
        cos, sin = phasors[tile, 0].copy(), phasors[tile, 1].copy()
        step_cos, step_sin = phasors[tile, 2].ravel(), phasors[tile, 3].ravel()
        all_cos, all_sin = cos.ravel(), sin.ravel()
        band = 0
        for atom in range(len(vectors)):
            while band < bands[atom]:
                band += 1
                for n in range(len(all_cos)):
                    c, s = all_cos[n], all_sin[n]
                    all_cos[n] = c * step_cos[n] - s * step_sin[n]
                    all_sin[n] = c * step_sin[n] + s * step_cos[n]
            for i in range(vectors.shape[1]):
                v[i] = vectors[atom, i]
            for p in range(width):
                real[p] = imag[p] = 0
            # Four sensors a pass, so that multiplications outnumber loads and stores.
            for i in range(0, padded, 4):
                r0, r1, r2, r3 = v[i].real, v[i + 1].real, v[i + 2].real, v[i + 3].real
                i0, i1, i2, i3 = v[i].imag, v[i + 1].imag, v[i + 2].imag, v[i + 3].imag
                for p in range(width):
                    c0, c1, c2, c3 = cos[i, p], cos[i + 1, p], cos[i + 2, p], cos[i + 3, p]
                    s0, s1, s2, s3 = sin[i, p], sin[i + 1, p], sin[i + 2, p], sin[i + 3, p]
                    real[p] += c0 * r0 + c1 * r1 + c2 * r2 + c3 * r3
                    real[p] -= s0 * i0 + s1 * i1 + s2 * i2 + s3 * i3
                    imag[p] += c0 * i0 + c1 * i1 + c2 * i2 + c3 * i3
                    imag[p] += s0 * r0 + s1 * r1 + s2 * r2 + s3 * r3
            row = result[rows[atom], tile * width : (tile + 1) * width]
            for p in range(width):
                row[p] += real[p] * real[p] + imag[p] * imag[p]


class GridBeams:
    """`Beams` on a grid, with each group of bands evaluated only as finely as it varies.

    An image is smooth along both of a grid's axes. It is computed at Chebyshev nodes and
    interpolated, which is checked here to be good to 0.2 % of the peak on random speckle.
    """

    def __init__(self, steering: Steering, grid: Grid) -> None:
        self._shape = grid.shape
        swings = grid.swings(steering.layout)
        wavenumbers = steering.wavenumbers
        # Groups span a factor of 1.3 in frequency, and the lowest few share one.
        group = np.minimum(np.log(wavenumbers.max() / wavenumbers) // math.log(1.3), 6)
        edges = [0, *(np.flatnonzero(np.diff(group)) + 1), len(wavenumbers)]
        self._groups = []
        for bands in (range(*pair) for pair in pairwise(edges)):
            top = max(bands, key=lambda band: wavenumbers[band])
            rows, down = _nodes(steering, top, grid, 0, swings[0])
            columns, across = _nodes(steering, top, grid, 1, swings[1])
            self._groups.append((Beams(steering, grid.at(rows, columns), bands), down, across))

    def __call__(self, vectors: Array, bands: Array, rows: Array, count: int) -> Array:
        """As `Beams`, with a result of shape (count, *grid.shape)."""
        total = np.zeros((), np.float32)
        for beams, down, across in self._groups:
            coarse = beams(vectors, bands, rows, count)
            if down is not None:
                coarse = down @ coarse.reshape(count, down.shape[1], -1)
            if across is not None:
                coarse = coarse.reshape(-1, across.shape[1]) @ across.T
            total = total + coarse.reshape(count, *self._shape)
        return np.asarray(np.maximum(total, 0))


def _nodes(
    steering: Steering, band: int, grid: Grid, axis: int, swing: float
) -> tuple[Array, Array | None]:
    """Where to evaluate along an axis, and the matrix that takes those values to its pixels."""
    pixels, others = (grid.rows, grid.columns) if axis == 0 else (grid.columns, grid.rows)
    others = others[np.unique(np.linspace(0, len(others) - 1, 7).astype(int))]
    rng = np.random.default_rng(0)
    probes = np.exp(2j * np.pi * rng.random((4, len(steering.layout.offsets))))

    def speckle(along: Array) -> Array:
        points = grid.at(along, others) if axis == 0 else grid.at(others, along)
        beams = Beams(steering, points, range(band, band + 1))
        images = beams(probes, np.full(4, band), np.arange(4), 4)
        if axis == 0:
            return images.reshape(4, len(along), -1)
        return images.reshape(4, -1, len(along)).mT

    count = int(0.9 * steering.wavenumbers[band] * swing) + 6
    exact = speckle(pixels) if count < 0.9 * len(pixels) else np.empty(0)
    while count < 0.9 * len(pixels):
        angles = np.pi * (np.arange(count) + 0.5) / count
        nodes = pixels[0] + np.ptp(pixels) * (np.cos(angles) + 1) / 2
        wanted = np.arccos(np.clip(2 * (pixels - pixels[0]) / np.ptp(pixels) - 1, -1, 1))
        degrees = np.arange(1, count)
        matrix = (
            1 + 2 * np.cos(np.outer(wanted, degrees)) @ np.cos(np.outer(degrees, angles))
        ) / count
        if np.abs(matrix @ speckle(nodes) - exact).max() < 2e-3 * exact.max():
            return nodes, matrix.astype(np.float32)
        count += 1 + count // 12
    return pixels, None
