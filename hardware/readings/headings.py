"""Where a table's headings stand among its titles, comments and units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from rtfield._io.cells import is_missing
from rtfield._io.table import headings_over, split_line
from rtfield.errors import InputError

from .columns import Columns, Wanted, is_time
from .time_columns import FIRST_ROWS

MAX_TITLE_ROWS = 200
MAX_COLUMNS = 20_000

_SEPARATORS = ";\t|, "
_SAMPLED_CELLS = 200_000
"""Cells examined to find the times: about 0.1 s of work, and several rows of the widest table."""
_MOST_UNIT_ROWS = 2  # as Campbell's loggers write: units, then Avg or Smp
_LEAD_IN = re.compile(
    r"(?i)\s*[#%/]*\s*(?:[^\W\d][\w ]{0,30}[:=]|(?:the )?(?:columns|fields)(?: are)? )\s*(?=\S)"
)
_DATE_AND_CLOCK = re.compile(r"(?<!\S)\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d[\d:.+-]*(?!\S)")
_NUMERIC_UNIT = re.compile(
    r"1 ?/ ?[^\W\d].*|10(?:\^|\*\*)?[-\u2212⁻]?[\d¹²³⁶⁹]+ [^\W\d].*|10\^.*|1e-?\d+ \D.*"
)

Line = tuple[int, str]
"""A line's number, counted from 1, and its text."""


@dataclass(frozen=True)
class Layout:
    """How a table's lines are split. If `stamped`, a date and its time of day are one cell."""

    columns: Columns
    separator: str
    stamped: bool = False
    units: Sequence[str] = ()
    headed: bool = True

    def split(self, text: str) -> list[str]:
        """A line's cells."""
        return _split(text, self.separator, self.stamped)


def is_comment(text: str) -> bool:
    """Whether a line is a comment. A spreadsheet's #N/A or #REF! does not begin one."""
    text = text.lstrip()
    return text.startswith(("#", "```")) and not (
        text.startswith("#N/A") or re.match(r"#(NV|[A-Z/0]+[!?])[,;\t|]", text)
    )


def has_number(cell: str) -> bool:
    """Whether a cell begins with a number."""
    return cell.strip().lstrip("+-.,")[:1].isdigit()


def find_layout(lines: list[Line], wanted: Wanted, ended: bool) -> tuple[Layout, list[Line]] | None:
    """Find the headings among `lines`, and return the layout and the lines of data.

    Returns None if there are none, or if no row of data has come and the text has not `ended`.
    Prose can look like headings, so a plain line beats a comment, and fewer words beat more.
    """
    found: list[tuple[tuple[bool, int], int, Layout | InputError]] = []
    for index, (_, text) in enumerate(lines[:MAX_TITLE_ROWS]):
        comment = is_comment(text)
        numeric = not comment and any(map(_is_datum, re.split(r'[;\t|, "]+', text)))
        if numeric and any(not rank[0] for rank, *_ in found):
            break
        layout: Layout | InputError | None
        try:
            layout = _layout_at(lines, index, wanted)
        except InputError as error:
            if not found and numeric:
                raise
            layout = error
        placed = isinstance(layout, Layout) and layout.headed and layout.columns.place
        if found and numeric and not placed:
            break
        if isinstance(layout, Layout) and not layout.headed:
            return layout, [line for line in lines[:index] if is_comment(line[1])] + lines[index:]
        if layout and (placed or all(rank[0] for rank, *_ in found)):
            found.append(((comment, len(re.findall(r"\w+", text))), index, layout))
    else:
        if not ended and len(lines) <= MAX_TITLE_ROWS:
            return None
    if not found:
        return None
    (comment, _), index, best = min(found, key=lambda each: each[0])
    if isinstance(best, InputError):
        raise best
    below = lines[index + 1 :]
    plain = [line for line in below[:MAX_TITLE_ROWS] if not is_comment(line[1])]
    skipped = plain[: _unit_rows([best.split(text) for _, text in plain[:_MOST_UNIT_ROWS]])]
    if comment and skipped and _are_words(best.units):
        raise no_columns(wanted)
    return best, [line for line in below if line not in skipped]


def no_columns(wanted: Wanted) -> InputError:
    """The error for a table whose headings are not recognised."""
    form = "time,x,y,value" if wanted.readings else "x,y"
    wide = "; if its sensors go by name, give their places with --sensors"
    return InputError(f"it has no columns {form} (or lon and lat)" + wide * wanted.readings)


def _layout_at(lines: list[Line], index: int, wanted: Wanted) -> Layout | None:
    """The layout, if line `index` holds headings or is the first row of a table without any."""
    text = lines[index][1]
    if len(text) > 1 << 17:
        return None
    near = [line for _, line in lines[index + 1 : index + 1 + MAX_TITLE_ROWS]]
    below = [line for line in near if not is_comment(line)][:FIRST_ROWS]
    if not below and not is_comment(text):  # every sensor's name may begin with #
        below = near[:FIRST_ROWS]
    if lead_in := _LEAD_IN.match(text):
        for separator in _SEPARATORS:
            rows = [row for line in below if any(map(has_number, row := _split(line, separator)))]
            names = headings_over(text[lead_in.end() :], rows) if rows and rows[0][1:] else None
            if not names or not all(names):
                continue
            if layout := _headed(names, below, lines[index + 1 :], wanted, separator, False):
                return layout
    for separator in _SEPARATORS:
        if not 0 < text.count(separator) < MAX_COLUMNS:
            continue
        cells = _split(text, separator)
        if is_comment(text) and below:  # NumPy's headings need not be parted as the rows are
            widths = {s: len(_split(below[0], s)) for s in (separator, *_SEPARATORS)}
            separator = max(widths, key=lambda s: widths[s] == len(cells))
        stamped = separator == " " and not any(
            is_time(one) and is_time(other) for one, other in pairwise(cells)
        )
        rows = [_split(line, separator, stamped) for line in below]
        numeric = [row for row in rows if any(map(_is_datum, row))]
        if numeric and len(numeric[0]) != len(cells) and not any(map(has_number, cells)):
            cells = headings_over(text, numeric) or cells
        if stamped and numeric and len(numeric[0]) < len(cells):  # a heading for each, after all
            stamped, rows = False, [_split(line, separator) for line in below]
        if separator == " " and rows and len(rows[0]) < len(cells) and not _is_row(text):
            continue  # only a title
        if layout := _headed(cells, below, lines[index + 1 :], wanted, separator, stamped):
            return layout
        if columns := wanted.unheaded(_split(text, separator, separator == " ")):
            above = lines[index - 1][1] if index else "#"
            if above.count(separator) == text.count(separator) and not is_comment(above):
                raise no_columns(wanted)  # those are its headings, and they are unknown
            return Layout(columns, separator, separator == " ", headed=False)
    return None


def _headed(
    cells: list[str],
    below: list[str],
    rest: list[Line],
    wanted: Wanted,
    separator: str,
    stamped: bool,
) -> Layout | None:
    rows = [_split(line, separator, stamped) for line in below]
    skipped = _unit_rows(rows)
    units = rows[0] if skipped else []

    def more() -> list[list[str]]:
        plain = [text for _, text in rest[: _SAMPLED_CELLS // len(cells)] if not is_comment(text)]
        return [_split(text, separator, stamped) for text in (plain or below)[skipped:]]

    columns = wanted.columns(cells, rows[skipped:], more, units)
    return Layout(columns, separator, stamped, units) if columns else None


def _unit_rows(rows: Sequence[Sequence[str]]) -> int:
    """How many of the first rows hold units."""
    for count, row in enumerate(rows[:_MOST_UNIT_ROWS]):
        data = [cell.strip() for cell in row if _is_datum(cell)]
        words = [cell.strip() for cell in row if not has_number(cell) and not is_missing(cell)]
        # In "m,m,1", the 1 is the unit of a dimensionless value, and no datum.
        pure = data == ["1"] and len({*words}) < len(words) == len(row) - 1
        if (data and not pure) or (count and not words):
            return count
    return len(rows[:_MOST_UNIT_ROWS])


def _is_datum(cell: str) -> bool:
    return has_number(cell) and not _NUMERIC_UNIT.fullmatch(cell.strip())


def _is_row(text: str) -> bool:
    return bool(_DATE_AND_CLOCK.match(text.strip()))


def _are_words(cells: Sequence[str]) -> bool:
    """Whether they read as headings of their own, and not as units."""
    words = [c for cell in cells if re.fullmatch(r"(?!deg)\w{4,}", c := cell.strip().lower())]
    return len({*words}) == len(words) > 1


def _split(text: str, separator: str, stamped: bool = False) -> list[str]:
    return split_line(_DATE_AND_CLOCK.sub(r'"\g<0>"', text) if stamped else text, separator)
