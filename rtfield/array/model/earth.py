"""Between latitude and longitude on the WGS 84 ellipsoid, and metres east, north and up."""

import numpy as np

from rtfield._types import Array
from rtfield.errors import InputError

Site = tuple[float, float]
"""A latitude and a longitude, in degrees."""

X_EAST_DEG = 90.0
"""The heading of an array whose x points east, and y north."""

_WGS84 = 1  # ERFA's number for it


def checked_site(latitude: float, longitude: float) -> Site:
    """Return the site with its longitude from -180° to 180°, or raise `InputError`."""
    if not (abs(latitude) <= 90 and -180 <= longitude <= 360):
        raise InputError(
            f"there is no place at latitude {latitude:g} and longitude {longitude:g}; "
            "give both in degrees, the latitude first"
        )
    return float(latitude), float(longitude - 360 * (longitude > 180))


def east_north_up(places: Array, site: Site) -> Array:
    """Return the metres (n, 3) from `site`, at sea level, to `places`.

    `places` (n, 3) are latitudes and longitudes in degrees, and heights in metres.
    """
    return np.asarray((_geocentric(places) - _geocentric(np.array([*site, 0]))) @ axes_at(site).T)


def places_of(offsets: Array, site: Site) -> Array:
    """The inverse of `east_north_up`."""
    return _geodetic(offsets @ axes_at(site) + _geocentric(np.array([*site, 0])))


def middle_of(places: Array) -> Site:
    """The site under the mean of `places` (n, 3), also across the date line or about a pole."""
    latitude, longitude, _ = _geodetic(_geocentric(places).mean(axis=0)).tolist()
    return latitude, longitude


def axes_of(heading_deg: float) -> Array:
    """A level array's x, y and z, as rows (3, 3) of east, north and up."""
    sin, cos = np.sin(np.radians(heading_deg)), np.cos(np.radians(heading_deg))
    return np.array([[sin, cos, 0], [-cos, sin, 0], [0, 0, 1]])


def axes_at(site: Site) -> Array:
    """East, north and up at a site, as rows (3, 3) in the Earth's own frame."""
    latitude, longitude = np.radians(site)
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.r_[np.cos(latitude) * np.array([east[1], -east[0]]), np.sin(latitude)]
    return np.array([east, np.cross(up, east), up])


def _geocentric(places: Array) -> Array:
    import erfa

    latitudes, longitudes, heights = np.asarray(places, float).T
    return np.asarray(erfa.gd2gc(_WGS84, np.radians(longitudes), np.radians(latitudes), heights))


def _geodetic(points: Array) -> Array:
    import erfa

    longitudes, latitudes, heights = erfa.gc2gd(_WGS84, points)
    return np.stack([np.degrees(latitudes), np.degrees(longitudes), heights], axis=-1)
