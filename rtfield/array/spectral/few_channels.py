"""Transforms and cross-spectra of a radio's few channels, with the channels side by side in SIMD.

A receiver gives millions of samples a second on a handful of channels. Libraries want each
channel's samples in a row, and moving them there and back costs more than the arithmetic.
"""

from collections.abc import Iterable

import numpy as np

from rtfield._numba.jit import helper, kernel
from rtfield._numba.memory import empty, zeros
from rtfield._numba.simd import LANES, load, prefetch, store, times_j
from rtfield._types import Array

WIDTH = LANES // 2
"""The complex channels that one vector holds."""
_LARGEST_SIZE = 4096  # a longer transform's vectors would not stay in the second-level cache
_TILE_BANDS = 32  # their sums stay in the first-level cache


class ChannelFft:
    """The `bins` (B,) of windowed FFTs of complex64 samples."""

    def __init__(self, window: Array, bins: Array) -> None:
        size = len(window)
        self._window = window
        self._twiddles = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
        bits = np.arange(size.bit_length() - 1)
        self._places = (bins[:, None] >> bits & 1) @ (1 << bits[::-1])  # bit-reversed

    @staticmethod
    def suits(size: int) -> bool:
        """Whether it can take transforms of this size."""
        return size <= _LARGEST_SIZE and size.bit_count() == 1

    def __call__(self, samples: Array, hop: int, hops: int) -> Array:
        """The spectra (hops, B, L) of C-ordered `samples` (time, L)."""
        shape = hops, len(self._places), samples.shape[1]
        padded = np.empty(hops * shape[1] * shape[2] + WIDTH, np.complex64)
        _transform(samples, hop, hops, self._window, self._twiddles, self._places, padded)
        return padded[:-WIDTH].reshape(shape)


def outer_sum(pieces: Iterable[Array], bands: int, sensors: int) -> Array:
    """Σ y yᴴ (B, L, L) over `pieces` of complex64 spectra (hops, B, L), for L up to `WIDTH`.

    The hops are added one by one, so the result does not depend on how they are cut into pieces.
    """
    spare = np.zeros((bands * sensors + 1) * WIDTH, np.complex64)
    # A vector that straddles two cache lines takes twice as long to store.
    columns = spare[-spare.ctypes.data % 64 // 8 :][: spare.size - WIDTH].reshape(
        bands, sensors, -1
    )
    for piece in pieces:
        spectra = np.ascontiguousarray(piece).view()
        spectra.flags.writeable = False  # so that one compiled kernel serves
        _add_outers(spectra, columns)
    return _matrices(columns)


@kernel
def _matrices(columns: Array) -> Array:
    bands, sensors, _ = columns.shape
    matrices = empty((bands, sensors, sensors), np.complex64)
    for band in range(bands):
        for i in range(sensors):
            for j in range(sensors):
                matrices[band, i, j] = columns[band, j, i]
    return matrices


@helper
def _copy_end(values: Array, at: int, tail: Array) -> None:
    """Copy C-ordered `values` from flat index `at` on, where a vector would reach past the end."""
    for lane in range(values.size - at):
        tail[lane] = values.flat[at + lane]


@kernel
def _transform(
    samples: Array,
    hop: int,
    hops: int,
    window: Array,
    twiddles: Array,
    places: Array,
    result: Array,
) -> None:
    size, channels = len(window), samples.shape[1]
    work, tail = empty(size * LANES, np.float32), zeros(WIDTH, np.complex64)
    for index in range(hops):
        # Lanes past the last channel spill into the next band, so the first channels come last.
        for first in range((channels - 1) // WIDTH * WIDTH, -1, -WIDTH):
            for n in range(size):
                at = (index * hop + n) * channels + first
                if at + WIDTH <= samples.size:
                    value = load(samples, 2 * at)
                else:
                    _copy_end(samples, at, tail)
                    value = load(tail, 0)
                store(work, n * LANES, value * window[n])
            _butterflies(work, twiddles)
            for band in range(len(places)):
                at = (index * len(places) + band) * channels + first
                store(result, 2 * at, load(work, places[band] * LANES))


@helper
def _butterflies(work: Array, twiddles: Array) -> None:
    """An FFT in place, by decimation in frequency, two stages a pass. It ends bit-reversed."""
    size = span = len(twiddles)
    while span >= 4:
        apart, stride = span // 4 * LANES, size // span
        for k in range(span // 4):
            w1, w2, w3 = twiddles[k * stride], twiddles[2 * k * stride], twiddles[3 * k * stride]
            for at in range(k * LANES, size * LANES, span * LANES):
                a, b = load(work, at), load(work, at + apart)
                c, d = load(work, at + 2 * apart), load(work, at + 3 * apart)
                even, odd, half, quarter = a + c, b + d, a - c, times_j(b - d)
                x1, x2, x3 = half - quarter, even - odd, half + quarter
                store(work, at, even + odd)
                store(work, at + apart, x2 * w2.real + times_j(x2) * w2.imag)
                store(work, at + 2 * apart, x1 * w1.real + times_j(x1) * w1.imag)
                store(work, at + 3 * apart, x3 * w3.real + times_j(x3) * w3.imag)
        span //= 4
    if span == 2:
        for at in range(0, size * LANES, 2 * LANES):
            a, b = load(work, at), load(work, at + LANES)
            store(work, at, a + b)
            store(work, at + LANES, a - b)


@kernel
def _add_outers(spectra: Array, columns: Array) -> None:
    hops, bands, sensors = spectra.shape
    tail = zeros(WIDTH, np.complex64)
    for first in range(0, bands, _TILE_BANDS):
        for hop in range(hops):
            for band in range(first, min(first + _TILE_BANDS, bands)):
                at = (hop * bands + band) * sensors
                if at + WIDTH <= spectra.size:
                    values = load(spectra, 2 * at)
                else:
                    _copy_end(spectra, at, tail)
                    values = load(tail, 0)
                prefetch(spectra, 2 * (at + bands * sensors))
                turned = times_j(values)
                for i in range(sensors):
                    own, to = spectra[hop, band, i], (band * sensors + i) * LANES
                    store(columns, to, load(columns, to) + values * own.real - turned * own.imag)
