"""Readings from the lines of a table, or from JSON objects, in as many pieces as they come."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rtfield._io.cells import CellError, Clock, decimal_marks, numbers
from rtfield._io.text import MAX_JSON_DATA_BYTES, read_text
from rtfield._types import Array
from rtfield.errors import InputError

from .columns import Columns, Wanted, key, with_units
from .headings import (
    MAX_COLUMNS,
    MAX_TITLE_ROWS,
    Layout,
    Line,
    find_layout,
    has_number,
    is_comment,
    no_columns,
)
from .place_units import PlaceUnits
from .placeholders import Unplaced, untimed
from .summaries import summaries, unmarked_summaries
from .time_parts import HourColumn, in_half_of_day, seconds_of

_MISSING = "is taken to stand for a missing one; if it is real, pass --set 'input.missing=[]'"
_MOST_VERDICTS = 3  # named in one batch of rows, since every time may have its own total

Cells = tuple[int, list[str]]


@dataclass(frozen=True)
class Places:
    """Points (n, 2), which are longitude and latitude if `geographic`, and any names of theirs."""

    points: Array
    geographic: bool = False
    names: dict[str, int] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()


def read_places(name: str, named: bool = False) -> Places:
    """Read the places in the file `name`. If `named`, each must have a name of its own."""
    path, reader = Path(name), TableReader(Wanted(readings=False))
    text = read_text(path, MAX_JSON_DATA_BYTES)
    try:
        points = reader.whole(text)[:, 1:3]
        if np.isnan(points).any():
            raise InputError(f"row {np.isnan(points).any(axis=1).argmax() + 1} has no place")
        spare = reader.columns and len(reader.columns.headings) > 2 and not reader.remarks
        if spare and not named and len(np.unique(points, axis=0)) < len(points):
            reader.remarks.append("places repeat; only their two coordinates are used")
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
        placeholders: bool = True,
    ) -> None:
        self._wanted, self._sensors, self._decimal = wanted, sensors, decimal
        self._marks: set[str] = set()
        self._layout: Layout | None = None
        self._unplaced = Unplaced() if placeholders else None
        self._initials: set[str] = set()  # first characters of the rows of data
        self._title: list[Line] = []
        self.clock = Clock(dates)
        self.columns: Columns | None = None
        self.names: list[str] = []
        self.remarks: list[str] = []
        """Warnings about how the table was read, without repeats."""
        self._unused: dict[int, set[str]] = {}  # distinct cells, to see if a column varies
        self._place_units, self._hours = PlaceUnits(self._remark), HourColumn(self._remark)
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
        """The readings (n, 4) in a file's whole text."""
        if text.lstrip().startswith("[") and text.rstrip().endswith("]"):
            rows = self.objects(list(enumerate(_json(text, "it"), 1)), "entry")
        else:
            rows = self.lines(list(enumerate(text.split("\n"), 1)), ended=True)
        self.finish()
        if not len(rows):
            raise InputError("it has no rows")
        return rows

    def rewind(self) -> None:
        """Forget the headings, so that the lines which held them can be given again."""
        self.columns, self._layout = None, None

    def finish(self) -> None:
        """Raise `InputError` if the text has ended without headings."""
        if self.columns is None and not find_layout(self._title, self._wanted, ended=True):
            raise no_columns(self._wanted)

    def lines(self, lines: list[Line], ended: bool = False) -> Array:
        """The readings (n, 4) in the next lines. `ended` says that no more will come."""
        lines = [line for line in lines if line[1].strip(' \t,;|"\xa0')]
        data = [line for line in lines if not is_comment(line[1])]
        if not self._layout and data and data[0][1].lstrip().startswith("{"):
            self.keyed = True
        if self.keyed:
            return self.objects([(n, _json(text, f"line {n}")) for n, text in data], "line")
        if not self._layout:
            lines = self._find_headings(self._title + lines, ended)
        if not (layout := self._layout):
            return np.empty((0, 4))
        self._initials |= {text.lstrip(' "')[:1] for _, text in lines if not is_comment(text)}
        rows = (
            (number, layout.split(text))
            for number, text in lines
            if not is_comment(text) or self._is_named_by_hash(number, text, layout)
        )
        headings = layout.columns.headings
        body = [row for row in rows if row[1] not in (headings, headings[1:])]
        return self._rows(body, "line", ended)

    def _is_named_by_hash(self, number: int, text: str, layout: Layout) -> bool:
        """Whether a line that begins with # is the row of a sensor such as #1. Warns if unsure."""
        columns, bare = layout.columns, text.lstrip("# \t")
        needed = (*(columns.place or ()), *columns.values[:1])
        cells = layout.split(bare) if len(bare) < 1 << 17 else []
        if not max(needed, default=0) < len(cells) <= len(columns.headings) + 1:
            return False
        numeric = [has_number(cells[n]) for n in needed]
        if not (all(numeric[:2]) if columns.place else any(numeric)):
            return False
        labelled = 0 not in (*needed, *columns.time, *dict(columns.parts).values())
        numbered = re.match(r"\s*#\d", text) and not any(map(str.isdigit, self._initials))
        if labelled and (numbered or not self._initials):
            if self._initials or not numbered:
                self._remark("rows that begin with # are read as sensors; delete any that are not")
            return True
        if sum("is left out as a comment" in remark for remark in self.remarks) < 5:
            cure = 'remove the #, or put its name in quotes ("#1")' if labelled else "remove the #"
            self._remark(
                f"line {number} is left out as a comment, like any row that begins with #; "
                f"to read it, {cure}"
            )
        return False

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
            elif found := self._wanted.columns(keys, [cells for _, cells in rows]):
                self.columns = found
            else:
                raise InputError(f"{unit} {rows[0][0]} has no keys x and y, nor lon and lat")
            parts.append(self._rows(rows, unit))
        return np.concatenate(parts)

    def _find_headings(self, lines: list[Line], ended: bool) -> list[Line]:
        """Settle the layout if these lines show it, and return the lines of data."""
        if not (found := find_layout(lines, self._wanted, ended)):
            if len(lines) > MAX_TITLE_ROWS:
                raise no_columns(self._wanted)
            self._title = lines
            return []
        self._layout, below = found
        self.columns = self._layout.columns
        titles = lines[: len(lines) - len(below)] + [
            x for x in below[:MAX_TITLE_ROWS] if is_comment(x[1])
        ]
        for number, text in () if self._layout.headed else titles:
            if re.search(r"(?i)\b(lat|latitude|longitude|breite|latitud)\b", text):
                self._remark(
                    f"line {number} speaks of latitude or longitude, but with no headings the "
                    f"columns are taken as {','.join(self.columns.headings)} in a plane; "
                    "if they are degrees, put headings such as lat,lon,value above them"
                )
                break
        return below

    def _rows(self, rows: list[Cells], unit: str, ended: bool = False) -> Array:
        assert self.columns is not None
        width = len(self.columns.headings)
        if len(rows) * width > MAX_JSON_DATA_BYTES // 4:
            raise InputError(f"it has over {MAX_JSON_DATA_BYTES // 4:,} cells")
        rows = [(n, c if len(c) >= width else c + [""] * (width - len(c))) for n, c in rows]
        if sums := summaries([cells for _, cells in rows], self.columns, self._wanted.named):
            label = min(sums.values())[:40]
            self._remark(f"the rows marked {label!r} sum up the others, and are left out")
            rows = [row for index, row in enumerate(rows) if index not in sums]
        if verdicts := unmarked_summaries(rows, self.columns, self._wanted.named, unit, ended):
            for verdict in [*verdicts.values()][-_MOST_VERDICTS:]:
                self._remark(verdict.remark)
            rows = [r for n, r in enumerate(rows) if not (n in verdicts and verdicts[n].left_out)]
        for number, cells in rows:
            if len(cells) > width and any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"{unit} {number} has more values than columns; is a comma decimal?"
                )
        whole = (cells if len(cells) == width else cells[:width] for _, cells in rows)
        table = list(zip(*whole, strict=True))
        try:
            return self._convert(table, self.columns) if rows else np.empty((0, 4))
        except CellError as error:
            where = f"{unit} {rows[error.row][0]}" if error.row >= 0 else "its heading"
            raise InputError(f"{where} {error}") from None

    def _remark(self, text: str) -> None:
        if text not in self.remarks and len(self.remarks) < 100:
            self.remarks.append(text)

    def _convert(self, table: list[tuple[str, ...]], columns: Columns) -> Array:
        for column in (*(columns.place or ()), *columns.values):
            self._marks |= decimal_marks(table[column])
        marks = {self._decimal} if self._decimal else self._marks
        semicolons = self._layout and self._layout.separator == ";"
        marks = marks or ({","} if semicolons and "," in "".join(map("".join, table)) else set())
        rows = np.zeros((len(table[0]), max(len(columns.values), 1), 4))
        for n, column in enumerate(columns.values):
            rows[:, n, 3] = numbers(table[column], marks, bool(self._decimal))
        headings = [columns.headings[column] for column in columns.values]
        if columns.by_time:
            try:
                rows[..., 0] = self.clock.read(headings, marks)
            except CellError as error:
                raise CellError(-1, str(error)) from None
        else:
            rows[..., 0] = self._times(table, columns, marks)[:, None]
        if self.clock.doubt:
            self._remark(self.clock.doubt)
        self._warn_of_unused(table, columns)
        if columns.place:
            for axis, column in enumerate(columns.place, 1):
                rows[..., axis] = numbers(table[column], marks, bool(self._decimal))[:, None]
            if self._unplaced and (none := self._unplaced.among(rows[:, 0, 1:3])).any():
                x, y = rows[none.argmax(), 0, 1:3]
                self._remark(f"the place {x:.10g}, {y:.10g} {_MISSING}")
                rows[none, :, 1:3] = np.nan
            axes = [self._heading(columns, column) for column in columns.place]
            points = self._place_units.convert(rows[:, 0, 1:3], axes, columns.geographic)
            rows[..., 1:3] = points[:, None]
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

    def _warn_of_unused(self, table: list[tuple[str, ...]], columns: Columns) -> None:
        """Warn of an unused column of heights, or of possible times, once its values vary."""
        for column in (n for n in (columns.height, *columns.doubted) if n is not None):
            seen, heading = self._unused.setdefault(column, set()), columns.headings[column].strip()
            if len(seen) < 2:
                seen.update(sorted({cell.strip() for cell in table[column]} - {""})[:2])
            if len(seen) > 1:
                self._remark(
                    f"the column {heading!r} is dropped, since maps are flat; places that differ "
                    "only in it count as one"
                    if column == columns.height
                    else f"the column {heading!r} is not taken as the time; "
                    f"if it is, pass --set input.time={shlex.quote(heading)}"
                )

    def _times(self, table: list[tuple[str, ...]], columns: Columns, marks: set[str]) -> Array:
        seconds = np.zeros(len(table[0]))
        if columns.time:
            cells = [" ".join(row) for row in zip(*(table[n] for n in columns.time), strict=True)]
            if self._unplaced and (none := untimed(cells)):
                self._remark(f"the time {min(none).strip()} {_MISSING}")
                cells = ["" if cell in none else cell for cell in cells]
            heading = " ".join(self._heading(columns, n) for n in columns.time)
            named_date = key(heading).startswith(("dat", "fecha"))
            self.clock.wraps = not {"day", "yearday"} & {*dict(columns.parts)}
            seconds = self.clock.read(cells, marks, named_date, heading)
        parts: dict[str, Sequence[str]] = {part: table[column] for part, column in columns.parts}
        if "hour" in parts and "minute" not in parts and (columns.time or len(parts) > 1):
            heading = self._heading(columns, dict(columns.parts)["hour"])
            parts["hour"] = self._hours.in_hours(parts["hour"], heading)
        if parts:
            seconds = seconds + seconds_of(parts)
        return seconds if columns.half is None else in_half_of_day(seconds, table[columns.half])

    def _heading(self, columns: Columns, column: int) -> str:
        """A column's heading, with its unit from any row of units."""
        units = self._layout.units[column : column + 1] if self._layout else ()
        return with_units([columns.headings[column]], units)[0]

    def _look_up(self, names: Sequence[str]) -> Array:
        assert self._sensors is not None
        known = {name: self._sensors.names.get(key(name)) for name in set(names)}
        for row, name in enumerate(names):
            if known[name] is None:
                raise CellError(row, f"names the sensor {name[:40]!r}, which is not in --sensors")
        return np.asarray(self._sensors.points[np.array([known[name] for name in names])])


def _json(text: str, what: str) -> Any:
    """Decode JSON, accepting the `NaN` that Python's json module writes."""
    try:
        return msgspec.json.decode(text.replace(": NaN", ": null").replace(":NaN", ":null"))
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"{what} is not valid JSON: {error}") from None
