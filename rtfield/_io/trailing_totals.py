"""Last rows of a table that are not marked as totals, but whose figures are sums or means."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from .table import NUMBER, Row

_HINT = re.compile(r"\b(totals?|sum|mean|average|avg|centroid|summe|mittelwert)\b")
"""A label with such a word marks a total only if the row's figures agree."""
_MOST_TRAILING = 2
"""Rows: a sum and a mean. More rows without a label show that labels are optional."""
_MOST_DECIMALS = 4
"""Decimals that are compared, since a sum may be rounded though its terms are not."""


class Verdict(NamedTuple):
    """Whether a row is left out, and what to tell the user about it."""

    left_out: bool
    remark: str


def first_suspect(labels: Sequence[str]) -> int | None:
    """The index from which the last rows are labelled unlike the others, if any are."""
    count = len(labels)
    while count and (not labels[count - 1] or _HINT.search(labels[count - 1])):
        count -= 1
    if count == len(labels) > 1 and all(map(str.isdecimal, labels[:-1])):
        count -= not re.search(r"\d", labels[-1])  # a word after numbers
    few = max(2, len(labels) - _MOST_TRAILING) <= count < len(labels)
    return count if few and all(labels[:count]) else None


def judge_last_rows(
    rows: Sequence[Row], labels: Sequence[str], values: Collection[int]
) -> dict[int, Verdict]:
    """Verdicts, by index, on the last rows that are labelled unlike the others.

    `labels` has each row's in lower case, and `values` are the columns that a total would sum.
    """
    if (first := first_suspect(labels)) is None:
        return {}
    verdicts = {}
    for index in range(first, len(rows)):
        place, label = rows[index].place, labels[index]
        if not adds_up(rows[index], rows[:first], values):
            if not label:
                verdicts[index] = Verdict(False, f"{place} has no label, and is taken for a sensor")
        elif not label:
            verdicts[index] = Verdict(
                True,
                f"{place} has no label and sums up the others, so it is left out; "
                "if it is a sensor, label it",
            )
        elif _HINT.search(label):
            verdicts[index] = Verdict(True, f"{place} sums up the others, and is left out")
        else:  # such as "centre", where there often is a sensor
            verdicts[index] = Verdict(
                False,
                f"{place} is the others' sum or mean, but is taken for a sensor; "
                "number it, or remove it",
            )
    return verdicts


def adds_up(row: Row, others: Sequence[Row], columns: Collection[int]) -> bool:
    """Whether each of the row's numbers in `columns` is the sum or the mean of the `others`'.

    Cells that hold no number are skipped, as a spreadsheet's SUM and AVERAGE skip them.
    """
    columns = [column for column in columns if NUMBER.fullmatch(row.cell(column))]
    for column in columns:
        cells = [cell for each in (row, *others) if NUMBER.fullmatch(cell := each.cell(column))]
        value, *terms = (float(cell.replace(",", ".")) for cell in cells)
        if not terms:
            return False
        total = sum(terms)
        if not min(abs(value - total), abs(value - total / len(terms))) <= _rounding(cells):
            return False
    return bool(columns)


def _rounding(cells: Sequence[str]) -> float:
    """Half the finest decimal place in these cells: a bare 0 beside 0.05 is not a rounded 0.4."""
    places = (len(re.sub(r"^[^.,]*.?|e.*", "", cell)) for cell in cells)
    return 0.501 * 10.0 ** -min(max(places), _MOST_DECIMALS)
