"""Times whose year, month, day and hour stand in columns of their own."""

import calendar
import re
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime

import numpy as np

from rtfield._io.cells import CellError, is_missing
from rtfield._types import Array

_PARTS = {
    "year": (r"year|yr|yyyy|yy|jahr|ann[ée]e|a[ñn]o|anno", 0, 9999),
    "month": (r"month|mon|mo|mm|monat|mois|mes|mese", 1, 12),
    "day": (r"day|dy|dd|da|tag|jour|d[ií]a|giorno", 1, 31),
    "yearday": (r"doy|yday|jday|day.?of.?year|julian.?day|day", 1, 366),
    "hour": (r"hour|hr|hh|stunde|heure|hora|ora", 0, 24),
    "minute": (r"minute|min|mn|mm|mi|minuto", 0, 59),
    "second": (r"second|sec|ss|sekunde|seconde|segundo", 0, 61),
}
_FOLLOWS = {"minute": "hour", "second": "minute"}  # or else "min" is a minimum, and "mm" is rain
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}
_LEAP_YEAR = 1972  # stands in for a year that is not given

CLOCK_PARTS = tuple(_SECONDS)


def find_parts(
    names: Sequence[str], below: Sequence[Sequence[str]], among: Collection[int]
) -> dict[str, int]:
    """The column of each part, by its heading and by its first values."""
    found: dict[str, int] = {}
    for part, (form, least, most) in _PARTS.items():
        if _FOLLOWS.get(part, part) not in (*found, part):
            continue
        for column in among:
            cells = [row[column] for row in below if column < len(row)]
            values = [_value(cell) for cell in cells if not is_missing(cell)]
            named = re.fullmatch(rf"({form})( ?[(\[_ ] ?(utc|gmt|local|lst)[)\]]?)?", names[column])
            if named and column not in found.values() and all(least <= v <= most for v in values):
                found.setdefault(part, column)
    if "month" not in found and "year" in found and "day" in found:
        found["yearday"] = found.pop("day")
    return found


def seconds_of(parts: Mapping[str, Sequence[str]]) -> Array:
    """POSIX time if there is a year, and else the seconds into one. NaN if a part is missing."""
    rows = list(zip(*parts.values(), strict=True))
    known: dict[tuple[str, ...], float] = {}
    for index, cells in enumerate(rows):
        if cells not in known:
            try:
                values = dict(zip(parts, map(_value, cells), strict=True))
                known[cells] = np.nan if any(map(is_missing, cells)) else _seconds(values)
            except (ValueError, OverflowError):
                raise CellError(
                    index, f"has {' '.join(cells)[:40]!r} where a date should be"
                ) from None
    return np.array([known[cells] for cells in rows])


def _seconds(values: dict[str, float]) -> float:
    year = int(values.get("year", _LEAP_YEAR))
    year += (1900 if year > 68 else 2000) * (year < 100)  # as POSIX reads two digits
    began = datetime(year, int(values.get("month", 1)), int(values.get("day", 1)), tzinfo=UTC)
    origin = datetime(1970 if "year" in values else _LEAP_YEAR, 1, 1, tzinfo=UTC)
    days = 0 if "month" in values else values.get("yearday", 1) - 1
    clock = sum(values.get(part, 0) * length for part, length in _SECONDS.items())
    if not np.isfinite(clock + days):
        raise ValueError
    return (began - origin).total_seconds() + 86_400 * days + clock


def _value(cell: str) -> float:
    cell = cell.strip().lower()
    try:
        return _MONTHS.get(cell[:3]) or float(cell.replace(",", "."))
    except ValueError:
        return np.nan
