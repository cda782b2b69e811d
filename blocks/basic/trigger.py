"""A sink that records events."""

import logging
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from rtfield.array.model.sector import Sector
from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Block, Samples, Sources, setting

from ..recorders.record import Record

_log = logging.getLogger("rtfield")

_UNCONFIRMED_S = 1.0
"""The longest that a source is heard before the tracker lists it."""
_TRACKS_LATE_S = 2.0
"""How long after a sound its tracks may come: that wait, and a live run's latency."""


@dataclass
class _Event:
    """The stream times in seconds that are still to be written to one file."""

    begin: float
    end: float
    recorder: Record | None = None


def _shape(samples: Samples) -> tuple[float, int, str]:
    return samples.rate_hz, samples.data.shape[1], samples.data.dtype.kind


class Trigger(Block):
    """Record one file for each event: a level that is passed, or a source in a sector."""

    path: str = setting(
        REQUIRED, "as for `record`; clap.wav gives clap-001.wav, or the next free number", file=True
    )
    level_db: float | None = setting(
        None, "any sample this large is an event; 0 is full scale", least=-400, most=400
    )
    sector_deg: tuple[float, float] | None = setting(
        None, "so is a source in these azimuths, counter-clockwise", least=-360, most=720
    )
    pre_roll_s: float = setting(0.5, "what is kept from before an event", least=0, most=600)
    hold_s: float = setting(0.5, "the quiet that ends an event; it is kept too", least=0, most=600)
    queue_ms: float = 30_000.0

    restartable = False
    fixed_settings = ("path",)

    def start(self) -> None:
        """Check the path and the settings."""
        self._events: deque[_Event] = deque()
        self._held: deque[Samples] = deque()
        self._numbers, self._files, self._tracked = count(1), 0, False
        self._loudest = 0.0
        self._sector: Sector | None = None
        self._recorder(Path(self.path), overwrite=True)  # it makes no file until it has a frame

    def prepare(self, samples: Samples, tracks: Sequence[Sources] = ()) -> None:
        """Check the settings, and that the format can hold the samples."""
        if self.level_db is None and self.sector_deg is None:
            raise InputError("set level_db, or set sector_deg and give it the tracks too")
        self._sector = Sector(*self.sector_deg) if self.sector_deg else None
        self._recorder(Path(self.path), overwrite=True).prepare(samples)

    def gauges(self) -> dict[str, int]:
        """How many files have been begun."""
        return {"events": self._files}

    def process(self, samples: Samples, tracks: Sequence[Sources] = ()) -> None:
        """Write what belongs to an event, and keep what the next one's pre-roll may need."""
        if self._held and _shape(self._held[-1]) != _shape(samples):
            self._begin_anew(samples.time)
        self._held.append(samples)
        for first_s, last_s in sorted([*self._loud(samples), *self._heard(tracks)]):
            if self._events and first_s <= self._events[-1].end:
                self._events[-1].end = max(self._events[-1].end, last_s + self.hold_s)
            else:
                self._events.append(_Event(first_s - self.pre_roll_s, last_s + self.hold_s))
        settled_s = samples.end - _TRACKS_LATE_S * bool(self._sector)
        self._write(settled_s)
        while self._held and self._held[0].end < settled_s - self.pre_roll_s:
            self._held.popleft()

    def _begin_anew(self, time: float) -> None:
        """Close the files, since few formats hold two shapes. An event goes on in the next file."""
        end = self._events[-1].end if self._events else -math.inf
        self._write(math.inf)
        self._held.clear()
        if end > time:
            self._events.append(_Event(time, end))

    def _loud(self, samples: Samples) -> list[tuple[float, float]]:
        """The times at which runs of loud samples begin and end. `hold_s` of quiet parts two."""
        if self.level_db is None or not samples.data.size:
            return []
        sizes = np.abs(samples.data)
        peaks = sizes.max(axis=1, where=np.isfinite(sizes), initial=0)
        self._loudest = max(self._loudest, float(peaks.max()))
        loud = samples.start + np.flatnonzero(peaks >= 10 ** (self.level_db / 20))
        runs = np.split(loud, 1 + np.flatnonzero(np.diff(loud) - 1 > self.hold_s * samples.rate_hz))
        rate_hz = samples.rate_hz
        return [(int(run[0]) / rate_hz, int(run[-1] + 1) / rate_hz) for run in runs if len(run)]

    def _heard(self, tracks: Sequence[Sources]) -> list[tuple[float, float]]:
        """The times between which a source in the sector was active."""
        self._tracked |= bool(tracks)
        spans = []
        for frame in tracks if self._sector else ():
            for source in frame.sources:
                if source.active and self._sector and self._sector.has(source.azimuth_deg):
                    first_s = frame.time - frame.span_s / 2
                    if source.onset_s is not None:
                        first_s = min(first_s, max(source.onset_s, frame.time - _UNCONFIRMED_S))
                    spans.append((first_s, frame.time + frame.span_s / 2))
        return spans

    def _write(self, settled_s: float) -> None:
        """Write the events as far as samples have come, and close those that cannot go on."""
        for event in self._events:
            for whole in self._held_after(event.begin):
                last = round(event.end * whole.rate_hz)
                if (part := whole.since(event.begin)) and last > part.start and part.data.size:
                    part = part._part(0, last - part.start)
                    event.recorder = event.recorder or self._next_recorder(part)
                    event.recorder.process(part)
                    event.begin = part.end
        while self._events and self._events[0].end < settled_s:
            if recorder := self._events.popleft().recorder:
                recorder.finish()

    def _held_after(self, time: float) -> list[Samples]:
        """The frames that end after `time`, sought from the newest, as a pre-roll may be long."""
        return [*takewhile(lambda frame: frame.end > time, reversed(self._held))][::-1]

    def _next_recorder(self, first: Samples) -> Record:
        stem = Path(self.path)
        while True:
            path = stem.with_stem(f"{stem.stem}-{next(self._numbers):03}")
            if not any(file.exists() for file in Record(path=str(path))._files_written()):
                break
        self._files += 1
        _log.info("%s has the event from %.3f s", path, first.time)
        return self._recorder(path, overwrite=False)

    def _recorder(self, path: Path, overwrite: bool) -> Record:
        recorder = Record(path=str(path), overwrite=overwrite)
        vars(recorder).update(warn=self.warn, warn_of_loss=self.warn_of_loss)
        recorder.start()
        return recorder

    def finish(self) -> None:
        """Complete the last file, or say why there is none."""
        self._write(math.inf)
        if self._sector and not self._tracked:
            self.warn("no tracks came; for sector_deg, give it the tracks as its second input")
        elif not self._files:
            peak = f"; the loudest sample was {20 * math.log10(self._loudest or 1):.1f} dB"
            self.warn("there was no event" + peak * bool(self._loudest))

    def close(self) -> None:
        """Close any file that is open."""
        for event in getattr(self, "_events", ()):
            if event.recorder:
                event.recorder.close()
