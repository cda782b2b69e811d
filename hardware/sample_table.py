"""Samples as text: a row for each instant, a column for each channel, and perhaps one of times."""

import re
from dataclasses import dataclass

import numpy as np

from rtfield._cells import CellError, Clock, decimal_marks, is_missing, numbers
from rtfield._table import NUMBER, split_line, tidy
from rtfield._types import Array
from rtfield.errors import InputError

_MOST_TITLE_ROWS = 200
_BATCH_CELLS = 1 << 18
_TIME = re.compile(r"(?:t|time|timestamp|datetime|seconds|zeit|temps)(?:[\s_/(\[]+(\w+)[)\]]?)?")
_INDEX = re.compile(r"|#|n|i|idx|index|samples?( ?(no\.?|number|index))?")
_SECONDS = {"ms": 1e-3, "us": 1e-6, "\N{GREEK SMALL LETTER MU}s": 1e-6, "ns": 1e-9, "min": 60.0}
_COMPLEX = re.compile(r"\(?[-+]?[\d.]+(e[-+]?\d+)?\s*[-+]+\s*[\d.]+(e[-+]?\d+)?[ij]\)?")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}\b.*|\d\d?:\d\d.*")


@dataclass(frozen=True)
class SampleTable:
    """`values` (time, channel), and their rate if a column gives the times."""

    values: Array
    rate_hz: float | None


def read_samples(text: str) -> SampleTable:
    """Titles, headings and a row of units are passed over. A first column may time or count."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    data = [
        line for line in lines if not line[1].lstrip().startswith(("#", "%")) or "#N/A" in line[1]
    ]
    separator = max(";\t| ,", key=lambda each: _merit([line for _, line in data[-20:]], each))
    width = len(split_line(data[-1][1], separator)) if data else 0
    first = next(
        (
            n
            for n, (_, line) in enumerate(data[:_MOST_TITLE_ROWS])
            if _is_data(line, separator, width)
        ),
        None,
    )
    if first is None or width < 2:
        raise InputError("it holds no table of samples, with a column for each channel")
    above = [line for n, line in lines[:_MOST_TITLE_ROWS] if n < data[first][0]][-2:]
    rows = [split_line(tidy(line).lstrip("#% "), separator) for line in above]
    names = [
        row[0].strip() if len(row) == width else "" for row in rows if width - len(row) in (0, 1)
    ]
    data = data[first:]
    if split_line(data[0][1], separator)[0].strip() == "" and len(data) > 1:  # pandas' headings
        data, names = data[1:], [""]
    leading, values = _columns(data, separator, width)
    timed = next(filter(None, map(_TIME.fullmatch, names)), None)
    steps = np.diff(leading)
    if timed or _DATE.fullmatch(split_line(data[0][1], separator)[0].strip()):
        unit = (timed and timed[1]) or (names[-1].strip("([])") if names else "")
        return SampleTable(values, 1 / (_step(leading, data) * _SECONDS.get(unit, 1.0)))
    if len(steps) > 8 and steps.min() > 0 and steps.max() < 2.5 * steps.min():  # no signal does so
        counts = (steps == 1).all() or any(map(_INDEX.fullmatch, names))
        return SampleTable(values, None if counts else 1 / _step(leading, data))
    return SampleTable(np.column_stack([leading.astype(values.dtype), values]), None)


def _is_value(cell: str) -> bool:
    cell = tidy(cell).strip()
    return bool(NUMBER.fullmatch(cell) or _COMPLEX.fullmatch(cell) or _DATE.fullmatch(cell))


def _merit(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines it parts wholly into values; "1, 2" is the comma's, and "1,5 2,5" is not."""
    rows = [split_line(line, separator) for line in lines]
    whole = sum(len(row) > 1 and all(_is_value(c) or is_missing(c) for c in row) for row in rows)
    return whole, sum(_is_value(cell) for row in rows for cell in row)


def _is_data(line: str, separator: str, width: int) -> bool:
    cells = split_line(line, separator)
    counted = [cell.strip() for cell in cells] in ([*map(str, range(n, n + width))] for n in (0, 1))
    begun = len(cells) == width and (_is_value(cells[0]) or is_missing(cells[0]))
    return begun and any(map(_is_value, cells[1:])) and not counted


def _columns(lines: list[tuple[int, str]], separator: str, width: int) -> tuple[Array, Array]:
    """The first column, in full precision, and the others."""
    leading, rest, clock = [], [], Clock()
    marks = {"."} if separator == "," and '"' not in lines[0][1] else set()
    for at in range(0, len(lines), batch := _BATCH_CELLS // width + 1):
        rows = [split_line(line, separator) for _, line in lines[at : at + batch]]
        try:
            for index, row in enumerate(rows):
                if len(row) != width:
                    raise CellError(index, f"has {len(row)} values, where the last has {width}")
            columns = list(zip(*rows, strict=True))
            marks = marks or decimal_marks([cell for row in rows[:1000] for cell in row[1:]])
            dated = _DATE.fullmatch(columns[0][0].strip())
            leading.append(clock.read(columns[0], marks) if dated else _numbers(columns[0], marks))
            rest.append(np.column_stack([_numbers(column, marks) for column in columns[1:]]))
        except CellError as error:
            raise InputError(f"line {lines[at + error.row][0]} {error}") from None
    return np.concatenate(leading), np.concatenate(rest)


def _numbers(cells: tuple[str, ...], marks: set[str]) -> Array:
    if not _COMPLEX.fullmatch(cells[0].strip().lower()):
        return numbers(cells, marks, told=bool(marks))
    values = np.empty(len(cells), complex)
    for row, cell in enumerate(cells):
        try:
            values[row] = complex(cell.replace(" ", "").replace("i", "j").replace("+-", "-"))
        except ValueError:
            raise CellError(row, f"has {cell[:40]!r} where a complex number should be") from None
    return values


def _step(times: Array, lines: list[tuple[int, str]]) -> float:
    """Between samples. The times may be rounded, but no sample may be missing."""
    times = times.real - times.real[0]
    if len(times) < 2 or not (step := times[-1] / (len(times) - 1)) > 0:
        raise InputError("its times do not rise")
    steps = np.diff(times)
    rounding = steps[steps > 0].min() if (steps == 0).any() else 0.0
    off = np.abs(times - step * np.arange(len(times)))
    if not off.max() <= max(0.75 * step, 1.01 * rounding) or steps.max() > 1.9 * max(
        step, rounding
    ):
        raise InputError(
            f"its times are not evenly spaced, as at line {lines[int(steps.argmax()) + 1][0]}; "
            "samples need one rate, with none missing"
        )
    return float(1 / float(f"{1 / step:.7g}"))
