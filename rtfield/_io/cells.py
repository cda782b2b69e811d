"""Columns of numbers and times, however a spreadsheet has spelled them."""

import contextlib
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from .._types import Array
from .table import tidy

_MISSING = {"", "-", "--", "?", ".", "na", "n/a", "n.a.", "nan", "null", "none", "missing", "nat"}
_SHEET_ERROR = re.compile(r"#(n/a|nv|[\w/]+[!?])")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(\D|$))")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?\d{2,4}(?!\d)")
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?")
_DAY_S = 86_400
_ZONES = {
    name: hours
    for hours, names in {
        0: "Z UT UTC GMT WET",
        1: "BST CET MEZ WEST",
        2: "CEST EET MESZ",
        3: "EEST MSK",
        9: "JST KST",
        10: "AEST",
        11: "AEDT",
        -4: "EDT",
        -5: "CDT EST",
        -6: "MDT",
        -7: "MST PDT",
        -8: "PST",
    }.items()
    for name in names.split()
}


class CellError(ValueError):
    """The cell in that `row` cannot be read."""

    def __init__(self, row: int, text: str) -> None:
        super().__init__(text)
        self.row = row


def is_missing(cell: str) -> bool:
    """Whether it stands for no value."""
    cell = cell.strip().lower()
    return cell in _MISSING or bool(_SHEET_ERROR.fullmatch(cell))


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """Those that some cell uses beyond doubt."""
    joined = "\n".join(cells)
    sure = r"(?m)\{0}(?!\d{{3}}(?:$|[.,]))\d|(?:^[-+]?0?|\d{{4}})\{0}\d|\{1}\d{{3}}\{0}\d{{3}}$"
    return {
        mark
        for mark, other in (".,", ",.")
        if mark in joined and re.search(sure.format(mark, other), joined)
    }


def numbers(cells: Sequence[str], marks: set[str], told: bool = False) -> Array:
    """A column, with NaN where a value is missing. `marks` are the table's decimal marks.

    Unless the user has `told` them, the column's own come first.
    """
    if "," not in marks:
        with contextlib.suppress(ValueError):
            return _finite(np.array([float(cell) for cell in cells]))
    own = marks if told else decimal_marks(cells)
    # Digits are grouped in thousands only if the column shows it, by a number too small for that.
    whole = any(cell.strip().lstrip("-").isdigit() for cell in cells)
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = (
                math.nan if is_missing(cell) else _number(cell, own or marks, whole or bool(own))
            )
        except ValueError as error:
            cause = error.args[0] if isinstance(error, CellError) else "where a number should be"
            raise CellError(row, f"has {cell.strip()[:40]!r} {cause}") from None
    return _finite(values)


def _finite(values: Array) -> Array:
    return np.where(np.abs(values) < 1e30, values, np.nan)


def _number(cell: str, marks: set[str], may_group: bool) -> float:
    text = cell.strip() if cell.isascii() else tidy(cell).strip()
    text = _SPACED.sub("", text) if " " in text or "'" in text or "’" in text else text
    for mark, other in (".,", ",."):
        if _GROUPED[mark].fullmatch(text):
            if text.count(mark) > 1 or (marks == {other} and may_group):
                return float(text.replace(mark, ""))
            if mark not in marks and (marks or mark == ","):
                raise CellError(
                    0, 'where that mark may be decimal or not; set decimal = "." or ","'
                )
        elif other in text and _GROUPED[mark].fullmatch(text.partition(other)[0]):
            return float(text.replace(mark, "").replace(",", "."))
    return float(text.replace(",", "."))


class Clock:
    """Reads a column of times as seconds: numbers as they are, and dates as POSIX time.

    A date without a zone is UTC. `order` is "dmy" or "mdy", if the dates may not show it.
    """

    def __init__(self, order: str | None = None) -> None:
        self._order, self._serial = order, False
        self._first_s: float | None = None
        self._last_s, self._overnight = 0.0, False
        self.dated: bool | None = None

    def read(self, cells: Sequence[str], marks: set[str], of_dates: bool = False) -> Array:
        """NaN where a time is missing. A column `of_dates` may hold a spreadsheet's day numbers."""
        firsts = {cell: row for row, cell in reversed(list(enumerate(cells)))}
        rows = {cell: row for cell, row in reversed(firsts.items()) if not is_missing(cell)}
        dated = self.dated
        if dated is None and rows:
            first = min(rows, key=rows.__getitem__).strip()
            plain = re.fullmatch(r"[-+]?(\d+|\d{1,3}([., ]\d{3})+)([.,]\d*)?([eE][-+]?\d+)?", first)
            dated = not plain or all(_COMPACT.fullmatch(cell.strip()) for cell in rows)
            self._serial = of_dates and not dated and 20_000 < numbers([first], marks)[0] < 80_000
        if self._serial:
            seconds, dated = np.round((numbers(cells, marks) - 25_569) * _DAY_S, 3), True
        elif not dated:
            seconds = numbers(cells, marks)
        else:
            self._find_order(rows)
            known = {cell: self._seconds(cell, row) for cell, row in rows.items()}
            seconds = self._past_midnight(np.array([known.get(cell, math.nan) for cell in cells]))
        self.dated = dated
        return np.asarray(seconds)

    def _past_midnight(self, seconds: Array) -> Array:
        """Times with no date, once they fall back half a day and more, are the next day's."""
        given = seconds[np.isfinite(seconds)]
        if not len(given) or given.min() < 0 or given.max() >= _DAY_S:
            return seconds
        self._first_s = given[0] if self._first_s is None else self._first_s
        self._overnight |= bool((np.diff(given, prepend=self._last_s) < -_DAY_S / 2).any())
        self._last_s = given[-1]
        return np.asarray(seconds + _DAY_S * (self._overnight & (seconds < self._first_s)))

    def _find_order(self, rows: dict[str, int]) -> None:
        found = [
            (m, row) for cell, row in rows.items() if (m := _DAY_AND_MONTH.match(cell.strip()))
        ]
        for match, _ in found:
            if self._order is None and max(int(match[1]), int(match[3])) > 12:
                self._order = "dmy" if int(match[1]) > 12 else "mdy"
        for match, row in () if self._order else found:
            if match[2] != "." and int(match[1]) != int(match[3]):
                raise CellError(row, f"has {match[0]!r}: is the day first? Pass --dates dmy or mdy")

    def _seconds(self, cell: str, row: int) -> float:
        text = cell.strip()
        try:
            try:
                moment = datetime.fromisoformat(text)
            except ValueError:
                moment = self._loosely(re.sub("[年月]", "-", tidy(text)).replace("日", " ").upper())
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except LookupError:
            raise CellError(row, f"has {text[:40]!r}; write its zone like +05:30") from None
        except (ValueError, ArithmeticError):
            raise CellError(row, f"has {text[:40]!r} where a date should be") from None

    def _loosely(self, text: str) -> datetime:
        if len(text) > 80 or not re.search(r"\d\D+\d|\d{8}|[A-Z]{3}\W*\d{4}", text):
            raise ValueError
        match, day_first = _DAY_AND_MONTH.match(text), self._order != "mdy"
        if match and int(match[3 if day_first else 1]) > 12:
            raise ValueError
        return parser.parse(
            text,
            default=datetime(1970, 1, 1),
            dayfirst=bool(match) and day_first,
            tzinfos=_zone,
        )


def _zone(name: str | None, offset_s: int | None) -> int | None:
    if offset_s is not None or name is None:
        return offset_s
    if name not in _ZONES:
        raise LookupError(name)
    return 3600 * _ZONES[name]
