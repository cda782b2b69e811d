"""Covariance matrices of a stream of spectra, one per band."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rtfield._numba.jit import kernel
from rtfield._numba.memory import empty
from rtfield._types import Array
from rtfield.errors import InputError

from . import few_channels

_ALWAYS_FACTORED_HOPS = 16
"""A window of up to this many spectra stays factored, however few the sensors."""


@dataclass(frozen=True, eq=False)
class Covariance:
    """The cross-spectral matrix Σ = mean(y yᴴ) of each band, in squared sample units.

    Attributes:
        data: Σ itself, (B, L, L); or, if `factored`, rows f_n (B, N, L) with Σ = Σ_n f_n f_nᴴ.
        snapshots: The effective number of independent snapshots in the mean.
        factored: Whether `data` holds rows, which is far cheaper for a short window on a large
            array.
        absent: The indices of sensors that are known to be missing. Their entries are zero.
    """

    data: Array
    snapshots: float
    factored: bool = False
    absent: tuple[int, ...] = ()

    @property
    def present(self) -> Array:
        """A mask (L,) of the usable sensors: neither `absent` nor all zeros."""
        present = np.asarray(self.data.any(axis=(0, 1)))
        present[list(self.absent)] = False
        return present

    def without(self, absent: tuple[int, ...]) -> "Covariance":
        """Return the covariance with the sensors at these indices zeroed and marked `absent`.

        A window may still hold samples from before a sensor failed.
        """
        if not absent:
            return self
        data = self.data.copy()
        data[..., absent] = 0
        if not self.factored:
            data[:, absent] = 0
        return Covariance(data, self.snapshots, self.factored, absent)

    @property
    def matrices(self) -> Array:
        """Σ as full matrices (B, L, L), multiplied out if it is `factored`."""
        return _outer(self.data) if self.factored else self.data

    @property
    def diagonal(self) -> Array:
        """Each sensor's power in each band, (B, L)."""
        if self.factored:
            return np.asarray((self.data.real**2 + self.data.imag**2).sum(axis=1))
        return np.asarray(np.einsum("bii->bi", self.data).real)

    def hollow(self) -> "Covariance":
        """Return the covariance with a zero diagonal, and so without the sensors' own noise."""
        return Covariance(
            self.matrices * (1 - np.eye(self.data.shape[-1], dtype=np.float32)), self.snapshots
        )

    def apply(self, vectors: Array) -> Array:
        """Return Σ v, (B, K, L), for each row v of `vectors` (B, K, L)."""
        if self.factored:
            return np.asarray(vectors @ self.data.conj().mT @ self.data)
        return np.asarray(vectors @ self.data.mT)


def band_energies(covariance: Covariance) -> Array:
    """The trace in each band, (B,)."""
    if not covariance.factored:
        return np.asarray(covariance.diagonal.sum(axis=1))
    flat = covariance.data.reshape(len(covariance.data), -1)
    return np.asarray(np.vecdot(flat, flat).real)


def mean_power(covariance: Covariance) -> float:
    """The mean power at a sensor, summed over the bands; zero if it is not finite."""
    data = covariance.data
    energy = np.vdot(data, data).real if covariance.factored else band_energies(covariance).sum()
    power = float(energy) / data.shape[2]
    return power if math.isfinite(power) else 0.0


def _outer(rows: Array) -> Array:
    return np.asarray(rows.mT @ rows.conj())


@kernel
def _by_band(spectra: Array, scale: float) -> Array:
    """Transpose (hops, B, L) to (B, hops, L), and scale. NumPy is slow at this if L is small."""
    hops, bands, sensors = spectra.shape
    rows = empty((bands, hops, sensors), spectra.dtype)
    for band in range(bands):
        for hop in range(hops):
            for i in range(sensors):
                rows[band, hop, i] = spectra[hop, band, i] * scale
    return rows


@lru_cache(64)
def _snapshots(count: int, overlap: tuple[float, ...]) -> float:
    """How many independent spectra `count` overlapping ones are worth."""
    shared = sum(max(count - lag, 0) * share for lag, share in enumerate(overlap, 1))
    return count**2 / (count + 2 * shared)


class Pool:
    """The mean of some covariances, kept factored while that is the smaller form."""

    def __init__(self) -> None:
        self._parts: list[Covariance] = []
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, covariance: Covariance) -> None:
        """Add a covariance to the mean."""
        self._parts.append(covariance)
        self._count += 1
        if len(self._parts) > 8:
            self._parts = [self._sum()]

    def take(self, snapshots: float) -> Covariance:
        """Return the mean, labelled with this number of `snapshots`, and empty the pool."""
        total, count = self._sum(), self._count
        self._parts, self._count = [], 0
        return Covariance(
            total.data * count ** (-0.5 if total.factored else -1), snapshots, total.factored
        )

    def _sum(self) -> Covariance:
        first, *others = parts = self._parts
        rows = sum(part.data.shape[1] for part in parts)
        if all(part.factored for part in parts) and rows <= 2 * max(first.data.shape[2], 8):
            return Covariance(
                np.concatenate([part.data for part in parts], axis=1), 0, factored=True
            )
        return Covariance(sum((part.matrices for part in others), first.matrices), 0)


class SlidingCovariance:
    """The covariance of the last `length` spectra of a stream.

    Nothing is ever subtracted. The window is summed from fixed runs of spectra, each summed once,
    so it cannot drift or go indefinite, and a burst or a NaN leaves no trace once it is out.

    Args:
        length: The window's length, in hops.
        overlap: `Stft.overlap`, the squared correlation of spectra 1, 2, ... hops apart. It sets
            the effective number of snapshots; by default, spectra count as independent.
    """

    def __init__(self, length: int, overlap: ArrayLike = ()) -> None:
        if length < 1:
            raise InputError(f"a window holds at least one spectrum, not {length}")
        self.length = length
        self._overlap = tuple(np.asarray(overlap, dtype=float).tolist())
        self._run = max(math.isqrt(length), _ALWAYS_FACTORED_HOPS)
        self.reset()

    def reset(self) -> None:
        """Empty the window."""
        self._chunks: deque[Array] = deque()
        self._held = self._seen = 0
        self._sums: dict[int, Array] = {}

    def add(self, spectra: Array) -> None:
        """Append `spectra` (hops, B, L) to the window, and drop those that are too old."""
        self._hold(spectra[-self.length :].copy(), len(spectra))

    def _hold(self, latest: Array, count: int) -> None:
        """Move on by `count` spectra, and keep the `latest`, which must never change."""
        self._chunks.append(latest)
        self._seen += count
        self._held += len(self._chunks[-1])
        while self._held - len(self._chunks[0]) >= self.length:
            self._held -= len(self._chunks.popleft())
        if not self._factored:
            self._sum_runs()

    @property
    def _factored(self) -> bool:
        return self.length <= max(self._chunks[0].shape[2], _ALWAYS_FACTORED_HOPS)

    def estimate(self) -> Covariance:
        """Return the covariance of the current window, which need not be full yet.

        It is factored if `length` is at most 16 or L. An empty window raises `InputError`.
        """
        if not self._held:
            raise InputError("there is no covariance before the first spectrum")
        count = min(self._held, self.length)
        snapshots, first, end = _snapshots(count, self._overlap), self._seen - count, self._seen
        if self._factored:
            held = _inexact(np.concatenate(self._chunks)[-self.length :])
            scale = held.real.dtype.type(count**-0.5)
            return Covariance(_by_band(held, scale), snapshots, factored=True)

        runs = list(self._sums)
        ends = [(first, runs[0]), (runs[-1] + self._run, end)] if runs else [(first, end)]
        total = self._sum(*ends)
        for part in self._sums.values():
            total = total + part
        return Covariance(total / count, snapshots)

    def _sum_runs(self) -> None:
        """Sum each whole run in the window, once, and while its spectra are still in the cache."""
        run, first = self._run, self._seen - min(self._held, self.length)
        self._sums = {
            start: self._sums[start] if start in self._sums else self._sum((start, start + run))
            for start in range(-(-first // run) * run, self._seen - run + 1, run)
        }

    def _sum(self, *spans: tuple[int, int]) -> Array:
        """Σ y yᴴ over the held spectra in these `spans` (start, stop) of the stream's hops."""
        pieces = [piece for span in spans for piece in self._between(*span)]
        _, bands, sensors = (none := self._chunks[-1][:0]).shape
        if sensors <= few_channels.WIDTH and all(p.dtype == np.complex64 for p in [none, *pieces]):
            return few_channels.outer_sum(pieces, bands, sensors)
        held = _inexact(np.concatenate([none, *pieces]))
        return _outer(np.ascontiguousarray(held.transpose(1, 0, 2)))

    def _between(self, start: int, stop: int) -> Iterator[Array]:
        at = self._seen - self._held
        for chunk in self._chunks:
            if at >= stop:
                return
            if at + len(chunk) > start:
                yield chunk[max(start - at, 0) : stop - at]
            at += len(chunk)


def _inexact(values: Array) -> Array:
    return values if values.dtype.kind in "fc" else values.astype(float)


class ExponentialCovariance:
    """The exponentially weighted covariance of a stream of spectra.

    Non-finite spectra count as silence, since they would otherwise stay for ever.

    Args:
        length: The time constant, in hops, over which a spectrum's weight falls to 1/e.
        overlap: `Stft.overlap`, as in `SlidingCovariance`.
    """

    def __init__(self, length: float, overlap: ArrayLike = ()) -> None:
        if not length > 0:
            raise InputError(f"the time constant must be positive, not {length}")
        self._keep = math.exp(-1 / length)
        overlap = np.asarray(overlap, dtype=float)
        self._shared = 1 + 2 * overlap @ self._keep ** np.arange(1, len(overlap) + 1)
        self.reset()

    def reset(self) -> None:
        """Forget everything."""
        self._total: Array = np.zeros(())
        self._waiting: list[Array] = []
        self._weight = self._squares = 0.0

    def add(self, spectra: Array) -> None:
        """Add the next `spectra` (hops, B, L) to the mean."""
        self._waiting.append(np.where(np.isfinite(spectra).all(axis=2, keepdims=True), spectra, 0))
        if sum(chunk.size for chunk in self._waiting) > 1 << 24:
            self._fold()

    def _fold(self) -> None:
        rows = np.concatenate(self._waiting).transpose(1, 0, 2)
        self._waiting.clear()
        weights = self._keep ** np.arange(rows.shape[1])[::-1]
        fade = self._keep ** len(weights)
        weighted = np.multiply(rows, np.sqrt(weights)[:, None], order="C")
        self._total = fade * self._total + _outer(weighted)
        self._weight = fade * self._weight + float(weights.sum())
        self._squares = fade**2 * self._squares + float(weights @ weights)
        self._dtype = np.result_type(rows, np.complex64)

    def estimate(self) -> Covariance:
        """Return the current covariance (B, L, L). Before any spectrum, raise `InputError`."""
        if self._waiting:
            self._fold()
        if not self._weight:
            raise InputError("there is no covariance before the first spectrum")
        snapshots = max(float(self._weight**2 / self._squares / self._shared), 1.0)
        return Covariance(np.asarray(self._total / self._weight, dtype=self._dtype), snapshots)
