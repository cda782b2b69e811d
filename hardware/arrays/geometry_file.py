"""Sensor positions from a table, JSON, Acoular's XML, or a NumPy or MATLAB matrix."""

import re

import numpy as np

from rtfield._io.table import Row, is_count
from rtfield._types import Array
from rtfield.array.model.geometry import MAX_SENSORS
from rtfield.errors import InputError

from .sensor_tables import sensor_table

_UNITS = {
    name: metres
    for metres, names in {
        1.0: "m meter meters metre metres",
        0.01: "cm centimeter centimeters centimetre centimetres",
        0.001: "mm millimeter millimeters millimetre millimetres",
        1000.0: "km kilometer kilometers kilometre kilometres",
        0.0254: "in inch inches",
        0.3048: "ft foot feet",
    }.items()
    for name in names.split()
}
_COMPASS = {"east": "x", "north": "y", "up": "z"}
_LABELS = ("name", "id", "label", "channel", "mic", "sensor", "note", "notes", "comment")
_PLACE = r"(?:pos(?:ition)?|coord(?:inate)?)"
_HEADING = re.compile(
    rf"(?:{_PLACE}[ _.]?)?(east|north|up|[xyz])(?:[ _.-]?{_PLACE})?"
    r"(?:[\s_./(\[]+(?:in )?([^\W_]+)[)\].]?)?"
)
_UNNAMED = (["v1", "v2"], ["v1", "v2", "v3"], ["x1", "x2", "x3"], ["var1", "var2", "var3"])
"""What R and MATLAB call the columns of a bare matrix."""
_KEYS = [
    name + unit
    for name in ("positions", "ant_pos", "mics", "microphones", "sensors", "antennas")
    for unit in ("", "_m", "_cm", "_mm")
]

Axes = dict[int, tuple[int, str]]
"""For each axis, its column and its unit."""


def read_geometry(text: str) -> tuple[Array, tuple[str, ...]]:
    """Positions (L, 3) in metres, from one entry a sensor, and remarks on how they were read.

    Columns headed x, y and z may come in any order, among others, and name their unit. Without
    headings there must be two or three columns, in metres, after any that numbers the rows.
    """
    table, key = sensor_table(text, _headings, _KEYS, least=2)
    rows, axes, remarks = table.rows, table.columns, table.remarks
    if not rows:
        raise InputError("it holds no positions; write one x,y,z row for each sensor")
    if axes is None:
        if rows[0].place.startswith("line") and _has_index(rows):
            rows = [Row(r.place, r.cells[1:]) for r in sorted(rows, key=lambda row: row.number(0))]
            remarks += ("its first column is taken for the sensors' numbers",)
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
    named = {_UNITS[unit] for _, unit in axes.values() if unit}
    if len(named) > 1 and not all(unit for _, unit in axes.values()):
        raise InputError("its axes have different units, and one has none; give each its own")
    usual = named.pop() if named else _UNITS.get(key.rpartition("_")[2], 1.0)
    for axis, (column, unit) in axes.items():
        positions[:, axis] = [row.number(column) for row in rows]
        positions[:, axis] *= _UNITS[unit] if unit else usual
    return positions, remarks


def matrix_geometry(matrix: Array) -> Array:
    """Positions (L, 3) from rows of two or three coordinates; or from columns, if only they fit."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "iuf" or not {2, 3} & {*matrix.shape}:
        raise InputError(f"it holds {matrix.dtype} in the shape {matrix.shape}, not (sensors, 3)")
    if max(matrix.shape) > MAX_SENSORS:
        raise InputError(f"an array has 2 to {MAX_SENSORS} sensors, not {max(matrix.shape)}")
    rows = matrix if matrix.shape[1] in (2, 3) else matrix.T
    return np.pad(rows.astype(float), ((0, 0), (0, 3 - rows.shape[1])))


def _has_index(rows: list[Row]) -> bool:
    """Whether the first column only numbers the rows. Sensors 1 m apart look the same."""
    width = len(rows[0].cells)
    if width not in (3, 4) or any(row.numbers != width or len(row.cells) != width for row in rows):
        return False
    first, *others = zip(*([row.number(n) for n in range(width)] for row in rows), strict=True)
    if len(rows) < 3 or not is_count(first) or width == 4:
        return len(rows) >= 3 and is_count(first)
    varying = sum(len({*column}) > 1 for column in others)
    if not varying or (len(rows) < 4 and list(first) != sorted(first)):
        return False
    if varying == 1:
        raise InputError("is its first column x, or the sensors' numbers? Head the columns")
    return True


def _headings(row: Row) -> Axes:
    """Nothing, unless these are headings."""
    names = row.cells
    if names[names[0] == "" :] in _UNNAMED:
        return {axis: (column, "") for axis, column in enumerate(range(names[0] == "", len(names)))}
    matches = [
        (column, match) for column, name in enumerate(names) if (match := _HEADING.fullmatch(name))
    ]
    found = {"xyz".index(_COMPASS.get(m[1], m[1])): (column, m[2] or "") for column, m in matches}
    if not {0, 1} <= found.keys():
        return {}
    if len(found) < len(matches):
        raise InputError(f"{row.place} names an axis twice")
    for unit in {unit for _, unit in found.values() if unit} - _UNITS.keys():
        raise InputError(f"the unit {unit!r} in {row.place} is unknown; use m, cm or mm")
    after = names[max(column for column, _ in matches) + 1 :]
    if 2 not in found and after and after[0] not in _LABELS:
        raise InputError(f"the column {after[0]!r} in {row.place} is unknown; is it z?")
    return found
