"""What the inference needs of a grid of pixels, and of its point spread function."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from rtfield._types import Array

MAX_PIXELS = 1 << 24
FWHM = 2.354820045
"""A Gaussian's full width at half maximum, in standard deviations."""


@dataclass(frozen=True)
class Stamps:
    """Each source's image: `values` (n, m) in `pixels` (n, m), and their `slopes` (n, d, m)."""

    pixels: Array
    values: Array
    slopes: Array


class Space(ABC):
    """A grid of pixels with a PSF and a harmonic basis; see `Flat` and `Sphere`.

    An image has the `shape` of the counts, and spans d = `dimensions` directions. A field is a flat
    array (size,) that holds an image and any margin. Its harmonic coefficients are a real vector
    (K,). Positions are (n, d), or (n, 3) on the sphere, and all lengths are in pixels.

    For each coefficient, `wavenumbers` (K,) is in cycles a pixel, `transfer` (K,) is the PSF's
    squared gain, and `modes` (K,) is the fraction of an independent mode that it stands for.
    """

    shape: tuple[int, ...]
    """The shape of the counts."""
    size: int
    dimensions: int
    dtype: type[np.floating]
    width: float
    """The PSF's full width at half maximum, in pixels."""
    fundamental: float
    """The lowest wavenumber above 0 that fits in the image, in cycles a pixel."""
    wavenumbers: Array
    transfer: Array
    modes: Array

    @abstractmethod
    def embed(self, image: Array) -> Array:
        """An image of `shape` as a field (size,), with zeros in any margin."""

    @abstractmethod
    def crop(self, field: Array) -> Array:
        """The image of `shape` in a field (size,); the inverse of `embed`."""

    @abstractmethod
    def synthesise(self, coefficients: Array) -> Array:
        """The field (size,) with these coefficients (K,) of orthonormal modes."""

    @abstractmethod
    def analyse(self, field: Array) -> Array:
        """The coefficients (K,) of a field (size,); the adjoint of `synthesise`."""

    @abstractmethod
    def white(self, rng: np.random.Generator) -> Array:
        """Draw the coefficients (K,) of white noise with a variance of 1."""

    @abstractmethod
    def blur(self, field: Array, adjoint: bool = False, squared: bool = False) -> Array:
        """Convolve a field (size,) with the PSF, or its square if `squared`, giving (size,).

        If `adjoint`, correlate instead.
        """

    @abstractmethod
    def stamps(self, positions: Array) -> Stamps:
        """The image of a source of unit flux at each of n `positions`.

        Returns m field indices for each source as `pixels` (n, m), the PSF's `values` (n, m) there,
        and their derivatives `slopes` (n, d, m) by a shift of one pixel.
        """

    @abstractmethod
    def peaks(self, field: Array, least: float) -> Array:
        """The indices (n,) into `field` (size,) of the image's local maxima above `least`."""

    @abstractmethod
    def positions(self, pixels: Array) -> Array:
        """The positions of the centres of `pixels` (n,), which are indices into a field.

        Euclidean distances between nearby positions are in pixels.
        """

    @abstractmethod
    def pixels(self, positions: Array) -> Array:
        """The index (n,) in a field of the image's pixel nearest to each of n `positions`."""

    @abstractmethod
    def move(self, positions: Array, steps: Array) -> Array:
        """The n `positions` after `steps` (n, d), in pixels along the stamps' slope axes."""

    def holds(self, positions: Array) -> Array:
        """Whether each of n `positions` is in the image or at its very edge, as booleans (n,)."""
        return np.ones(len(positions), dtype=bool)

    def band_powers(self, image: Array, count: int) -> Array:
        """The mean power of an `image` in the bands at 1 to `count` times `fundamental`.

        It is needed only where a margin makes the field's modes differ from the image's. By default
        the result is empty.
        """
        return np.zeros(0)

    def smooth(self, field: Array, sigma: float) -> Array:
        """Convolve a field (size,) with a Gaussian of standard deviation `sigma` pixels."""
        gain = np.exp(-np.minimum(2 * (np.pi * sigma * self.wavenumbers) ** 2, 30))
        return self.synthesise(self.analyse(field) * gain.astype(self.dtype))


def stamps_from(pixels: Array, values: Array, slopes: Array) -> Stamps:
    """Stamps with each source's values scaled to a sum of 1, and the slopes to match."""
    total = values.sum(axis=1, keepdims=True)
    values = values / total
    slopes = (slopes - values[:, None] * slopes.sum(axis=2, keepdims=True)) / total[:, None]
    return Stamps(pixels, values, slopes)
