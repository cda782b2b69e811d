"""fPCA of a few snapshots on a small array, with one band in each SIMD lane.

`subspace.from_factor` fills its vectors with sensors, of which a small array has too few. Here a
complex number is a vector of real parts and one of imaginary parts, as in `eigen`, and the whole
solve is one kernel. A band that is not finite counts as silent.
"""

from typing import Any

import numpy as np

from rtfield._numba.jit import helper, kernel
from rtfield._numba.memory import empty, zeros
from rtfield._numba.simd import LANES, above, load, root, splat, store
from rtfield._types import Array

from .eigen import MOST_SWEEPS, sweep
from .subspace import RANK_FLOOR, TINY

_MOST_SNAPSHOTS, _MOST_SENSORS = 8, 16  # so that the rows stay in the first-level cache
_ENTRY = 2 * LANES  # floats in one complex number of every lane


def suits(bands: int, snapshots: int, sensors: int) -> bool:
    """Whether rows of this shape are best solved here."""
    return bands >= LANES // 2 and snapshots <= _MOST_SNAPSHOTS and sensors <= _MOST_SENSORS


def in_lanes(matrices: Array) -> Array:
    """Matrices (B, L, L) as float32 (groups of bands, column, row, real or imaginary, lane)."""
    whole = np.pad(matrices, [(0, -len(matrices) % LANES), (0, 0), (0, 0)])
    groups = whole.reshape(-1, LANES, *matrices.shape[1:]).transpose(0, 3, 2, 1)
    return np.ascontiguousarray(np.stack([groups.real, groups.imag], axis=3), np.float32)


@kernel
def from_factor(rows: Array, inverse: Array, levels: int) -> tuple[Array, Array, Array]:
    """As `subspace.from_factor`, with `inverse` from `in_lanes`, and at most N `levels`."""
    bands, count, sensors = rows.shape
    values, totals = zeros((bands, levels), np.float32), zeros(bands, np.float32)
    vectors = empty((bands, levels, sensors), np.complex64)
    own = empty((count, sensors, 2, LANES), np.float32)
    images = empty(own.shape, np.float32)
    small = empty((2 * count, count, 2, LANES), np.float32)
    found = empty((3, count, LANES), np.float32)
    for first in range(0, bands, LANES):
        for lane in range(LANES):
            for n in range(count):
                for i in range(sensors):
                    value = rows[min(first + lane, bands - 1), n, i]
                    own[n, i, 0, lane], own[n, i, 1, lane] = value.real, value.imag
        scale = _shrink(own, inverse, first // LANES, images, small)
        for _ in range(MOST_SWEEPS):
            if not sweep(small):
                break
        _expand(small, scale, images, own, found)
        for lane in range(min(LANES, bands - first)):
            for k in range(count):
                band, rank = first + lane, int(found[2, k, lane])
                totals[band] += found[0, k, lane]
                if rank < levels:
                    values[band, rank] = found[1, k, lane]
                    for i in range(sensors):
                        vectors[band, rank, i] = complex(own[k, i, 0, lane], own[k, i, 1, lane])
    return values, vectors, totals


@helper
def _sums(left: Array, a: int, a_step: int, right: Array, b: int, b_step: int, terms: int) -> Any:
    """Σ of the products of parts: real × real, imag × imag, real × imag and imag × real.

    The entries begin at offsets `a` and `b`, and are their steps apart, in floats.
    """
    reals = imags = real_imag = imag_real = splat(0)
    for term in range(terms):
        x, y = a + term * a_step, b + term * b_step
        real, imag = load(left, x), load(left, x + LANES)
        by_real, by_imag = load(right, y), load(right, y + LANES)
        reals, imags = reals + real * by_real, imags + imag * by_imag
        real_imag, imag_real = real_imag + real * by_imag, imag_real + imag * by_real
    return reals, imags, real_imag, imag_real


@helper
def _shrink(own: Array, inverse: Array, group: int, images: Array, small: Array) -> Any:
    """Put M f_n in `images`, and f_mᴴ M f_n in `small` as `sweep` takes it; return its scale."""
    count, sensors = own.shape[:2]
    row = sensors * _ENTRY
    for i in range(sensors):
        column = (group * sensors + i) * row
        for n in range(count):
            a, b, c, d = _sums(own, n * row, _ENTRY, inverse, column, _ENTRY, sensors)
            store(images, n * row + i * _ENTRY, a - b)
            store(images, n * row + i * _ENTRY + LANES, c + d)
    energy, scale = splat(0), splat(1e-35)
    for m in range(count):
        for n in range(m + 1):
            a, b, c, d = _sums(own, m * row, _ENTRY, images, n * row, _ENTRY, sensors)
            for at, sign in ((m * count + n, min(m - n, 1)), (n * count + m, -min(m - n, 1))):
                store(small, at * _ENTRY, a + b)
                store(small, at * _ENTRY + LANES, (c - d) * sign)
        diagonal = load(small, m * (count + 1) * _ENTRY)
        energy, scale = energy + diagonal, above(diagonal, scale, diagonal, scale)
    scale, size = above(1e38, energy, scale, 1), count * count * _ENTRY
    unit = 1 / scale
    for at in range(0, size, LANES):
        store(small, at, above(1e38, energy, load(small, at) * unit, 0))
        store(small, size + at, splat(0))
    for n in range(count):
        store(small, size + n * (count + 1) * _ENTRY, splat(1))
    for at in range(0, images.size, LANES):
        store(images, at, above(1e38, energy, load(images, at), 0))
    return scale


@helper
def _expand(small: Array, scale: Any, images: Array, vectors: Array, found: Array) -> None:
    """Fill `vectors` with α, and `found` with the values, those values if kept, and their ranks."""
    count, sensors = images.shape[:2]
    diagonal, largest = (count + 1) * _ENTRY, splat(0)
    for k in range(count):
        value = load(small, k * diagonal) * scale
        largest = above(value, largest, value, largest)
        store(found, k * LANES, value)
    floor = RANK_FLOOR * largest + TINY
    for k in range(count):
        value, rank = load(found, k * LANES), splat(0)
        for j in range(count):
            other = load(found, j * LANES)
            rank += above(value, other, 0, 1) if j < k else above(other, value, 1, 0)
        store(found, (count + k) * LANES, above(value, floor, value, 0))
        store(found, (2 * count + k) * LANES, rank)
        unit = above(value, floor, 1 / root(value), 0)
        for i in range(sensors):
            mixes, column = (count * count + k) * _ENTRY, i * _ENTRY
            a, b, c, d = _sums(
                small, mixes, count * _ENTRY, images, column, sensors * _ENTRY, count
            )
            store(vectors, (k * sensors + i) * _ENTRY, (a - b) * unit)
            store(vectors, (k * sensors + i) * _ENTRY + LANES, (c + d) * unit)
