"""A decomposition as four panels: the data, the diffuse flux, the sources and the spectrum."""

import math
from dataclasses import replace

import numpy as np

from rtfield._extras import need
from rtfield._types import Array
from rtfield.flow import Decomposition, reports

from .panels import Curve, Panel, Plate

_TITLES = ("counts", "diffuse flux", "point sources")


def of_decomposition(frame: Decomposition) -> Plate:
    """The four panels. A cube is summed along its first axis."""
    images = [np.nan_to_num(frame.counts), frame.diffuse, frame.points]
    axes = "cycles a pixel", "power of ln diffuse flux"
    spectrum = Curve("spectrum", frame.wavenumbers, frame.power, axes, logarithmic=True)
    panels: list[Panel | Curve]
    if frame.diffuse.ndim == 1 and not frame.healpix:
        x = np.arange(len(frame.diffuse))
        panels = [Curve(title, x, y, ("x", "")) for title, y in zip(_TITLES, images, strict=True)]
    else:
        panels = [*_images(frame, images)]
    if frame.diffuse.ndim < 3:  # the error of a cube's sum is not known
        panels[1] = replace(panels[1], error=_flattened(frame, [frame.diffuse_sigma])[0])
    return Plate(reports.tally(frame), [*panels, spectrum])


def _flattened(frame: Decomposition, images: list[Array]) -> list[Array]:
    """The images as they are drawn: a sphere by longitude and latitude, and a cube summed."""
    if frame.healpix:
        pixels = _equirectangular_pixels(frame)
        return [image[pixels] for image in images]
    return [image.reshape(-1, *image.shape[-2:]).sum(0) for image in images]


def _images(frame: Decomposition, images: list[Array]) -> list[Panel]:
    images = _flattened(frame, images)
    if frame.healpix:
        axes, edge = ("longitude (°)", "latitude (°)"), 90 / len(images[0])
        box = edge - 180, 180 - edge, edge - 90, 90 - edge
        rings = np.array([((s.x + 180) % 360 - 180, s.y) for s in frame.sources])
    else:
        axes = "x", "y"
        box = 0, max(images[0].shape[1] - 1, 1), 0, max(images[0].shape[0] - 1, 1)
        rings = np.array([(source.x, source.y) for source in frame.sources])
    # Cap the colour scales, or the brightest sources would leave all else black.
    fluxes = images[2][images[2] > 0]
    brightest = np.max(images[1], where=np.isfinite(images[1]), initial=0)
    tops = np.percentile(images[0], 99.7), brightest, np.median(fluxes) if len(fluxes) else 1
    marks = [np.empty((0, 2))] * 2 + [rings.reshape(-1, 2)]
    return [
        Panel(title, image, box, "magma", axes, stretched=True, rings=ring, span=(0, top or 1))
        for title, image, top, ring in zip(_TITLES, images, map(float, tops), marks, strict=True)
    ]


def _equirectangular_pixels(frame: Decomposition) -> Array:
    """The HEALPix index at each point of a grid of latitudes (rows) and longitudes (columns)."""
    nside = math.isqrt(frame.diffuse.size // 12)
    rows = min(4 * nside, 512)
    turns = (np.arange(2 * rows) + 0.5) * np.pi / rows
    angles = np.stack(np.meshgrid(np.pi - turns[:rows], turns + np.pi, indexing="ij"), axis=-1)
    healpix = need("ducc0", "sphere", "the sphere").healpix
    return np.asarray(healpix.Healpix_Base(nside, frame.healpix[:4].upper()).ang2pix(angles))
