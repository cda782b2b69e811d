"""Interleaved samples with no header, from standard input, a pipe or a file."""

import os
import select
import stat
import struct
import time
from collections.abc import Iterator
from pathlib import Path

from rtfield.errors import InputError
from rtfield.flow import Samples, setting

from .pcm import SampleFormat
from .playback import Playback
from .samples import StreamSource

_TICK_S = 0.02
_LONGEST_HEADER = 1 << 20


class RawPcm(StreamSource, Playback[Samples]):
    """Read raw samples from standard input, a named pipe or a file. A WAV header is honoured.

    Nothing is dropped: a writer that is too fast waits.
    """

    path: str = setting("-", "a file or a named pipe; - is standard input", file=True)
    format: str | None = setting(None, "such as s16le, s32le, f32le or cf32; the array's, or s16le")

    _file = None

    @property
    def pinned(self) -> bool:
        """Standard input is the caller's."""
        return self.path == "-"

    def start(self) -> None:
        """Open the input. What it holds is settled by its first bytes."""
        self._name = "standard input" if self.pinned else Path(self.path).name
        try:
            self._file = os.dup(0) if self.pinned else os.open(self.path, os.O_NONBLOCK)
        except OSError as error:
            raise InputError(f"cannot read {self._name}: {error.strerror}") from None
        if os.isatty(self._file):
            raise InputError(f"{self._name} is a terminal; pipe samples into it")
        self._regular = stat.S_ISREG(os.fstat(self._file).st_mode)
        if self.loop and not self._regular:
            raise InputError(f"{self._name} cannot be looped")
        self._origin = os.lseek(self._file, 0, os.SEEK_CUR) if self._regular else 0

    def rehearsal(self) -> Iterator[Samples]:
        """The stream is not known yet."""
        return iter(())

    def process(self) -> Iterator[Samples | None]:
        """The samples as they come."""
        return self._play()

    def _read(self) -> Iterator[Samples | None]:
        assert self._file is not None
        if self._regular:
            os.lseek(self._file, self._origin, os.SEEK_SET)
        held, start, left = bytearray(), 0, None
        while (more := self._more()) != b"":
            held += more or b""
            if left is None and len(held) >= 12:
                left = self._settle(held)
            if left is None:
                yield None
                continue
            step = self._format.size * self._available
            while size := min(len(held) // step, self._chunk, left // step) * step:
                yield self._frame(self._format.decode(held[:size], self._available), start)
                del held[:size]
                start, left = start + size // step, left - size
            if left < step:
                return
            yield None
        if not start:
            raise InputError(f"{self._name} holds no samples")
        if held:
            self.warn(
                f"{self._name} ends {len(held)} bytes into a sample; "
                "are its format and its number of channels right?"
            )

    def _more(self) -> bytes | None:
        """What comes within a tick, if anything; empty at the end."""
        assert self._file is not None
        parts: list[bytes] = []
        deadline = time.monotonic() + _TICK_S
        while len(parts) < 16 and (wait_s := deadline - time.monotonic()) > 0:
            if select.select([self._file], [], [], wait_s)[0]:
                try:
                    parts.append(os.read(self._file, 1 << 16))
                except OSError as error:
                    raise InputError(f"cannot read {self._name}: {error.strerror}") from None
                if not parts[-1]:
                    break
        return b"".join(parts) if parts else None

    def _settle(self, held: bytearray) -> int | None:
        """Describe the stream, and say how many bytes it may have; or that more must come first."""
        if bytes(held[:4]) in (b"RIFF", b"RF64") and held[8:12] == b"WAVE":
            return self._take_header(held)
        if bytes(held[:4]) in (b"fLaC", b"OggS"):
            raise InputError(f"{self._name} is compressed; send raw samples or WAV")
        array = self._sensors()
        name = self.format or (array and array.format) or "s16le"
        self._format = SampleFormat.parse(name)
        rate_hz = array.rate_hz if array else None
        self._tune(self._name, self._width(self._name), self._format.iq, rate_hz)
        counted = self.stream_channels or (array and array.stream_channels)
        if not (self.format and self.rate_hz and counted):
            self.warn(
                f"{self._name} is taken as {self._available} channels of {name} at "
                f"{self._blank.rate_hz:g} Hz; see --stream-channels, --format and --sample-rate"
            )
        return 1 << 62

    def _take_header(self, held: bytearray) -> int | None:
        at, form = 12, None
        while at + 8 <= len(held):
            name, size = struct.unpack_from("<4sI", held, at)
            if name == b"data" and form:
                code, channels, rate_hz, bits = form
                if code not in (1, 3):
                    raise InputError(f"{self._name} is a compressed WAV; send PCM or floats")
                kind = "f" if code == 3 else "s" if bits > 8 else "u"
                self._format = SampleFormat.parse(f"{kind}{bits}le")
                self._tune(self._name, channels, False, rate_hz)
                del held[: at + 8]
                return int(size) if 0 < size < 0x7FFF0000 else 1 << 62  # a pipe's is made up
            if name == b"fmt " and 16 <= size <= len(held) - at - 8:
                code, channels, rate_hz, bits = struct.unpack_from("<HHI6xH", held, at + 8)
                form = (
                    held[at + 32] if code == 0xFFFE and size >= 40 else code,
                    channels,
                    rate_hz,
                    bits,
                )
            at += 8 + size + size % 2
        if max(at, len(held)) > _LONGEST_HEADER:
            raise InputError(f"{self._name} begins as WAV, but its header is damaged")
        return None

    def close(self) -> None:
        """Close the input."""
        if self._file is not None:
            os.close(self._file)
