"""Rows that sum up a table's readings, and are no sensor's."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from rtfield._io.table import NUMBER, totals

from .columns import Columns, key

_PLACE_NAME = re.compile(r".*(name|location|place|point|room|ort|standort|lugar|nombre|nom)")
_NOTE = re.compile(r".*(quality|note|comment|remark|flag|status|rating|condition|type|kind).*")
_SUM = re.compile(r".*(total|sum|gesamt|somme).*")
_ROUNDING = 0.005
"""The share by which a sum or a mean may be off, if it is written with three digits."""
_MOST_CHECKED = 20  # rows, since each is compared with all above it


def summaries(
    rows: Sequence[Sequence[str]], columns: Columns, sensors: Collection[str]
) -> dict[int, str]:
    """Each such row's index and label. Any of the `sensors` may be called Total.

    The label settles it where a name, a time or a place should be. In a note, the row must show it.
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


def _sums_up(
    row: Sequence[str], above: Sequence[Sequence[str]], columns: Columns, summed: bool
) -> bool:
    """Whether it lacks the name or the place that the rows `above` have, or follows from them."""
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
