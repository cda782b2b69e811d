"""Samples as text: a row for each instant, a column for each channel, and perhaps one of times."""

import re
from dataclasses import dataclass

import numpy as np

from rtfield._io.cells import CellError, Clock, decimal_marks, is_missing, numbers
from rtfield._io.table import NUMBER, split_line, tidy
from rtfield._types import Array
from rtfield.errors import InputError

_MOST_TITLE_ROWS = 200
_BATCH_CELLS = 1 << 18
_TIME = re.compile(r"(?:t|time|timestamp|datetime|seconds|zeit|temps)(?:[\s_/(\[]+(\w+)[)\]]?)?")
_INDEX = re.compile(r"#|n|idx|index|samples?( ?(no\.?|number|index))?")
_SECONDS = {"ms": 1e-3, "us": 1e-6, "\N{GREEK SMALL LETTER MU}s": 1e-6, "ns": 1e-9, "min": 60.0}
_COMPLEX = re.compile(r"\(?[-+]?[\d.]+(e[-+]?\d+)?\s*[-+]+\s*[\d.]+(e[-+]?\d+)?[ij]\)?")
_COMMENT = re.compile(r"\s*(%|```|#(?!N/A|[\w/]+[!?]))")  # and no spreadsheet's error
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}(?!\d).*|\d\d?:\d\d.*")

Line = tuple[int, str]
"""Its number, and its text."""


@dataclass(frozen=True)
class SampleTable:
    """`values` (time, channel), and their rate if a column gives the times."""

    values: Array
    rate_hz: float | None


def read_samples(text: str) -> SampleTable:
    """Titles, headings, a row of units, and columns that count the rows or hold text are left."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"`')]
    data = [line for line in lines if not _COMMENT.match(line[1])]
    separator = max(";\t| ,", key=lambda each: _merit([line for _, line in data[-20:]], each))
    rows = [split_line(line, separator) for _, line in data[: _MOST_TITLE_ROWS + 50]]
    width = len(rows[-1]) if rows else 0
    first = next((n for n, row in enumerate(rows) if _is_data(row, width)), None)
    if first is None or width < 2:
        raise InputError("it holds no table of samples, with a column for each channel")
    above = [line for n, line in lines[:_MOST_TITLE_ROWS] if n < data[first][0]][-2:]
    split = (split_line(tidy(line).lstrip("#% "), separator) for line in above)
    headings = [[cell.strip() for cell in row] for row in split if len(row) == width]
    rows, data = [row for row in rows[first:] if len(row) == width], data[first:]

    def headed(form: re.Pattern[str], column: int) -> re.Match[str] | None:
        return next(filter(None, (form.fullmatch(row[column]) for row in headings)), None)

    used = [n for n in range(width) if any(_is_value(r[n]) for r in rows) and not headed(_INDEX, n)]
    columns = _columns(data, separator, width, used)
    clock = next((n for n in used if headed(_TIME, n) or _DATE.fullmatch(rows[0][n].strip())), None)
    if clock is None and used and _rises_evenly(columns[used[0]]):
        counts = (np.diff(columns[used[0]]) == 1).all()
        clock, columns = (None, {n: columns[n] for n in used[1:]}) if counts else (used[0], columns)
    rate_hz = None
    if clock is not None:
        named = headed(_TIME, clock)
        unit = (named and named[1]) or (headings[-1][clock].strip("([])") if headings else "")
        rate_hz = _rate(columns.pop(clock), data) / _SECONDS.get(unit, 1.0)
    if not columns:
        raise InputError("it has no column of samples")
    return SampleTable(np.column_stack([*columns.values()]), rate_hz)


def _is_value(cell: str) -> bool:
    cell = tidy(cell).strip()
    return bool(NUMBER.fullmatch(cell) or _COMPLEX.fullmatch(cell) or _DATE.fullmatch(cell))


def _merit(lines: list[str], separator: str) -> tuple[int, int]:
    """The lines that it parts with no number torn or joined to another, and their values."""
    rows = [row for line in lines if len(row := split_line(line, separator)) > 1]
    clean = (
        all(_is_value(c) or not re.search(r"\d[ \t]*[,;| \t]|^[ \t]*[,;|]", c.strip()) for c in row)
        for row in rows
    )
    return sum(clean), sum(_is_value(cell) for row in rows for cell in row)


def _is_data(cells: list[str], width: int) -> bool:
    """Headings may be the channels' numbers."""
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
    """As times and row numbers do, and no signal."""
    steps = np.diff(values.real)
    return len(steps) > 8 and bool(np.median(steps) > 0 and steps.min() > np.median(steps) / 2.5)


def _rate(times: Array, lines: list[Line]) -> float:
    """Rows for each unit of time. The times may be rounded, but no row may be missing."""
    if np.isnan(times).any():
        raise InputError(f"line {lines[int(np.isnan(times).argmax())][0]} has no time")
    times = times.real - times.real[0]
    if len(times) < 2 or not (step := times[-1] / (len(times) - 1)) > 0:
        raise InputError("its times do not rise")
    steps = np.diff(times)
    rounding = steps[steps > 0].min() if (steps == 0).any() else 0.0
    off = np.abs(times - step * np.arange(len(times))).max()
    if off > max(0.75 * step, 1.01 * rounding) or steps.max() > 1.9 * max(step, rounding):
        raise InputError(
            f"its times are not evenly spaced, as at line {lines[int(steps.argmax()) + 1][0]}; "
            "samples need one rate, with none missing"
        )
    return float(f"{1 / step:.7g}")
