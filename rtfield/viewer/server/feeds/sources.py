"""An array's sources: their history, and their table."""

from collections import deque
from typing import Any

from rtfield.flow import Measurement, Source, Sources, reports
from rtfield.viewer.pictures import band_maps

from .feed import Feed, Query

_MAX_RESULTS = 3000  # Frames of sources that are kept for the tracks.
_RECENT_S = 10.0
"""How long a silent source keeps its row's place. Then it moves down, or goes if the run's summary
does not list it."""


def _sources(frame: Sources) -> tuple[Source, ...]:
    return band_maps.in_its_unit(frame) if isinstance(frame, Measurement) else frame.sources


class ResultFeed(Feed[Sources]):
    """The frames of sources that a browser does not have yet."""

    kinds = (Sources, Measurement)

    def __init__(self) -> None:
        self._history: deque[tuple[int, Sources]] = deque(maxlen=_MAX_RESULTS)

    def see(self, frame: Sources) -> None:
        """Keep the sources, without the frame's large fields."""
        light = Sources.following(
            frame, sources=_sources(frame), seen=(), gap=frame.gap, spectra=None, band_powers=None
        )
        self._history.append((self.version + 1, light))
        super().see(light)

    def encode(self, query: Query) -> list[dict[str, Any]]:
        """Their JSON lines."""
        return [
            reports.sources_line(frame)
            for number, frame in self._history.copy()
            if query.known < number <= query.version
        ]


class TableFeed(Feed[Sources]):
    """The sources that are heard now, those that have fallen silent, and the run's summary."""

    kinds = (Sources, Measurement)

    def __init__(self) -> None:
        self._recent: dict[int, tuple[float, Source]] = {}

    @property
    def count(self) -> int:
        """How many sources there are now."""
        return len(self.latest.sources) if self.version else 0

    def see(self, frame: Sources) -> None:
        """Note when each tracked source was last listed."""
        kept = {n: last for n, last in self._recent.items() if frame.time - last[0] < _RECENT_S}
        self._recent = kept | {each.id: (frame.time, each) for each in _sources(frame) if each.id}
        super().see(frame)

    def encode(self, query: Query) -> dict[str, Any]:
        """The sources in four groups, and what the table's columns need."""
        frame, recent = self.latest, self._recent
        now = _sources(frame)
        seen = () if isinstance(frame, Measurement) else frame.seen
        listed = {source.id for source in now}
        groups = {
            "now": now,
            "paused": [source for n, (_, source) in recent.items() if n not in listed],
            "earlier": [each for each in seen if each.id not in listed | recent.keys()],
            "summary": seen or now,
        }
        return {
            name: [reports.source_object(source) for source in sources]
            for name, sources in groups.items()
        } | {
            "grid": frame.grid,
            "unit": frame.unit if isinstance(frame, Measurement) else "dB",
            "ambiguity": reports.ambiguity(frame),
            "heading_deg": frame.heading_deg,
            "posix_s": None if frame.epoch_s is None else frame.epoch_s + frame.time,
        }
