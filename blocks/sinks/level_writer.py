"""A sink that saves a measurement as a table, as arrays or as a report."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np

from rtfield._io.output import replacing, writable, writing
from rtfield._io.text import legible
from rtfield.array import Grid
from rtfield.array.responses.plain_data import array_of
from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Block, Measurement, level_reports, setting
from rtfield.viewer.pictures.camera import USUAL_FOV_DEG, Camera, Pose

_COLUMNS = (
    "kind,name,x_m,y_m,z_m,azimuth_deg,elevation_deg,band_hz,band_low_hz,band_high_hz,"
    "level_db,level_low_db,level_high_db,unit,weighting,distance_m"
)


class LevelWriter(Block):
    """Write the whole run's levels to a .csv table, an .npz file or an .html report."""

    path: str = setting(REQUIRED, "the file", file=True)
    overwrite: bool = setting(False, "whether to replace a file that is there")
    title: str = setting("", "the report's heading")
    about: dict[str, str] = setting({}, "more rows for the report's table of settings")
    range_db: float = setting(15.0, "how far below its peak a map's scale reaches", above=0)
    photo: str | None = setting(None, "a photograph from the array's centre, to draw on", file=True)
    fov_deg: float | None = setting(
        None, "its field of view from left to right; 65 is assumed", least=1, most=170
    )
    shift: tuple[float, float] = setting(
        (0.0, 0.0), "moves the maps right and up, in widths of the photograph", least=-1, most=1
    )
    mirror: bool = setting(False, "whether the maps are mirrored on the photograph")
    queue_ms: float = 10_000.0

    fixed_settings = ("path", "overwrite", "photo")
    longest_step_s = 600.0

    def _files_written(self) -> list[Path]:
        return [Path(self.path)]

    def start(self) -> None:
        """Check the path, and read the photograph."""
        if Path(self.path).suffix.lower() not in (".csv", ".npz", ".html"):
            raise InputError(f"levels are written to a .csv, .npz or .html file, not {self.path}")
        self._path, self._photo = writable(self.path, self.overwrite), None
        self._whole: Measurement | None = None
        if self.photo is not None:
            from rtfield.viewer.pictures.photo import read_photo

            self._photo = read_photo(self.photo)
            if self.fov_deg is None:
                self.warn(
                    f"the photograph is taken to be {USUAL_FOV_DEG:g}° across; if it is not, "
                    "sources are drawn in the wrong places, so give --fov"
                )

    def prepare(self, measurement: Measurement) -> None:
        """Aim the camera, so that a grid which it cannot see is refused early."""
        if self._photo is not None:
            grid, frame = Grid.parse(measurement.grid), measurement
            self._pose = Pose(grid, array_of(frame), frame.facing, frame.seen_from)

    def process(self, measurement: Measurement) -> None:
        """Keep the whole run's frame."""
        self._whole = measurement if measurement.whole else self._whole

    def finish(self) -> None:
        """Write the file."""
        if self._whole is None:
            self.warn(f"no measurement came, so {self.path} was not written")
            return
        write = {".csv": _write_table, ".npz": _write_arrays, ".html": self._write_report}
        with writing(self.path), replacing(self._path) as draft:
            write[self._path.suffix.lower()](self._whole, draft)

    def _write_report(self, frame: Measurement, path: Path) -> None:
        from rtfield.viewer.report.page import report

        camera = Camera(self.photo, self.fov_deg, self.shift, self.mirror)
        over = None if self._photo is None else (self._pose, self._photo, camera)
        path.write_text(report(frame, self.title, self.about, self.range_db, over), "utf-8")


def _write_table(frame: Measurement, path: Path) -> None:
    """A row for each source or region in each band. What cannot be measured is left empty."""
    heads: list[list[Any]] = [
        ["source", s.id, *(_text(x, 5) for x in (*(s.position_m or [math.nan] * 3), *angles))]
        for s in frame.sources
        for angles in [(s.azimuth_deg, s.elevation_deg)]
    ]
    heads += [["region", legible(name), *[""] * 5] for name in frame.regions]
    bands = np.c_[frame.bands_hz, frame.edges_hz[:-1], frame.edges_hz[1:]]
    tail = [frame.unit, frame.weighting, frame.distance_m or ""]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_COLUMNS.split(","))
        for head, levels, ends in zip(heads, frame.levels_db, frame.intervals_db, strict=True):
            for row in np.c_[bands, levels, ends].tolist():
                writer.writerow([*head, *(_text(value, 2) for value in row), *tail])


def _text(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:.{decimals}f}" if math.isfinite(value) else ""


def _write_arrays(frame: Measurement, path: Path) -> None:
    grid, count = Grid.parse(frame.grid), len(frame.sources)
    arrays: dict[str, Any] = {
        "bands_hz": frame.bands_hz,
        "edges_hz": frame.edges_hz,
        "unit": frame.unit,
        "weighting": frame.weighting,
        "scale": level_reports.scale(frame),
        "grid": frame.grid,
        "deconvolved_db": frame.deconvolved_db,
        "sensors_db": frame.sensors_db,
        "source_ids": np.array([source.id for source in frame.sources], int),
        "source_levels_db": frame.levels_db[:count],
        "source_intervals_db": frame.intervals_db[:count],
        "region_names": np.array(list(frame.regions), str),
        "region_bounds": np.reshape(list(frame.regions.values()), (-1, 4)),
        "region_levels_db": frame.levels_db[count:],
        "region_intervals_db": frame.intervals_db[count:],
    }
    places = np.array([s.position_m or s.direction for s in frame.sources]).reshape(-1, 3)
    if grid.near:
        depths = np.unique(grid.points[:, 2])
        arrays |= {"x_m": grid.columns, "y_m": grid.rows, "z_m": depths}
        arrays["source_positions_m"] = places
    else:
        arrays |= {"azimuth_deg": grid.columns, "elevation_deg": grid.rows}
        arrays["source_directions"] = places
    if frame.delay_and_sum_db is not None:
        arrays["delay_and_sum_db"] = frame.delay_and_sum_db
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)
