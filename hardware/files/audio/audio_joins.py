"""Where a second recording begins, in a file that was joined from several."""

import contextlib
import io
import re
from collections.abc import Iterable
from typing import Any, BinaryIO

SEVERAL = "holds several recordings; only the first is read. Join them with sox, not cat"
START_BYTES = 16
"""Enough of a recording's start to recognise it."""

_BLOCK_BYTES = 1 << 20
# Each form fixes about 8 bytes or more, so that samples do not match it by chance.
_START = re.compile(
    rb"(RIF[FX]|RF64|BW64)....WAVE|riff\x2e\x91\xcf\x11|FORM....(AIF[FC]|8SVX|16SV)|caff\0\x01\0\0"
    rb"|\.snd\0\0.{6}\0\0\0|dns\...\0\0.{5}\0\0\0|fLaC[\0\x80]\0\0\x22|OggS\0\x02\0{8}|NIST_1A\n"
    rb"|\0{9}(Xing|Info)\0\0\0",
    re.DOTALL,
)
_MARKS = {b"WAVE": 8, b"Xing": 9, b"Info": 9} | dict.fromkeys(
    (b"riff", b"FORM", b"caff", b".snd", b"dns.", b"fLaC", b"OggS", b"NIST"), 0
)
"""A fixed word of each format's header, and its offset.

Words are found far faster than `_START`.
"""


def marks_like(start: bytes) -> list[bytes]:
    """The words by which to find another recording in the format whose first bytes are `start`."""
    return [mark for mark, at in _MARKS.items() if start.startswith(mark, at)]


def start_in(data: bytes | bytearray, marks: Iterable[bytes] = _MARKS) -> int | None:
    """The offset of the first recording that begins in `data`, if any.

    Of the `marks`, those of known formats are checked against the whole signature; any other counts
    wherever it occurs.
    """
    places = []
    for mark in marks:
        if mark[:1] not in data:  # as in silence; one byte is found far faster than a word
            continue
        lead = _MARKS.get(mark, 0)
        at = data.find(mark, lead)
        while at >= 0 and mark in _MARKS and not _START.match(data, at - lead):
            at = data.find(mark, at + 1)
        places += [at - lead] * (at >= 0)
    return min(places, default=None)


def find_start(file: BinaryIO, begin: int, end: int, marks: Iterable[bytes] = _MARKS) -> int | None:
    """The first byte from `begin` to `end` at which a recording begins."""
    for at in range(begin, end, _BLOCK_BYTES):
        file.seek(at)
        found = start_in(file.read(min(_BLOCK_BYTES, end - at) + START_BYTES), marks)
        if found is not None and at + found < end:
            return at + found
    return None


def find_second(file: BinaryIO, size: int, kind: str) -> int | None:
    """The byte at which a second recording begins, if any, in a file of `size` bytes.

    It is for formats that state no data size. `kind` is libsndfile's name for the format.
    """
    file.seek(0)
    start, at = file.read(START_BYTES), 0
    if start.startswith(b"ID3"):
        at = 10 + sum(byte << 7 * n for n, byte in enumerate(start[9:5:-1]))
    if kind == "MP3":  # without a first frame that states a length, it is decoded to its end
        first = find_start(file, at, at + _BLOCK_BYTES // 256, (b"Xing", b"Info"))
        return None if first is None else find_start(file, first + 1, size)
    if kind != "FLAC":
        return find_start(file, 1, size, marks_like(start) or [start])
    at += 4
    with contextlib.suppress(IndexError):  # FLAC's metadata may keep the header of its source
        while True:
            file.seek(at)
            head = file.read(4)
            at += 4 + int.from_bytes(head[1:])
            if head[0] & 0x80:
                break
    return find_start(file, at, size)


class FirstPart(io.RawIOBase):
    """A file's first `size` bytes, for a decoder that would run on past them."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file, self._size, self._at = file, size, 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move, as in any file."""
        self._at = max(offset + (0, self._at, self._size)[whence], 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        """Fill the buffer, as far as the part goes."""
        self._file.seek(min(self._at, self._size))
        data = self._file.read(max(min(len(buffer), self._size - self._at), 0))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)
