"""Rows that sum up a table's readings, and are no sensor's."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from rtfield._io.table import NUMBER, Row, tidy, totals
from rtfield._io.trailing_totals import Verdict, adds_up, first_suspect, judge_last_rows

from .columns import Columns, key

_PLACE_NAME = re.compile(r".*(name|location|place|point|room|ort|standort|lugar|nombre|nom)")
_NOTE = re.compile(r".*(quality|note|comment|remark|flag|status|rating|condition|type|kind).*")
_SUM = re.compile(r".*(total|sum|gesamt|somme).*")
_ROUNDING = 0.005
"""The relative error of a sum or a mean that is written with three digits."""
_MOST_CHECKED = 20  # rows, since each is compared with all above it
_FEWEST_SUMMED = 3
"""Rows. In a table without labels, the sum or mean of two is too often a real third reading."""


def summaries(
    rows: Sequence[Sequence[str]], columns: Columns, sensors: Collection[str]
) -> dict[int, str]:
    """The index and label of each row that is marked as a total or a mean.

    A mark such as "Total" suffices in a column of names, times or places, unless it is the name of
    one of the `sensors`. In a column of notes, the row's figures must agree.
    """
    names = [key(heading) for heading in columns.headings]
    naming = {*columns.labels, *columns.time[:1], *(columns.place or ())}
    naming |= {n for n, name in enumerate(names) if _PLACE_NAME.fullmatch(name)}
    naming |= {n for n in (0, columns.sensor or 0) if not _NOTE.fullmatch(names[n])}
    found: dict[int, str] = {}
    for column in sorted(naming) + sorted({*range(len(names))} - naming - {*columns.values}):
        labels = {row[column] for row in rows}
        marks = totals(label for label in labels if not label[:1].isdigit() or " " in label)
        if not (marks := {mark for mark in marks if key(mark) not in sensors}):
            continue
        marked = [n for n, row in enumerate(rows) if row[column] in marks and n not in found]
        if column not in naming:
            last_alone = marked == [len(rows) - 1] and len(rows) > 2
            checked, marked = marked[-_MOST_CHECKED:], []
            for n in checked:
                summed = bool(_SUM.fullmatch(key(rows[n][column])))
                above = [row for row in rows[:n] if row[column] not in marks]
                if (summed and last_alone) or _sums_up(rows[n], above, columns, summed):
                    marked.append(n)
        found |= {n: rows[n][column] for n in marked}
    return found


def unmarked_summaries(
    rows: Sequence[tuple[int, Sequence[str]]],
    columns: Columns,
    sensors: Collection[str],
    unit: str,
    ended: bool,
) -> dict[int, Verdict]:
    """Verdicts, by index, on rows that only their figures show to be sums or means.

    Such a row ends the table, or the readings of one time. Each of the `rows` has its number,
    which counts in `unit`, such as "line". If the table has `ended`, its last row is among them.
    """
    values = (*(columns.place or ()), *columns.values)
    times = (*columns.time, *dict(columns.parts).values())

    def as_rows(indices: Sequence[int]) -> list[Row]:
        return [Row.of(f"{unit} {rows[n][0]}", rows[n][1]) for n in indices]

    def judge(indices: Sequence[int], labels: Sequence[str]) -> dict[int, Verdict]:
        own = [labels[n] for n in indices]
        if first_suspect(own) is None:  # the usual case, in which no figure need be parsed
            return {}
        verdicts = judge_last_rows(as_rows(indices), own, values)
        return {indices[n]: verdict for n, verdict in verdicts.items() if own[n] not in sensors}

    naming = [
        n
        for n, name in enumerate(map(key, columns.headings))
        if n in columns.labels
        or ((n == 0 or _PLACE_NAME.fullmatch(name)) and not _NOTE.fullmatch(name))
        if n not in (*values, *times, columns.height)
    ]
    names = _labels(rows, naming)
    found: dict[int, Verdict] = {}
    if times and any(names) and not all(names):
        by_time: dict[str, list[int]] = {}
        for index, time in enumerate(_labels(rows, times)):
            by_time.setdefault(time, []).append(index)
        for indices in by_time.values():
            found |= {n: each for n, each in judge(indices, names).items() if each.left_out}
    rest = [n for n in range(len(rows)) if n not in found]
    if any(names):
        return found | judge(rest, names)
    if times:  # a row without a time is counted as lost in any case
        return {n: each for n, each in judge(rest, _labels(rows, times)).items() if each.left_out}
    if ended and columns.values and len(rows) > _FEWEST_SUMMED:
        *others, last = as_rows(rest)
        if adds_up(last, others, values):
            remark = (
                "is the others' sum or mean, but is taken for a sensor; if it is none, remove it"
            )
            return {rest[-1]: Verdict(False, f"{last.place} {remark}")}
    return {}


def _labels(rows: Sequence[tuple[int, Sequence[str]]], columns: Sequence[int]) -> list[str]:
    """Each row's cells in these columns, as one text in lower case."""
    if not columns:
        return [""] * len(rows)
    texts = [" ".join([cells[n] for n in columns]) for _, cells in rows]
    tidied = {text: tidy(text).strip(" -") for text in {*texts}}
    return [tidied[text] for text in texts]


def _sums_up(
    row: Sequence[str], above: Sequence[Sequence[str]], columns: Columns, summed: bool
) -> bool:
    """Whether a row lacks the name or place that all `above` have, or is their sum or mean."""
    own = [n for n in (columns.sensor, *(columns.place or ())) if n is not None]
    if above and any(not row[n].strip() and all(r[n].strip() for r in above) for n in own):
        return True
    same_time = [r for r in above if all(r[n] == row[n] for n in columns.time)]
    # An ordinary reading may happen to be the mean, but not at the mean place as well.
    checked = (*columns.values[:1], *(() if summed else columns.place or ()))
    return bool(checked) and any(
        all(_follows(row[n], [r[n] for r in group], summed) for n in checked)
        for group in (above, same_time)
    )


def _follows(cell: str, cells: Sequence[str], summed: bool) -> bool:
    texts = [text.strip().replace(",", ".") for text in (cell, *cells)]
    values = [float(text) for text in texts if NUMBER.fullmatch(text)]
    if len(values) < 3 or not NUMBER.fullmatch(texts[0]):
        return False
    wanted = sum(values[1:]) / (1 if summed else len(values) - 1)
    return bool(np.isclose(values[0], wanted, rtol=_ROUNDING))
