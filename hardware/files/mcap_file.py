"""Replaying any stream from an MCAP recording."""

import dataclasses
import io
import struct
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TypeGuard

import lz4.frame
import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.stream_reader import StreamReader

from rtfield._io.text import check_unpacked
from rtfield._types import Array
from rtfield.array.responses.plain_data import array_of
from rtfield.errors import InputError
from rtfield.flow import Frame, Samples
from rtfield.flow.frames.origin import Posed
from rtfield.flow.transport import recording, wire

from ..paths import existing
from ..playback import Playback
from ..samples import SampleSource

MAX_CHUNK_BYTES = 128 << 20

_EARLIEST_POSIX_S = 1e9
"""The year 2001. An earlier log time is no date, but counts from the stream's start."""


class _BoundedReader(io.BufferedReader):
    """Caps each read at the file's size, since a damaged length could allocate gigabytes."""

    def __init__(self, path: Path, size: int) -> None:
        super().__init__(io.FileIO(path))
        self._size = size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size and min(size, self._size))


def _records(file: _BoundedReader, path: Path) -> Iterator[records.McapRecord]:
    """Yield a file's records, and the messages within chunks, which other MCAP tools write."""
    reader = StreamReader(file, emit_chunks=True, record_size_limit=path.stat().st_size)
    unpacked = 0
    for record in reader.records:
        if not isinstance(record, records.Chunk):
            yield record
            continue
        check_unpacked(path, unpacked := unpacked + record.uncompressed_size)
        check_unpacked(path, record.uncompressed_size, MAX_CHUNK_BYTES)
        data, at = _unpacked(record), 0
        while at < len(data):
            opcode, length = struct.unpack_from("<BQ", data, at)
            if not (opcode and length <= len(data) - at - 9):
                raise McapError("a chunk is damaged")
            if opcode == Opcode.MESSAGE:
                body = ReadDataStream(io.BytesIO(data[at + 9 : at + 9 + length]))
                yield records.Message.read(body, length)
            at += 9 + length


def _unpacked(chunk: records.Chunk) -> bytes:
    """Decompress a chunk, to no more than its stated size."""
    source = io.BytesIO(chunk.data)
    try:
        if chunk.compression == "zstd":
            return zstandard.ZstdDecompressor().stream_reader(source).read(chunk.uncompressed_size)
        if chunk.compression == "lz4":
            return bytes(lz4.frame.open(source).read(chunk.uncompressed_size))
    except (zstandard.ZstdError, RuntimeError, EOFError) as error:
        raise McapError(str(error)) from None
    return chunk.data


def _dated(frame: Frame, logged_s: float) -> Frame:
    """Set `epoch_s` from the log time, for older recordings that do not store it."""
    if (
        isinstance(frame, Samples)
        and frame.epoch_s is None
        and logged_s - frame.end > _EARLIEST_POSIX_S
    ):
        return dataclasses.replace(frame, epoch_s=logged_s - frame.end)
    return frame


def recorded_frames(path: Path) -> Iterator[Frame | str]:
    """A recording's frames, and a line of text wherever it is damaged."""
    size, decoder, known = path.stat().st_size, wire.Decoder(), False
    with _BoundedReader(path, size) as file:
        try:
            for record in _records(file, path):
                if isinstance(record, records.Metadata) and record.name == recording.METADATA:
                    recording.check_version(path.name, record.metadata)
                    known = True
                elif isinstance(record, records.Message) and known:
                    try:
                        yield _dated(recording.decode(record.data, decoder), record.log_time / 1e9)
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

    For samples, `array`, `channels`, `reference` and `speed` replace what was recorded.
    """

    def start(self) -> None:
        """Look at the first frame."""
        self._first = first_frame(self.path)
        if self._needs_array(self._first):
            self._adopt(self._first)
        elif self.channels or self.reference:
            raise InputError(
                f"{self.path} holds {type(self._first).__name__}, which has no channels to choose"
            )

    def rehearsal(self) -> Iterator[Frame]:  # type: ignore[override]
        """Made-up samples, or the first frames of any other stream."""
        return super().rehearsal() if self._needs_array(self._first) else islice(self._read(), 8)

    def process(self) -> Iterator[Frame | None]:
        """The recorded frames."""
        return self._play(self._first.time if isinstance(self._first, Samples) else 0.0)

    def _has_reference(self) -> bool:
        return super()._has_reference() or self._recorded(first_frame(self.path)) is not None

    def _recorded(self, frame: Frame) -> Array | None:
        """The frame's own reference, unless the settings replace it."""
        return frame.reference if isinstance(frame, Samples) and self.reference is None else None

    def _needs_array(self, frame: Frame) -> TypeGuard[Samples]:
        """Whether a frame is rebuilt with this block's array, channels and speed.

        Subclasses of `Samples`, such as `Waveforms`, are only if one of those is set.
        """
        changed = self.array is not None or self.channels or self.reference or self.speed
        return isinstance(frame, Samples) if changed or self.model else type(frame) is Samples

    def _adopt(self, samples: Samples) -> None:
        self._stream = (samples.rate_hz, samples.carrier_hz, samples.speed, id(samples.positions))
        self._held = samples  # so that no other array takes that id
        self._describe(
            Path(self.path).name, samples.data.shape[1], samples.rate_hz, samples.carrier_hz
        )
        sensors = None if samples.positions is None or self.array else array_of(samples)
        self._fill_in(sensors, samples.speed, samples.seen_from, samples.facing)
        self._place(samples.heading_deg, samples.site, None)
        if (played := self._recorded(samples)) is not None:
            self._blank = Samples.following(self._blank, reference=played[:0])

    def _read(self) -> Iterator[Frame]:
        for frame in recorded_frames(Path(self.path)):
            if isinstance(frame, str):
                self.warn_of_loss(frame)
            elif self._needs_array(frame):
                if self._stream != (
                    frame.rate_hz,
                    frame.carrier_hz,
                    frame.speed,
                    id(frame.positions),
                ):
                    self._adopt(frame)
                made, played = self._frame(frame.data, frame.start), self._recorded(frame)
                played = made.reference if played is None else played
                yield Samples.following(made, epoch_s=self._epoch(frame.epoch_s), reference=played)
            elif isinstance(frame, Posed):
                pose = self._pose(None, frame.heading_deg, frame.site, frame.epoch_s)
                yield dataclasses.replace(frame, **pose)
            else:
                yield frame
