"""Which columns of a table of readings tell the time."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from rtfield._io.cells import is_missing, time_unit_s
from rtfield._io.table import NUMBER, tidy, totals
from rtfield.errors import InputError

from .time_parts import CLOCK_PARTS, clock_form, find_parts, part_named

DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}(?!\d).*|\d{1,2}:\d\d.*")
FIRST_ROWS = 49
"""Rows examined to see what a column holds. More are read only to see whether places repeat."""

_CLOCK = re.compile(r"\d\d?:\d\d.*")
_PADDED = re.compile(r"0\d{3}(\d\d)?")
_LOOSE_DATE = re.compile(
    r"(19|20)\d\d([-/.m]?[01]?\d(\d\d){0,4})|[01]?\d[-/.](19|20)\d\d"
    r"|.*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).*(19|20)\d\d.*"
)
_PERIOD = re.compile(
    r".*(dat[eau]|period|month|time|zeit|elapsed|millis).*|(hour|minute|day|week)s?"
)
_OF_TEMPERATURE = re.compile(
    r"ts?[\s_/(\[]+(in )?((°|o|deg(rees?)?)?[ _]?[cfk]|celsius|kelvin|fahrenheit|air|soil|water|max"
    r"|mean|avg|dew|surf(ace)?)(?![a-z]).*"
)
_OF_WEATHER = re.compile(
    r"(t_?max|rh|hr|hum\w*|rel\w*.hum\w*|p|pres\w*|td|dew\w*|wind\w*)(?![a-z]).*"
)
_ALSO_QUANTITIES = {"hr", "mm", "min", "mn", "mi", "mo", "ss", "da", "dy"}
"""Headings of parts of a time that also name quantities: hr (humidity), mm (rain), Mn and so on."""


@dataclass(frozen=True)
class Sample:
    """A table's first `rows`, from which the meaning of its columns is judged.

    `names` are the `headings` as `key` gives them. The columns `where` identify a row's place.
    """

    headings: Sequence[str]
    names: Sequence[str]
    rows: Sequence[Sequence[str]]
    where: tuple[int, ...]

    def cells(self, column: int, most: int | None = FIRST_ROWS) -> list[str]:
        """A column's cells in the first `most` rows, without gaps or the labels of totals."""
        cells = [tidy(row[column]).strip() for row in self.rows[:most] if column < len(row)]
        labels = totals(cell for cell in cells if cell[:1].isalpha())
        return [cell for cell in cells if not is_missing(cell) and cell not in labels]

    def holds(self, column: int, form: re.Pattern[str]) -> bool:
        """Whether one of the first cells has this form."""
        return any(map(form.fullmatch, self.cells(column)))

    def count(self, *columns: int) -> int:
        """The number of distinct combinations of cells in these columns."""
        last = max(columns, default=0)
        return len({tuple(row[n].strip() for n in columns) for row in self.rows if last < len(row)})

    def parts_repeats(self, column: int, *times: int) -> bool:
        """Whether rows of the same place and `times` differ in this column."""
        return self.count(*self.where, *times, column) > self.count(*self.where, *times)


@dataclass(frozen=True)
class Timing:
    """The columns that give a row's time, by index.

    The `stamps` are joined and read as one text, the `parts` add to that, and `half` says AM or PM.
    `used` also has the columns that only repeat these. `doubted` ones might be times, but are not
    read as such.
    """

    stamps: tuple[int, ...] = ()
    parts: tuple[tuple[str, int], ...] = ()
    half: int | None = None
    used: tuple[int, ...] = ()
    doubted: tuple[int, ...] = ()


def find_timing(sample: Sample, named: Sequence[int], free: Sequence[int], spare: bool) -> Timing:
    """Choose the columns of time among those `named` like times and those still `free`.

    `spare` says that the values already have a column; if not, a free one is left for them.
    """
    names = sample.names
    dates = [n for n in free if sample.holds(n, DATE)]
    named = [
        n for n in named if n in dates or not _OF_TEMPERATURE.fullmatch(tidy(sample.headings[n]))
    ]
    letters = [n for n in named if re.match(r"ts?(?![a-z])", names[n]) and n not in dates]
    if len(named) > len(letters):  # beside a time, it is a temperature
        named = [n for n in named if n not in letters]
    doubted = [n for n in letters if n in named and not _is_clock(sample, n, free, spare)]
    named = [n for n in named if n not in doubted]
    every = _parts(sample, named or dates, free, spare)
    if len(every) == 1 and "hour" not in every:  # a lone year may be when a well was drilled
        (lone,) = every.values()
        if lone in named or named or dates or not sample.parts_repeats(lone):
            doubted += [lone] * (not (named or dates))
            every = {}
    stamps = [n for n in named if n not in every.values()] or dates[:2]
    others = [n for n in free if n not in (*stamps, *every.values())]
    if not stamps and not every:
        stamps = [n for n in others if _is_period(sample, n)][:1]
        hourly = stamps and _is_hourly(names[stamps[0]])
        if hourly and (form := clock_form(sample.cells(stamps[0], None))):
            stamps, every = [], {form: stamps[0]}
    stamps, every = _with_time_of_day(sample, stamps, every, others)
    if len(stamps) > 1 and not (len(stamps) == 2 and {*stamps} <= {*dates}):
        listed = ", ".join(repr(sample.headings[n]) for n in stamps[:8])
        raise InputError(
            f"it is unclear which of the columns {listed} is meant; "
            "name one with --set input.time=NAME"
        )
    stamps.sort(key=lambda n: sample.holds(n, _CLOCK))
    parts = (
        _parts_adding_to(every, [c for n in stamps for c in sample.cells(n)]) if stamps else every
    )
    halves = (n for n in others if (c := sample.cells(n)) and {*c} <= {"am", "pm", "a.m.", "p.m."})
    clocked = {*parts} & {"hour", "clock"} or any(":" in c for n in stamps for c in sample.cells(n))
    half = next(halves, None) if clocked else None
    used = (*stamps, *every.values(), *([] if half is None else [half]))
    return Timing(tuple(stamps), tuple(parts.items()), half, used, tuple(doubted))


def _is_clock(sample: Sample, column: int, free: Sequence[int], spare: bool) -> bool:
    """Whether a column headed t or T holds times, and no temperatures."""
    heading, others = sample.headings[column], [n for n in free if n != column]
    if not others and not spare:
        return False
    cells = sample.cells(column)
    timed = time_unit_s(heading) and not re.fullmatch(r"t_min|T_(min|s|d)", heading)
    if timed or not cells or not all(map(NUMBER.fullmatch, cells)):
        return True
    values = [float(cell.replace(",", ".")) for cell in cells]
    rising, shared = values == sorted(values), 2 * sample.count(column) <= len(sample.rows)
    if (rising and values[0] in (0, 1)) or min(values) > 1e4:  # too hot for weather or a furnace
        return True
    if shared and sample.parts_repeats(column):
        return True
    small, leads = heading.lstrip("# ")[0] == "t", column < min(sample.where, default=1)
    if any(_OF_WEATHER.fullmatch(name) for name in sample.names):
        return small and leads
    return small or shared or (leads and rising)


def _parts(
    sample: Sample, stamps: Sequence[int], free: Sequence[int], spare: bool
) -> dict[str, int]:
    """The column of each part of a time. HR or mm counts only if placed or valued like one."""
    names, among = sample.names, [n for n in free if part_named(sample.names[n])]
    while True:
        parts = find_parts(names, sample.rows, among)
        timed = {*stamps, *parts.values()}
        doubtful = [n for n in parts.values() if names[n] in _ALSO_QUANTITIES]
        wrong = [n for n in doubtful if not _is_part(sample, n, timed - {n}, parts)]
        if not wrong and not spare and {*free} <= timed:
            wrong = doubtful[-1:]
        if not wrong:
            return parts
        among.remove(wrong[-1])


def _is_part(sample: Sample, column: int, timed: Collection[int], parts: dict[str, int]) -> bool:
    if not all(cell.removesuffix(".0").isalnum() for cell in sample.cells(column)):
        return False
    beside = bool({column - 1, column + 1} & {*timed}) or (column == 0 and not timed)
    if beside and len(parts) > 1:
        return True
    if sample.parts_repeats(column, *timed):
        return beside or 2 * sample.count(column) <= len(sample.rows)
    return beside and sample.count(*timed, column) == sample.count(*timed)


def _is_period(sample: Sample, column: int) -> bool:
    """Whether it holds months such as 2023-11, or counts hours, under a less usual heading."""
    name, cells = sample.names[column], sample.cells(column)
    if not cells or not (_PERIOD.fullmatch(name) or part_named(name)) or name in _ALSO_QUANTITIES:
        return False
    if all(map(_LOOSE_DATE.fullmatch, cells)):
        return sample.parts_repeats(column) or part_named(name) == "month"
    counts = time_unit_s(name) and all(map(NUMBER.fullmatch, cells))
    return (
        bool(counts)
        and sample.parts_repeats(column)
        and 2 * sample.count(column) <= len(sample.rows)
    )


def _with_time_of_day(
    sample: Sample, stamps: list[int], parts: dict[str, int], others: Sequence[int]
) -> tuple[list[int], dict[str, int]]:
    """Join a date and a time of day, of which only one has a usual heading."""
    clocks = [n for n in stamps if sample.holds(n, _CLOCK)]
    if clocks:
        if stamps != clocks[:1] or "day" in parts:
            return stamps, parts
        days = [
            n
            for n in others
            if sample.holds(n, DATE)
            and _are_days(sample.cells(n))
            and (abs(n - stamps[0]) == 1 or sample.parts_repeats(n, *stamps))
        ]
        return stamps + days[:1] * all(map(_CLOCK.fullmatch, sample.cells(stamps[0]))), parts
    if {*parts} & {*CLOCK_PARTS} or not (stamps or "day" in parts or "yearday" in parts):
        return stamps, parts
    for column in (*stamps, *others):
        name, days = sample.names[column], [n for n in stamps if n != column]
        if (
            len(days) > 1
            or not (days or parts)
            or not all(_are_days(sample.cells(n)) for n in days)
        ):
            continue
        hourly, colons = _is_hourly(name), sample.holds(column, _CLOCK)
        if not (hourly or colons or sample.holds(column, _PADDED)):
            continue
        timed = (*days, *parts.values())
        beside = (name == "hr" or _PERIOD.fullmatch(name)) and {column - 1, column + 1} & {*timed}
        if (
            hourly
            or beside
            or column in stamps
            or (colons and sample.parts_repeats(column, *timed))
        ):
            cells = sample.cells(column, None)
            if form := clock_form(cells):
                return days, parts | {form: column}
            if colons:  # as with a zone
                return [*days, column], parts
            if hourly and cells:
                raise InputError(f"the column {name!r} has no times of day; write them as 13:30")
    return stamps, parts


def _is_hourly(name: str) -> bool:
    return (name != "hr" and part_named(name) == "hour") or bool(re.search("hh:?mm|hr.?mn", name))


def _are_days(stamps: Sequence[str]) -> bool:
    """Whether these are dates with no time of day: 45353 and 20240302 are."""
    stamps = [re.sub(r"[ t]00:00(:00)?$", "", stamp) for stamp in stamps]
    return all(
        ":" not in s and (not NUMBER.fullmatch(s) or re.fullmatch(r"[2-7]\d{4}|\d{8}", s))
        for s in stamps
    )


def _parts_adding_to(parts: dict[str, int], stamps: list[str]) -> dict[str, int]:
    """The parts that add to a column of times with these first `stamps`, and do not repeat it."""
    clock = {part: column for part, column in parts.items() if part in CLOCK_PARTS}
    if all(re.match(r"\d\d?:", stamp) for stamp in stamps):
        return {part: column for part, column in parts.items() if part not in clock}
    if all(re.fullmatch(r"\d{1,4}([.,]\d*)?", s) for s in stamps) and {"month", "day"} <= {*parts}:
        raise InputError("it is unclear what the time beside its dates counts; write it as 13:30")
    return clock if _are_days(stamps) else {}
