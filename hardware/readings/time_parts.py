"""Times whose year, month, day and hour stand in columns of their own."""

import calendar
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np

from rtfield._io.cells import CellError, is_missing
from rtfield._io.table import NUMBER, totals
from rtfield._types import Array

_PARTS = {
    "year": (r"year|yr|yyyy|yy|jahr|ann[ée]e|a[ñn]o|anno", 0, 9999),
    "month": (r"month|mon|mo|mm|monat|mois|mes|mese", 1, 12),
    "day": (r"day|dy|dd|da|tag|jour|d[ií]a|giorno", 1, 31),
    "yearday": (r"doy|yday|jday|day.?of.?year|julian.?day|day", 1, 366),
    "hour": (r"hour|hr|hh|stunde|heure|hora|ora|uur|godzina", 0, 24),
    "minute": (r"minute|min|mn|mm|mi|minuto", 0, 59),
    "second": (r"second|sec|ss|sekunde|seconde|segundo", 0, 61),
}
_FOLLOWS = {"minute": "hour", "second": "minute"}  # or else "min" is a minimum, and "mm" is rain
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}
_LEAP_YEAR = 1972  # stands in for a year that is not given

_CLOCK = re.compile(r"(\d\d?) ?[:h] ?([0-5]\d)?(?::([0-5]\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?|h|uhr)?")

CLOCK_PARTS = (*_SECONDS, "clock", "hhmm", "hhmmss")
"""The last three hold a whole time of day: 09:30, 930 and 93000."""


def part_named(name: str) -> str | None:
    """The first part of a time that this heading may stand for."""
    return next((part for part, (form, *_) in _PARTS.items() if _is_named(form, name)), None)


def _is_named(form: str, name: str) -> bool:
    zone = r"utc|gmt|locale?|lst|of.day|h"
    return bool(re.fullmatch(rf"({form})( ?[(\[_ ] ?({zone})[)\]]?)?", name))


def clock_form(cells: Sequence[str]) -> str | None:
    """How these cells write a time of day: "clock", "hhmm" or "hhmmss"; None if they do not."""
    forms = ["clock"] if cells else []
    if cells and all(cell.removesuffix(".0").isdecimal() for cell in cells):
        packed = {int(cell.removesuffix(".0")[:9]) for cell in cells}
        # 0, 24, 48 and 120 count hours, as a forecast does.
        rounded = max(packed) >= 100 and all(n % 5 == 0 for n in packed if n < 100)
        if rounded or max(packed) > 1000 or any(re.fullmatch(r"0\d{3,5}", cell) for cell in cells):
            forms += ["hhmm", "hhmmss"]
    return next((f for f in forms if all(_value(c, f) <= 86_400 for c in {*cells})), None)


def find_parts(
    names: Sequence[str], below: Sequence[Sequence[str]], among: Collection[int]
) -> dict[str, int]:
    """Map each part of a time, such as "year", to one of the columns `among`.

    A column must fit by its heading in `names` and by its values in the rows `below`.
    """
    found: dict[str, int] = {}
    for part, (form, least, most) in _PARTS.items():
        if _FOLLOWS.get(part, part) not in (*found, part):
            continue
        for column in among:
            if column in found.values() or not _is_named(form, names[column]):
                continue
            cells = {row[column] for row in below if column < len(row)}
            cells -= totals(cells)
            if all(least <= _value(cell) <= most for cell in cells if not is_missing(cell)):
                found.setdefault(part, column)
    if "month" not in found and "year" in found and "day" in found:
        found["yearday"] = found.pop("day")
    return found


def seconds_of(parts: Mapping[str, Sequence[str]]) -> Array:
    """Seconds (n,) from each part's column of cells, with NaN where a part is missing.

    They are POSIX time if a year is given, and else count from the start of the year.
    """
    rows = list(zip(*parts.values(), strict=True))
    known: dict[tuple[str, ...], float] = {}
    for index, cells in enumerate(rows):
        if cells not in known:
            try:
                values = dict(zip(parts, map(_value, cells, parts), strict=True))
                known[cells] = np.nan if any(map(is_missing, cells)) else _seconds(values)
            except (ValueError, OverflowError):
                raise CellError(
                    index, f"has {' '.join(cells)[:40]!r} where a date should be"
                ) from None
    return np.array([known[cells] for cells in rows])


class HourColumn:
    """Reads the hours beside a date, which a spreadsheet may have stored as fractions of a day.

    The first cells that are not all 0 settle which, so that a stream keeps to one reading.
    """

    def __init__(self, remark: Callable[[str], None]) -> None:
        self._remark = remark
        self._in_days: bool | None = None

    def in_hours(self, cells: Sequence[str], heading: str) -> Sequence[str]:
        """The cells as hours. A `heading` such as `hour (h)` says that they already are."""
        if self._in_days is False or re.search(r"[(\[_ ]h[)\]]?$", heading.lower()):
            return cells
        values = {cell: _value(cell) for cell in {*cells} if NUMBER.fullmatch(cell.strip().lower())}
        if self._in_days is None and any(values.values()):
            self._in_days = max(values.values()) <= 1 and any(v % 1 for v in values.values())
        if not self._in_days:
            return cells
        self._remark(
            f"the column {heading!r} is taken as fractions of a day, as spreadsheets store times "
            "(0.375 is 09:00); if it holds hours, head it 'hour (h)'"
        )
        for row, cell in enumerate(cells):
            if not 0 <= values.get(cell, 0) <= 1:
                raise CellError(row, f"has {cell[:40]!r} where a fraction of a day should be")
        hours = {cell: repr(_seconds_into_day(cell) / 3600) for cell in values}
        return [hours.get(cell, cell) for cell in cells]


def _seconds_into_day(fraction: str) -> float:
    """The roundest time that the digits allow: 0.0417 is 01:00, not 01:00:03."""
    exact = Decimal(fraction.strip().replace(",", "."))
    seconds = float(exact) * 86_400
    slack_s = 43_200 * 10.0 ** min(int(exact.as_tuple().exponent), 0)
    rounded = (step * round(seconds / step) for step in (60, 1))
    return next((s for s in rounded if abs(s - seconds) <= slack_s), round(seconds, 3))


def in_half_of_day(seconds: Array, halves: Sequence[str]) -> Array:
    """Correct times (n,) in seconds from a 12-hour clock, by each one's AM or PM in `halves`."""
    given = np.array([not is_missing(half) for half in halves])
    late = np.array([half.strip().lower().startswith("p") for half in halves])
    shown = seconds % 86_400 >= 43_200
    # 12:30 AM is 00:30. Times from 13:00 on are already on the 24-hour clock.
    return np.asarray(seconds + 43_200 * (given & (seconds % 86_400 < 46_800)) * (1 * late - shown))


def _seconds(values: dict[str, float]) -> float:
    year = int(values.get("year", _LEAP_YEAR))
    year += (1900 if year > 68 else 2000) * (year < 100)  # as POSIX reads two digits
    began = datetime(year, int(values.get("month", 1)), int(values.get("day", 1)), tzinfo=UTC)
    origin = datetime(1970 if "year" in values else _LEAP_YEAR, 1, 1, tzinfo=UTC)
    days = 0 if "month" in values else values.get("yearday", 1) - 1
    clock = sum(values.get(part, 0) * length for part, length in _SECONDS.items())
    clock += sum(values.get(part, 0) for part in CLOCK_PARTS if part not in _SECONDS)
    if not np.isfinite(clock + days) or not 0 <= values.get("hour", 0) <= 24:
        raise ValueError
    return (began - origin).total_seconds() + 86_400 * days + clock


def _value(cell: str, part: str = "") -> float:
    """A part's number; for a whole time of day, its seconds. NaN if it is none."""
    cell = cell.strip().lower()
    if part == "clock":
        if not (match := _CLOCK.fullmatch(cell)):
            return np.nan
        hour = int(match[1]) % 12 + 12 * (match[4] == "p") if match[4] else int(match[1])
        return 3600 * hour + 60 * int(match[2] or 0) + float(match[3] or 0)
    if part in ("hhmm", "hhmmss"):
        digits = cell.removesuffix(".0").zfill(len(part))
        pairs = ":".join(re.findall("..", digits))
        return _value(pairs, "clock") if len(digits) == len(part) and digits.isdigit() else np.nan
    if cell[:3] in _MONTHS and not cell.rstrip(".").isalpha():  # Nov 2023 is more than a month
        return np.nan
    try:
        return _MONTHS.get(cell[:3]) or float(cell.replace(",", "."))
    except ValueError:
        return np.nan
