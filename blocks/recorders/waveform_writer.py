"""A sink that saves one channel for each source."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtfield._io.output import writing
from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.flow import Samples, Waveforms

from ..voices._channels import Channels
from ..voices.separate import MAX_SOURCES
from .record import WRITERS, Record

_STEP_BYTES = 1 << 22
"""Bytes copied at a time when the file is rewritten with other channels."""


@dataclass
class _Piece:
    """`count` samples from `start` on, at byte `at` of the file, with `ids` in its `columns`."""

    start: int
    count: int
    at: int
    ids: tuple[int, ...]
    columns: list[int]
    carrier_hz: float | None


class WaveformWriter(Record):
    """Write one channel for each source of the run, in the summary's order, to .wav or .sigmf-meta.

    What the summary leaves out follows in further channels. The file grows as the run goes, with
    the sources in the order in which they came, and is put in its final order at the end. Slots
    are written as they are.
    """

    def start(self) -> None:
        """Check the path."""
        self._file = None
        if Path(self.path).suffix.lower() not in WRITERS.keys() - {".mcap"}:
            raise InputError(f"cannot write {self.path}; end its name with .wav or .sigmf-meta")
        super().start()
        if self._path.exists() and not self._path.is_file():
            raise InputError(f"cannot write {self.path}: it is a device or a pipe, not a file")
        self._channels, self._width = Channels(MAX_SOURCES), 0
        self._pieces: list[_Piece] = []

    def process(self, waveforms: Waveforms) -> Iterator[None]:  # type: ignore[override]
        """Add a frame, after widening the file if a new source needs that."""
        if waveforms.slotted:
            super().process(waveforms)
            return
        self._latest, columns = waveforms, self._channels.of(waveforms.ids)
        if not self._pieces:
            # A live run has no time to rewrite the file, so reserve channels; IQ is too bulky.
            roomy = self.paced and not waveforms.ids and waveforms.carrier_hz is None
            self._width = max(len(self._channels), MAX_SOURCES if roomy else 1)
        elif len(self._channels) > self._width:
            yield from self._rewrite(len(self._channels), lambda piece: piece.columns)
        data = self._spread(waveforms.data, columns, self._width)
        super().process(Samples.following(waveforms, data=data))
        assert self._file is not None
        at = os.fstat(self._file.fileno()).st_size - data.nbytes
        new = _Piece(waveforms.start, len(data), at, waveforms.ids, columns, waveforms.carrier_hz)
        if self._pieces and _continues(self._pieces[-1], new):
            self._pieces[-1].count += new.count
        else:
            self._pieces.append(new)

    def finish(self) -> Iterator[None]:  # type: ignore[override]
        """Put the channels in the summary's order."""
        if self._pieces:
            kept, others = self._latest.kept, Channels(0)
            channel = summary_columns(self._latest)
            places = {}
            for piece in self._pieces:
                rest = iter(others.of(tuple(n for n in piece.ids if n not in channel)))
                places[id(piece)] = [
                    channel[n] if n in channel else len(kept) + next(rest) for n in piece.ids
                ]
            width = max(len(kept) + len(others), 1)
            if width != self._width or any(p.columns != places[id(p)] for p in self._pieces):
                yield from self._rewrite(width, lambda piece: places[id(piece)])
            if len(others):
                self.warn(
                    f"{Path(self.path).name} has {len(others)} more channel"
                    f"{'s' * (len(others) > 1)} at its end, for tracks that the summary leaves out"
                )
        super().finish()

    def _rewrite(self, width: int, columns: Callable[[_Piece], list[int]]) -> Iterator[None]:
        """Rewrite the file with `width` channels and each piece in its `columns`.

        If that fails, the old file stays.
        """
        pieces = []
        with writing(self._path, self._what_is_kept), self._new_file() as write:
            for piece in self._pieces:
                places, at = columns(piece), None
                for start, held in self._read(piece):
                    data = self._spread(held, places, width)
                    values = {"data": data, "start": start, "carrier_hz": piece.carrier_hz}
                    end = write(Samples.following(self._latest, **values))
                    at = end - data.nbytes if at is None else at
                    yield None
                pieces.append(replace(piece, at=at or 0, columns=places))
        self._pieces, self._width = pieces, width

    def _read(self, piece: _Piece) -> Iterator[tuple[int, Array]]:
        """A piece in steps: each one's first sample, and its data (time, id)."""
        kind = self._sample_type
        size = self._width * kind.itemsize
        with self._path.open("rb") as file:
            file.seek(piece.at)
            for done in range(0, max(piece.count, 1), step := max(_STEP_BYTES // size, 1)):
                rows = np.frombuffer(file.read(min(step, piece.count - done) * size), kind)
                yield piece.start + done, rows.reshape(-1, self._width)[:, piece.columns]

    @property
    def _sample_type(self) -> np.dtype[np.generic]:
        return np.dtype("<c8" if self._latest.data.dtype.kind == "c" else "<f4")

    def _spread(self, data: Array, columns: list[int], width: int) -> Array:
        """Sources (time, id) in their channels. Those that share one are added."""
        spread = np.zeros((len(data), width), self._sample_type)
        for index, column in enumerate(columns):
            spread[:, column] += data[:, index]
        return spread

    def _what_is_kept(self) -> str:
        order = ", with the sources in the order in which they came" * (self._width > 1)
        return super()._what_is_kept() and super()._what_is_kept() + order


def summary_columns(last: Waveforms) -> dict[int, int]:
    """Each id's place among the summary's sources, by a run's last frame. Duplicates share one."""
    columns = {number: index for index, number in enumerate(last.kept)}
    return columns | {old: columns[heir] for old, heir in last.heirs if heir in columns}


def _continues(last: _Piece, new: _Piece) -> bool:
    alike = (last.ids, last.columns, last.carrier_hz) == (new.ids, new.columns, new.carrier_hz)
    return alike and last.start + last.count == new.start
