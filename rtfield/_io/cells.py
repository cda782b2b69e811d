"""Columns of numbers and times, however a spreadsheet has spelled them."""

import contextlib
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
from dateutil import parser

from .._types import Array
from .table import tidy

_MISSING = {"", "-", "--", "?", ".", "na", "n/a", "n.a.", "nan", "null", "none", "missing", "nat"}
_SHEET_ERROR = re.compile(r"#(n/a|nv|[\w/]+[!?])")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(\D|$))")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{2,4})(?!\d)")
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])(?:([0-3]\d)(?:([01]\d|2[0-4])([0-5]\d)?([0-5]\d)?)?)?"
)
_MINUTES = re.compile(r"(\d{1,4}):([0-5]\d([.,]\d+)?)")
_END_OF_DAY = re.compile(r"(?<![^ T])24(?=:00(:00([.,]0+)?)?(?![\d:.,]))")
_OFFSET = re.compile(
    r"(?:(?<![A-Z])(?P<name>[A-Z]{1,5}) ?)?(?P<sign>[-+]) ?(?P<hours>\d\d??)"
    r"(?::?(?P<minutes>[0-5]\d)|(?P<fraction>\.\d\d?))?(?![\d:])"
)
_DAY_S = 86_400
_SHEET_DAY_OF_1970 = 25_569  # spreadsheets count days from 1899-12-30
_SHEET_DAYS = (20_000, 80_000)  # the years 1954 to 2119
_UNITS_S = {
    r"ns|nanos(ec(ond)?s?)?": 1e-9,
    r"[uμ]s(ecs?)?|micros(ec(ond)?s?)?": 1e-6,
    r"ms(ecs?)?|millis(ec(ond)?s?)?": 1e-3,
    r"s|sec(ond)?s?|sek(unden)?": 1.0,
    r"min(ute[ns]?|utos|s)?": 60.0,
    r"h|hrs?|hours?|std|stunden?|horas?|heures?": 3600.0,
    r"d|days?|tage?|d[ií]as|jours": _DAY_S,
    r"wk|weeks?": 7 * _DAY_S,
    r"months?": 365.25 / 12 * _DAY_S,
    r"yrs?|years?": 365.25 * _DAY_S,
}
_POSIX_S = (1e9, 4e9)
"""POSIX seconds of the years 2001 and 2096, by which times in ms, µs or ns are recognised."""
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
    """Whether a cell stands for no value: empty, NA, or a spreadsheet's error such as #REF!."""
    cell = cell.strip().lower()
    return cell in _MISSING or bool(_SHEET_ERROR.fullmatch(cell))


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """Which of "." and "," some cell uses as a decimal mark beyond doubt, as 1,234 does not."""
    joined = "\n".join(cells)
    sure = r"(?m)\{0}(?!\d{{3}}(?:$|[.,]))\d|(?:^[-+]?0?|\d{{4}})\{0}\d|\{1}\d{{3}}\{0}\d{{3}}$"
    return {
        mark
        for mark, other in (".,", ",.")
        if mark in joined and re.search(sure.format(mark, other), joined)
    }


def numbers(cells: Sequence[str], marks: set[str], told: bool = False) -> Array:
    """Parse a column's cells as floats (n,), with NaN where a value is missing.

    `marks` are the table's decimal marks. The column's own take precedence, unless the user has
    `told` which mark it is. Raises `CellError` for a cell that is no number.
    """
    if "," not in marks:
        with contextlib.suppress(ValueError):
            return _huge_as_nan(np.array([float(cell) for cell in cells]))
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
    return _huge_as_nan(values)


def _huge_as_nan(values: Array) -> Array:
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


def time_unit_s(heading: str) -> float | None:
    """Seconds in the unit that a heading such as `time (ms)` or `t_hours` names, if any."""
    measure = re.split(r"[ _](?:of|since)[ _]", tidy(heading))[0]  # as in seconds of day
    words = re.findall(r"[^\W\d_]+", measure)
    lengths = (
        s for word in words[::-1] for form, s in _UNITS_S.items() if re.fullmatch(form, word)
    )
    return next(lengths, None)


class Clock:
    """Reads a column of times as seconds: numbers in their heading's unit, dates as POSIX time.

    A date without a zone is UTC. `order` is "dmy", "mdy" or "ymd", if the dates may not show it.
    """

    def __init__(self, order: str | None = None) -> None:
        self._order, self._serial = order, False
        self._told = order is not None
        self._short_dates: set[tuple[int, ...]] = set()
        self._first_s: float | None = None
        self._last_s, self._overnight = 0.0, False
        self._unit_s, self._minutes, self._zone = 1.0, False, UTC
        self.wraps = True
        """Whether times of day may pass midnight: not if the day is given elsewhere."""
        self.dated: bool | None = None
        self.doubt: str | None = None
        """A warning for the user, if the order of a date's parts was guessed."""

    def read(
        self, cells: Sequence[str], marks: set[str], of_dates: bool = False, heading: str = ""
    ) -> Array:
        """Parse a column's cells as seconds (n,), with NaN where a time is missing.

        `marks` are the table's decimal marks. A column `of_dates` may hold a spreadsheet's day
        numbers. The `heading` may give a unit or a zone.
        """
        firsts = {cell: row for row, cell in reversed(list(enumerate(cells)))}
        rows = {cell: row for cell, row in reversed(firsts.items()) if not is_missing(cell)}
        dated = self.dated
        if dated is None and rows:
            texts = [cell.strip() for cell in sorted(rows, key=rows.__getitem__)]
            dated = self._find_form(texts, marks, of_dates, heading)
        if self._serial:
            seconds, dated = (
                np.round((numbers(cells, marks) - _SHEET_DAY_OF_1970) * _DAY_S, 3),
                True,
            )
        elif not dated:
            seconds = numbers(cells, marks) * self._unit_s
        else:
            texts = [_spelled_out(cell.strip()) for cell in rows]
            self._find_order(dict(zip(texts, rows.values(), strict=True)))
            known = {c: self._seconds(t, rows[c]) for c, t in zip(rows, texts, strict=True)}
            seconds = self._past_midnight(np.array([known.get(cell, math.nan) for cell in cells]))
        self.dated = dated
        return np.asarray(seconds)

    def _find_form(self, texts: list[str], marks: set[str], of_dates: bool, heading: str) -> bool:
        """Settle how the column is written, and say whether it holds dates."""
        unit_s, first = time_unit_s(heading), texts[0]
        if not re.fullmatch(r"[-+]?(\d+|\d{1,3}([., ]\d{3})+)([.,]\d*)?([eE][-+]?\d+)?", first):
            clocks = [_MINUTES.fullmatch(text) for text in texts]
            named = re.search(r"(?<![\w:])(mm?|min):s", heading.lower())
            self._minutes = all(clocks) and bool(named or any(m and m[3] for m in clocks))
            if re.search(r"(UTC|GMT) ?[-+]", zoned := tidy(heading).upper()):
                with contextlib.suppress(LookupError, ValueError):
                    self._zone = _split_zone(zoned)[1] or UTC
            return True
        if (unit_s or _DAY_S) >= 3600 and all(map(_COMPACT.fullmatch, texts)):
            return True
        if of_dates and all(re.fullmatch(r"\d{6}", text) for text in texts):
            return True
        if (unit_s or 0) > 365 * _DAY_S and all(re.fullmatch(r"[12]\d{3}", t) for t in texts):
            return True
        value = numbers([first], marks)[0]
        self._serial = of_dates and _SHEET_DAYS[0] < value < _SHEET_DAYS[1]
        posix = (s for s in (1e-3, 1e-6, 1e-9) if _POSIX_S[0] < value * s < _POSIX_S[1])
        self._unit_s = unit_s or next(posix, 1.0)
        return False

    def _past_midnight(self, seconds: Array) -> Array:
        """Add a day to times of day that have passed midnight, as a drop of over 12 h shows.

        Times in minutes and seconds pass the hour likewise.
        """
        turn_s = 3600 if self._minutes else _DAY_S
        given = seconds[np.isfinite(seconds)]
        if not (self.wraps and len(given)) or given.min() < 0 or given.max() > turn_s:
            return seconds
        self._first_s = given[0] if self._first_s is None else self._first_s
        self._overnight |= bool((np.diff(given, prepend=self._last_s) < -turn_s / 2).any())
        self._last_s = given[-1]
        return np.asarray(seconds + turn_s * (self._overnight & (seconds < self._first_s)))

    def _find_order(self, rows: dict[str, int]) -> None:
        found = [
            (m, row) for cell, row in rows.items() if (m := _DAY_AND_MONTH.match(cell.strip()))
        ]
        if found and not self._told:
            self._check_year_first(found)
        for match, _ in found:
            if self._order is None and max(int(match[1]), int(match[3])) > 12:
                self._order = "dmy" if int(match[1]) > 12 else "mdy"
        for match, row in () if self._order else found:
            if match[2] != "." and int(match[1]) != int(match[3]):
                orders = "dmy or mdy" + " or ymd" * (len(match[4]) == 2)
                raise CellError(row, f"has {match[0]!r}: is the day first? Pass --dates {orders}")

    def _check_year_first(self, found: list[tuple[re.Match[str], int]]) -> None:
        """Raise `CellError` if dates such as 24-01-30 are likelier to begin with their year.

        They are if they then span less time, or if they would otherwise lie in the future.
        """
        dates = self._short_dates | {(int(m[1]), int(m[3]), int(m[4])) for m, _ in found}
        self._short_dates, (match, row) = dates, found[0]
        if len(match[4]) > 2 or not all(1 <= m <= 12 and 1 <= d <= 31 for _, m, d in dates):
            return
        if self._order in (None, "ymd") and max(dates)[0] > 31:
            self._order = "ymd"
            return
        year_first = np.ptp([372 * y + 31 * m + d for y, m, d in dates])
        year_last = np.ptp([372 * y + 31 * m + d for d, m, y in dates])
        to_come = 2000 + max(year for *_, year in dates) > datetime.now(UTC).year + 1
        if year_first < year_last or (to_come and year_first == year_last):
            raise CellError(
                row, f"has {match[0]!r}: is the year first? Pass --dates ymd, dmy or mdy"
            )
        if year_first == year_last and match[2] == "-" and match[1] != match[4]:
            self.doubt = f"{match[0]!r} is taken to end with its year; if not, pass --dates ymd"

    def _seconds(self, cell: str, row: int) -> float:
        if self._minutes and (match := _MINUTES.fullmatch(cell)):
            return 60 * int(match[1]) + float(match[2].replace(",", "."))
        text, late = _END_OF_DAY.subn("00", cell)
        try:
            try:
                moment = datetime.fromisoformat(text)
            except ValueError:
                moment = self._parse_free_form(
                    re.sub("[年月]", "-", tidy(text)).replace("日", " ").upper()
                )
            return moment.replace(tzinfo=moment.tzinfo or self._zone).timestamp() + late * _DAY_S
        except LookupError:
            raise CellError(row, f"has {cell[:40]!r}; write its zone like +05:30") from None
        except (ValueError, ArithmeticError):
            raise CellError(row, f"has {cell[:40]!r} where a date should be") from None

    def _parse_free_form(self, text: str) -> datetime:
        if len(text) > 100 or not re.search(r"\d\D+\d|\d{8}|[A-Z]{3}\W*\d{4}", text):
            raise ValueError
        text, zone = _split_zone(text)
        match, day_first = _DAY_AND_MONTH.match(text), self._order not in ("mdy", "ymd")
        if match and int(match[1 if self._order == "mdy" else 3]) > 12:
            raise ValueError
        if match and self._order == "ymd" and (len(match[4]) > 2 or int(match[4]) > 31):
            raise ValueError
        moment = parser.parse(
            text,
            default=datetime(1970, 1, 1),
            dayfirst=bool(match) and day_first,
            yearfirst=self._order == "ymd",
            tzinfos=_zone,
        )
        return moment.replace(tzinfo=zone) if zone else moment


def _spelled_out(text: str) -> str:
    """A date that is all digits, such as 2024013123, with marks between its parts."""
    if match := _COMPACT.fullmatch(text):
        year, month, day, *clock = match.groups()
        return f"{year}-{month}-{day or '01'} " + ":".join(part or "00" for part in clock)
    if text.isdigit() and len(text) in (4, 6):
        return f"{text}-01-01" if len(text) == 4 else f"{text[:2]}-{text[2:4]}-{text[4:]}"
    return text


def _split_zone(text: str) -> tuple[str, timezone | None]:
    """Split off an offset such as UTC+2, whose sign dateutil would reverse, as POSIX does."""
    for match in _OFFSET.finditer(text):
        name, before = match["name"], text[: match.start()]
        if name not in _ZONES and not re.search(r"\d:\d\d([.,]\d+)? ?([AP]M)?[ (]*$", before):
            continue
        hours = int(match["hours"]) + int(match["minutes"] or 0) / 60
        hours = (hours + float(match["fraction"] or 0)) * (-1 if match["sign"] == "-" else 1)
        if named := _ZONES.get(name):  # CET+1 and POSIX's CET-1 are both CET
            if abs(named) != abs(hours):
                raise LookupError(name)
            hours = named
        # A name may follow, as in JavaScript's "GMT+0200 (Eastern European Standard Time)".
        after = re.sub(r"^[)\]]|\(.*\)$|^ [A-Z]{3,5}$", "", text[match.end() :])
        half = name if name in ("AM", "PM") else ""
        return f"{before.rstrip(' ([')} {half} {after}", timezone(timedelta(hours=hours))
    return text, None


def _zone(name: str | None, offset_s: int | None) -> int | None:
    if offset_s is not None or name is None:
        return offset_s
    if name not in _ZONES:
        raise LookupError(name)
    return 3600 * _ZONES[name]
