"""miniSEED and SAC files as a stream of samples."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from rtfield._types import Array
from rtfield.array.model.earth import checked_site, places_of
from rtfield.array.model.geometry import MAX_SENSORS
from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Samples, setting

from ..arrays.sensor_array import SensorArray, pick_channels, with_model
from ..arrays.station_xml import Epoch, is_station_xml, placed, read_epochs
from ..playback import Playback
from ..samples import SampleSource
from . import stations
from .selection import by_name, in_the_array, listed, names_of, one_component
from .timeline import Timeline
from .trace_files import Trace, files_of, read_traces

_FEWEST_TRACES = 3
"""An instant is lost unless it has this many traces, which a slowness needs, and half of all."""


class SeismicFile(SampleSource, Playback[Samples]):
    """Read miniSEED or SAC, and match its traces by name with StationXML or a table."""

    path: str | list[str] = setting(  # type: ignore[assignment]
        REQUIRED, 'a file, a folder, a pattern such as "*.mseed", or a list', file=True
    )
    stations: list[str] | None = setting(
        None, "names such as GR*, BHN, GR.GRA1..BHZ or !WET; those that stand together"
    )

    _matched: SensorArray | None = None

    def start(self) -> None:
        """Read the files, choose the traces, and put them on one clock."""
        if self.reference:
            raise InputError("--reference is for a loudspeaker's echo, which traces do not have")
        names, self._matched = files_of(self.path), None
        source = Path(names[0]).name + ", ..." * (len(names) > 1)
        every = read_traces(names, self.warn_of_loss)
        traces = by_name(every, self.stations or [])
        if not 2 <= len(traces) <= MAX_SENSORS:
            raise InputError(
                f"an array has 2 to {MAX_SENSORS} sensors, but {source} gives {len(traces)}: "
                f"{names_of(traces)}; pass all of the array's files, and choose with --channels"
            )
        epochs = self._epochs(traces, source)
        known = stations.epochs_of(traces, epochs)
        numbered = one_component(traces, {t for t in known if known[t][0].upright}, self.warn)
        picked = pick_channels(source, len(numbered), None, self.channels)
        traces = [numbered[index] for index in picked]
        if epochs:
            traces, gains = self._by_epochs(traces, known, epochs)
        else:
            traces = self._by_table(traces, len(numbered))
            gains = [1.0] * len(traces)
        self._timeline = timeline = Timeline(traces, gains)
        self._describe_traces(source, traces, numbered)
        self._place(None, None, timeline.epoch_s)
        self._lasts(timeline.length / timeline.rate_hz)
        self._stretches = timeline.stretches(
            min(max(_FEWEST_TRACES, -(-len(traces) // 2)), len(traces))
        )
        if not self._stretches:
            raise InputError(f"the traces of {source} are of different times; they must overlap")
        self._remark_on(traces)

    def _sensors(self) -> SensorArray | None:
        return self._matched or super()._sensors()

    def _epochs(self, traces: list[Trace], source: str) -> list[Epoch]:
        """Those of StationXML or, with no `array`, of SAC's headers; none for any other array."""
        if self.array is None:
            if epochs := [Epoch(t.codes, t.place) for t in traces if t.place]:
                for epoch in epochs:
                    checked_site(*epoch.place[:2])
                return epochs
            raise InputError(f"{source} has no positions; pass --array: StationXML, or a table")
        if isinstance(self.array, str) and is_station_xml(Path(self.array)):
            return read_epochs(Path(self.array))
        return []

    def _by_epochs(
        self, traces: list[Trace], known: dict[Trace, list[Epoch]], epochs: list[Epoch]
    ) -> tuple[list[Trace], list[float]]:
        """Place the traces, and return those that are kept, with their gains."""
        name = Path(self.array).name if isinstance(self.array, str) else "the SAC header"
        if self._takes_all and (idle := stations.without_traces(traces, epochs)):
            self.warn(f"there is no trace of {idle}, which {name} lists")
        if unknown := [trace for trace in traces if trace not in known]:
            if len(traces) - len(unknown) < 2:
                raise InputError(
                    f"{name} does not list {names_of(unknown)}; it has "
                    + listed(".".join(epoch.codes) for epoch in epochs)
                )
            self.warn(f"left out, as {name} does not list them: {names_of(unknown)}")
        traces = stations.in_one_unit([t for t in traces if t in known], known, self.warn)
        traces = self._stand(name, {trace: known[trace][0].place for trace in traces})
        return traces, stations.gains_of(traces, known, name, self.warn)

    def _by_table(self, traces: list[Trace], numbered: int) -> list[Trace]:
        """Place the traces by their names or else in order, and return those that are kept."""
        table = self._sensors()
        assert table is not None
        if rows := stations.rows_by_name(traces, table.labels, table.name):
            if unknown := [trace for trace in traces if trace not in rows]:
                self.warn(f"left out, as {table.name} does not name them: {names_of(unknown)}")
            idle = [str(n + 1) for n in range(len(table.positions)) if n not in rows.values()]
            if idle and self._takes_all:
                self.warn(f"there is no trace for sensor {listed(idle)} of {table.name}, from 1")
        else:
            whole = self.channels and numbered == len(table.positions)
            if not whole and len(traces) != len(table.positions):
                raise InputError(
                    f"{table.name} has {len(table.positions)} positions, and does not name the "
                    f"{len(traces)} traces, {names_of(traces)}; add a column of stations, "
                    "or choose with --channels"
                )
            order = self.channels if self.channels and whole else range(len(traces))
            rows = dict(zip(traces, order, strict=True))
            self.warn(f"{table.name} names no trace, so its rows are taken for {names_of(traces)}")
        positions = table.positions[[*rows.values()]]
        if table.site:
            places = map(tuple, places_of(positions, table.site).tolist())
            return self._stand(table.name, dict(zip(rows, places, strict=True)))
        self._matched = SensorArray(
            table.name, positions, speed=table.speed, heading_deg=table.heading_deg
        )
        return [*rows]

    @property
    def _takes_all(self) -> bool:
        return self.stations is None and self.channels is None

    def _stand(self, name: str, places: dict[Trace, tuple[float, float, float]]) -> list[Trace]:
        """Make the array of the traces at these places, without any that stand far off."""
        traces = [*places]
        near = in_the_array(placed([*places.values()], name)["positions"])
        chosen = self.channels or any(not each.startswith("!") for each in self.stations or ())
        if not (chosen or near.all()):
            self.warn(
                f"left out, as they stand far from the other {near.sum()} stations: "
                f"{listed(t.codes[1] for t in compress(traces, ~near))}; --channels '*' keeps them"
            )
            traces = [*compress(traces, near)]
        array = SensorArray(name, **placed([places[trace] for trace in traces], name))
        self._matched = with_model(array, self.model)
        return traces

    def _describe_traces(self, source: str, traces: list[Trace], numbered: list[Trace]) -> None:
        """Describe the stream, whose channels keep the numbers that they have among `numbered`."""
        assert self._matched is not None
        numbers, chosen = [numbered.index(trace) for trace in traces], self.channels
        self._matched = replace(self._matched, channels=numbers, stream_channels=len(numbered))
        self.channels = None
        try:
            self._describe(source, len(numbered), self._timeline.rate_hz)
        finally:
            self.channels = chosen

    def _remark_on(self, traces: list[Trace]) -> None:
        timeline, rate_hz = self._timeline, self._timeline.rate_hz
        if others := [t for t in traces if any(s.rate_hz != rate_hz for s in t.segments)]:
            self.warn(f"resampled to the {rate_hz:g} Hz of the rest: {names_of(others)}")
        if timeline.disputed:
            self.warn_of_loss(
                f"records overlap with different values in {names_of(timeline.disputed)}; "
                "the earlier ones are used"
            )
        if self.speed is None and not any(trace.codes[3][1:2] in ("", "D") for trace in traces):
            self.warn(
                "the ground's waves are taken to travel as sound does in air; "
                "pass --grid slowness:MAX, or --speed"
            )
        self._names = [trace.name for trace in traces]

    def _files_read(self) -> list[str | Path]:
        with contextlib.suppress(OSError):
            return [*super()._files_read(), *files_of(self.path)]
        return super()._files_read()

    def process(self) -> Iterator[Samples | None]:
        """Yield the samples. A trace's gap is zeros, unless so many lack it that it is lost."""
        return self._play()

    def _read(self) -> Iterator[Samples]:
        timeline = self._timeline
        first, told = round(self.offset_s * timeline.rate_hz), np.zeros(len(self._names), bool)
        if first >= timeline.length:
            return
        if not any(begin <= max(first, 1) < end for begin, end in self._stretches):
            yield self._nothing(first)  # so that a gap at the very start is counted
        for begin, end in self._stretches:
            for start in range(max(begin, first), end, self._chunk):
                stop = min(start + self._chunk, end)
                # Traces that begin between each other's samples differ by one at either end.
                inner = max(start, 1), min(stop, max(timeline.length - 1, 1))
                if (news := (np.array(timeline.missing(*inner)) > 0) & ~told).any():
                    told |= news
                    self._tell_of_gaps(news, max(first, 1), start)
                yield Samples.following(self._blank, data=timeline.read(start, stop), start=start)
        yield self._nothing(timeline.length)

    def _tell_of_gaps(self, which: Array, first: int, start: int) -> None:
        rate_hz = self._timeline.rate_hz
        lacking = zip(
            self._names, self._timeline.missing(first, self._timeline.length), strict=True
        )
        parts = [
            f"{name} ({count / rate_hz:.4g} s in all)" for name, count in compress(lacking, which)
        ]
        self.warn_of_loss(
            f"from about {start / rate_hz:.0f} s there are gaps in {listed(parts)}; "
            "the other traces carry on meanwhile"
        )
