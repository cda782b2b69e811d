"""The length that a WAV header states, which libsndfile trusts or trims without a word."""

import io
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_NEXT_CHUNK = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}|ID3.|TAG.", re.DOTALL)


@dataclass(frozen=True)
class WavLength:
    """`frames` as stated, or 0. If samples run on past that, `mend` goes at byte `at`.

    `gaps` are the first sample and length of each stretch that rtfield's recorder filled in.
    """

    frames: int = 0
    at: int = 0
    mend: bytes = b""
    gaps: tuple[tuple[int, int], ...] = ()


def stated_length(path: Path) -> WavLength:
    """Walk the chunks of a WAV or RF64 file; any other file states nothing."""
    with path.open("rb") as file:
        if file.read(12)[:4] not in (b"RIFF", b"RF64"):
            return WavLength()
        frame_bytes, long_size, long_at = 0, 0, 0
        gaps: tuple[tuple[int, int], ...] = ()
        for _ in range(1000):
            name, size = struct.unpack("<4sI", file.read(8).ljust(8, b"\0"))
            start = file.tell()
            if name == b"data" and frame_bytes:
                break
            body = file.read(min(size, 1 << 20)).ljust(16, b"\0")
            file.seek(start + size + size % 2)
            if name == b"fmt " and body[:2] in (b"\1\0", b"\3\0", b"\xfe\xff"):  # not compressed
                (frame_bytes,) = struct.unpack_from("<H", body, 12)
            elif name == b"ds64":
                (long_size,), long_at = struct.unpack_from("<Q", body, 8), start + 8
            elif name == b"rtfg" and body[:4] == b"\1\0\0\0":
                count = min(struct.unpack_from("<I", body, 4)[0], (len(body) - 8) // 16)
                gaps = tuple(sorted(struct.iter_unpack("<QQ", body[8 : 8 + 16 * count])))
        else:
            return WavLength()
        if long_at:
            size = long_size
        elif size & 0x7FFFFFFF >= 0x7FFF0000 or size == 1 << 31:
            return WavLength()  # recorders that write to a pipe cannot know it
        held = path.stat().st_size - start
        file.seek(start + min(size + size % 2, held))
        if held < size + 8 + frame_bytes or _NEXT_CHUNK.match(file.read(4)):
            return WavLength(size // frame_bytes, gaps=gaps)
        if long_at:
            return WavLength(0, long_at, struct.pack("<Q", held), gaps)
        return WavLength(0, start - 4, struct.pack("<I", min(held, 0xFFFFFFFF)), gaps)


class Mended(io.FileIO):
    """A file, read as if its recorder had lived to write the length."""

    def __init__(self, path: Path, length: WavLength) -> None:
        super().__init__(path)
        self._length = length

    def readinto(self, buffer: Any) -> int:
        """Read, with the mended bytes in place."""
        start, count = self.tell(), super().readinto(buffer) or 0
        for index, byte in enumerate(self._length.mend, self._length.at - start):
            if 0 <= index < count:
                memoryview(buffer).cast("B")[index] = byte
        return count
