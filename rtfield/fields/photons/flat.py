"""Lines, planes and cubes of pixels."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rtfield._types import Array
from rtfield.errors import InputError

from .psf import Shifter, centred, checked, width_of
from .space import FWHM, MAX_PIXELS, Space, Stamps, stamps_from


def gaussian_psf(width: float, dimensions: int = 2) -> Array:
    """A Gaussian PSF with a full width at half maximum of `width` pixels, up to 60.

    Returns an array with `dimensions` axes of 2 ⌈2.6 width⌉ + 1 pixels, centred, with a sum of 1.
    """
    if not 0 < width <= 60:
        raise InputError(f"a Gaussian PSF is above 0 and up to 60 pixels wide, not {width:g}")
    half = math.ceil(2.6 * width)
    squares = ((np.indices((2 * half + 1,) * dimensions) - half) ** 2).sum(axis=0)
    return checked(np.exp(-squares * (FWHM / width) ** 2 / 2))


class Flat(Space):
    """A line, plane or cube of pixels, with Fourier modes.

    Fields have an unobserved margin, since a sky is not periodic. Positions (n, d) are pixel
    indices in the order of the axes: (y, x) in a plane.

    Args:
        shape: The shape of the counts, with 1 to 3 axes.
        psf: The point spread function on the same pixels, centred, of any scale and size. One with
            fewer axes than the counts spreads along their last axes.
        dtype: The floating-point type of fields and transforms.
    """

    def __init__(
        self, shape: Sequence[int], psf: ArrayLike, dtype: type[np.floating] = np.float32
    ) -> None:
        self.shape, self.dimensions, self.dtype = tuple(shape), len(shape), dtype
        if not (1 <= len(shape) <= 3 and min(shape) > 0 and math.prod(shape) <= MAX_PIXELS):
            raise InputError(
                f"counts have 1 to 3 axes and up to {MAX_PIXELS:,} pixels, not the shape {shape}"
            )
        values = checked(psf)
        if values.ndim > len(shape):
            raise InputError(f"the PSF has shape {values.shape}, and the counts only {self.shape}")
        self.psf = centred(values.reshape((1,) * (len(shape) - values.ndim) + values.shape))
        self.width, self._shifter = width_of(self.psf), Shifter(self.psf, dtype)
        self._halves = np.array(self.psf.shape) // 2
        self._beyond = np.minimum(self._halves, 1.5 * self.width)  # how far outside a source may be
        margins = np.maximum(
            self._halves + 2 * np.ceil(self._beyond) + 2, np.minimum(shape, 512) // 8
        )
        self._padded = tuple(scipy.fft.next_fast_len(int(n), real=True) for n in margins + shape)
        self.size, self.fundamental = math.prod(self._padded), 1 / max(shape)
        self._inside = tuple(slice(n) for n in shape)

        self._gains = [self._transform(self.psf**power) for power in (1, 2)]
        self._adjoints = [gain.conj() for gain in self._gains]
        axes = [*map(scipy.fft.fftfreq, self._padded[:-1]), scipy.fft.rfftfreq(self._padded[-1])]
        squares = sum(k**2 for k in np.meshgrid(*axes, indexing="ij", sparse=True))
        # The real transform keeps one of each conjugate pair, but both where k is 0 or ½.
        shares = np.broadcast_to(np.where(axes[-1] % 0.5 > 0, 1.0, 0.5), self._gains[0].shape)
        self.wavenumbers, self.transfer, self.modes = (
            np.repeat(each, 2).astype(dtype)
            for each in (np.sqrt(squares), np.abs(self._gains[0]) ** 2, shares)
        )
        self._scale = np.sqrt(2 * self.modes)

    def _transform(self, kernel: Array) -> Array:
        spread = np.zeros(self._padded, self.dtype)
        offsets = np.indices(kernel.shape).reshape(kernel.ndim, -1) - self._halves[:, None]
        np.add.at(spread, tuple(offsets), kernel.ravel())
        return np.asarray(scipy.fft.rfftn(spread))

    def embed(self, image: Array) -> Array:
        """Pad an image of `shape` with zeros, into a flat field (size,)."""
        field = np.zeros(self._padded, self.dtype)
        field[self._inside] = image
        return field.ravel()

    def crop(self, field: Array) -> Array:
        """The image of `shape` in a field (size,): a view without the margin."""
        return field.reshape(self._padded)[self._inside]

    def synthesise(self, coefficients: Array) -> Array:
        """The field (size,) with these coefficients (K,), by an orthonormal inverse FFT."""
        pairs = (coefficients / self._scale).astype(self.dtype, copy=False)
        modes = pairs.view(self._gains[0].dtype).reshape(self._gains[0].shape)
        return self._inverse_fft(modes, "ortho")

    def _inverse_fft(self, modes: Array, norm: str) -> Array:
        """The inverse FFT, overwriting `modes`. `irfftn` copies: a third slower on large images."""
        for axis in range(self.dimensions - 1):
            modes = scipy.fft.ifft(modes, axis=axis, norm=norm, overwrite_x=True)
        return np.ravel(scipy.fft.irfft(modes, self._padded[-1], norm=norm))

    def analyse(self, field: Array) -> Array:
        """The real coefficients (K,) of a field (size,), by an orthonormal FFT."""
        modes = scipy.fft.rfftn(
            field.astype(self.dtype, copy=False).reshape(self._padded), norm="ortho"
        )
        return np.asarray(modes.ravel().view(self.dtype) * self._scale)

    def white(self, rng: np.random.Generator) -> Array:
        """Draw the coefficients (K,) of white noise with a variance of 1 in each pixel."""
        return self.analyse(rng.standard_normal(self.size, np.float32))

    def blur(self, field: Array, adjoint: bool = False, squared: bool = False) -> Array:
        """Convolve a field (size,) with the PSF, or its square if `squared`, giving (size,).

        If `adjoint`, correlate instead.
        """
        modes = scipy.fft.rfftn(field.astype(self.dtype, copy=False).reshape(self._padded))
        modes *= (self._adjoints if adjoint else self._gains)[squared]
        return self._inverse_fft(modes, "backward")

    def stamps(self, positions: Array) -> Stamps:
        """The PSF's image and its derivatives, for a unit source at each of `positions` (n, d)."""
        nearest, pixels = np.round(positions).astype(np.int32), np.zeros(len(positions), np.int32)
        for axis, (half, size) in enumerate(zip(self._halves, self._padded, strict=True)):
            along = (nearest[:, axis, None] + np.arange(-half, half + 1, dtype=np.int32)) % size
            pixels = pixels[..., None] * size + along.reshape(-1, *[1] * axis, 2 * half + 1)
        return stamps_from(pixels.reshape(-1, self.psf.size), *self._shifter(positions - nearest))

    def peaks(self, field: Array, least: float) -> Array:
        """The indices (n,) into `field` (size,) of the image's local maxima above `least`.

        A maximum is the highest pixel within half a PSF width along each axis.
        """
        image = self.crop(field)
        reach = np.minimum(self._halves, max(round(self.width / 2), 1))
        tops = (image > least) & (image >= scipy.ndimage.maximum_filter(image, 2 * reach + 1))
        return np.asarray(np.ravel_multi_index(np.nonzero(tops), self._padded))

    def positions(self, pixels: Array) -> Array:
        """The coordinates (n, d), in pixels, of flat indices (n,) into a field."""
        return np.column_stack(np.unravel_index(pixels, self._padded)).astype(float)

    def pixels(self, positions: Array) -> Array:
        """The flat index (n,) in a field of the image's pixel nearest to each position (n, d)."""
        nearest = np.clip(np.round(positions), 0, np.array(self.shape) - 1).astype(int)
        return np.asarray(np.ravel_multi_index(tuple(nearest.T), self._padded))

    def move(self, positions: Array, steps: Array) -> Array:
        """Add `steps` (n, d) to `positions` (n, d), in pixels.

        The result is clipped to 1.5 PSF widths outside the image at most, so a source's light still
        reaches it.
        """
        return np.asarray(np.clip(positions + steps, -self._beyond, self._beyond + self.shape - 1))

    def band_powers(self, image: Array, count: int) -> Array:
        """The mean power (count,) of an unpadded `image` at 1 to `count` times `fundamental`.

        The result is shorter if the image has fewer bands.
        """
        modes, squares = image, np.zeros(())
        for size in self.shape:
            orders = np.arange(max(-count, (2 - size) // 2), min(count, size // 2) + 1)
            waves = np.exp(-2j * np.pi / size * np.outer(np.arange(size), orders))
            modes = np.tensordot(modes, waves, (0, 0))
            squares = np.add.outer(squares, (orders / size / self.fundamental) ** 2)
        bands = np.round(np.sqrt(squares)).astype(int).ravel()
        powers = np.bincount(bands, np.abs(modes).ravel() ** 2) / np.maximum(np.bincount(bands), 1)
        return np.asarray(powers[1 : count + 1] / image.size)

    def holds(self, positions: Array) -> Array:
        """Whether each position (n, d) is under a pixel beyond the outermost centres: (n,)."""
        return np.asarray(((positions > -1) & (positions < self.shape)).all(axis=1))
