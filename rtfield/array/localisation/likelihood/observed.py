"""Covariances as the likelihood needs them: positive, of unit scale, and with their array."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtfield._types import Array
from rtfield.array.model.geometry import Layout, Steering

LEAST_NOISE = 1e-3
"""The share of a band's power that is added to its noise. No array is calibrated better than this,
and it also keeps rounding errors harmless."""

_SINGLE_PRECISION_ENTRIES = 1 << 15
"""The number of entries (B × L × L) from which single precision saves enough time."""


@dataclass(frozen=True, eq=False)
class Observed:
    """Covariances Σ (B, L, L), each divided by its `scale`, and the array that they come from.

    `snapshots` (B,) are zero for a band that is left out. `coherence` is that of diffuse noise,
    which is modelled in the bands `diffuse_in`. `rough` is Σ again, in the precision of the L × L
    products; the sources' terms need double. `nulls` are as in `Eigenlevels`.
    """

    matrices: Array
    rough: Array
    scale: Array
    snapshots: Array
    steering: Steering
    coherence: Array
    diffuse_in: Array
    nulls: Array | None = None

    def steer(self, points: Array) -> Array:
        """Steering vectors (B, P, L), as precise as `rough`."""
        vectors = self.steering(points, single=self.rough.dtype == np.complex64)
        if self.nulls is not None:
            vectors -= vectors @ self.nulls.conj().mT @ self.nulls
        return vectors


class Observer:
    """Prepares one array's covariances. `transform` says that they come from an STFT."""

    def __init__(self, steering: Steering, transform: bool) -> None:
        self._steering, self._transform = steering, transform
        self._coherence = coherence = steering.coherence()
        # Diffuse noise is not modelled for two sensors, which cannot tell it from a source, nor in
        # bands where the sensors are so far apart that it looks like their own noise.
        overlaps = np.abs(np.triu(coherence, 1)).max(axis=(1, 2))
        distinct = overlaps > 0.02 * np.abs(coherence).max(axis=(1, 2))
        self._diffuse_in = np.flatnonzero(distinct & (coherence.shape[1] > 2))

    def __call__(self, matrices: Array, snapshots: Array, nulls: Array | None = None) -> Observed:
        """Condition `matrices` (B, L, L), leaving out silent, non-finite and leakage-only bands."""
        data, scale = _conditioned(matrices, not self._transform, self._steering.layout)
        usable = (scale > 0) & ~(_leaked_into(scale) & self._transform)
        rough = data.astype(np.complex64) if data.size >= _SINGLE_PRECISION_ENTRIES else data
        coherence = self._coherence
        if nulls is not None:
            away = np.eye(nulls.shape[2]) - nulls.mT @ nulls.conj()
            coherence = away @ coherence @ away
        array = self._steering, coherence, self._diffuse_in, nulls
        return Observed(data, rough, scale, snapshots * usable, *array)


def _conditioned(matrices: Array, ready_made: bool, layout: Layout) -> tuple[Array, Array]:
    """Positive definite matrices of unit scale, and each one's scale. Only the noise changes."""
    sizes = np.abs(np.einsum("bii->bi", matrices)).mean(axis=1, dtype=float)
    if ready_made or not sizes.all():
        sizes = np.maximum(sizes, np.abs(matrices).mean(axis=(1, 2), dtype=float))
    usable = np.isfinite(matrices.sum(axis=(1, 2))) & (sizes > 1e-35)
    sizes = np.where(usable, sizes, 0)
    data: Array = np.zeros(matrices.shape, complex)
    scales = (1 / np.where(usable, sizes, 1)).astype(matrices.real.dtype)[:, None, None]
    np.multiply(matrices, scales, out=data, where=usable[:, None, None], casting="same_kind")
    diagonal = np.einsum("bii->bi", data)
    diagonal[~usable] = 1
    if ready_made:  # correlators often store no diagonal
        diagonal -= 2 * np.minimum(np.linalg.eigvalsh(data)[:, :1], 0)
    usual = np.median(diagonal.real, axis=1, keepdims=True)
    # A dead sensor is given so much noise that the fit ignores it.
    error = layout.model._error if layout.model else 0.0
    dead = (diagonal.real < 1e-4 * usual) & (not layout._encoded)
    diagonal += np.where(dead, 1e3 * usual, max(LEAST_NOISE, error))
    return data, sizes


def _leaked_into(powers: Array) -> Array:
    """The bands that hold only a tone's leakage, whose phases are those of another frequency."""
    apart = np.arange(2, 9) - 0.5
    # Four times the envelope of a Hann window's response, for a tone half a bin off.
    shares = 4 * 1.4 / (np.pi * apart * (apart**2 - 1)) ** 2
    kernel = np.r_[shares[::-1], 0, 0, 0, shares]
    windows = sliding_window_view(np.pad(powers, len(kernel) // 2), len(kernel))
    return np.asarray(powers < (windows * kernel).max(axis=1))
