"""Rows of a table of sensors that only sum up the others."""

import re
from collections.abc import Collection

from rtfield._io.table import NUMBER, Row, totals

_GRADING = re.compile(r".*(qualit|grade|rating|status|state|condition|health|noise|snr).*")
"""Headings under which "average" is a verdict."""
_VERDICTS = frozenset(["good", "poor", "bad", "fair", "excellent", "low", "high", "bon", "bonne"])
_MIDDLING = frozenset(["average", "avg", "moyenne", "promedio"])
"""Marks that are also verdicts."""
_HINT = re.compile(r"\b(totals?|sum|mean|average|avg|centroid|summe|mittelwert)\b")
"""A label with such a word marks a row only if its figures bear that out."""
_MOST_REMARKS = 9
_MOST_SUMMARIES = 10
"""Last rows whose figures are checked: more than the eight of pandas' `describe`."""
_SURE_DECIMALS = 4
"""A sum may be rounded to so many though its terms are not: 0.1 mm, in metres."""


def without_summaries(
    names: Row, rows: list[Row], labels: Collection[int], values: Collection[int]
) -> tuple[list[Row], tuple[str, ...]]:
    """The sensors' rows, and remarks. `labels` and `values` are the columns that hold those."""
    marked = _marked(names, rows)
    plain = [row for n, row in enumerate(rows) if n not in marked]
    last = max((n for n in range(len(rows)) if n not in marked), default=-1)
    # A column that is otherwise empty or numbered has no use for the word but to mark a row.
    wordless = {
        column: bool(plain) and not any(re.fullmatch(r"\D+", row.cell(column)) for row in plain)
        for column in {*marked.values()}
    }

    def is_summary(n: int, column: int) -> bool:
        if column in labels:
            return True
        adds_up = n > max(last, len(rows) - _MOST_SUMMARIES) and _adds_up(rows[n], plain, values)
        middling = rows[n].cell(column) in _MIDDLING
        if any(rows[n].cell(label) for label in labels):
            return adds_up and wordless[column] and not middling
        if middling and n < last:
            return False
        return adds_up or wordless[column] or (n > last and column == 0)

    sums = {n for n, column in marked.items() if is_summary(n, column)}
    remarks = [f"{rows[n].place} sums up the others, and is left out" for n in sorted(sums)]
    kept = [row for n, row in enumerate(rows) if n not in sums]
    kept, more = _without_odd_last(kept, labels, values)
    return kept, (*remarks, *more)[:_MOST_REMARKS]


def _without_odd_last(
    rows: list[Row], labels: Collection[int], values: Collection[int]
) -> tuple[list[Row], list[str]]:
    """Judge by their figures the last rows, if they are not labelled as the others are."""
    texts = [" ".join(row.cell(label) for label in labels).strip(" -") for row in rows]
    count = len(rows)
    while count and (not texts[count - 1] or _HINT.search(texts[count - 1])):
        count -= 1
    if count == len(rows) > 1 and all(map(str.isdecimal, texts[:-1])):
        count -= not re.search(r"\d", texts[-1])  # a word after numbers
    # At most a sum and a mean: more rows without a label show that labels are optional.
    if count < max(2, len(rows) - 2) or not all(texts[:count]):
        return rows, []
    kept, remarks = rows[:count], []
    for row, text in zip(rows[count:], texts[count:], strict=True):
        if not _adds_up(row, rows[:count], values):
            kept.append(row)
            remarks += [f"{row.place} has no label, and is taken for a sensor"] * (not text)
        elif not text:
            remarks.append(
                f"{row.place} has no label and sums up the others, so it is left out; "
                "if it is a sensor, label it"
            )
        elif _HINT.search(text):
            remarks.append(f"{row.place} sums up the others, and is left out")
        else:  # such as "centre", where there often is a sensor
            kept.append(row)
            remarks.append(
                f"{row.place} is the others' sum or mean, but is taken for a sensor; "
                "number it, or remove it"
            )
    return kept, remarks


def _marked(names: Row, rows: list[Row]) -> dict[int, int]:
    """For each row with a word such as "total", the first column that has one."""
    words: dict[int, set[str]] = {}
    for row in rows:
        for column, cell in enumerate(row.cells):
            if not NUMBER.fullmatch(cell):
                words.setdefault(column, set()).add(cell)
    marks = {c: totals(each) for c, each in words.items() if not _GRADING.fullmatch(names.cell(c))}
    marks = {c: each - _MIDDLING if words[c] & _VERDICTS else each for c, each in marks.items()}
    found: dict[int, int] = {}
    for n, row in enumerate(rows):
        for column, cell in enumerate(row.cells):
            if cell in marks.get(column, ()):
                found.setdefault(n, column)
    return found


def _adds_up(row: Row, others: list[Row], columns: Collection[int]) -> bool:
    """Whether each value is the sum or the mean of its column, as far as it is written out."""
    columns = [column for column in columns if NUMBER.fullmatch(row.cell(column))]
    for column in columns:
        if not (others and all(NUMBER.fullmatch(each.cell(column)) for each in others)):
            return False
        total, value = sum(each.number(column) for each in others), row.number(column)
        slack = max(_rounding(row.cell(column), [each.cell(column) for each in others]), 1e-9)
        if min(abs(value - total), abs(value - total / len(others))) > slack:
            return False
    return bool(columns)


def _rounding(cell: str, others: list[str]) -> float:
    """Half the last place that any of these shows: a bare 0 beside 0.05 is not a rounded 0.4."""
    places = (len(re.sub(r"^[^.,]*.?|e.*", "", each)) for each in [cell, *others])
    return 0.501 * 10.0 ** -min(max(places), _SURE_DECIMALS)
