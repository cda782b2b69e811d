"""What several arrays find together: the stations, their bearings and the fixes."""

from typing import Any

import numpy as np

from rtfield.flow import Fixes, fix_reports
from rtfield.flow.frames.fixes import Sightline

from .feed import Feed, Query
from .steady_scale import SteadyScale

_REACH = 0.56
"""Half the side of the least square that is shown, as a share of the extent of what is in it."""


class FixFeed(Feed[Fixes]):
    """The latest fixes, the run's summary, and the part of the map that holds them."""

    kinds = (Fixes,)

    def __init__(self) -> None:
        self._scales = SteadyScale(), SteadyScale()
        self._limits: list[tuple[float, float]] = [(-1, 1), (-1, 1)]
        self._last_lines: dict[tuple[str, int], Sightline] = {}

    @property
    def count(self) -> int:
        """How many sources there are now."""
        return len(self.latest.sources) if self.version else 0

    def see(self, frame: Fixes) -> None:
        """Keep each station's last bearing to each source, and make room on the map."""
        fixes = (*frame.sources, *frame.seen)
        known = {fix.id for fix in fixes}
        lines = {(s.name, line.source): line for s in frame.stations for line in s.bearings}
        self._last_lines = {k: v for k, v in (self._last_lines | lines).items() if k[1] in known}
        # A passing doubt does not move the view, and parallel bearings may cross anywhere.
        lasting = [fix for fix in frame.seen_candidates if fix.doubt != "parallel"]
        places = [station.position_m for station in frame.stations]
        places += [fix.position_m for fix in (*fixes, *lasting)]
        points = np.array([place[:2] for place in places if place and np.isfinite(place).all()])
        if len(points):
            middles = (points.min(axis=0) + points.max(axis=0)) / 2
            reach = _REACH * float(np.ptp(points, axis=0).max()) or 1.0
            self._limits = [
                scale.update(middle - reach, middle + reach)
                for scale, middle in zip(self._scales, middles.tolist(), strict=True)
            ]
        super().see(frame)

    def encode(self, query: Query) -> dict[str, Any]:
        """The map of the moment, and that of the whole run."""
        frame = self.latest
        listed = {fix.id for fix in frame.sources}
        groups = {
            "now": (*frame.sources, *frame.candidates),
            "earlier": [fix for fix in frame.seen if fix.id not in listed],
            "summary": (*frame.seen, *frame.seen_candidates),
        }
        stations = [
            fix_reports.station_object(station)
            | {
                "now": [*map(_line, station.bearings)],
                "summary": [_line(v) for k, v in self._last_lines.items() if k[0] == station.name],
            }
            for station in frame.stations
        ]
        return {
            name: [fix_reports.fix_object(fix) | {"moved": fix.moved} for fix in fixes]
            for name, fixes in groups.items()
        } | {
            "stations": stations,
            "limits": self._limits,
            "ambiguity": fix_reports.ambiguity(frame),
            "posix_s": None if frame.epoch_s is None else frame.epoch_s + frame.time,
        }


def _line(line: Sightline) -> dict[str, Any]:
    return {
        "bearing_deg": line.bearing_deg,
        "direction": line.direction,
        "mirror": line.mirror,
        "source": line.source,
    }
