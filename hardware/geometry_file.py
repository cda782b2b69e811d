"""Sensor positions from a table, as people and spreadsheets save it."""

import csv
import re
from pathlib import Path

import numpy as np

from rtfield._text import read_text
from rtfield._types import Array
from rtfield.errors import InputError

_UNITS = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001}
_HEADING = re.compile(r"(?:pos(?:ition)?[ _.]?)?([xyz])[\s_/]*[(\[]?(?:in )?([a-z]*)[)\]]?")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")

Rows = list[tuple[int, list[str]]]


def read_geometry(path: Path) -> Array:
    """Positions (L, 3) in metres, from one row a sensor.

    Columns headed x, y and z may come in any order, among others, and name their unit. Without
    headings there must be two or three columns, in metres.
    """
    lines = [
        (number, line.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " "))
        for number, line in enumerate(read_text(path).lower().split("\n"), 1)
        if line.strip(' \t,;|"\N{NO-BREAK SPACE}')
    ]
    try:
        rows = _split(lines)
        start, columns = _columns(rows)
        body = [row for row in rows[start:] if not row[1][0].startswith("#")]
        if not body:
            raise InputError("it holds no positions; write one x,y,z row for each sensor")
        if len(widths := {len(cells) for _, cells in body}) > 1 and not start:
            raise InputError(f"its rows have {' or '.join(map(str, sorted(widths)))} values")
        heads = len(rows[start - 1][1]) if start else 3
        positions = np.zeros((len(body), 3))
        for sensor, (number, cells) in enumerate(body):
            if len(cells) > heads and all(map(_NUMBER.fullmatch, cells[heads:])):
                raise InputError(f"line {number} has more values than columns; is a comma decimal?")
            for axis, (column, unit) in columns.items():
                positions[sensor, axis] = unit * _number(cells, column, number)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path.name}: {error}") from None
    return positions


def _split(lines: list[tuple[int, str]]) -> Rows:
    """Cells, by the separator that gives the most numbers; a comma only if no other will do."""

    def cells(line: str, separator: str) -> list[str]:
        found = next(
            csv.reader(
                [line.strip() if separator == " " else line],
                delimiter=separator,
                skipinitialspace=True,
            )
        )
        found = [cell.strip() for cell in found]
        while len(found) > 1 and not found[-1]:
            found.pop()
        return found

    def numeric_rows(separator: str) -> int:
        rows = (cells(line, separator) for _, line in lines[:200])
        return sum(
            sum(bool(_NUMBER.fullmatch(cell)) for cell in row) >= 2
            and not (separator == " " and any(c.endswith(",") for c in row))
            for row in rows
        )

    separator = max(";\t| ,", key=numeric_rows)
    return [(number, cells(line, separator)) for number, line in lines]


def _columns(rows: Rows) -> tuple[int, dict[int, tuple[int, float]]]:
    """The first row of data, and each axis's column and unit."""
    for index, (number, cells) in enumerate(rows):
        names = [
            cell.lstrip("# ")
            for cell in (
                cells[1:] if cells[0] == "#" and len(cells) == len(rows[-1][1]) + 1 else cells
            )
        ]
        found = [(n, m) for n, name in enumerate(names) if (m := _HEADING.fullmatch(name))]
        axes = [match[1] for _, match in found]
        if {"x", "y"} <= set(axes):
            if len(set(axes)) < len(axes):
                raise InputError(f"line {number} names an axis twice")
            for unit in {match[2] for _, match in found} - _UNITS.keys():
                raise InputError(f"the unit {unit!r} on line {number} is unknown; use m, cm or mm")
            if len(axes) == 2 and len(names) == 3 and found[0][0] == 0 and names[2] not in _LABELS:
                raise InputError(f"the column {names[2]!r} on line {number} is unknown; is it z?")
            return index + 1, {"xyz".index(m[1]): (n, _UNITS[m[2]]) for n, m in found}
        if sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= 2 and not cells[0].startswith(
            "#"
        ):
            if len(cells) > 3 or (
                index
                and len(rows[index - 1][1]) == len(cells)
                and not rows[index - 1][1][0].startswith("#")
                and rows[index - 1][1] != ["east", "north", "up"]
            ):
                raise InputError(
                    f"it is unclear which columns of line {number} are x, y and z; head them so"
                )
            del rows[:index]
            return 0, {axis: (axis, 1.0) for axis in range(len(cells))}
    return len(rows), {}


_LABELS = ("name", "id", "label", "channel", "mic", "sensor", "note", "notes", "comment")


def _number(cells: list[str], column: int, line: int) -> float:
    cell = cells[column] if column < len(cells) else ""
    if not _NUMBER.fullmatch(cell):
        raise InputError(
            f"line {line} has {repr(cell) if cell else 'nothing'} where a number should be"
        )
    return float(cell.replace(",", "."))
