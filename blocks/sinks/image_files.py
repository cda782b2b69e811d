"""Sinks that save images."""

from pathlib import Path

import numpy as np
from msgspec import structs

from rtfield._io.output import replaceable, replacing, writing
from rtfield._types import Array
from rtfield.array import Grid, direction
from rtfield.array.responses.plain_data import array_of
from rtfield.array.sky.sky_map import SkyMap
from rtfield.flow import Image, Source, Sources, setting
from rtfield.viewer.pictures.camera import USUAL_FOV_DEG, Camera, Pose
from rtfield.viewer.pictures.captions import is_sky
from rtfield.viewer.pictures.waterfall import Waterfall

from ..array._world import in_world, observatory_of
from ._file_sink import FileSink
from ._growing_npy import GrowingNpy

_MOST_MARKS = 20_000
"""The most track positions kept for the picture. Past that, every other frame is dropped."""


class ImageWriter(FileSink):
    """Write every image to an .npy file, time first. An image's levels, if it has any, are next."""

    levels: bool = setting(True, "whether energy levels are kept apart, if the image has them")

    restartable = False

    _file = None
    _bands = 0

    def start(self) -> None:
        """Check the path."""
        self._file = GrowingNpy(replaceable(self.path, ".npy"), "<f4")

    def process(self, image: Image) -> None:
        """Append a map."""
        assert self._file is not None
        data = image.levels if self.levels and image.levels is not None else image.data
        if self._file.shape == image.data.shape:  # the file was begun without levels
            data = image.data
        if image.degraded and len(image.frequencies_hz) < self._bands:
            self.warn(
                f"to keep up, some maps in {self.path} leave out the upper bands, and are dimmer"
            )
        self._bands = max(self._bands * image.degraded, len(image.frequencies_hz))
        if self._file.shape in (None, data.shape):
            self._file.append(data)
        else:
            self.warn_of_loss(f"{self.path} holds maps of one shape, so the new ones are left out")

    def finish(self) -> None:
        """Say so if there was nothing to write."""
        if self._file is None or self._file.shape is None:
            self.warn(f"no image came, so {self.path} was not written")

    def close(self) -> None:
        """Close the file."""
        if self._file is not None:
            self._file.close()


class Picture(FileSink):
    """Draw the run's mean image, with its sources marked, to a PNG file."""

    title: str = setting("", "the picture's heading")
    range_db: float = setting(20.0, "the most that the scale reaches below the peak", above=0)
    photo: str | None = setting(None, "a photograph from the array's centre, to draw on", file=True)
    fov_deg: float | None = setting(
        None, "its field of view from left to right; 65 is assumed", least=1, most=170
    )
    shift: tuple[float, float] = setting(
        (0.0, 0.0), "moves the image right and up, in widths of the photograph", least=-1, most=1
    )
    mirror: bool = setting(False, "whether the image is mirrored on the photograph")

    fixed_settings = (*FileSink.fixed_settings, "photo")

    def _files_read(self) -> list[str | Path]:
        """The photograph, also if it is `path`, so that it is never drawn over."""
        return [] if self.photo is None else [self.photo]

    def start(self) -> None:
        """Check the path, and read the photograph."""
        self._path = replaceable(self.path, ".png")
        self._photo = None
        if self.photo is not None:
            from rtfield.viewer.pictures.photo import read_photo

            self._photo = read_photo(self.photo)
            if self.fov_deg is None:
                self.warn(
                    f"the photograph is taken to be {USUAL_FOV_DEG:g}° across; if it is not, "
                    "sources are drawn in the wrong places, so give --fov"
                )
        if self._path.suffix.lower() not in ("", ".png"):
            self.warn(f"{self._path.name} will be a PNG file, whatever its name")
        self._latest: tuple[Image, Sources] | None = None
        self._history: list[Sources] = []
        self._every, self._seen, self._heard = 1, 0, False
        self._waterfall = Waterfall()

    def prepare(self, image: Image, sources: Sources) -> None:
        """Aim the camera, so that a grid which it cannot see is refused before the run."""
        if self._photo is not None:
            grid = Grid.parse(image.grid)
            self._pose = Pose(grid, array_of(sources), sources.facing, image.seen_from)

    def process(self, image: Image, sources: Sources) -> None:
        """Add to the mean, which starts again if the grid changes."""
        last = self._latest[0] if self._latest else None
        wider = len(image.frequencies_hz) - len(last.frequencies_hz) if last else 0
        if last is None or last.grid != image.grid or (last.degraded and wider > 0):
            self._total: Array = np.zeros(image.data.shape)
            self._count = 0
            observatory = observatory_of(image) if is_sky(image, sources) else None
            self._stars = observatory and SkyMap(observatory, Grid.parse(image.grid))
        elif image.degraded and wider < 0:  # it lacks bands, and would dim the mean
            image = last
        if image.grid.startswith("slowness"):  # brief arrivals would drown in an hour's noise
            heard = any(source.active for source in sources.sources)
            if heard and not self._heard:
                self._total, self._count, self._heard = np.zeros(image.data.shape), 0, True
            image = last if last and self._count and self._heard and not heard else image
        if image is not last:
            self._total += image.data
            self._count += 1
            if self._stars:
                self._stars.add(image.data[None], image.time)
        self._latest = image, sources
        self._waterfall.add(sources)
        if self._seen % self._every == 0:
            self._history.append(
                Sources.following(sources, seen=(), spectra=None, band_powers=None)
            )
            if len(self._history) * max(len(sources.sources), 4) > _MOST_MARKS:
                self._history, self._every = self._history[::2], 2 * self._every
        self._seen += 1

    def finish(self) -> None:
        """Draw the picture and save it."""
        if self._latest is None:
            self.warn(f"no image came, so {self.path} was not written")
        else:
            from rtfield.viewer.pictures.picture import draw

            image, sources = self._latest
            mean = Image.following(image, data=self._total / self._count)
            seen, sky = sources.seen, is_sky(image, sources)
            if self._stars and self._count > 1:
                mean, seen = _as_the_sky_stands(self._stars, image, seen)
            camera = Camera(self.photo, self.fov_deg, self.shift, self.mirror)
            over = None if self._photo is None else (self._pose, self._photo, camera)
            figure = draw(mean, seen, self._history, self.title, self.range_db, over, sky)
            self._waterfall.draw_under(figure)
            with writing(self.path), replacing(self._path) as draft:
                figure.savefig(draft, format="png")


def _as_the_sky_stands(
    stars: SkyMap, last: Image, sources: tuple[Source, ...]
) -> tuple[Image, tuple[Source, ...]]:
    """The mean image and the sources that are up, turned to the time of the `last` image."""
    observatory, grid = stars.observatory, Grid.parse(last.grid)
    data = stars.at(observatory.to_icrs(grid.points, last.time)).reshape(grid.shape)
    turned = []
    for source in sources:
        if source.ra_deg is not None and source.dec_deg is not None:
            now = observatory.from_icrs(direction(source.ra_deg, source.dec_deg), last.time)
            source = structs.replace(source, direction=tuple(now.tolist()))
        turned += [source] * (source.elevation_deg > -1)
    return Image.following(last, data=data), in_world(tuple(turned), last)
