"""What the inference needs of a grid of pixels, and of its point spread function."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from rtfield._types import Array

MAX_PIXELS = 1 << 24
FWHM = 2.354820045
"""Of a Gaussian, in standard deviations."""


@dataclass(frozen=True)
class Stamps:
    """Each source's image: `values` (n, m) in `pixels` (n, m), and their `slopes` (n, d, m)."""

    pixels: Array
    values: Array
    slopes: Array


class Space(ABC):
    """A field is a flat array of `size` pixels, and its harmonic coefficients are a real vector.

    Lengths are in pixels. Each coefficient has a wavenumber in cycles a pixel, the squared gain
    `transfer` of the PSF, and the share of a mode that it stands for.
    """

    shape: tuple[int, ...]
    """That of the counts."""
    size: int
    dimensions: int
    dtype: type[np.floating]
    width: float
    """The PSF's, at half its maximum."""
    fundamental: float
    """The least wavenumber that the counts show."""
    wavenumbers: Array
    transfer: Array
    modes: Array

    @abstractmethod
    def embed(self, image: Array) -> Array:
        """An image as a field, which is 0 beyond it."""

    @abstractmethod
    def crop(self, field: Array) -> Array:
        """The image in a field."""

    @abstractmethod
    def synthesise(self, coefficients: Array) -> Array:
        """The field. The modes are orthonormal."""

    @abstractmethod
    def analyse(self, field: Array) -> Array:
        """The adjoint of `synthesise`."""

    @abstractmethod
    def white(self, rng: np.random.Generator) -> Array:
        """The coefficients of white noise."""

    @abstractmethod
    def blur(self, field: Array, adjoint: bool = False, squared: bool = False) -> Array:
        """Convolve with the PSF, or with its square."""

    @abstractmethod
    def stamps(self, positions: Array) -> Stamps:
        """The PSF at each position."""

    @abstractmethod
    def peaks(self, field: Array, least: float) -> Array:
        """The image's pixels that are above `least`, and above their neighbours."""

    @abstractmethod
    def positions(self, pixels: Array) -> Array:
        """Their centres, in coordinates whose distances are true."""

    @abstractmethod
    def pixels(self, positions: Array) -> Array:
        """The nearest in the image."""

    @abstractmethod
    def move(self, positions: Array, steps: Array) -> Array:
        """Along the directions (n, d) of the stamps' slopes."""

    def holds(self, positions: Array) -> Array:
        """Whether each is in the image, or as good as in it."""
        return np.ones(len(positions), dtype=bool)

    def band_powers(self, image: Array, count: int) -> Array:
        """The mean power at 1 to `count` fundamentals, if its modes are not the fields' own."""
        return np.zeros(0)

    def smooth(self, field: Array, sigma: float) -> Array:
        """Convolve with a Gaussian."""
        gain = np.exp(-np.minimum(2 * (np.pi * sigma * self.wavenumbers) ** 2, 30))
        return self.synthesise(self.analyse(field) * gain.astype(self.dtype))


def stamps_from(pixels: Array, values: Array, slopes: Array) -> Stamps:
    """With each source's values scaled to a sum of 1."""
    total = values.sum(axis=1, keepdims=True)
    values = values / total
    slopes = (slopes - values[:, None] * slopes.sum(axis=2, keepdims=True)) / total[:, None]
    return Stamps(pixels, values, slopes)
