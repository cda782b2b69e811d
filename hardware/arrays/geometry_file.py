"""Sensor positions from a table, JSON, Acoular's XML, or a NumPy or MATLAB matrix."""

import re
from typing import Any

import numpy as np

from rtfield._io.table import NUMBER, Row, is_count
from rtfield._types import Array
from rtfield.array.model.array_model import ArrayModel
from rtfield.array.model.earth import X_EAST_DEG
from rtfield.array.model.geometry import MAX_SENSORS
from rtfield.errors import InputError

from .tables.digit_groups import without_groups
from .tables.geographic_columns import DEGREES, geographic_axes, geographic_positions
from .tables.index_column import without_index
from .tables.length_units import UNITS, stated_units
from .tables.pointing_columns import directional, is_pointing_heading
from .tables.sensor_rows import Table, is_label_heading
from .tables.sensor_tables import sensor_table

_COMPASS = {"east": "x", "north": "y", "up": "z"}
_NOTES = ("note", "notes", "comment")
_UNIT_COLUMN = re.compile(r"((pos(ition)?|length|xyz)[ _.]?)?(units?|uom|einheit|unité|unidad)")
_HEIGHT = re.compile(
    r"(.*[\W_])?(height|hgt|ht|h|z|alt(itude|ura)?|el(ev(ation)?)?|depth|vertical|h(ö|oe)he|hauteur"
    r"|tiefe)([\W_].*)?"
)
_NOT_CARTESIAN = re.compile(r"lat(itude)?|lon(g|gitude)?|r(adius)?|theta|phi|az(imuth)?|angle")
_PLACE = r"(?:pos(?:ition)?|coord(?:inate)?)"
_HEADING = re.compile(
    rf"(?:{_PLACE}[ _.]?)?(east|north|up|[xyz])(?:[ _.-]?{_PLACE})?"
    r"(?:(?:[\s_.,/(\[]+(?:in )?|(?=[cm]m$))([^\W_]+)[)\].]?)?"
)
_OF_A_SENSOR = re.compile(r"^(mic(rophone)?|sensor|ant(enna)?)[ _.]")
_UNNAMED = (["v1", "v2"], ["v1", "v2", "v3"], ["x1", "x2", "x3"], ["var1", "var2", "var3"])
"""What R and MATLAB call the columns of a bare matrix."""
_KEYS = [
    name + unit
    for name in ("positions", "ant_pos", "mics", "microphones", "sensors", "antennas")
    for unit in ("", "_m", "_cm", "_mm")
]

Axes = dict[int, tuple[int, str]]
"""For each axis, its column and its unit."""


def read_geometry(text: str) -> tuple[Array | ArrayModel, tuple[str, ...], dict[str, Any]]:
    """Positions (L, 3) in metres, remarks on how they were read, and more of a `SensorArray`.

    If the sensors are directional, their model takes the place of the positions.

    Columns headed x, y and z may come in any order, among others, and name their unit; so may
    east, north and up, or latitude, longitude and height. Without headings there must be two or
    three columns, in metres, after any that numbers the rows.
    """
    table, key = sensor_table(text, _headings, _KEYS, least=2)
    if not table.rows:
        raise InputError("it holds no positions; write one x,y,z row for each sensor")
    unit = key.rpartition("_")[2]
    unit = unit if unit in UNITS else ""
    pose: dict[str, Any] = {}
    if table.columns and table.columns[0][1] == DEGREES:
        positions, site = geographic_positions(table.rows, table.columns)
        pose = {"heading_deg": X_EAST_DEG, "site": site}
        remarks: tuple[str, ...] = ()
    elif table.columns:
        positions, remarks = _headed_positions(table, table.columns, unit)
        if table.names and "east" in table.names.cell(table.columns[0][0]):
            pose = {"heading_deg": X_EAST_DEG}
    else:
        positions, remarks = _bare_positions(table, unit)
    if table.columns:
        taken = {column for column, _ in table.columns.values()}
        others = (
            [c for n, c in enumerate(row.cells) if c and n not in taken] for row in table.rows
        )
        pose["labels"] = tuple(map(tuple, others))
    model = directional(positions, table.names, table.rows) if table.names else None
    return model or positions, table.remarks + remarks, pose


def matrix_geometry(matrix: Array) -> tuple[Array, tuple[str, ...]]:
    """Positions (L, 3) and warnings, from a matrix with a row or a column for each sensor."""
    unfit = InputError(f"it holds {matrix.dtype} in the shape {matrix.shape}, not (sensors, 3)")
    if matrix.ndim != 2 or matrix.dtype.kind not in "iuf" or not {2, 3, 4} & {*matrix.shape}:
        raise unfit
    if max(matrix.shape) > MAX_SENSORS:
        raise InputError(f"an array has 2 to {MAX_SENSORS} sensors, not {max(matrix.shape)}")
    values, remarks = _coordinates(matrix.astype(float), text=False)
    if values.shape[1] > 3:
        raise unfit
    return _padded(values), remarks


def _coordinates(values: Array, text: bool) -> tuple[Array, tuple[str, ...]]:
    """One row a sensor, without any index."""
    count, width = values.shape
    if text or width in (2, 3) or (width == 4 and count not in (2, 3)):
        return without_index(values, can_be_headed=text)
    doubt = values.shape == (3, 4) and is_count(values[:, 0].tolist())
    remark = "its three rows are taken for x, y and z, not for numbered sensors; a table settles it"
    values, remarks = without_index(values.T, can_be_headed=False)  # as pyroomacoustics has them
    return values, remarks + (remark,) * doubt


def _padded(values: Array) -> Array:
    return np.pad(values, ((0, 0), (0, 3 - values.shape[1])))


def _bare_positions(table: Table[Axes], unit: str) -> tuple[Array, tuple[str, ...]]:
    rows = table.rows
    if len(widths := {len(row.cells) for row in rows}) > 1:
        raise InputError(f"its rows have {' or '.join(map(str, sorted(widths)[:5]))} values")
    width, text = widths.pop(), rows[0].place.startswith("line")
    unclear = InputError(
        f"it is unclear which columns of {rows[0].place} are x, y and z; head them so"
    )
    turned = not text and 2 <= len(rows) <= 3 < width
    if not turned and not (2 <= width <= 4 and rows[0].numbers >= (4 if width == 4 else 1)):
        raise unclear
    numbered = rows[0].cells == ["0", "1", "2"][:width]
    if numbered and rows[1:] and all("." in c or "e" in c for r in rows[1:] for c in r.cells):
        raise InputError(
            f"is {rows[0].place} a sensor, or its columns' numbers? Head the columns x,y,z"
        )
    for note in table.notes:
        words = re.findall(r"[^\W_]+", re.sub(r"\(\w*\)|\[\w*\]|_\w+", "", note.text))
        if len(words) == width and sum(bool(_NOT_CARTESIAN.fullmatch(w)) for w in words) > 1:
            raise InputError(f"{note.place} names angles; give positions as x,y,z in metres")
    units, remarks = ([unit] * 3, ()) if unit else stated_units(table.notes, min(width, 3))
    rows, grouped = without_groups(rows, range(width), _any_small(units))
    values = np.array([[row.number(column) for column in range(width)] for row in rows])
    values, indexed = _coordinates(values, text)
    if values.shape[1] > 3:
        raise unclear
    values *= [UNITS[each] for each in units[-values.shape[1] :]] or 1.0
    return _padded(values), remarks + grouped + indexed


def _headed_positions(table: Table[Axes], axes: Axes, unit: str) -> tuple[Array, tuple[str, ...]]:
    names = table.names or Row("", [])
    remarks = () if 2 in axes else _doubt_about_z(names, table.rows, axes)
    columns = sorted(column for column, _ in axes.values())
    named = {UNITS[own]: own for _, own in axes.values() if own}
    if len(named) > 1 and not all(own for _, own in axes.values()):
        raise InputError("its axes have different units, and one has none; give each its own")
    usual = next(iter(named.values()), unit)
    units = {column: own or usual for column, own in axes.values()}
    by_row = _row_units(names, table.rows)
    if not usual and not by_row:
        stated, doubts = stated_units(table.notes, len(axes))
        units, remarks = dict(zip(columns, stated or ["m"] * 3, strict=False)), remarks + doubts
    for row, own in zip(table.rows, by_row, strict=False):
        if usual and {UNITS[each] for each in units.values()} != {UNITS[own]}:
            raise InputError(f"{row.place} is in {own}, but the headings are in {usual}; keep one")
    rows, grouped = without_groups(table.rows, columns, _any_small([*units.values(), *by_row]))
    positions = np.zeros((len(rows), 3))
    for axis, (column, _) in axes.items():
        positions[:, axis] = [row.number(column) for row in rows]
        positions[:, axis] *= [UNITS[each] for each in by_row or [units[column]]]
    return positions, remarks + grouped


def _any_small(units: list[str]) -> bool:
    return any(UNITS.get(unit) == UNITS["mm"] for unit in units)


def _row_units(names: Row, rows: list[Row]) -> list[str]:
    """Each row's unit, from a column of units. If only one is named, it holds for all."""
    for column in (n for n, name in enumerate(names.cells) if _UNIT_COLUMN.fullmatch(name)):
        cells = [row.cell(column).strip("()[].") for row in rows]
        found = {*cells} - {""}
        if not found or all(re.search(r"\d|pa\b|^v$|^db", cell) for cell in found):
            continue  # a device's number, or the unit of what it measures
        for row, cell in zip(rows, cells, strict=True):
            if cell not in UNITS and (cell or len(found) > 1):
                raise InputError(
                    f"the unit {cell[:40]!r} in {row.place} is unknown; use m, cm or mm, "
                    "or rename the column"
                )
        return [cell or min(found) for cell in cells]
    return []


def _doubt_about_z(names: Row, rows: list[Row], axes: Axes) -> tuple[str, ...]:
    """With no z, refuse a column that is likely to be it, and remark on one that might."""
    taken = {column for column, _ in axes.values()}
    about_pointing = {n for n, name in enumerate(names.cells) if is_pointing_heading(name)}
    remarks = []
    for column, name in enumerate(names.cells):
        if (
            column in taken | about_pointing
            or is_label_heading(name)
            or _UNIT_COLUMN.fullmatch(name)
        ):
            continue
        cells = [row.cell(column) for row in rows]
        numbers = [float(cell.replace(",", ".")) for cell in cells if NUMBER.fullmatch(cell)]
        follows = column == max(taken) + 1 and name not in _NOTES and any(cells)
        height = bool(_HEIGHT.fullmatch(name))
        if (follows and (numbers or height)) or (height and len({*cells}) > 1):
            raise InputError(
                f"the column {name!r} in {names.place} is unknown; is it z? "
                "Head it z, or add a column z"
            )
        if any(numbers) and (height or (name and name not in _NOTES and not is_count(numbers))):
            remarks.append(f"z is 0, and the column {name!r} is not read; if it is z, head it so")
    return tuple(remarks[:1])


def _headings(row: Row) -> Axes:
    """The column and unit of each axis; empty if the row is not headings."""
    names = row.cells
    if names[names[0] == "" :] in _UNNAMED:
        return {axis: (column, "") for axis, column in enumerate(range(names[0] == "", len(names)))}
    if not any(map(_HEADING.fullmatch, names)):
        names = [_OF_A_SENSOR.sub("", name) for name in names]
    matches = [
        (column, match) for column, name in enumerate(names) if (match := _HEADING.fullmatch(name))
    ]
    found = {"xyz".index(_COMPASS.get(m[1], m[1])): (column, m[2] or "") for column, m in matches}
    if not {0, 1} <= found.keys():
        return geographic_axes(row)
    if len(found) < len(matches):
        raise InputError(f"{row.place} names an axis twice")
    for unit in {unit for _, unit in found.values() if unit} - UNITS.keys():
        raise InputError(f"the unit {unit!r} in {row.place} is unknown; use m, cm or mm")
    return found
