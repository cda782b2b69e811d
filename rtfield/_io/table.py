"""Small tables of numbers, as people and spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..errors import InputError

NUMBER = re.compile(r"[-+]?(\d+(?:[.,]\d*)?|[.,]\d+)(e[-+]?\d+)?")

_SPREADSHEET_ERROR = re.compile(r"#(n/a|[\w/]+[!?]|#+)")
_CHANNEL = re.compile(r"ch(an(nel)?)?([ _.]?(no\.?|nr\.?|number|index|#))?")
_COUNTING = r"(no\.?|nr\.?|num(ber)?|index|idx|id|#)"
_NUMBERING = re.compile(
    rf"(mic(rophone)?|sensor|ant(enna)?|element|hydrophone)s?([ _.]?{_COUNTING})?|{_COUNTING}"
)
_LABEL = re.compile(r"[a-z _-]{0,12}(\d{1,6})(?:[.,]0+)?")
_TOTAL = re.compile(
    r"(?:(?:.{1,40} |sub-?)?totals?|sum|mean|average|avg|summe|gesamt(?:summe|ergebnis)?|mittelwert"
    r"|somme|moyenne|suma|promedio|totale|σ)(?: ?\(.*\))?[:.]?"
)
_STATISTIC = re.compile(r"(min(imum)?|max(imum)?|median|count|std|st\.? ?dev\.?|sd|\d\d%)[:.]?")
_MOST_TITLE_ROWS = 200

Columns = TypeVar("Columns")


@dataclass(frozen=True)
class Row:
    """The cells at one `place` in a file, such as "line 3"."""

    place: str
    cells: list[str]
    text: str = ""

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
        return first.startswith(("#", "%")) and not (
            self.numbers and _SPREADSHEET_ERROR.fullmatch(first)
        )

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
    `remarks` tell the user what else was put in order or left out.
    """

    rows: list[Row]
    columns: Columns | None = None
    channels: list[int] | None = None
    remarks: tuple[str, ...] = ()


Headings = Callable[[Row], Columns | None]
"""Says what a row's cells mean, if they are headings."""


def tidy(text: str) -> str:
    """Lower case, with plain spaces, digits and signs."""
    return unicodedata.normalize("NFKC", text).lower().replace("\N{MINUS SIGN}", "-")


def split_line(text: str, separator: str) -> list[str]:
    """A line's cells, which may be quoted. A space as the separator stands for any run of them."""
    if '"' not in text:
        return text.split(None if separator == " " else separator)
    text = text.strip().replace("\t", " ") if separator == " " else text.strip(" ")
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"a line cannot be read: {error}") from None


def headings_over(text: str, below: Sequence[Sequence[str]]) -> list[str] | None:
    """A line as one heading for each column of the rows `below`, if it can be read so.

    NumPy writes headings as a comment, with any separator. R gives its rows' names no heading.
    """
    width, firsts = len(below[0]), [row[0].strip() for row in below]
    named = len({len(row) for row in below}) == 1 and (
        firsts == [str(n + 1) for n in range(len(below))]
        or ('"' in text and len({*firsts}) == len(firsts))
        or not any(map(NUMBER.fullmatch, firsts))
    )
    bare = text.strip().lstrip("#%").strip()
    splits = [split_line(bare, separator) for separator in ";\t|," if separator in bare]
    spaced = r"\S+(?: +[(\[][^)\]]*[)\]])?"  # as in x (mm) y (mm)
    splits = splits or [split_line(bare, " ") if '"' in bare else re.findall(spaced, bare)]
    for spare in (0, 1)[: 1 + named]:
        for cells in splits:
            if len(cells) + spare == width:
                return [""] * spare + [cell.strip() for cell in cells]
    return None


def totals(labels: Iterable[str]) -> set[str]:
    """Those that mark a row as a sum or a statistic of the others."""
    words = {label: tidy(label).strip() for label in {*labels}}
    sums = {label for label, word in words.items() if _TOTAL.fullmatch(word)}
    others = {label for label, word in words.items() if _STATISTIC.fullmatch(word)}
    return sums | others if sums or len(others) > 1 else set()  # a lone Max is a name


def table_in(text: str, headings: Headings[Columns], least: int) -> Table[Columns]:
    """The data below any title: rows under headings, or rows of at `least` so many numbers."""
    rows = _rows(tidy(text), lone=least == 1)
    data = [index for index, row in enumerate(rows) if not row.comment]
    above = Row("", ["#"])
    for index, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        below = [rows[n] for n in data if n > index] if row.numbers < len(row.cells) else []
        if below:
            names = _names(row, below)
            if below[1:] and not below[0].numbers and headings(Row(row.place, names)):
                units = (unit.strip("()[]-") for unit in [*below.pop(0).cells, *[""] * len(names)])
                names = [
                    f"{n} ({u})" if u and u not in n[1:] and not _numbering(n) else n
                    for n, u in zip(names, units, strict=False)
                ]
            if headings(Row(row.place, names)):
                return headed(Row(row.place, names), below, headings)
        if row.numbers >= least and not row.comment:
            body, remarks = _without_totals([rows[n] for n in data if n >= index])
            unknown = len(above.cells) == len(row.cells) and not above.comment
            return Table([above] * unknown + body, remarks=remarks)
        above = row
    return Table([])


def _names(row: Row, below: list[Row]) -> list[str]:
    names = [cell.lstrip("#% ") for cell in row.cells]
    numeric = [each.cells for each in below if each.numbers]
    if numeric and len(names) != len(numeric[0]):
        return (
            headings_over(row.text, numeric)
            or names[row.cells[0] == "#" and len(names) > len(numeric[0]) :]
        )
    return names


def _numbering(name: str) -> bool:
    return bool(_CHANNEL.fullmatch(name) or _NUMBERING.fullmatch(name))


def _without_totals(rows: list[Row]) -> tuple[list[Row], tuple[str, ...]]:
    marks = totals(cell for row in rows for cell in row.cells)
    sums = [row for row in rows if marks.intersection(row.cells)]
    remarks = tuple(f"{row.place} sums up the others, and is left out" for row in sums[:9])
    return [row for row in rows if not marks.intersection(row.cells)], remarks


def headed(names: Row, rows: list[Row], headings: Headings[Columns]) -> Table[Columns]:
    """Rows under these headings."""
    rows, remarks = _without_totals(rows)
    for row in rows:
        if Row("", row.cells[len(names.cells) :]).numbers:
            raise InputError(f"{row.place} has more values than columns; is a comma decimal?")
    if channels := _numbers_under(_CHANNEL, names, rows):
        ordered = dict(sorted(zip(channels, rows, strict=True), key=lambda pair: pair[0]))
        for number, row in zip(channels, rows, strict=True):
            if ordered[number] is not row:
                raise InputError(
                    f"{row.place} and {ordered[number].place} are both channel {number}"
                )
        return Table(list(ordered.values()), headings(names), list(ordered), remarks)
    numbers = _numbers_under(_NUMBERING, names, rows)
    if numbers != sorted(numbers):
        order = "taken in that of their numbers"
        if is_count(numbers):
            rows = [row for _, row in sorted(zip(numbers, rows, strict=True), key=lambda p: p[0])]
        else:
            order = "taken as they stand, since the numbers are no plain count"
        remarks += (f'the rows are out of order, and are {order}; a column "channel" settles it',)
    return Table(rows, headings(names), None, remarks)


def is_count(numbers: Sequence[float]) -> bool:
    """Whether these are 0, 1, 2 and so on, or the same from 1, in any order."""
    return sorted(numbers) in ([*range(first, first + len(numbers))] for first in (0, 1))


def _numbers_under(heading: re.Pattern[str], names: Row, rows: list[Row]) -> list[int]:
    """Those of the first such column in which each row has one, as in 3 or M3."""
    for column in (n for n, name in enumerate(names.cells) if heading.fullmatch(name)):
        labels = [_LABEL.fullmatch(row.cells[column]) for row in rows if column < len(row.cells)]
        if len(numbers := [int(label[1]) for label in labels if label]) == len(rows):
            return numbers
    return []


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
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"`')]
    lines = [(n, line) for n, line in lines if line.strip()]

    def split(number: int, line: str, separator: str) -> Row:
        if separator == " " and ", " in line:  # this keeps "1, 2" for the comma
            return Row(f"line {number}", [line], line)
        cells = split_line(line, separator)
        while len(cells) > 1 and not cells[-1].strip():
            cells.pop()
        return Row(f"line {number}", [cell.strip() for cell in cells], line)

    def merit(separator: str) -> tuple[int, int]:
        counts = [split(*line, separator).numbers for line in lines[:_MOST_TITLE_ROWS]]
        return sum(count > 0 for count in counts), sum(count > 1 for count in counts)

    best = ";" if lone and _one_column([line for _, line in lines]) else max(";\t| ,", key=merit)
    return [split(*line, best) for line in lines]
