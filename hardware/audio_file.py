"""WAV, RF64 and FLAC files, read as a stream."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Samples, setting

from .files import existing
from .samples import SampleSource

_UNKNOWN_LENGTH = 1 << 48  # more frames than this is how FLAC says that it was streamed


class AudioFile(SampleSource):
    """Read a multichannel WAV, RF64 or FLAC file."""

    path: str = setting(REQUIRED, "the recording", file=True)

    _file = None

    def start(self) -> None:
        """Open the file."""
        path = existing(self.path)
        self._name = path.name
        try:
            self._file = file = soundfile.SoundFile(path)
        except soundfile.LibsndfileError as error:
            raise InputError(
                f"{path.name} is cut off, damaged, or no audio file: {error.error_string}"
            ) from None
        known = file.frames if file.frames < _UNKNOWN_LENGTH else 0
        self._promised = max(known, _frames_in_header(path))
        if not file.frames:
            cut = f"; it is cut off, and should have {self._promised:,}" * bool(self._promised)
            raise InputError(f"{path.name} holds no samples{cut}")
        self.length_s = self._promised / file.samplerate
        self._describe(path.name, file.channels, file.samplerate)

    def process(self) -> Iterator[Samples]:
        """Every sample that is there; then an error, if the header promised more."""
        file, start = self._file, 0
        assert file is not None
        while True:
            data = (
                np.full((self._chunk, file.channels), np.nan, np.float32)
                if file.format == "FLAC"
                else None
            )
            try:
                data, failed = file.read(self._chunk, "float32", always_2d=True, out=data), False
            except soundfile.LibsndfileError:
                # The decoder fills in what it can before it gives up.
                failed = True
                data = (
                    np.empty((0, file.channels), np.float32)
                    if data is None
                    else data[~np.isnan(data[:, -1])]
                )
            if len(data):
                yield self._frame(data, start)
            start += len(data)
            if failed or not len(data):
                break
        if start < self._promised:
            yield self._frame(data[:0], self._promised)
            raise InputError(
                f"{self._name} is cut off: it holds {start / file.samplerate:.3f} s of the "
                f"{self.length_s:.3f} s that its header promises, and only that was used"
            )

    def close(self) -> None:
        """Close the file."""
        if self._file is not None:
            self._file.close()


def _frames_in_header(path: Path) -> int:
    """The length that a WAV header states, which libsndfile trims to the file's in silence."""
    with path.open("rb") as file:
        if file.read(12)[:4] not in (b"RIFF", b"RF64"):
            return 0
        frame_bytes = long_size = 0
        for _ in range(1000):
            name, size = struct.unpack("<4sI", file.read(8).ljust(8, b"\0"))
            if name == b"data":
                # Recorders that write to a pipe put a huge size here, since they cannot know it.
                streamed = (size >= 0x7FFF0000 and size & 0x7FFFFFFF >= 0x7FFF0000) or size == 1 << 31
                return (long_size if streamed else size) // frame_bytes if frame_bytes else 0
            body = file.read(min(size, 16)).ljust(16, b"\0")
            file.seek(size + size % 2 - min(size, 16), 1)
            if name == b"fmt ":
                (frame_bytes,) = struct.unpack_from("<H", body, 12)
            elif name == b"ds64":
                (long_size,) = struct.unpack_from("<Q", body, 8)
    return 0
