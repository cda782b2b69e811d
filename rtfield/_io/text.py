"""Users' text files, however they were saved."""

import codecs
import re
from pathlib import Path
from typing import TypeVar

import msgspec

from ..errors import InputError
from .workbook import workbook_text

MAX_TEXT_BYTES = 8 << 20
MAX_JSON_DATA_BYTES = 256 << 20
MAX_PACKING = 100
"""The largest compression ratio accepted beyond `_ALWAYS_UNPACKED` bytes.

Real data shrink only a few times.
"""
_ALWAYS_UNPACKED = 64 << 20

Parsed = TypeVar("Parsed")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """A file's text with plain newlines, from UTF-8, UTF-16, UTF-32, Windows-1252 or an .xlsx."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return decode_text(data, str(path), limit)


def decode_text(data: bytes, name: str, limit: int = MAX_TEXT_BYTES) -> str:
    """As `read_text`, for the bytes of the file `name`."""
    if len(data) > limit:
        raise InputError(f"{name} is over {limit >> 20} MB; is it the right file?")
    if data.startswith(b"PK\3\4"):
        return workbook_text(data, name, limit, MAX_PACKING)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or a locked workbook; save it as .xlsx or .csv")
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{name} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def check_unpacked(path: Path, size: int, limit: int | None = None) -> None:
    """Refuse a file that would unpack to `size` bytes, before the memory is spent.

    It is refused over `limit` bytes, or if its compression ratio is over `MAX_PACKING`.
    """
    if limit is not None and size > limit:
        raise InputError(
            f"{path.name} holds {size >> 20:,} MB, and the limit is {limit >> 20:,} MB"
        )
    if size > max(_ALWAYS_UNPACKED, MAX_PACKING * path.stat().st_size):
        raise InputError(
            f"{path.name} unpacks to {size >> 20:,} MB, over {MAX_PACKING} times its size; "
            "if that is right, save it uncompressed"
        )


def legible(text: str) -> str:
    """Make text printable, reading the bytes of any non-UTF-8 file name as Windows-1252."""
    return re.sub(
        "[\ud800-\udfff]", lambda odd: bytes([ord(odd[0]) & 0xFF]).decode("cp1252", "replace"), text
    )


def encoding_of(start: bytes) -> str:
    """The name of the codec that a text's first bytes show; UTF-8 if they show none."""
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding


def parse_json(text: str, kind: type[Parsed], complaint: str) -> Parsed:
    """JSON, checked against a type. `complaint` begins the message if it does not fit."""
    try:
        return msgspec.json.decode(text, type=kind)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"{complaint}: {error}") from None
