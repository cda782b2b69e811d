"""Readings from a table or JSON lines: a file, or a pipe."""

import codecs
import os
import select
import stat
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rtfield._io.text import MAX_JSON_DATA_BYTES, decode_text, encoding_of
from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.fields.region import box_around
from rtfield.flow import REQUIRED, Readings, setting

from .headings import Line
from .source import ReadingSource

_QUIET_S = 0.25
"""After this long with no input, a pipe's latest time is taken to have all its readings."""
_PLAYED_S = 0.25
"""How long each frame lasts when a slow record, such as daily readings, is played as if live."""
_LONGEST_LINE = 1 << 20


class ReadingsFile(ReadingSource):
    """Read scattered readings from CSV or JSON lines. A file is sorted by time; a pipe is not."""

    path: str = setting(REQUIRED, "a file or a named pipe; - is standard input", file=True)
    most_frames: int | None = setting(None, "gathers a file's times into so many frames", least=1)

    _file = None

    @property
    def pinned(self) -> bool:
        """Standard input is the caller's."""
        return self.path == "-"

    def start(self) -> None:
        """Open the input, and read a file whole."""
        super().start()
        self._name = "standard input" if self.pinned else Path(self.path).name
        self._rows: Array | None = None
        try:
            self._file = os.dup(0) if self.pinned else os.open(self.path, os.O_NONBLOCK)
            mode = os.fstat(self._file).st_mode
            if stat.S_ISREG(mode) or stat.S_ISDIR(mode):
                with os.fdopen(self._file, "rb", closefd=False) as file:
                    data = file.read(MAX_JSON_DATA_BYTES + 1)
                self._load(decode_text(data, self._name, MAX_JSON_DATA_BYTES))
        except OSError as error:
            raise InputError(f"cannot read {self._name}: {error.strerror}") from None
        self.live = self._rows is None and self.paced  # a pipe keeps its own time

    def _load(self, text: str) -> None:
        try:
            self._rows = rows = self._usable(self._reader.whole(text))
            if not len(rows):
                raise InputError("every one of its readings lacks a value, a place or a time")
        except InputError as error:
            raise InputError(f"{self._name}: {error}") from None
        self._box, times = box_around(rows[:, 1:3]), np.unique(rows[:, 0])
        step_s = float(times[-1] - times[0]) / min(len(times), self.most_frames or len(times))
        if self.paced and step_s > 2 * _PLAYED_S:
            self._speed = step_s / _PLAYED_S
        self.length_s = float(times[-1] - times[0]) / self._speed
        if len(times) > 3 and times[-1] - times[-2] > 100 * (times[-2] - times[0]):
            self.warn("the last time is far later than all the others; is it mistyped?")

    def process(self) -> Iterator[Readings | None]:
        """One frame for each time."""
        if self._rows is not None:
            yield from self._frames(self._rows, self.most_frames)
            return
        held, heard = np.empty((0, 4)), time.monotonic()
        try:
            for lines in self._lines():
                if lines:
                    rows, latest = self._parse(lines), held[:, 0].max(initial=self._now)
                    held = np.concatenate(
                        [held, self._without_stray_times(self._usable(rows), latest)]
                    )
                    heard = time.monotonic()
                quiet = time.monotonic() - heard > _QUIET_S or len(held) > 1 << 16
                done = quiet | (held[:, 0] < held[:, 0].max(initial=-np.inf))
                yield from self._frames(held[done][held[done, 0].argsort(kind="stable")])
                held = held[~done]
                yield None
            self._reader.finish()
        except InputError as error:
            raise InputError(f"{self._name}: {error}") from None
        yield from self._frames(np.concatenate([held, self._ahead]))

    def _parse(self, lines: list[Line]) -> Array:
        """A bad line is left out, unless the stream has begun with nothing else."""
        failure, parts, todo = None, [np.empty((0, 4))], [lines]
        while todo:
            batch, known = todo.pop(), self._reader.columns
            try:
                parts.append(self._reader.lines(batch))
            except InputError as error:
                if self._reader.columns is None and not self._reader.keyed:
                    raise
                if len(batch) > 1:
                    if known is None:
                        self._reader.rewind()
                    todo += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
                else:
                    failure = failure or error
                    self.spoiled_samples += 1
        rows = np.concatenate(parts)
        if failure and self._first is None and not len(rows):
            raise failure
        if failure:
            self.warn(f"{failure}; such lines are left out")
        return rows

    def _lines(self) -> Iterator[list[Line]]:
        """Yield the complete lines that have arrived; an empty list after 20 ms with none."""
        assert self._file is not None
        decoder, rest, count = None, "", 0
        while True:
            if not select.select([self._file], [], [], 0.02)[0]:
                yield []
                continue
            data = os.read(self._file, 1 << 18)
            decoder = decoder or codecs.getincrementaldecoder(encoding_of(data))("replace")
            *lines, rest = (rest + decoder.decode(data) + "\n" * (not data)).split("\n")
            if len(rest) > _LONGEST_LINE:
                raise InputError(f"line {count + len(lines) + 1} is over 1 MB long")
            yield list(enumerate((line.rstrip("\r") for line in lines), count + 1))
            count += len(lines)
            if not data:
                return

    def close(self) -> None:
        """Close the input."""
        if self._file is not None:
            os.close(self._file)
