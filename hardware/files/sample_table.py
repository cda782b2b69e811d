"""Samples as text: a row for each instant, a column for each channel, and perhaps one of times."""

import re
from dataclasses import dataclass

import numpy as np

from rtfield._io.cells import CellError, Clock, decimal_marks, is_missing, numbers
from rtfield._io.table import NUMBER, split_line, tidy, totals
from rtfield._types import Array
from rtfield.errors import InputError

from .sample_times import counts, even_rate, jump_in, may_be_time, rate_of, rises

_MOST_TITLE_ROWS = 200
_MOST_TOTAL_ROWS = 20
_BATCH_CELLS = 1 << 18
_TIME = re.compile(r"(?:t|time|timestamp|datetime|seconds|zeit|temps)(?:[\s_/(\[]+(\w+)[)\]]?)?")
_INDEX = re.compile(r"#|idx|index|samples?( ?(no\.?|number|index))?")
_COUNTER = re.compile(
    r"(n|i|k|samples?|frames?|rows?|scan|record|packet|seq(uence)?)?[ _.-]?"
    r"(#|id|idx|index|n[or]\.?|num(ber)?|count(er)?|cnt)?"
)
"""Headings that may also be a channel's, as N is beside S, E and W; the values decide."""
_COMPLEX = re.compile(r"\(?[-+]?[\d.]+(e[-+]?\d+)?\s*[-+]+\s*[\d.]+(e[-+]?\d+)?[ij]\)?")
_COMMENT = re.compile(r"\s*(%|```|#(?!N/A|[\w/]+[!?]))")  # and no spreadsheet's error
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}(?!\d).*|\d\d?:\d\d.*")

Line = tuple[int, str]
"""A line's number, counted from 1, and its text."""


@dataclass(frozen=True)
class SampleTable:
    """`values` (time, channel), and their rate if a column gives the times.

    `doubt` says why that rate is unsure or unknown, `remarks` what was left out, and `losses`
    where rows are missing.
    """

    values: Array
    rate_hz: float | None
    doubt: str
    remarks: list[str]
    losses: list[str]


def read_samples(text: str) -> SampleTable:
    """Parse a table of samples, skipping titles, headings, units, row numbers and text."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"`')]
    data = [line for line in lines if not _COMMENT.match(line[1])]
    separator = max(
        ";\t| ,", key=lambda each: _separator_score([line for _, line in data[-20:]], each)
    )
    remarks = _drop_totals(data, separator)
    rows = [split_line(line, separator) for _, line in data[: _MOST_TITLE_ROWS + 50]]
    width = len(rows[-1]) if rows else 0
    first = next((n for n, row in enumerate(rows) if _is_data(row, width)), None)
    if first is None or width < 2:
        raise InputError("it holds no table of samples, with a column for each channel")
    above = [line for n, line in lines[:_MOST_TITLE_ROWS] if n < data[first][0]][-2:]
    split = (split_line(tidy(line).lstrip("#% "), separator) for line in above)
    headings = [[cell.strip() for cell in row] for row in split if len(row) == width]
    rows, data = [row for row in rows[first:] if len(row) == width], data[first:]

    names = [[row[n] for row in headings if row[n]] for n in range(width)]
    dated = [n for n in range(width) if _DATE.fullmatch(rows[0][n].strip())]
    indexes = [n for n in range(width) if any(map(_INDEX.fullmatch, names[n]))]
    used = [n for n in range(width) if any(_is_value(row[n]) for row in rows)]
    columns = _columns(
        data, separator, width, [n for n in used if not (n in dated and n in indexes)]
    )
    counters = [
        columns.pop(n)
        for n in [*columns]
        if n in indexes or (any(map(_COUNTER.fullmatch, names[n])) and counts(columns[n]))
    ]
    clock, places = _take_clock(columns, names, dated), [n for n, _ in data]
    rate_hz, doubt = None, ""
    if clock is not None and clock in dated:
        rate_hz = even_rate(columns.pop(clock), places, 1.0)
    elif clock is not None:
        rate_hz, doubt = rate_of(columns.pop(clock), places, names[clock])
    if not columns:
        raise InputError("it has no column of samples")
    jumps = [jump for each in counters if (jump := jump_in(each, places, clock is not None))]
    return SampleTable(np.column_stack([*columns.values()]), rate_hz, doubt, remarks, jumps)


def _drop_totals(data: list[Line], separator: str) -> list[str]:
    """Take off the last rows if they sum up the others, and say so."""
    last = [split_line(line, separator) for _, line in data[-_MOST_TOTAL_ROWS:]]
    labels = totals(cell for row in last for cell in row)
    marked = [bool(labels.intersection(row)) for row in last]
    count = 0 if all(marked[1:]) else marked[::-1].index(False)  # a word on every row is no total
    dropped = [data.pop()[0] for _ in range(count)]
    return [f"line {n} sums up the others, and is left out" for n in reversed(dropped)]


def _take_clock(columns: dict[int, Array], names: list[list[str]], dated: list[int]) -> int | None:
    """The column of times. A first column that only counts the rows is removed."""
    for column in columns:
        if column in dated or any(map(_TIME.fullmatch, names[column])):
            return column
    for column, values in columns.items():
        if any(map(may_be_time, names[column])) and rises(values):
            return column
    first = next(iter(columns), None)
    if first is None or not _rises_evenly(columns[first]):
        return None
    if (np.diff(columns[first]) == 1).all():
        del columns[first]
        return None
    return first


def _is_value(cell: str) -> bool:
    cell = tidy(cell).strip()
    return bool(NUMBER.fullmatch(cell) or _COMPLEX.fullmatch(cell) or _DATE.fullmatch(cell))


def _separator_score(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines a separator splits into whole cells, and how many values that gives."""
    rows = [row for line in lines if len(row := split_line(line, separator)) > 1]
    clean = (
        all(_is_value(c) or not re.search(r"\d[ \t]*[,;| \t]|^[ \t]*[,;|]", c.strip()) for c in row)
        for row in rows
    )
    return sum(clean), sum(_is_value(cell) for row in rows for cell in row)


def _is_data(cells: list[str], width: int) -> bool:
    """Whether a row holds samples. 0, 1, 2 or 1, 2, 3 are taken for channels' headings."""
    values = [cell.strip() for cell in cells if _is_value(cell)]
    counted = values in ([*map(str, range(n, n + len(values)))] for n in (0, 1))
    return len(cells) == width and 2 * len(values) >= width and not (counted and len(values) > 1)


def _columns(lines: list[Line], separator: str, width: int, used: list[int]) -> dict[int, Array]:
    parts: dict[int, list[Array]] = {column: [] for column in used}
    marks, clock = {"."} if separator == "," and '"' not in lines[0][1] else set(), Clock()
    for at in range(0, len(lines), batch := _BATCH_CELLS // width + 1):
        rows = [split_line(line, separator) for _, line in lines[at : at + batch]]
        try:
            for index, row in enumerate(rows):
                if len(row) != width:
                    raise CellError(index, f"has {len(row)} values, where others have {width}")
            marks = marks or decimal_marks([row[n] for row in rows[:1000] for n in used[1:]])
            for column, cells in enumerate(zip(*rows, strict=True)):
                if column in parts:
                    parts[column].append(_values(cells, marks, clock))
        except CellError as error:
            raise InputError(f"line {lines[at + error.row][0]} {error}") from None
    return {column: np.concatenate(each) for column, each in parts.items()}


def _values(cells: tuple[str, ...], marks: set[str], clock: Clock) -> Array:
    first = next((cell.strip().lower() for cell in cells if not is_missing(cell)), "")
    if _DATE.fullmatch(first):
        return clock.read(cells, marks)
    if not _COMPLEX.fullmatch(first):
        return numbers(cells, marks, told=bool(marks))
    values = np.empty(len(cells), complex)
    for row, cell in enumerate(cells):
        try:
            values[row] = complex(cell.replace(" ", "").replace("i", "j").replace("+-", "-"))
        except ValueError:
            raise CellError(row, f"has {cell[:40]!r} where a complex number should be") from None
    return values


def _rises_evenly(values: Array) -> bool:
    """Whether values rise by similar steps, as times and row numbers do and signals do not."""
    steps = np.diff(values.real[~np.isnan(values)])
    return len(steps) > 8 and bool(np.median(steps) > 0 and steps.min() > np.median(steps) / 2.5)
