"""WAV, RF64 and FLAC files, read as a stream."""

import contextlib
from collections.abc import Iterator

import numpy as np
import soundfile

from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.flow import Samples

from .files import existing
from .pcm import as_floats
from .playback import Playback
from .samples import SampleSource
from .wav_header import Mended, stated_length

_UNKNOWN_LENGTH = 1 << 48  # more frames than this is how FLAC says that it was streamed


class AudioFile(SampleSource, Playback[Samples]):
    """Read a multichannel WAV, RF64 or FLAC file."""

    def start(self) -> None:
        """Open the file."""
        self._open = contextlib.ExitStack()
        path = existing(self.path)
        self._name, stated = path.name, stated_length(path)
        try:
            source = self._open.enter_context(Mended(path, stated)) if stated.mend else path
            self._file = file = self._open.enter_context(soundfile.SoundFile(source))
        except (soundfile.LibsndfileError, TypeError) as error:
            cause = getattr(error, "error_string", "it has no header")
            raise InputError(
                f"{path.name} is cut off, damaged, or no audio file: {cause} "
                "(raw samples need --format, and SigMF recordings a collection to join them)"
            ) from None
        if stated.mend:
            self.warn(f"{path.name} holds more than its header says; all of it is read")
        self._promised = max(file.frames if file.frames < _UNKNOWN_LENGTH else 0, stated.frames)
        if not file.frames:
            cut = f"; it is cut off, and should have {self._promised:,}" * bool(self._promised)
            raise InputError(f"{path.name} holds no samples{cut}")
        self._gaps, self._held = stated.gaps, file.frames
        self._lasts(self._promised / file.samplerate)
        self._describe(path.name, file.channels, file.samplerate)

    def process(self) -> Iterator[Samples | None]:
        """Every sample that is there; then an error, if the header promised more."""
        return self._play()

    def _read(self) -> Iterator[Samples]:
        file, start = self._file, 0
        wanted = min(int(self.offset_s * file.samplerate), file.frames)
        for gap, length in (*self._gaps, (_UNKNOWN_LENGTH, 0)):
            start, more = max(start, wanted), True
            if start <= min(gap, file.frames) and start != file.tell():
                more = self._seek(start)
            while more and start < gap:
                data, more = self._next(min(self._chunk, gap - start))
                if len(data):
                    yield self._frame(data, start)
                start += len(data)
            if start < gap:
                break
            start = max(start, gap + length)
            yield self._nothing(start)
        if start < self._promised:
            yield self._nothing(self._promised)
            self.check_whole(start)

    def read(self, start: int, count: int) -> Array:
        """Up to `count` samples (time, channel), from number `start` on."""
        if start >= self._file.frames or (start != self._file.tell() and not self._seek(start)):
            return self._blank.data
        data, more = self._next(count)
        self._held = self._held if more else start + len(data)
        return data

    def check_whole(self, held: int | None = None) -> None:
        """Raise an error if the file ended sooner than its header says."""
        held, rate_hz = self._held if held is None else held, self._file.samplerate
        if held < self._promised:
            raise InputError(
                f"{self._name} is cut off: it holds {held / rate_hz:.3f} s of the "
                f"{self._promised / rate_hz:.3f} s that its header promises, "
                "and only that was used"
            )

    def _seek(self, start: int) -> bool:
        with contextlib.suppress(soundfile.LibsndfileError):
            return bool(self._file.seek(start) == start)
        return False

    def _next(self, count: int) -> tuple[Array, bool]:
        """The next chunk, and whether there may be more."""
        if self._file.subtype == "PCM_16" and self._file.format in ("WAV", "WAVEX", "RF64"):
            try:  # NumPy converts these several times as fast as libsndfile
                data = as_floats(self._file.read(count, "int16", always_2d=True))
            except soundfile.LibsndfileError:
                data = np.empty((0, self._file.channels), np.float32)
            return data, len(data) == count
        data = np.empty((count, self._file.channels), np.float32)
        data[:, -1] = np.nan  # a decoder that fails fills in what it can, but does not say how much
        try:
            data = self._file.read(out=data)
        except soundfile.LibsndfileError:
            return data[~np.isnan(data[:, -1])], False
        return data, len(data) == count

    def close(self) -> None:
        """Close the file."""
        self._open.close()
