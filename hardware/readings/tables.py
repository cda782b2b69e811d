"""Readings from the lines of a table, or from JSON objects, in as many pieces as they come."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rtfield._io.cells import CellError, Clock, decimal_marks, numbers
from rtfield._io.table import headings_over, split_line, totals
from rtfield._io.text import MAX_JSON_DATA_BYTES, read_text
from rtfield._types import Array
from rtfield.errors import InputError

from .columns import Columns, Wanted, key
from .time_parts import seconds_of

MAX_TITLE_ROWS = 200
MAX_COLUMNS = 20_000

Line = tuple[int, str]
"""Its number, and its text."""
Cells = tuple[int, list[str]]


@dataclass(frozen=True)
class Places:
    """Points (n, 2), which are longitude and latitude if `geographic`, and any names of theirs."""

    points: Array
    geographic: bool = False
    names: dict[str, int] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()


def read_places(name: str, named: bool = False) -> Places:
    """The places in a table."""
    path, reader = Path(name), TableReader(Wanted(readings=False))
    text = read_text(path, MAX_JSON_DATA_BYTES)
    try:
        points = reader.whole(text)[:, 1:3]
        if np.isnan(points).any():
            raise InputError(f"row {np.isnan(points).any(axis=1).argmax() + 1} has no place")
        names = {key(text): n for n, text in enumerate(reader.names)}
        if named and len(names) < len(points):
            raise InputError("each row needs a name of its own, in a column headed sensor")
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return Places(
        points, reader.geographic, names, tuple(f"{path.name}: {r}" for r in reader.remarks)
    )


class TableReader:
    """Gives readings as rows (n, 4) of time, x, y and value, with NaN for what is missing."""

    def __init__(
        self,
        wanted: Wanted,
        sensors: Places | None = None,
        dates: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self._wanted, self._sensors, self._decimal = wanted, sensors, decimal
        self._marks: set[str] = set()
        self._separator = ""
        self._title: list[Line] = []
        self.clock = Clock(dates)
        self.columns: Columns | None = None
        self.names: list[str] = []
        self.remarks: list[str] = []
        """What the user should know of how it was read, each once."""
        self._heights: set[str] = set()
        self.keyed = False
        """Whether the lines are JSON."""

    @property
    def geographic(self) -> bool:
        """Whether x and y are longitude and latitude."""
        if self.columns and self.columns.place:
            return self.columns.geographic
        return bool(self._sensors and self._sensors.geographic)

    @property
    def dated(self) -> bool:
        """Whether the times are POSIX times."""
        return bool(self.clock.dated or (self.columns and "year" in dict(self.columns.parts)))

    def whole(self, text: str) -> Array:
        """All that a file holds."""
        if text.lstrip().startswith("[") and text.rstrip().endswith("]"):
            rows = self.objects(list(enumerate(_json(text, "it"), 1)), "entry")
        else:
            rows = self.lines(list(enumerate(text.split("\n"), 1)))
        self.finish()
        if not len(rows):
            raise InputError("it has no rows")
        return rows

    def rewind(self) -> None:
        """Forget the headings, so that the lines which held them can be given again."""
        self.columns, self._separator = None, ""

    def finish(self) -> None:
        """Complain if no headings came."""
        if self.columns is None:
            form = "time,x,y,value" if self._wanted.readings else "x,y"
            wide = "; if its sensors go by name, give their places with --sensors"
            raise InputError(
                f"it has no columns {form} (or lon and lat)" + wide * self._wanted.readings
            )

    def lines(self, lines: list[Line]) -> Array:
        """The readings in the next lines."""
        lines = [line for line in lines if line[1].strip(' \t,;|"\xa0')]
        data = [line for line in lines if not _is_comment(line[1])]
        if not self._separator and data and data[0][1].lstrip().startswith("{"):
            self.keyed = True
        if self.keyed:
            return self.objects([(n, _json(text, f"line {n}")) for n, text in data], "line")
        if not self._separator:
            lines = self._find_headings(self._title + lines)
        if self.columns is None or not self._separator:
            return np.empty((0, 4))
        numbered = [line for line in lines if not _is_comment(line[1])]
        rows = zip((n for n, _ in numbered), _split(numbered, self._separator), strict=True)
        return self._rows(
            [
                row
                for row in rows
                if row[1] not in (self.columns.headings, self.columns.headings[1:])
            ],
            "line",
        )

    def objects(self, objects: Sequence[tuple[int, Any]], unit: str) -> Array:
        """The readings in JSON objects, which may differ in their keys."""
        for number, item in objects:
            if not isinstance(item, dict) or len(item) > MAX_COLUMNS:
                raise InputError(f'{unit} {number} is no object such as {{"x": 1, "y": 2, ...}}')
        parts = [np.empty((0, 4))]
        self._decimal = self._decimal or "."
        for keys, run in groupby(objects, key=lambda pair: [str(name) for name in pair[1]]):
            rows = [(n, [str(value) for value in item.values()]) for n, item in run]
            known = [key(name) for name in self.columns.headings] if self.columns else []
            if self.columns and self.columns.place and {key(name) for name in keys} <= {*known}:
                tables = [(n, dict(zip(map(key, keys), cells, strict=True))) for n, cells in rows]
                rows = [(n, [table.get(name, "") for name in known]) for n, table in tables]
            elif found := self._wanted.columns(keys, [cells for _, cells in rows[:20]]):
                self.columns = found
            else:
                raise InputError(f"{unit} {rows[0][0]} has no keys x and y, nor lon and lat")
            parts.append(self._rows(rows, unit))
        return np.concatenate(parts)

    def _find_headings(self, lines: list[Line]) -> list[Line]:
        """The lines that follow them."""
        for index, (number, text) in enumerate(lines[:MAX_TITLE_ROWS]):
            for separator in ";\t|, ":
                if not 0 < text.count(separator) < MAX_COLUMNS or len(text) > 1 << 17:
                    continue
                cells = next(_split([(number, text)], separator))
                below = [line for line in lines[index + 1 : index + 50] if not _is_comment(line[1])]
                if _is_comment(text):  # NumPy's headings need not be parted as the rows are
                    separator = max(
                        (separator, *";\t|, "), key=lambda s: _width(below, s) == len(cells)
                    )
                rows = list(_split(below, separator))
                numeric = [row for row in rows if any(map(_has_number, row))]
                if numeric and len(numeric[0]) != len(cells) and not any(map(_has_number, cells)):
                    cells = headings_over(text, numeric) or cells
                if separator == " " and rows and len(rows[0]) < len(cells):  # only a title
                    continue
                headed = self._wanted.columns(cells, rows)
                if columns := headed or self._wanted.unheaded(cells):
                    above = lines[index - 1][1] if index and not headed else "#"
                    if above.count(separator) == text.count(separator) and not _is_comment(above):
                        self.finish()  # those are its headings, and they are unknown
                    self.columns, self._separator = columns, separator
                    units = headed and rows and not any(map(_has_number, rows[0]))
                    return lines[index + bool(headed) + bool(units) :]
        if len(lines) > MAX_TITLE_ROWS:
            self.finish()
        self._title = lines
        return []

    def _rows(self, rows: list[Cells], unit: str) -> Array:
        assert self.columns is not None
        width, rows = len(self.columns.headings), self._without_totals(rows, self.columns)
        for number, cells in rows:
            if len(cells) > width and any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"{unit} {number} has more values than columns; is a comma decimal?"
                )
        if len(rows) * width > MAX_JSON_DATA_BYTES // 4:
            raise InputError(f"it has over {MAX_JSON_DATA_BYTES // 4:,} cells")
        whole = (
            cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in rows
        )
        table = list(zip(*whole, strict=True))
        try:
            return self._convert(table, self.columns) if rows else np.empty((0, 4))
        except CellError as error:
            where = f"{unit} {rows[error.row][0]}" if error.row >= 0 else "its heading"
            raise InputError(f"{where} {error}") from None

    def _without_totals(self, rows: list[Cells], columns: Columns) -> list[Cells]:
        places = {0, columns.sensor or 0, *columns.time[:1]}
        labels = (cells[n] for _, cells in rows for n in places if n < len(cells))
        marks = totals(label for label in labels if not label[:1].isdigit() or " " in label)
        if not (marks := {mark for mark in marks if key(mark) not in self._wanted.named}):
            return rows
        self._remark(f"the rows marked {min(marks)[:40]!r} sum up the others, and are left out")
        return [
            row for row in rows if not any(row[1][n] in marks for n in places if n < len(row[1]))
        ]

    def _remark(self, text: str) -> None:
        if text not in self.remarks and len(self.remarks) < 100:
            self.remarks.append(text)

    def _convert(self, table: list[tuple[str, ...]], columns: Columns) -> Array:
        for column in (*(columns.place or ()), *columns.values):
            self._marks |= decimal_marks(table[column])
        marks = {self._decimal} if self._decimal else self._marks
        marks = marks or (
            {","} if self._separator == ";" and "," in "".join(map("".join, table)) else set()
        )
        rows = np.zeros((len(table[0]), max(len(columns.values), 1), 4))
        for n, column in enumerate(columns.values):
            rows[:, n, 3] = numbers(table[column], marks, bool(self._decimal))
        headings = [columns.headings[column] for column in columns.values]
        if columns.by_time:
            try:
                rows[..., 0] = self.clock.read(headings, marks)
            except CellError as error:
                raise CellError(-1, str(error)) from None
        elif columns.time:
            cells = [
                " ".join(parts) for parts in zip(*(table[n] for n in columns.time), strict=True)
            ]
            named_date = key(columns.headings[columns.time[0]]).startswith("dat")
            rows[..., 0] = self.clock.read(cells, marks, named_date)[:, None]
        if parts := {part: table[column] for part, column in columns.parts}:
            rows[..., 0] += seconds_of(parts)[:, None]
        if columns.height is not None and len(self._heights) < 2:
            self._heights |= {cell.strip() for cell in table[columns.height]} - {""}
            if len(self._heights) > 1:
                self._remark(
                    f"the column {columns.headings[columns.height].strip()!r} is dropped, since "
                    "maps are flat; places that differ only in it count as one"
                )
        if columns.place:
            for axis, column in enumerate(columns.place, 1):
                rows[..., axis] = numbers(table[column], marks, bool(self._decimal))[:, None]
        else:
            wide = columns.sensor is None
            places = self._look_up(headings if columns.sensor is None else table[columns.sensor])
            rows[..., 1:3] = places if wide else places[:, None]
        if (
            self.geographic
            and (wrong := (np.abs(rows[..., 1:3]) > [360, 90]).any(axis=(1, 2))).any()
        ):
            raise CellError(int(wrong.argmax()), "has no latitude and longitude in degrees")
        if not self._wanted.readings and columns.sensor is not None:
            self.names += table[columns.sensor]
        return rows.reshape(-1, 4)

    def _look_up(self, names: Sequence[str]) -> Array:
        assert self._sensors is not None
        known = {name: self._sensors.names.get(key(name)) for name in set(names)}
        for row, name in enumerate(names):
            if known[name] is None:
                raise CellError(row, f"names the sensor {name[:40]!r}, which is not in --sensors")
        return np.asarray(self._sensors.points[np.array([known[name] for name in names])])


def _has_number(cell: str) -> bool:
    return any(letter.isdigit() for letter in cell.strip().lstrip("+-.,")[:1])


def _is_comment(text: str) -> bool:
    return text.lstrip().startswith(("#", "```")) and not text.lstrip().startswith("#N/A")


def _split(lines: Sequence[Line], separator: str) -> Iterator[list[str]]:
    return (split_line(text, separator) for _, text in lines)


def _width(lines: Sequence[Line], separator: str) -> int:
    return len(split_line(lines[0][1], separator)) if lines else 0


def _json(text: str, what: str) -> Any:
    """Python's own `NaN` is taken too."""
    try:
        return msgspec.json.decode(text.replace(": NaN", ": null").replace(":NaN", ":null"))
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"{what} is not valid JSON: {error}") from None
