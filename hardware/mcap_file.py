"""Replaying any stream from an MCAP recording."""

import io
import struct
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TypeGuard

from mcap import records
from mcap.exceptions import McapError
from mcap.stream_reader import StreamReader

from rtfield.errors import InputError
from rtfield.flow import Frame, Samples, recording, wire

from .files import existing
from .playback import Playback
from .samples import SampleSource


class _Bounded(io.BufferedReader):
    """`read` sets aside all that it is asked for, and a damaged length can ask for gigabytes."""

    def __init__(self, path: Path, size: int) -> None:
        super().__init__(io.FileIO(path))
        self._size = size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size and min(size, self._size))


def recorded_frames(path: Path) -> Iterator[Frame | str]:
    """A recording's frames, and a line of text wherever it is damaged."""
    size, decoder, known = path.stat().st_size, wire.Decoder(), False
    with _Bounded(path, size) as file:
        try:
            for record in StreamReader(file, record_size_limit=size).records:
                if isinstance(record, records.Metadata) and record.name == recording.METADATA:
                    recording.check_version(path.name, record.metadata)
                    known = True
                elif isinstance(record, records.Message) and known:
                    try:
                        yield recording.decode(record.data, decoder)
                    except wire.WireError as error:
                        if file.tell() < size:
                            yield f"a frame of {path.name} is damaged, and left out: {error}"
                elif isinstance(record, records.Message):
                    break
        except InputError:
            raise
        except (McapError, struct.error, ValueError, OverflowError, MemoryError):
            if known:
                yield f"{path.name} is unfinished or cut off; it is replayed as far as it goes"
    if not known:
        raise InputError(f"{path.name} is cut off, or is no recording made by rtfield")


def first_frame(name: str) -> Frame:
    """What a recording begins with."""
    path = existing(name)
    for frame in recorded_frames(path):
        if isinstance(frame, Frame):
            return frame
    raise InputError(f"{path.name} holds no frames")


class McapFile(SampleSource, Playback[Frame]):
    """Replay an MCAP recording of any stream, with its times and gaps.

    For samples, `array`, `channels` and `speed` replace what was recorded.
    """

    def start(self) -> None:
        """Look at the first frame."""
        self._first = first_frame(self.path)
        if self._remade(self._first):
            self._adopt(self._first)
        elif self.channels:
            raise InputError(
                f"{self.path} holds {type(self._first).__name__}, which has no channels to choose"
            )

    def rehearsal(self) -> Iterator[Frame]:  # type: ignore[override]
        """Made-up samples, or the first frames of any other stream."""
        return super().rehearsal() if self._remade(self._first) else islice(self._read(), 8)

    def process(self) -> Iterator[Frame | None]:
        """The recorded frames."""
        return self._play(self._first.time if isinstance(self._first, Samples) else 0.0)

    def _remade(self, frame: Frame) -> TypeGuard[Samples]:
        """`Waveforms` and their like keep their own fields, unless they are read as an array's."""
        changed = self.array is not None or self.channels or self.speed
        return isinstance(frame, Samples) if changed else type(frame) is Samples

    def _adopt(self, samples: Samples) -> None:
        self._stream = (samples.rate_hz, samples.carrier_hz, samples.speed, id(samples.positions))
        self._held = samples  # so that no other array takes that id
        self._describe(
            Path(self.path).name, samples.data.shape[1], samples.rate_hz, samples.carrier_hz
        )
        self._fill_in(samples.positions, samples.speed, samples.seen_from)

    def _read(self) -> Iterator[Frame]:
        for frame in recorded_frames(Path(self.path)):
            if isinstance(frame, str):
                self.warn(frame)
            elif self._remade(frame):
                if self._stream != (
                    frame.rate_hz,
                    frame.carrier_hz,
                    frame.speed,
                    id(frame.positions),
                ):
                    self._adopt(frame)
                yield self._frame(frame.data, frame.start)
            else:
                yield frame
