"""Lists of photons in FITS tables and .npy files, and the pixels that they fall in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtfield._extras import need
from rtfield._io import fits_cards
from rtfield._types import Array
from rtfield.errors import InputError

from ..paths import mapped_npy
from .sky_images import SkyImage, extensions, is_npy, split_name

MAX_TABLE_BYTES = 4 << 30

_SKY_COLUMNS = {("L", "B"): "galactic", ("GLON", "GLAT"): "galactic", ("RA", "DEC"): "icrs"}
_WANTED = {"TIME", "X", "Y", "Z", *(name for pair in _SKY_COLUMNS for name in pair)}


@dataclass(frozen=True)
class EventList:
    """`columns` by upper-case name, with X, Y and Z from 0; `good` time intervals (n, 2)."""

    name: str
    columns: Mapping[str, Array]
    good: Array = field(default_factory=lambda: np.empty((0, 2)))
    projection: Any = None
    """The WCS from X and Y to sky coordinates, if the table has one."""

    @property
    def axes(self) -> list[Array]:
        """The events' pixel coordinates, in the order of an image's axes."""
        return [self.columns[name] for name in "ZYX" if name in self.columns]

    def pixels(self, grid: SkyImage, healpix: str) -> Array:
        """Each event's flat index in `grid`: -1 if outside it, -2 if its position is invalid."""
        if healpix:
            return self._on_sphere(grid, healpix)
        sky = fits_cards.celestial(grid.header) if grid.data.ndim == 2 else None
        places = self._places("galactic" if sky and sky.wcs.lngtyp == "GLON" else "icrs")
        axes = sky.world_to_pixel(places)[::-1] if sky and places is not None else self.axes
        if len(axes) != grid.data.ndim:
            raise InputError(
                f"{self.name} has the columns {', '.join(self.columns)}, which do not place its "
                f"events in {grid.name}: that takes X and Y, or an exposure with sky coordinates"
            )
        indices = np.floor(np.add(axes, 0.5))
        inside = ((indices >= 0) & (grid.data.shape > indices.T).T).all(axis=0)
        flat = np.ravel_multi_index(
            tuple(np.where(inside, indices, 0).astype(int)), grid.data.shape
        )
        return np.where(inside, flat, np.where(np.isnan(indices).any(axis=0), -2, -1))

    def _on_sphere(self, grid: SkyImage, healpix: str) -> Array:
        system = fits_cards.cards(grid.header).get("COORDSYS", "") if grid.header else ""
        frame = {"G": "galactic", "E": "barycentricmeanecliptic"}.get(str(system)[:1], "icrs")
        frame = "icrs" if str(system).startswith("EQ") else frame
        if (places := self._places(frame)) is None:
            raise InputError(f"for a sphere, {self.name} needs the columns RA and DEC, or L and B")
        vectors = places.transform_to(frame).cartesian.xyz.value.T
        known = np.isfinite(vectors).all(axis=1)
        base = need("ducc0", "sphere", "the sphere").healpix.Healpix_Base(
            math.isqrt(grid.data.size // 12), healpix[:4].upper()
        )
        return np.where(known, base.vec2pix(np.where(known[:, None], vectors, 1.0)), -2)

    def _places(self, preferred: str) -> Any:
        from astropy.coordinates import SkyCoord

        pairs = sorted(_SKY_COLUMNS, key=lambda pair: _SKY_COLUMNS[pair] != preferred)
        for pair in (pair for pair in pairs if {*pair} <= {*self.columns}):
            lon, lat = (self.columns[name] for name in pair)
            valid = np.isfinite(lon) & (np.abs(lat) <= 90)
            lon, lat = np.where(valid, [lon, lat], np.nan)
            return SkyCoord(lon, lat, unit="deg", frame=_SKY_COLUMNS[pair])
        return self.projection and self.projection.pixel_to_world(*self.axes[:-3:-1])


def holds_events(name: str) -> bool:
    """Whether a file holds a list of events rather than an image."""
    path, _ = split_name(name)
    if is_npy(path):
        return mapped_npy(path).dtype.names is not None
    with extensions(name) as parts:
        return any(map(_is_events, parts))


def _is_events(part: Any) -> bool:
    names = set() if part.is_image else {name.upper() for name in part.columns.names}
    placed = "X" in names or any({*pair} <= names for pair in _SKY_COLUMNS)
    return placed and ("TIME" in names or part.name == "EVENTS")


def read_events(name: str) -> EventList:
    """The first table of events, with its good time intervals."""
    path, _ = split_name(name)
    if is_npy(path):
        table = mapped_npy(path)
        return EventList(path.name, _columns(path.name, table, table.dtype.names or ()))
    with extensions(name) as parts:
        if (part := next(filter(_is_events, parts), None)) is None:
            raise InputError(
                f"{path.name} has no table of TIME with X and Y, RA and DEC or L and B"
            )
        if part.size > MAX_TABLE_BYTES:
            raise InputError(f"the table in {path.name} is over {MAX_TABLE_BYTES >> 30} GB")
        columns = _columns(path.name, part.data, part.columns.names)
        columns |= {axis: columns[axis] - 1 for axis in "XYZ" if axis in columns}
        spans = [p for p in parts if "GTI" in p.name and p.size < MAX_TABLE_BYTES]
        good = np.column_stack([spans[0].data[key] for key in ("START", "STOP")]) if spans else ()
        return EventList(path.name, columns, np.reshape(good, (-1, 2)) * 1.0, _projection(part))


def _columns(name: str, table: Any, names: Any) -> dict[str, Array]:
    chosen = {each.upper(): table[each] for each in names if each.upper() in _WANTED}
    if not len(table) or any(c.ndim != 1 or c.dtype.kind not in "iuf" for c in chosen.values()):
        raise InputError(f"{name} has no events, or their times and places are not plain numbers")
    if not chosen.keys() - {"TIME"}:
        raise InputError(f"{name} has no columns X and Y, RA and DEC, or L and B")
    with np.errstate(invalid="ignore"):
        return {key: np.array(column, dtype=float) for key, column in chosen.items()}


def _projection(part: Any) -> Any:
    """The WCS in the header cards of the X and Y columns, where X-ray telescopes put it."""
    from astropy.wcs import WCS

    columns = {column.name.upper(): column for column in part.columns}
    pair = [columns[name] for name in "XY" if name in columns and columns[name].coord_type]
    if len(pair) < 2:
        return None
    made = WCS(naxis=2)
    made.wcs.ctype = [column.coord_type for column in pair]
    made.wcs.crpix = [column.coord_ref_point for column in pair]
    made.wcs.crval = [column.coord_ref_value for column in pair]
    made.wcs.cdelt = [column.coord_inc for column in pair]
    return made if made.has_celestial else None
