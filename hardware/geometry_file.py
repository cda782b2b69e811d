"""Sensor positions from a table, JSON or Acoular's XML."""

import re

import numpy as np

from rtfield._table import Row
from rtfield._types import Array
from rtfield.errors import InputError

from .sensor_tables import sensor_table

_UNITS = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001}
_COMPASS = {"east": "x", "north": "y", "up": "z"}
_LABELS = ("name", "id", "label", "channel", "mic", "sensor", "note", "notes", "comment")
_HEADING = re.compile(
    r"(?:pos(?:ition)?[ _.]?)?(east|north|up|[xyz])(?:[\s_/(\[]+(?:in )?([^\W_]+)[)\]]?)?"
)
_KEYS = [
    name + unit
    for name in ("positions", "ant_pos", "mics", "microphones", "sensors", "antennas")
    for unit in ("", "_m", "_cm", "_mm")
]

Axes = dict[int, tuple[int, str]]
"""For each axis, its column and its unit."""


def read_geometry(text: str) -> Array:
    """Positions (L, 3) in metres, from one entry a sensor.

    Columns headed x, y and z may come in any order, among others, and name their unit. Without
    headings there must be two or three columns, in metres.
    """
    table, key = sensor_table(text, _headings, _KEYS, least=2)
    rows, axes = table.rows, table.columns
    if not rows:
        raise InputError("it holds no positions; write one x,y,z row for each sensor")
    if axes is None:
        if len(widths := {len(row.cells) for row in rows}) > 1:
            raise InputError(f"its rows have {' or '.join(map(str, sorted(widths)[:5]))} values")
        if rows[0].place.startswith("entry") and 2 <= len(rows) <= 3 < min(widths):
            columns = zip(*(row.cells for row in rows), strict=True)  # as pyroomacoustics has them
            rows = [Row(f"sensor {n}", list(cells)) for n, cells in enumerate(columns, 1)]
        elif not 2 <= min(widths) <= 3 or not rows[0].numbers:
            raise InputError(
                f"it is unclear which columns of {rows[0].place} are x, y and z; head them so"
            )
        numbered = rows[0].cells == ["0", "1", "2"][: len(rows[0].cells)]
        if numbered and rows[1:] and all("." in c or "e" in c for r in rows[1:] for c in r.cells):
            raise InputError(
                f"is {rows[0].place} a sensor, or its columns' numbers? Head the columns x,y,z"
            )
        axes = {axis: (axis, "") for axis in range(len(rows[0].cells))}
    positions = np.zeros((len(rows), 3))
    usual = _UNITS.get(key.rpartition("_")[2], 1.0)
    for axis, (column, unit) in axes.items():
        positions[:, axis] = [row.number(column) for row in rows]
        positions[:, axis] *= _UNITS[unit] if unit else usual
    return positions


def _headings(row: Row) -> Axes:
    """Nothing, unless these are headings."""
    names = row.cells
    matches = [
        (column, match) for column, name in enumerate(names) if (match := _HEADING.fullmatch(name))
    ]
    found = {"xyz".index(_COMPASS.get(m[1], m[1])): (column, m[2] or "") for column, m in matches}
    if not {0, 1} <= found.keys():
        return {}
    if len(found) < len(matches):
        raise InputError(f"{row.place} names an axis twice")
    for unit in {unit for _, unit in found.values()} - _UNITS.keys():
        raise InputError(f"the unit {unit!r} in {row.place} is unknown; use m, cm or mm")
    after = names[max(column for column, _ in matches) + 1 :]
    if 2 not in found and after and after[0] not in _LABELS:
        raise InputError(f"the column {after[0]!r} in {row.place} is unknown; is it z?")
    return found
