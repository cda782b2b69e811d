"""The whole sky, in HEALPix pixels."""

import math
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rtfield._extras import need
from rtfield._types import Array
from rtfield.errors import InputError

from .psf import MAX_PSF_PIXELS, checked
from .space import FWHM, MAX_PIXELS, Space, Stamps, stamps_from


def gaussian_profile(width_deg: float) -> Array:
    """Rows of an angle in degrees and a brightness, for a Gaussian PSF of FWHM `width_deg`."""
    if not 0 < width_deg <= 60:
        raise InputError(f"a Gaussian PSF is above 0 and up to 60 degrees wide, not {width_deg:g}")
    angles = np.linspace(0, 2.4, 50)
    return np.column_stack([angles * width_deg, np.exp(-((angles * FWHM) ** 2) / 2)])


class Sphere(Space):
    """The whole sky in HEALPix pixels, with spherical harmonics. It needs ducc0.

    Positions are vectors (n, 3) of the length `radius`, the sphere's radius in pixels.

    Args:
        nside: HEALPix's resolution. An image has the shape (12 nside²,).
        psf: A Gaussian's full width at half maximum in degrees, or rows (n, 2) of an angle in
            degrees, rising from 0, and the brightness there.
        nested: Whether images are in nested order, rather than ring order.
        dtype: The floating-point type of fields and transforms.
    """

    dimensions = 2

    def __init__(
        self,
        nside: int,
        psf: float | ArrayLike,
        nested: bool = False,
        dtype: type[np.floating] = np.float32,
    ) -> None:
        self._ducc: Any = need("ducc0", "sphere", "the sphere")
        self.size, self.dtype = 12 * nside**2, dtype
        if nside < 2 or self.size > MAX_PIXELS or (nested and nside & (nside - 1)):
            raise InputError(f"nside is from 2 to 1,182, and a power of 2 if nested; not {nside}")
        self.shape, self.radius = (self.size,), math.sqrt(self.size / 4 / math.pi)
        self.fundamental = 1 / (2 * math.pi * self.radius)
        self._rings = self._ducc.healpix.Healpix_Base(nside, "RING")
        everything = np.arange(self.size)
        self._order = self._rings.nest2ring(everything) if nested else everything
        self._tree = scipy.spatial.KDTree(self.positions(everything))
        degree = 3 * nside - 1
        self._transform = {"lmax": degree, "spin": 0, **self._rings.sht_info()}
        orders, degrees = np.repeat(np.triu_indices(degree + 1), 2, axis=1)
        self.modes = ((orders > 0) | (np.arange(len(orders)) % 2 == 0)).astype(dtype)
        self.wavenumbers = (degrees * self.fundamental).astype(dtype)
        self._scale = (self.modes / self.radius / np.sqrt(1 + (orders > 0))).astype(dtype)
        self._twice = (1 + (orders > 0)).astype(dtype)

        distances, light = self._profile(psf)
        self._logarithm = scipy.interpolate.PchipInterpolator(distances**2, np.log(light + 1e-12))
        self._reach = distances[-1]
        self._count = min(math.ceil(math.pi * (self._reach + 1) ** 2), self.size)
        if self._count > MAX_PSF_PIXELS:
            raise InputError(f"the PSF covers over {MAX_PSF_PIXELS:,} pixels; lower nside")
        chords = (np.arange(2000) + 0.5) / 2000 * self._reach
        light = np.exp(self._logarithm(chords**2))
        self.width = max(2 * float(chords[light >= light.max() / 2][-1]), 1.0)
        areas = 2 * np.pi * chords * self._reach / 2000
        light /= light @ areas
        legendre = np.polynomial.legendre.legvander(1 - (chords / self.radius) ** 2 / 2, degree)
        self._gains = [((light**n * areas) @ legendre)[degrees].astype(dtype) for n in (1, 2)]
        self.transfer = self._gains[0] ** 2

    def _profile(self, psf: float | ArrayLike) -> tuple[Array, Array]:
        """The PSF's radial profile: chord lengths in pixels, and the brightness at each."""
        table = np.array(psf, dtype=float)
        table = table if table.ndim else gaussian_profile(float(table))
        if table.shape[1:] != (2,) or len(table) < 2 or not (np.diff(table[:, 0]) > 0).all():
            raise InputError(
                "a sphere's PSF is a width, or rows of a rising angle and a brightness"
            )
        if not 0 <= table[0, 0] < table[-1, 0] <= 180:
            raise InputError("the angles of a sphere's PSF are from 0 to 180 degrees")
        chords = 2 * self.radius * np.sin(np.radians(table[:, 0]) / 2)
        # A PSF much narrower than a pixel is widened, or it could miss every pixel's centre.
        light = checked(table[:, 1])
        half = np.interp(-0.5, -np.minimum.accumulate(light / light.max()), chords)
        return chords * max(0.35 / max(half, 1e-9), 1), light

    def embed(self, image: Array) -> Array:
        """An image (size,) in the counts' order as a field (size,), which is in ring order."""
        field = np.empty(self.size, self.dtype)
        field[self._order] = image
        return field

    def crop(self, field: Array) -> Array:
        """A field (size,) in ring order as an image (size,) in the counts' order."""
        return np.asarray(field[self._order])

    def synthesise(self, coefficients: Array) -> Array:
        """The field (size,) with these real spherical harmonic coefficients (K,)."""
        pairs = (coefficients * self._scale).astype(self.dtype, copy=False)
        modes = pairs.view(np.result_type(self.dtype, np.complex64))[None]
        return np.asarray(self._ducc.sht.synthesis(alm=modes, **self._transform)[0])

    def analyse(self, field: Array) -> Array:
        """The coefficients (K,) of a field (size,), up to the degree 3 nside - 1.

        This is the adjoint of `synthesise`, and on HEALPix pixels only approximately its inverse.
        """
        maps = field.astype(self.dtype, copy=False)[None]
        modes = self._ducc.sht.adjoint_synthesis(map=maps, **self._transform)[0]
        return np.asarray(modes.view(self.dtype) * self._scale * self._twice)

    def white(self, rng: np.random.Generator) -> Array:
        """Draw the coefficients (K,) of white noise, with a variance of 1 in each mode."""
        return np.asarray(rng.standard_normal(len(self.modes), np.float32) * self.modes)

    def blur(self, field: Array, adjoint: bool = False, squared: bool = False) -> Array:
        """Convolve a field (size,) with the PSF, or its square if `squared`, giving (size,).

        The PSF is symmetric, so `adjoint` has no effect.
        """
        return self._filter(field, self._gains[squared])

    def _filter(self, field: Array, gain: Array) -> Array:
        """Apply a gain to each mode. The mean bypasses the transform, or the poles would ripple."""
        mean = field.mean(dtype=float).astype(self.dtype)
        rest = self.synthesise(self.analyse(field - mean) * gain)
        return np.asarray(rest - rest.mean() + gain[0] * mean)

    def stamps(self, positions: Array) -> Stamps:
        """The PSF's image and its derivatives, for a unit source at each of `positions` (n, 3)."""
        distances, pixels = self._tree.query(positions, range(1, self._count + 1))
        squares = np.minimum(distances, self._reach) ** 2
        values = np.exp(self._logarithm(squares)) * (distances < self._reach)
        offsets = _tangents(positions) @ self._tree.data[pixels].mT
        slopes = -2 * offsets * (values * self._logarithm(squares, 1))[:, None]
        return stamps_from(pixels, values.astype(self.dtype), slopes.astype(self.dtype))

    def peaks(self, field: Array, least: float) -> Array:
        """The ring indices (n,) of the local maxima of `field` (size,) that are above `least`."""
        if not len(high := np.flatnonzero(field > least)):
            return high
        beside = self._rings.neighbors(high)
        return np.asarray(high[((field[beside] <= field[high, None]) | (beside < 0)).all(axis=1)])

    def positions(self, pixels: Array) -> Array:
        """The centres (n, 3) of the pixels with these ring indices (n,)."""
        return self.radius * self._rings.pix2vec(pixels) if len(pixels) else np.empty((0, 3))

    def pixels(self, positions: Array) -> Array:
        """The ring index (n,) of the pixel nearest to each position (n, 3)."""
        return np.asarray(self._tree.query(positions)[1])

    @staticmethod
    def degrees(positions: Array) -> tuple[Array, Array]:
        """The longitudes (n,), 0 to 360, and latitudes (n,) of positions (n, 3), in degrees."""
        x, y, z = positions.T
        return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))

    def move(self, positions: Array, steps: Array) -> Array:
        """The `positions` (n, 3) after `steps` (n, 2) along the surface, in pixels."""
        moved = positions + np.einsum("nd,ndx->nx", steps, _tangents(positions))
        return np.asarray(self.radius * moved / np.linalg.norm(moved, axis=1, keepdims=True))


def _tangents(positions: Array) -> Array:
    """Two orthogonal unit tangents (n, 2, 3) at each position."""
    first = np.cross(positions, np.eye(3)[np.abs(positions).argmin(axis=1)])
    both = np.stack([first, np.cross(positions, first)], axis=1)
    return np.asarray(both / np.linalg.norm(both, axis=2, keepdims=True))
