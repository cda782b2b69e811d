"""What every source of scattered readings has in common."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from rtfield._types import Array
from rtfield.fields.region import Box
from rtfield.flow import Block, Readings, setting
from rtfield.flow.block import settings_of

from .columns import Wanted
from .placeholders import Placeholders
from .tables import TableReader, read_places

_FAR_AHEAD_STEPS = 1000
"""A time is suspect if it jumps ahead by this many times the stream's longest step so far."""


class ReadingSource(Block):
    """Turns rows of time, x, y and value into frames. A missing reading counts as a lost sample."""

    sensors: str | None = setting(None, "a table of each named sensor's place", file=True)
    value: str | None = setting(None, "the column of values, if there are several")
    time: str | None = setting(None, "the column of times, if its name is unusual")
    dates: Literal["dmy", "mdy", "ymd"] | None = setting(None, "the order in 01/02/24, if in doubt")
    decimal: Literal[".", ","] | None = setting(None, "the mark in 1,234, if in doubt")
    missing: list[float] = setting(
        [-999.0, -9999.0], "values that stand for none; by default, a far 9999 too"
    )

    def start(self) -> None:
        """Read the sensors' places."""
        places = read_places(self.sensors, named=True) if self.sensors else None
        wanted = Wanted(True, places.names if places else (), self.value, self.time)
        self._reader = TableReader(wanted, places, self.dates, self.decimal, bool(self.missing))
        for remark in places.remarks if places else ():
            self.warn(remark)
        usual = self.missing == settings_of(ReadingSource)["missing"].default
        self._placeholders, self._remarked = Placeholders() if usual else None, 0
        self._told_of_wild = self._told_of_repeats = False
        self._box: Box | None = None
        self._first: Array | None = None
        self._now, self._speed = -np.inf, 1.0
        self._steps: list[float] = []  # the stream's three longest
        self._ahead = np.empty((0, 4))

    def _usable(self, rows: Array) -> Array:
        """The complete rows, in order of time."""
        whole = np.isfinite(rows).all(axis=1) & ~np.isin(rows[:, 3], self.missing)
        if placeholders := self._placeholders:
            known = len(placeholders.found)
            whole[whole] = ~placeholders.among(rows[whole, 3])
            for value in placeholders.found[known:]:
                self.warn(
                    f"{value:.10g} is taken to stand for a missing reading; "
                    "if it is real, pass --set 'input.missing=[]'"
                )
            if placeholders.late:
                self.spoiled_samples += placeholders.late
                self.warn(f"{placeholders.late} such readings were mapped before that was clear")
                placeholders.late = 0
            if not self._told_of_wild and (wild := placeholders.wild(rows[whole, 3])) is not None:
                self._told_of_wild = True
                self.warn(
                    f"{wild:.10g} lies very far from the other readings; if it stands for a "
                    f"missing one, pass --set 'input.missing=[{wild:.10g}]'"
                )
        for remark in self._reader.remarks[self._remarked :]:
            self.warn(remark)
        self._remarked = len(self._reader.remarks)
        self.spoiled_samples += int((~whole).sum())
        rows = rows[whole][rows[whole, 0].argsort(kind="stable")]
        if self._first is None and len(rows):
            self._first = rows[0]
        if self._reader.geographic and self._first is not None:  # across the date line too
            rows[:, 1] -= 360 * np.round((rows[:, 1] - self._first[1]) / 360)
        return rows

    def _without_stray_times(self, rows: Array, latest: float) -> Array:
        """Sort a stream's rows by time, holding back a lone one that is far ahead of `latest`.

        It is kept if the next rows are as far ahead, and else counted as lost.
        """
        if not len(rows):
            return rows
        doubted, self._ahead = self._ahead, np.empty((0, 4))
        for index, time in enumerate(rows[:, 0].tolist()):
            if len(self._steps) == 3 and time - latest > _FAR_AHEAD_STEPS * self._steps[-1]:
                if index == len(rows) - 1 and not len(doubted):
                    self._ahead, rows = rows[index:], rows[:index]
                    break
                rows, doubted = np.r_[rows, doubted], doubted[:0]
            if time > latest > -np.inf:
                self._steps = sorted([*self._steps, time - latest])[-3:]
            latest = max(latest, time)
        if len(doubted):
            self.spoiled_samples += 1
            self.warn("a reading whose time is far ahead of the stream's is left out")
        return np.asarray(rows[rows[:, 0].argsort(kind="stable")])

    def _warn_of_repeats(self, rows: Array) -> None:
        """Say once if a place has several readings at one time."""
        if self._told_of_repeats or len(rows) < 2:
            return
        ordered = rows[np.lexsort(rows[:, :3].T), :3]
        if not (again := (ordered[1:] == ordered[:-1]).all(axis=1)).any():
            return
        self._told_of_repeats, columns = True, self._reader.columns
        place = "such as {:.10g}, {:.10g}".format(*ordered[again.argmax(), 1:])
        self.warn(
            f"places repeat within one time, {place}, and their readings are averaged; is a "
            "column of hours or heights left over?"
            if columns and (columns.time or columns.by_time or columns.parts)
            else f"places repeat, {place}, but no column is known as time, so their readings are "
            "averaged in one map; name it with --set input.time=NAME"
        )

    def _frames(self, rows: Array, most: int | None = None) -> Iterator[Readings]:
        """Yield a frame for each time, or merge neighbouring times to give at `most` so many."""
        self._warn_of_repeats(rows)
        starts = np.flatnonzero(np.diff(rows[:, 0], prepend=-np.inf))
        if most and len(starts) > most:
            starts = starts[np.arange(most) * len(starts) // most]
        columns = self._reader.columns
        quantity = "value"
        if columns and len(columns.values) == 1 and not columns.by_time:
            quantity = columns.headings[columns.values[0]].strip()
        for part in np.split(rows, starts[1:]) if len(rows) else ():
            assert self._first is not None
            self._now = max(self._now, part[-1, 0])
            yield Readings(
                time=float(self._now - self._first[0]) / self._speed,
                times=part[:, 0],
                points=part[:, 1:3],
                values=part[:, 3],
                box=self._box,
                geographic=self._reader.geographic,
                dated=self._reader.dated,
                quantity=quantity,
            )
