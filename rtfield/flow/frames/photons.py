"""The frames of photons: as events, as counts in pixels, and taken apart."""

from typing import Literal

import msgspec

from rtfield._types import Array

from .base import Frame, fixed

Healpix = Literal["", "ring", "nested"]


class _Observed(Frame):
    """What an instrument recorded. `exposure` has the shape of its pixels; 0 masks one.

    `psf` is an image; for `healpix` pixels it is rows of an angle in degrees and a brightness.
    `header` holds FITS cards that place the pixels on the sky.
    """

    exposure: Array = fixed()
    psf: Array = fixed()
    header: str = fixed("")
    healpix: Healpix = fixed("")


class Events(_Observed):
    """Photons at `times` (n,) in flat `pixels` (n,), during `span` on the instrument's clock.

    In that time the sky had a `share` of the exposure.
    """

    times: Array
    pixels: Array
    span: tuple[float, float]
    share: float

    def __post_init__(self) -> None:
        if self.times.shape != self.pixels.shape or self.pixels.dtype.kind not in "iu":
            raise ValueError("events need times (n,), and pixels (n,) that are whole numbers")


class Counts(_Observed):
    """The photons in each pixel, from a `share` of the exposure."""

    data: Array
    share: float = 1.0


class PointSource(msgspec.Struct, frozen=True, kw_only=True):
    """A source of `counts` photons, with a `flux` of counts for each unit of exposure.

    `x`, `y` and `z` count pixels from 0 along the last axis and those before it; on the sphere `x`
    and `y` are longitude and latitude. `significance` is in standard deviations.
    """

    x: float
    y: float = 0.0
    z: float = 0.0
    position_sigma: float
    counts: float
    counts_sigma: float
    flux: float
    significance: float
    lon_deg: float | None = None
    lat_deg: float | None = None


class Decomposition(Frame):
    """`counts` as `diffuse` flux and `points`, each for a unit of exposure, and as `sources`.

    `power` is the spectrum of ln `diffuse`, at `wavenumbers` in cycles a pixel.
    """

    counts: Array
    diffuse: Array
    diffuse_sigma: Array
    points: Array
    sources: tuple[PointSource, ...]
    wavenumbers: Array
    power: Array
    header: str = fixed("")
    healpix: Healpix = fixed("")
