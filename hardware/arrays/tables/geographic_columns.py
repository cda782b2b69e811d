"""Sensors that are listed by latitude and longitude."""

import re

import numpy as np

from rtfield._io.table import Row
from rtfield._types import Array
from rtfield.array.model.earth import Site, checked_site, east_north_up, middle_of
from rtfield.errors import InputError

DEGREES = "degrees"

_OWNER = r"(?:(?:station|sta|sensor|site|gps)[ _.]?)?"
_IN_DEGREES = r"(?:[\s_.(\[]*(?:°|deg(?:rees)?|dd|wgs ?84)?[\s_]*{}?[)\]]?)"
_HEADINGS = (
    re.compile(rf"{_OWNER}(?:lon|long|lng|longitude){_IN_DEGREES.format('e')}|stlo"),
    re.compile(rf"{_OWNER}(?:lat|latitude){_IN_DEGREES.format('n')}|stla"),
    re.compile(
        rf"{_OWNER}(?:elev(?:ation)?|alt(?:itude)?|height|stel|z|up)"
        r"(?:[\s_.(\[]+(?:in )?([^\W_]+)[)\]]?)?"
    ),
)
_METRES_IN = {"": 1.0, "m": 1.0, "masl": 1.0, "km": 1e3, "ft": 0.3048, "feet": 0.3048}


def geographic_axes(row: Row) -> dict[int, tuple[int, str]]:
    """The column and unit of longitude (0), latitude (1) and height (2); empty if not headed so."""
    found = [
        [(column, match) for column, name in enumerate(row.cells) if (match := it.fullmatch(name))]
        for it in _HEADINGS
    ]
    if not (found[0] and found[1]):
        return {}
    if any(len(columns) > 1 for columns in found):
        raise InputError(f"{row.place} names latitude, longitude or height twice; keep one of each")
    axes = {axis: (found[axis][0][0], DEGREES) for axis in (0, 1)}
    for column, match in found[2]:
        if (unit := match[1] or "") not in _METRES_IN:
            raise InputError(f"the unit {unit!r} in {row.place} is unknown; use m, km or ft")
        axes[2] = column, unit
    return axes


def geographic_positions(rows: list[Row], axes: dict[int, tuple[int, str]]) -> tuple[Array, Site]:
    """The sensors' metres (L, 3) east, north and up from their centre, and its site."""
    places = np.zeros((len(rows), 3))
    for place, row in zip(places, rows, strict=True):
        latitude, longitude = row.number(axes[1][0]), row.number(axes[0][0])
        try:
            place[:2] = checked_site(latitude, longitude)
        except InputError as error:
            raise InputError(f"{row.place}: {error}") from None
        place[2] = row.number(axes[2][0]) * _METRES_IN[axes[2][1]] if 2 in axes else 0
    site = middle_of(places)
    positions = east_north_up(places, site)
    return positions - positions.mean(axis=0), site
