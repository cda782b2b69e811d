"""Between an array's directions and the ICRS, by ERFA. No table is read or downloaded.

UT1 is taken to be UTC, which it is within 0.9 s, or 14 seconds of arc. Refraction is left out.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rtfield._types import Array

from ..model.earth import Site, axes_at, axes_of

TURN_RAD_PER_S = 7.292115e-5
"""The rate at which the sky turns."""

_POSIX_ZERO_JD = 2440587.5
_DAY_S = 86_400.0
_LIGHT_AU_PER_DAY = 173.1446


@dataclass(frozen=True)
class Observatory:
    """An array at `site`, whose +x has the bearing `heading_deg`, and whose time 0 is `epoch_s`.

    The methods take the stream's time, in seconds.
    """

    site: Site
    heading_deg: float
    epoch_s: float

    def to_icrs(self, directions: Array, time: float) -> Array:
        """The catalogue directions (..., 3) of what is seen in the array's `directions`."""
        axes, velocity = _attitude(self, time)
        return _unit(directions @ axes - velocity)

    def from_icrs(self, directions: Array, time: float) -> Array:
        """The inverse of `to_icrs`."""
        axes, velocity = _attitude(self, time)
        return _unit((directions + velocity) @ axes.T)


def ra_dec_deg(directions: Array) -> tuple[Array, Array]:
    """The right ascensions, from 0 to 360, and declinations of ICRS `directions` (..., 3)."""
    x, y, z = np.moveaxis(directions, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360 % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


@lru_cache(maxsize=512)
def _attitude(observatory: Observatory, time: float) -> tuple[Array, Array]:
    """The array's axes as rows (3, 3) in the ICRS, and the Earth's velocity over that of light."""
    from erfa import ufunc  # unlike their wrappers, these do not warn of a distant date

    # TT is a minute ahead of UTC, in which precession and the Earth's orbit change nothing here.
    date = _POSIX_ZERO_JD, (observatory.epoch_s + time) / _DAY_S
    on_earth = axes_of(observatory.heading_deg) @ axes_at(observatory.site)
    axes = on_earth @ ufunc.c2t00b(*date, *date, 0.0, 0.0)
    return axes, ufunc.epv00(*date)[1]["v"] / _LIGHT_AU_PER_DAY


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
