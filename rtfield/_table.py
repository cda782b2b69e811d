"""Small tables of numbers, as people and spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .errors import InputError

NUMBER = re.compile(r"[-+]?(\d+(?:[.,]\d*)?|[.,]\d+)(e[-+]?\d+)?")

_SPREADSHEET_ERROR = re.compile(r"#(n/a|[\w/]+[!?]|#+)")
_CHANNEL = re.compile(r"ch(an(nel)?)?([ _.]?(no\.?|nr\.?|number|index|#))?")
_MOST_TITLE_ROWS = 200

Columns = TypeVar("Columns")


@dataclass(frozen=True)
class Row:
    """The cells at one `place` in a file, such as "line 3"."""

    place: str
    cells: list[str]

    @classmethod
    def of(cls, place: str, values: Any) -> "Row":
        """From the values of a JSON list or an XML element."""
        return cls(place, [tidy(str(value)).strip() for value in values])

    @property
    def numbers(self) -> int:
        """How many cells hold one."""
        return sum(bool(NUMBER.fullmatch(cell)) for cell in self.cells)

    @property
    def comment(self) -> bool:
        """Whether it is one, and no spreadsheet's #N/A."""
        first = self.cells[0]
        return first.startswith("#") and not (self.numbers and _SPREADSHEET_ERROR.fullmatch(first))

    def number(self, column: int) -> float:
        """A cell's value."""
        cell = self.cells[column] if column < len(self.cells) else ""
        if not NUMBER.fullmatch(cell) or abs(value := float(cell.replace(",", "."))) > 1e30:
            found = repr(cell[:40]) if cell else "nothing"
            raise InputError(f"{self.place} has {found} where a number should be")
        return value


@dataclass(frozen=True)
class Table(Generic[Columns]):
    """Rows of data, and what their headings mean, if they have any.

    If a column is headed "channel", the rows are in its order, and `channels` has its numbers.
    """

    rows: list[Row]
    columns: Columns | None = None
    channels: list[int] | None = None


Headings = Callable[[Row], Columns | None]
"""Says what a row's cells mean, if they are headings."""


def tidy(text: str) -> str:
    """Lower case, with plain spaces, digits and signs."""
    return unicodedata.normalize("NFKC", text).lower().replace("\N{MINUS SIGN}", "-")


def table_in(text: str, headings: Headings[Columns], least: int) -> Table[Columns]:
    """The data below any title: rows under headings, or rows of at `least` so many numbers."""
    rows = _rows(tidy(text), lone=least == 1)
    data = [index for index, row in enumerate(rows) if not row.comment]
    above = Row("", ["#"])
    for index, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        below = next((rows[n] for n in data if n > index), None)
        names = [cell.lstrip("# ") for cell in row.cells]
        if below and row.cells[0] == "#" and len(names) > len(below.cells):
            del names[0]
        if below and headings(Row(row.place, names)):
            return headed(Row(row.place, names), [rows[n] for n in data if n > index], headings)
        if row.numbers >= least and not row.comment:
            if len(above.cells) == len(row.cells) and not above.comment:
                return Table([above, *(rows[n] for n in data if n >= index)])
            return Table([rows[n] for n in data if n >= index])
        above = row
    return Table([])


def headed(names: Row, rows: list[Row], headings: Headings[Columns]) -> Table[Columns]:
    """Rows under these headings."""
    for row in rows:
        if Row("", row.cells[len(names.cells) :]).numbers:
            raise InputError(f"{row.place} has more values than columns; is a comma decimal?")
    column = next((n for n, name in enumerate(names.cells) if _CHANNEL.fullmatch(name)), None)
    labels = [
        re.fullmatch(r"[a-z ]{0,9}(\d{1,6})(?:[.,]0+)?", row.cells[column])
        for row in rows
        if column is not None and column < len(row.cells)
    ]
    numbers = [int(label[1]) for label in labels if label]
    if not rows or len(numbers) < len(rows):
        return Table(rows, headings(names))
    ordered = dict(sorted(zip(numbers, rows, strict=True), key=lambda pair: pair[0]))
    for number, row in zip(numbers, rows, strict=True):
        if ordered[number] is not row:
            raise InputError(f"{row.place} and {ordered[number].place} are both channel {number}")
    return Table(list(ordered.values()), headings(names), list(ordered))


def table_of(items: Any, headings: Headings[Columns]) -> Table[Columns]:
    """From JSON: a list of rows, of numbers or of objects; or an object of columns."""
    if isinstance(items, dict):
        columns = {
            name: list(cells.values()) if isinstance(cells, dict) else cells
            for name, cells in items.items()
            if isinstance(cells, list) or (isinstance(cells, dict) and "0" in cells)  # as pandas'
        }
        if len({len(cells) for cells in columns.values()}) > 1:
            raise InputError(f"the lists {', '.join(columns)[:200]} differ in length")
        items = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
    if not isinstance(items, list):
        return Table([])
    if not (items and all(isinstance(item, dict) for item in items)):
        rows = (item if isinstance(item, list) else [item] for item in items)
        return Table([Row.of(f"entry {n}", row or [""]) for n, row in enumerate(rows, 1)])
    items = [{tidy(key).strip(): value for key, value in item.items()} for item in items]
    names = list({key: None for item in items for key in item})
    if len(names) > 100:
        raise InputError("its entries have over 100 different keys")
    body = [
        Row.of(f"entry {n}", (item.get(name, "") for name in names))
        for n, item in enumerate(items, 1)
    ]
    table = headed(Row("its keys", names), body, headings)
    return table if table.columns else Table([])


def _one_column(lines: list[str]) -> bool:
    """Whether each line of data is one number, and some line shows that commas part no cells."""
    data = [n for n, line in enumerate(lines) if re.match(r'\s*"?[-+.,]?\d', line)]
    return (
        bool(data)
        and all(NUMBER.fullmatch(lines[n].strip(' \t"')) for n in data)
        and any("," not in line for line in lines[max(data[0] - 1, 0) :])
        and not (data[0] and "," in lines[data[0] - 1])
    )


def _rows(text: str, lone: bool) -> list[Row]:
    """Split by the separator that gives the most numbers; by commas only if no other will do."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    lines = [(n, line) for n, line in lines if line.strip()]

    def split(number: int, line: str, separator: str) -> Row:
        if separator == " ":  # this keeps "1, 2" for the comma
            return Row(f"line {number}", [line] if ", " in line else line.split())
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number} cannot be read: {error}") from None
        while len(cells) > 1 and not cells[-1].strip():
            cells.pop()
        return Row(f"line {number}", [cell.strip() for cell in cells])

    def merit(separator: str) -> tuple[int, int]:
        counts = [split(*line, separator).numbers for line in lines[:_MOST_TITLE_ROWS]]
        return sum(count > 0 for count in counts), sum(count > 1 for count in counts)

    best = ";" if lone and _one_column([line for _, line in lines]) else max(";\t| ,", key=merit)
    return [split(*line, best) for line in lines]
