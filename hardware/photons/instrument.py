"""What every source of photons has in common: the PSF, the exposure and the mask."""

import math
from typing import Any, Literal

import numpy as np

from rtfield._io import fits_cards
from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.fields.photons import gaussian_psf, psf, sphere
from rtfield.flow import Block, setting

from .sky_images import SkyImage, read_image


class PhotonSource(Block):
    """Reads the files that describe the instrument."""

    psf: str | None = setting(None, "an image of the point spread function", file=True)
    psf_width: float | None = setting(
        None,
        "or a Gaussian's, at half maximum: in pixels, or degrees on the sphere",
        least=1e-6,
        most=1e9,
    )
    exposure: str | None = setting(None, "an image, in any unit; 1 everywhere", file=True)
    mask: str | None = setting(None, "an image that is 0 in the pixels to leave out", file=True)
    healpix: Literal["ring", "nested"] | None = setting(None, "says that an .npy is a sphere")

    def _instrument(self, grid: SkyImage) -> dict[str, Any]:
        """The fields that every frame shares: exposure, PSF, header and HEALPix order."""
        exposure, healpix = np.where(grid.unseen, 0.0, 1.0), grid.healpix or self.healpix or ""
        if healpix and grid.data.shape != (12 * math.isqrt(grid.data.size // 12) ** 2,):
            raise InputError(f"{grid.name} has shape {grid.data.shape}, not HEALPix's 12 nside²")
        header = grid.header
        for name, role in ((self.exposure, "exposure"), (self.mask, "mask")):
            if name is not None:
                image = self._alike(read_image(name, role), grid, role)
                values, header = np.where(image.unseen, 0, image.data), header or image.header
                shown = values if role == "exposure" else exposure
                exposure = np.where(np.nan_to_num(values if role == "mask" else exposure), shown, 0)
        return {
            "exposure": exposure,
            "psf": self._psf(grid, bool(healpix)),
            "header": header,
            "healpix": healpix,
        }

    def _alike(self, image: SkyImage, grid: SkyImage, role: str) -> SkyImage:
        if image.data.shape != grid.data.shape:
            raise InputError(
                f"the shapes differ: the {role} in {image.name} is {image.data.shape}, "
                f"and {grid.name} is {grid.data.shape}"
            )
        if image.healpix and grid.healpix and image.healpix != grid.healpix:
            raise InputError(f"{image.name} is in {image.healpix} order, and {grid.name} is not")
        own, other = fits_cards.celestial(image.header), fits_cards.celestial(grid.header)
        if own and other and grid.data.ndim > 1:
            probes = np.outer(grid.data.shape[:-3:-1], [0.3, 0.7])
            if np.abs(other.world_to_pixel(own.pixel_to_world(*probes)) - probes).max() > 1:
                self.warn(
                    f"{image.name} and {grid.name} lie differently on the sky; pixels are paired"
                )
        return image

    def _psf(self, grid: SkyImage, spherical: bool) -> Array:
        if (self.psf is None) == (self.psf_width is None):
            raise InputError("give the point spread function: either --psf or --psf-width")
        if self.psf_width is not None and spherical:
            return sphere.gaussian_profile(self.psf_width)
        if self.psf_width is not None:
            return gaussian_psf(self.psf_width, grid.data.ndim)
        image = read_image(str(self.psf), "psf")
        if spherical and image.pixel_deg:
            return psf.profile(image.data) * [image.pixel_deg, 1]
        if image.pixel_deg and grid.pixel_deg and abs(image.pixel_deg / grid.pixel_deg - 1) > 0.02:
            raise InputError(
                f"the pixels of {image.name} are {image.pixel_deg:.3g}° wide, and those of "
                f"{grid.name} {grid.pixel_deg:.3g}°; resample the PSF"
            )
        return image.data
