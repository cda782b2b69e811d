"""The cells, headings and labels of tables, as people and spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..errors import InputError

NUMBER = re.compile(r"[-+]?(\d+(?:[.,]\d*)?|[.,]\d+)(e[-+]?\d+)?")

_SPREADSHEET_ERROR = re.compile(r"#(n/a|[\w/]+[!?]|#+)")
_MEAN = r"(?:mean|average|avg\.?|mittelwert|durchschnitt|moyenne|promedio)"
_SUM = rf"(?:totals?|sum|summe|gesamt(?:summe|ergebnis)?|somme|suma|totale|σ|centroid|{_MEAN})"
_MEMBERS = (
    r"(?:sites|stations|stationen|sensors|sensoren|mics|microphones|antennas|elements|channels"
    r"|locations|places|points|rows|readings|data|regions|areas|cities|devices|monitors|gauges)"
)
_SCOPE = (
    r"(?:grand|overall|global|weighted|column|array|network|site|station|sensor|mic|area|regional"
    rf"|national|daily|monthly|annual|all[ -]\w+|{_MEMBERS})"
)
# Only words about the table may stand beside a mark: "Mean Lane" and "All Saints" are places.
_TOTAL = re.compile(
    rf"(?:(?:.{{1,40}} |sub-?)totals?|(?:{_SCOPE} )?{_SUM}"
    rf"|{_SUM} (?:of|over|across|for|per|all|aller|der|des|de) .{{1,40}}"
    rf"|{_SUM}[ :,-]+(?:\d+ )?(?:{_MEMBERS}|(?:position|value|coordinate|location)s?|pos\.?|xyz)"
    rf"|{_SUM}(?: ?[:=]|,? n ?=) ?\d+"
    rf"|(?:all|alle) (?:the )?(?:\d+ )?{_MEMBERS}(?: combined| {_SUM})?|all|overall|insgesamt"
    r"|cent(?:er|re) of (?:mass|gravity)|barycent(?:er|re)|schwerpunkt)(?: ?\(.*\))?[:.]?"
)
_STATISTIC = re.compile(r"(min(imum)?|max(imum)?|median|count|std|st\.? ?dev\.?|sd|\d\d%)[:.]?")


@dataclass(frozen=True)
class Row:
    """A row's `cells`, its raw `text`, and its `place` for messages, such as "line 3"."""

    place: str
    cells: list[str]
    text: str = ""

    @classmethod
    def of(cls, place: str, values: Any) -> "Row":
        """From the values of a JSON list or an XML element."""
        return cls(place, [tidy(str(value)).strip() for value in values])

    @cached_property
    def numbers(self) -> int:
        """How many of the cells hold a number."""
        return sum(bool(NUMBER.fullmatch(cell)) for cell in self.cells)

    @property
    def comment(self) -> bool:
        """Whether the row is a comment. A spreadsheet's #N/A does not begin one."""
        first = self.cells[0]
        return first.startswith(("#", "%")) and not (
            self.numbers and _SPREADSHEET_ERROR.fullmatch(first)
        )

    def cell(self, column: int) -> str:
        """The text in a column; empty past the row's end."""
        return self.cells[column] if column < len(self.cells) else ""

    def number(self, column: int) -> float:
        """The number in a column. Raises `InputError` if there is none."""
        cell = self.cell(column)
        if not NUMBER.fullmatch(cell) or abs(value := float(cell.replace(",", "."))) > 1e30:
            found = repr(cell[:40]) if cell else "nothing"
            raise InputError(f"{self.place} has {found} where a number should be")
        return value


def tidy(text: str) -> str:
    """Lower case, with plain spaces, digits and signs."""
    return unicodedata.normalize("NFKC", text).lower().replace("\N{MINUS SIGN}", "-")


def split_line(text: str, separator: str) -> list[str]:
    """A line's cells, which may be quoted. A space as the separator stands for any run of them."""
    if '"' not in text:
        return text.split(None if separator == " " else separator)
    text = text.strip().replace("\t", " ") if separator == " " else text.strip(" ")
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"a line cannot be read: {error}") from None


def headings_over(text: str, below: Sequence[Sequence[str]]) -> list[str] | None:
    """A line as one heading for each column of the rows `below`, if it can be read so.

    NumPy writes headings as a comment, with any separator. R gives its rows' names no heading.
    """
    width, firsts = len(below[0]), [row[0].strip() for row in below]
    named = len({len(row) for row in below}) == 1 and (
        firsts == [str(n + 1) for n in range(len(below))]
        or ('"' in text and len({*firsts}) == len(firsts))
        or not any(map(NUMBER.fullmatch, firsts))
    )
    bare = text.strip().lstrip("#%").strip()
    splits = [split_line(bare, separator) for separator in ";\t|," if separator in bare]
    spaced = r"\S+(?: +[(\[][^)\]]*[)\]])?"  # as in x (mm) y (mm)
    splits = splits or [split_line(bare, " ") if '"' in bare else re.findall(spaced, bare)]
    for spare in (0, 1)[: 1 + named]:
        for cells in splits:
            if len(cells) + spare == width:
                return [""] * spare + [cell.strip() for cell in cells]
    return None


def totals(labels: Iterable[str]) -> set[str]:
    """The labels that mark a row as a sum or a statistic of the others, such as "Total"."""
    words = {label: " ".join(tidy(label).replace("_", " ").split()) for label in {*labels}}
    words.pop("ALL", None)  # in capitals, it is a station's code
    sums = {label for label, word in words.items() if _TOTAL.fullmatch(word)}
    others = {label for label, word in words.items() if _STATISTIC.fullmatch(word)}
    return sums | others if sums or len(others) > 1 else set()  # a lone Max is a name


def is_count(numbers: Sequence[float]) -> bool:
    """Whether these are 0, 1, 2 and so on, or the same from 1, in any order."""
    return sorted(numbers) in ([*range(first, first + len(numbers))] for first in (0, 1))
