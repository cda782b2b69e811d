"""Sinks for fixes: GeoJSON, CSV, JSON lines and a map."""

import json
from pathlib import Path

from rtfield._io.output import replaceable, replacing, writing
from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Fix, Fixes, fix_reports, setting
from rtfield.flow.frames.fixes import Sightline

from ._destinations import File
from ._file_sink import FileSink
from ._geojson import collection

ENDINGS = (".geojson", ".csv", ".jsonl", ".ndjson")

_COLUMNS = (
    "time,utc,id,x_m,y_m,z_m,latitude,longitude,error_m,error_z_m,major_m,minor_m,major_bearing_deg,"
    "low_hz,high_hz,stations,active,gap"
)
_MOST_STEPS = 1000  # of one source's course; past that it is thinned


class _Courses(dict[int, list[Fix]]):
    """Where each source has been."""

    def add(self, frame: Fixes) -> None:
        for fix in frame.sources:
            (course := self.setdefault(fix.id, [])).append(fix)
            if len(course) > _MOST_STEPS:
                del course[1::2]
        if len(self) > 2 * (len(frame.seen) + len(frame.sources)) + 100:
            for number in self.keys() - {fix.id for fix in (*frame.seen, *frame.sources)}:
                del self[number]


class FixWriter(FileSink):
    """Write each time's fixes as .csv or .jsonl, or the run's sources and stations as .geojson."""

    path: str = setting(REQUIRED, "the file; its ending names the format", file=True)
    overwrite: bool = setting(False, "whether to replace a file that is there")

    restartable = False
    fixed_settings = ("path", "overwrite")

    _file = None

    def start(self) -> None:
        """Check the path."""
        if (ending := Path(self.path).suffix.lower()) not in ENDINGS:
            raise InputError(f"fixes are written as .geojson, .csv or .jsonl, not to {self.path}")
        self._ending, self._file = ending, File(self.path, self.overwrite)
        self._file.open_with(f"{_COLUMNS}\n" * (ending == ".csv"))
        self._last: Fixes | None = None
        self._courses = _Courses()

    def process(self, fixes: Fixes) -> None:
        """Write one time's fixes, or keep them for the end."""
        assert self._file is not None
        if self._ending == ".geojson":
            self._last = fixes
            self._courses.add(fixes)
        elif self._ending == ".csv":
            self._file.send("".join(_row(fixes, fix) for fix in fixes.sources))
        else:
            self._file.send(json.dumps(fix_reports.fixes_line(fixes)) + "\n")

    def finish(self) -> None:
        """Write the GeoJSON."""
        if self._file and self._ending == ".geojson":
            last = self._last or Fixes(sources=())
            self._file.send(json.dumps(collection(last, self._courses)) + "\n")
            if last.stations and not any(station.site for station in last.stations):
                self.warn(
                    f"no station has a site, so the features in {self.path} have position_m but no "
                    "geometry; give one station site = [LATITUDE, LONGITUDE] as well"
                )

    def close(self) -> None:
        """Close the file."""
        if self._file is not None:
            self._file.close()


def _row(frame: Fixes, fix: Fix) -> str:
    fields = fix_reports.fix_object(fix)
    cells = [
        round(frame.time, 6),
        fix_reports.utc_field(frame).get("utc", ""),
        fix.id,
        *fields["position_m"],
        *(fields.get(key, "") for key in ("latitude", "longitude", "error_m")),
        f"{fix.covariance[2][2] ** 0.5:.3g}",
        *fields["ellipse"].values(),
        *(fields["band_hz"] or ["", ""]),
        len(fix.stations),
        int(fix.active),
        int(frame.gap),
    ]
    return ",".join(map(str, cells)) + "\n"


class FixPicture(FileSink):
    """Draw the stations, their bearings and the sources' 95 % ellipses, to a PNG file."""

    title: str = setting("", "the picture's heading")

    def start(self) -> None:
        """Check the path."""
        self._path = replaceable(self.path, ".png")
        self._last: Fixes | None = None
        self._courses = _Courses()
        self._lines: dict[tuple[str, int], Sightline] = {}

    def process(self, fixes: Fixes) -> None:
        """Keep each station's latest bearing to each source, and its latest other bearings."""
        self._last = fixes
        self._courses.add(fixes)
        for station in fixes.stations:
            self._lines |= {
                (station.name, line.source or -line.track): line for line in station.bearings
            }
        while len(self._lines) > _MOST_STEPS:
            del self._lines[next(iter(self._lines))]

    def finish(self) -> None:
        """Draw the map and save it."""
        if self._last is None:
            self.warn(f"no station gave a result, so {self.path} was not written")
            return
        from rtfield.viewer.pictures.fixes import draw_fixes

        seen = {fix.id for fix in self._last.seen}
        used = {
            (name, line.track) for (name, _), line in self._lines.items() if line.source in seen
        }
        lines = [
            (name, line)
            for (name, _), line in self._lines.items()
            if line.source in seen or not (line.source or (name, line.track) in used)
        ]
        figure = draw_fixes(self._last, lines, self._courses, self.title)
        with writing(self.path), replacing(self._path) as draft:
            figure.savefig(draft, format="png")
