"""Sums of |a(x)ᴴ v|² over many points and bands: the cost of every image.

In free field no steering table is kept. A table for 160 bands of a 64-channel camera is 335 MB,
and reading it is slower than stepping the phases from each band to the next while they sit in the
cache.
"""

import math
from itertools import pairwise

import numpy as np

from rtfield._numba.jit import helper, kernel
from rtfield._numba.memory import empty, zeros
from rtfield._numba.simd import LANES, load, prefetch, splat, store
from rtfield._types import Array
from rtfield.errors import InputError

from ..model.geometry import Steering
from ..model.grids import Grid
from .tabulated import TabulatedBeams

_TILE = LANES  # points done together: their sums stay in registers, and their phases in L1 cache
_RUN_BANDS = 256  # bands stepped from one exact start; single precision drifts by 1e-7 a step
_MAX_STEP_BANDS = 4  # the most bands that one phase step may cross, to skip those without vectors
_MAX_CANCELLATION = 100
"""Interpolation fails once the vectors' energy is this many times their image's peak."""
_SPIKE_PIXELS = 3
"""A plane that passes within so many pixels of a sensor is not interpolated."""
_NO_GAINS = np.empty((0, 0))
GROUP_RATIO = 1.3
"""Bands within this factor in frequency have images that are about equally smooth."""


class Beams:
    """Beam powers at fixed `points` (P, 3), in the `bands` given.

    Without `spreading`, sources are matched by phase alone, unless a model needs the levels. A
    model's response is scaled to a mean power of 1 over the channels that are `present` (L,), if
    those are given or there is no `spreading`. Its vectors are over the channels, even if those are
    beams.
    """

    def __init__(
        self,
        steering: Steering,
        points: Array,
        bands: range | None = None,
        spreading: bool = True,
        present: Array | None = None,
    ) -> None:
        self._count = len(points)
        self._sensors = steering._beam_inputs
        layout, wavenumbers = steering.layout, steering.wavenumbers
        self._runs: list[tuple[Array, int, int]] = []
        self._table = None
        if layout.model is not None:
            present = np.ones(self._sensors, bool) if present is None and not spreading else present
            bands, by_phase = bands or range(len(wavenumbers)), layout._by_phase and not spreading
            self._table = TabulatedBeams(steering, points, bands, present, by_phase)
            return
        paths = layout.paths(points, steering.near)
        gains = layout.spreading(points) if steering.near and spreading else _NO_GAINS
        bands, length = (
            bands or range(len(wavenumbers)),
            _RUN_BANDS if steering.evenly_spaced else 1,
        )
        for first in range(bands.start, bands.stop, length):
            last = min(first + length, bands.stop) - 1
            step = (wavenumbers[last] - wavenumbers[first]) / max(last - first, 1)
            self._runs.append((_phasors(paths, gains, wavenumbers[first], step), first, last))

    def __call__(self, vectors: Array, bands: Array, rows: Array, count: int) -> Array:
        """Add |a(x)ᴴ v|² of each vector (A, L), in its band, to its row of a result (count, P).

        `bands` (A,) and `rows` (A,) give each vector's band and row. `bands` must be sorted.
        """
        # The last tile of a row adds zeros to the start of the next, or to this spare room.
        result = np.zeros(count * self._count + _TILE, np.float32)
        vectors = np.ascontiguousarray(vectors, np.complex64)
        if vectors.shape[1:] != (self._sensors,):
            raise InputError(f"vectors of shape {vectors.shape} do not fit {self._sensors} sensors")
        bands, starts = np.ascontiguousarray(bands), rows * self._count
        for run in self._runs:
            _add_beams(*run, vectors, bands, starts, result)
        if self._table is not None:
            self._table.add(vectors, bands, starts, result)
        return result[:-_TILE].reshape(count, self._count)


@kernel
def _phasors(paths: Array, gains: Array, first: float, step: float) -> Array:
    """conj(a) in the first band, and its step to the next: (tiles, 2, L, cos or sin, point)."""
    points, sensors = paths.shape
    table = zeros(((points + _TILE - 1) // _TILE, 2, sensors, 2, _TILE), np.float32)
    for point in range(points):
        tile, p = divmod(point, _TILE)
        for i in range(sensors):
            gain = gains[point, i] if len(gains) else 1.0
            table[tile, 0, i, 0, p] = gain * math.cos(first * paths[point, i])
            table[tile, 0, i, 1, p] = gain * math.sin(first * paths[point, i])
            table[tile, 1, i, 0, p] = math.cos(step * paths[point, i])
            table[tile, 1, i, 1, p] = math.sin(step * paths[point, i])
    return table


@kernel
def _add_beams(
    phasors: Array,
    first: int,
    last: int,
    vectors: Array,
    bands: Array,
    starts: Array,
    result: Array,
) -> None:
    """Add the beam powers of the vectors in bands `first` to `last`, two at a time in a band."""
    sensors, zero = np.uintp(phasors.shape[2]), splat(0)
    size, begin, end = 2 * _TILE * phasors.shape[2], 0, 0
    for band in bands:
        begin, end = begin + (band < first), end + (band <= last)
    room = empty((1 + _MAX_STEP_BANDS) * size + LANES, np.float32)
    skip = -room.ctypes.data % (4 * LANES) // 4  # a load across cache lines costs double
    work = room[int(skip) :]
    for tile in range(len(phasors) if begin < end else 0):
        for at in range(0, 2 * size, LANES):
            store(work, at, load(phasors, 2 * size * tile + at))
        for leap in range(1, _MAX_STEP_BANDS):
            _turn(work, leap * size, size, (leap + 1) * size, size)
        band, atom = first, begin
        while atom < end:
            while band < bands[atom]:
                leap = min(bands[atom] - band, _MAX_STEP_BANDS)
                _turn(work, 0, leap * size, 0, size)
                band += leap
            # The result is walked by columns, so ask for the next tile's part of these rows now.
            for row in (atom, min(atom + 1, end - 1)):
                prefetch(result, starts[row] + (tile + 2) * _TILE - 1)
            # Either way there are four chains of sums, which keeps the multipliers busy.
            a = b = c = d = zero
            at, paired = 0, atom + 1 < end and bands[atom + 1] == band
            if paired:
                for i in range(sensors):
                    cos, sin, at = load(work, at), load(work, at + LANES), at + 2 * LANES
                    one, other = vectors[atom, i], vectors[atom + 1, i]
                    a, b = a + cos * one.real - sin * one.imag, b + cos * one.imag + sin * one.real
                    c = c + cos * other.real - sin * other.imag
                    d = d + cos * other.imag + sin * other.real
                at = starts[atom + 1] + tile * _TILE
                store(result, at, load(result, at) + c * c + d * d)
            else:
                for i in range(sensors):
                    cos, sin, at = load(work, at), load(work, at + LANES), at + 2 * LANES
                    one = vectors[atom, i]
                    a, b = a + cos * one.real, b + cos * one.imag
                    c, d = c + sin * one.imag, d + sin * one.real
                a, b = a - c, b + d
            at = starts[atom] + tile * _TILE
            store(result, at, load(result, at) + a * a + b * b)
            atom += 1 + paired


@helper
def _turn(work: Array, phasors: int, by: int, to: int, size: int) -> None:
    """Multiply the phasors at offset `phasors` by those at `by`, and store them at `to`."""
    for at in range(0, size, 2 * LANES):
        cos, sin = load(work, phasors + at), load(work, phasors + at + LANES)
        by_cos, by_sin = load(work, by + at), load(work, by + at + LANES)
        store(work, to + at, cos * by_cos - sin * by_sin)
        store(work, to + at + LANES, sin * by_cos + cos * by_sin)


class GridBeams:
    """`Beams` on a grid, with each group of bands evaluated only as finely as it varies.

    An image is smooth along both of a grid's axes. It is computed at Chebyshev nodes and
    interpolated, which is checked here to be good to 0.2 % of the peak on random speckle.
    Superdirective vectors, whose terms mostly cancel, are evaluated at every pixel instead.

    `gains` chooses the groups, and gives each a factor for its image, in the grid's shape.
    """

    def __init__(
        self, steering: Steering, grid: Grid, gains: dict[range, Array] | None = None
    ) -> None:
        self._steering, self._grid, self._shape = steering, grid, grid.shape
        swings = grid.swings(steering.layout)
        wavenumbers = steering.wavenumbers
        # The lowest few groups are joined into one.
        group = np.minimum(np.log(wavenumbers.max() / wavenumbers) // math.log(GROUP_RATIO), 6)
        edges = [0, *(np.flatnonzero(np.diff(group)) + 1), len(wavenumbers)]
        self._groups, self._gains = [], gains or {}
        for bands in gains or (range(*pair) for pair in pairwise(edges)):
            top = max(bands, key=lambda band: wavenumbers[band])
            rows, down = _nodes(steering, top, grid, 0, swings[0])
            columns, across = _nodes(steering, top, grid, 1, swings[1])
            beams = Beams(steering, grid.at(rows, columns), bands)
            self._groups.append((beams, down, across, self._gains.get(bands)))

    def __call__(self, vectors: Array, bands: Array, rows: Array, count: int) -> Array:
        """As `Beams`, with a result of shape (count, *grid.shape)."""
        total = np.zeros((), np.float32)
        for beams, down, across, gain in self._groups:
            coarse = beams(vectors, bands, rows, count)
            if down is not None:
                coarse = down @ coarse.reshape(count, down.shape[1], -1)
            if across is not None:
                coarse = coarse.reshape(-1, across.shape[1]) @ across.T
            image = coarse.reshape(count, *self._shape)
            total = total + (image if gain is None else image * gain)
        if np.vdot(vectors, vectors).real > _MAX_CANCELLATION * total.sum(axis=0).max():
            parts = np.array_split(self._grid.points, 1 + total[0].size // 4096)
            total[:] = 0
            for group, gain in self._gains.items() or [(None, np.ones(1))]:
                each = (Beams(self._steering, part, group) for part in parts)
                exact = [beams(vectors, bands, rows, count) for beams in each]
                total += gain * np.concatenate(exact, axis=1).reshape(total.shape)
        return np.asarray(np.maximum(total, 0))


def _nodes(
    steering: Steering, band: int, grid: Grid, axis: int, swing: float
) -> tuple[Array, Array | None]:
    """Where to evaluate along an axis, and the matrix that takes those values to its pixels."""
    pixels, others = (grid.rows, grid.columns) if axis == 0 else (grid.columns, grid.rows)
    if grid.near:  # the probes would miss the spike at a sensor, and polynomials ring round it
        sensors = steering.layout.positions
        gaps = np.linalg.norm(np.clip(sensors, *grid.corners) - sensors, axis=1)
        if gaps.min() < _SPIKE_PIXELS * (pixels[1] - pixels[0]):
            return pixels, None
    others = others[np.unique(np.linspace(0, len(others) - 1, 7).astype(int))]
    rng = np.random.default_rng(0)
    probes = np.exp(2j * np.pi * rng.random((4, steering._beam_inputs)))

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
