"""One audio file for each channel."""

import glob
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Samples, setting

from .audio_file import AudioFile
from .playback import Playback
from .samples import SampleSource

MAX_FILES = 512
AUDIO_SUFFIXES = (".wav", ".flac", ".rf64", ".w64", ".aif", ".aiff")


def in_natural_order(paths: list[str]) -> list[str]:
    """Sorted as people count: mic2 before mic10."""

    def key(path: str) -> list[str | int]:
        parts = re.split(r"(\d{1,18})", path.lower())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)]

    return sorted(paths, key=key)


class ChannelFiles(SampleSource, Playback[Samples]):
    """Read one mono audio file for each channel, in the order of the numbers in their names."""

    path: str | list[str] = setting(  # type: ignore[assignment]
        REQUIRED, 'a folder, a pattern such as "mic*.wav", or a list in channel order', file=True
    )

    def start(self) -> None:
        """Open every file."""
        self._readers: list[AudioFile] = []
        paths = self._paths()
        for path in paths:
            self._readers.append(reader := AudioFile(path=path, offset_s=self.offset_s))
            reader.warn = self.warn  # type: ignore[method-assign]
            reader.start()
            first, blank = self._readers[0]._blank, reader._blank
            if (count := blank.data.shape[1]) > 1:
                raise InputError(
                    f"{path} has {count} channels; of several files, each must be mono"
                )
            if blank.rate_hz != first.rate_hz:
                raise InputError(
                    f"{path} is at {blank.rate_hz:g} Hz, but {paths[0]} at {first.rate_hz:g} Hz"
                )
        self._describe(f"the set {Path(paths[0]).name}, ...", len(paths), first.rate_hz)
        shortest = min(self._readers, key=lambda reader: reader.length_s)
        longest_s = max(reader.length_s for reader in self._readers)
        if short := round((longest_s - shortest.length_s) * first.rate_hz):
            self.warn(f"{shortest.path} is {short:,} samples short, and is filled up with zeros")
        self._lasts(longest_s + self.offset_s)

    def _paths(self) -> list[str]:
        paths = self.path
        if isinstance(paths, str):
            found = Path(paths).iterdir() if Path(paths).is_dir() else map(Path, glob.glob(paths))  # noqa: PTH207
            audio = (p for p in found if p.suffix.lower() in AUDIO_SUFFIXES and p.name[0] != ".")
            paths = in_natural_order(list(map(str, audio)))
        if not 0 < len(paths) <= MAX_FILES:
            raise InputError(
                f"{self.path} gives {len(paths)} audio files; 1 to {MAX_FILES} are read"
            )
        return paths

    def process(self) -> Iterator[Samples | None]:
        """The files side by side."""
        return self._play()

    def _read(self) -> Iterator[Samples]:
        start = int(self.offset_s * self._blank.rate_hz)
        while True:
            parts = [reader.read(start, self._chunk) for reader in self._readers]
            if not (count := max(map(len, parts))):
                break
            data = np.zeros((count, len(parts)), np.float32)
            for channel, part in enumerate(parts):
                data[: len(part), channel] = part[:, 0]
            yield self._frame(data, start)
            start += count
        for reader in self._readers:
            reader.check_whole()

    def close(self) -> None:
        """Close the files."""
        for reader in self._readers:
            reader.close()
