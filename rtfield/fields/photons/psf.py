"""Checking and centring a pixelated point spread function, and shifting it by subpixels."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rtfield._types import Array
from rtfield.errors import InputError

MAX_PSF_PIXELS = 1 << 16

_FLOOR = 1e-6  # Added to the PSF, as a fraction of its peak, before the logarithm is taken.


def checked(psf: ArrayLike) -> Array:
    """Validate a PSF and scale it to a sum of 1. A measured one's small negatives become 0."""
    values = np.array(psf, dtype=float)
    if not np.isfinite(values).all():
        raise InputError("the PSF has NaN or infinite values")
    if not values.size or values.max() <= 0 or values.min() < -0.1 * values.max():
        raise InputError("the PSF must be positive, and it is zero or negative")
    values = np.maximum(values / values.max(), 0)
    return np.asarray(values / values.sum())


def centred(psf: Array) -> Array:
    """The PSF centred on a pixel, with axes of odd length and its empty edges trimmed.

    An odd axis is taken to be centred already. An even one is centred on one of its two middle
    pixels or between them, whichever is nearest to its light.
    """
    if max(psf.shape) > 4 and psf.flat[0] > 2 * psf[tuple(n // 2 for n in psf.shape)] + psf.mean():
        raise InputError("the PSF's peak is in its corner; put it in the middle, as fftshift does")
    shifts = np.zeros(psf.ndim)
    for axis, size in enumerate(psf.shape):
        if size % 2 == 0:
            mean = np.average(np.arange(size), weights=_along(psf**2, axis))
            centre = np.clip(round(2 * mean) / 2, size // 2 - 1, size // 2)
            margins = [(0, 0)] * psf.ndim
            margins[axis] = (0, 1) if centre == size // 2 else (1, 0)
            psf, shifts[axis] = (
                np.pad(psf, margins, "edge" if centre % 1 else "constant"),
                centre % 1,
            )
    psf = _trimmed(psf)
    if shifts.any():
        psf = Shifter(psf)(-shifts[None])[0].reshape(psf.shape)
    return np.asarray(psf / psf.sum())


def _along(values: Array, axis: int) -> Array:
    return np.asarray(np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1).sum(axis=1))


def _trimmed(psf: Array) -> Array:
    psf = np.pad(psf, [(int(size == 1),) * 2 for size in psf.shape])
    for loss in (1e-8, 1e-5, 1e-3, 1e-2):
        kept = []
        for axis, size in enumerate(psf.shape):
            light = _along(psf, axis)
            cut = min(int(((light + light[::-1]).cumsum() < loss).sum()), size // 2 - 1)
            kept.append(slice(cut, size - cut))
        if psf[*kept].size <= MAX_PSF_PIXELS:
            return psf[*kept]
    raise InputError(f"the PSF's light covers over {MAX_PSF_PIXELS:,} pixels; bin the image")


def profile(psf: ArrayLike) -> Array:
    """The radial profile: rows of a distance from the centre in pixels, and the mean brightness."""
    values = centred(checked(psf))
    distances = np.linalg.norm(np.indices(values.shape).T - np.array(values.shape) // 2, axis=-1).T
    rings = np.unique(np.round(4 * distances), return_inverse=True)[1].ravel()
    sums = [np.bincount(rings, each.ravel()) for each in (distances, values)]
    return np.asarray((sums / np.bincount(rings)).T)


def width_of(psf: Array) -> float:
    """The full width at half maximum in pixels, from the area above that level; at least 1."""
    spread = sum(_along(psf, axis).max() < 0.99 for axis in range(psf.ndim))
    area = float(np.clip(psf / psf.max() * 2 - 0.5, 0, 1).sum())
    ball = math.pi ** (spread / 2) / math.gamma(spread / 2 + 1)
    return max(2 * float((area / ball) ** (1 / spread)), 1.0) if spread else 1.0


class Shifter:
    """Shifts a PSF by Catmull and Rom's cubic on its logarithm, which is exact for a Gaussian."""

    def __init__(self, psf: Array, dtype: type[np.floating] = np.float64) -> None:
        self._shape, self._dtype = psf.shape, dtype
        self._table = np.pad(np.log(psf / psf.max() + _FLOOR), 2, "edge").astype(dtype)

    def __call__(self, shifts: Array) -> tuple[Array, Array]:
        """For shifts (n, d) of up to half a pixel: values (n, m), and their slopes (n, d, m)."""
        tables = [self._table[None]]
        for axis, shift in enumerate(shifts.T):
            offsets = np.arange(-2, 3) + shift[:, None]
            x = np.minimum(np.abs(offsets), 2)
            near, far = (1.5 * x - 2.5) * x**2 + 1, -0.5 * (x - 1) * (x - 2) ** 2
            slopes = np.where(x < 1, (4.5 * x - 5) * x, (2 - x) * (1.5 * x - 2)) * np.sign(offsets)
            sloped = self._mix(tables[0], slopes, axis)
            tables = [*(self._mix(t, np.where(x < 1, near, far), axis) for t in tables), sloped]
        flat = np.stack(tables, axis=1).reshape(len(shifts), len(tables), math.prod(self._shape))
        values = np.exp(flat[:, 0])
        lit = values > _FLOOR
        return (values - _FLOOR) * lit, flat[:, 1:] * (values * lit)[:, None]

    def _mix(self, table: Array, weights: Array, axis: int) -> Array:
        weights = weights.astype(self._dtype).reshape(-1, 5, *[1] * len(self._shape))
        before, size = [slice(None)] * (1 + axis), self._shape[axis]
        return np.asarray(sum(weights[:, n] * table[*before, n : n + size] for n in range(5)))
