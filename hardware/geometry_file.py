"""Sensor positions from a table, as people and spreadsheets save it."""

import csv
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtfield._text import read_text
from rtfield._types import Array
from rtfield.errors import InputError

_UNITS = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001}
_COMPASS = {"east": "x", "north": "y", "up": "z"}
_LABELS = ("name", "id", "label", "channel", "mic", "sensor", "note", "notes", "comment")
_HEADING = re.compile(
    r"(?:pos(?:ition)?[ _.]?)?(east|north|up|[xyz])(?:[\s_/(\[]+(?:in )?(\w+)[)\]]?)?"
)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")
_SPREADSHEET_ERROR = re.compile(r"#(n/a|[\w/]+[!?]|#+)")

Columns = dict[int, tuple[int, float]]
"""For each axis, its column and its unit in metres."""


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    @property
    def numbers(self) -> int:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in self.cells)

    @property
    def comment(self) -> bool:
        first = self.cells[0]
        return first.startswith("#") and not (self.numbers and _SPREADSHEET_ERROR.fullmatch(first))

    def number(self, column: int) -> float:
        cell = self.cells[column] if column < len(self.cells) else ""
        if not _NUMBER.fullmatch(cell):
            found = repr(cell) if cell else "nothing"
            raise InputError(f"line {self.line} has {found} where a number should be")
        return float(cell.replace(",", "."))


def read_geometry(path: Path) -> Array:
    """Positions (L, 3) in metres, from one row a sensor.

    Columns headed x, y and z may come in any order, among others, and name their unit. Without
    headings there must be two or three columns, in metres.
    """
    text = unicodedata.normalize("NFKC", read_text(path)).lower().replace("\N{MINUS SIGN}", "-")
    try:
        body, columns = _table(_rows(text))
        positions = np.zeros((len(body), 3))
        for axis, (column, unit) in columns.items():
            positions[:, axis] = [unit * row.number(column) for row in body]
    except (InputError, csv.Error) as error:
        raise InputError(f"{path.name}: {error}") from None
    return positions


def _rows(text: str) -> list[_Row]:
    """Split by the separator that gives the most numbers; by commas only if no other will do."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]

    def split(number: int, line: str, separator: str) -> _Row:
        if separator == " ":  # this keeps "1, 2" for the comma
            return _Row(number, [line] if ", " in line else line.split())
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        while len(cells) > 1 and not cells[-1].strip():
            cells.pop()
        return _Row(number, [cell.strip() for cell in cells])

    best = max(";\t| ,", key=lambda by: sum(split(*line, by).numbers > 1 for line in lines[:200]))
    return [split(*line, best) for line in lines]


def _table(rows: list[_Row]) -> tuple[list[_Row], Columns]:
    """The rows of data, below any title and headings, and where each axis is in them."""
    above = _Row(0, [""])
    for index, row in enumerate(rows):
        body = [below for below in rows[index + 1 :] if not below.comment]
        names = [cell.lstrip("# ") for cell in row.cells]
        if body and row.cells[0] == "#" and len(names) > len(body[0].cells):
            del names[0]
        if body and (columns := _headings(names, row.line)):
            for below in body:
                if _Row(0, below.cells[len(names) :]).numbers:
                    raise InputError(
                        f"line {below.line} has more values than columns; is a comma decimal?"
                    )
            return body, columns
        if row.numbers > 1 and not row.comment:
            if len(row.cells) > 3 or (len(above.cells) == len(row.cells) and not above.comment):
                raise InputError(
                    f"it is unclear which columns of line {row.line} are x, y and z; head them so"
                )
            if len(widths := {len(below.cells) for below in (row, *body)}) > 1:
                raise InputError(f"its rows have {' or '.join(map(str, sorted(widths)))} values")
            return [row, *body], {axis: (axis, 1.0) for axis in range(len(row.cells))}
        above = row
        if index >= 200:
            break
    raise InputError("it holds no positions; write one x,y,z row for each sensor")


def _headings(names: list[str], line: int) -> Columns:
    """Nothing, unless these are headings."""
    matches = [
        (column, match) for column, name in enumerate(names) if (match := _HEADING.fullmatch(name))
    ]
    found = {"xyz".index(_COMPASS.get(m[1], m[1])): (column, m[2] or "") for column, m in matches}
    if not {0, 1} <= found.keys():
        return {}
    if len(found) < len(matches):
        raise InputError(f"line {line} names an axis twice")
    for unit in {unit for _, unit in found.values()} - _UNITS.keys():
        raise InputError(f"the unit {unit!r} on line {line} is unknown; use m, cm or mm")
    after = names[max(column for column, _ in matches) + 1 :]
    if 2 not in found and after and after[0] not in _LABELS:
        raise InputError(f"the column {after[0]!r} on line {line} is unknown; is it z?")
    return {axis: (column, _UNITS[unit]) for axis, (column, unit) in found.items()}
