"""A spreadsheet's table, as the text that it would be saved as."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable
from datetime import date, time

from ..errors import InputError

_MOST_CELLS = 20_000_000
_MOST_ROWS = 1 << 20
_XML_PER_TEXT = 8
"""Bytes of XML that are allowed for each byte of the table as text."""


def workbook_text(data: bytes, name: str, limit: int, packing: int) -> str:
    """The one visible sheet of an .xlsx that has a table, with tabs between its cells.

    As text it may have about `limit` bytes, and it may unpack to `packing` times its size.
    """
    import openpyxl

    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if not any(part.filename.startswith("xl/") for part in parts):
            raise InputError(f"{name} is an archive, but no .xlsx; save the table as .xlsx or .csv")
        most = min(_XML_PER_TEXT * limit, max(packing * len(data), 1 << 22))
        if (size := sum(part.file_size for part in parts)) > most:
            raise InputError(f"{name} unpacks to {size >> 20:,} MB; is it the right file?")
        with warnings.catch_warnings(action="ignore"):  # of styles and the like, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            tables = {}
            for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
                sheet.reset_dimensions()  # some programs state them wrongly
                tables[sheet.title] = _as_text(sheet.iter_rows(values_only=True), name)
    except InputError:
        raise
    except Exception as error:  # of the archive, of its XML, or of what that holds
        raise InputError(f"{name} is cut off, damaged, or no .xlsx file: {error}") from None
    found = {title: text for title, (text, rows) in tables.items() if rows > 1}
    if len(found) > 1:
        titles = ", ".join(map(repr, list(found)[:9]))
        raise InputError(f"{name} has tables on the sheets {titles}; hide all but one")
    return next(
        iter(found.values()), max((text for text, _ in tables.values()), key=len, default="")
    )


def _as_text(rows: Iterable[tuple[object, ...]], name: str) -> tuple[str, int]:
    """A sheet as tab-separated text, and its number of rows that look like data."""
    text, cells, numeric = io.StringIO(), 0, 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(rows):
        if (cells := cells + len(row)) > _MOST_CELLS or number > _MOST_ROWS:
            raise InputError(f"{name} has over {_MOST_CELLS:,} cells, or {_MOST_ROWS:,} rows")
        writer.writerow(
            texts := [_cell(value) for value in row] if any(v is not None for v in row) else []
        )
        numeric += sum(map(bool, texts)) > 1 and any(t.lstrip("-")[:1].isdigit() for t in texts)
    lines = text.getvalue().split("\n")
    margin = min((len(line) - len(line.lstrip("\t")) for line in lines if line), default=0)
    return "\n".join(line[margin:] for line in lines), numeric


def _cell(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else " ".join(str(value).split())
