"""Sinks that save images."""

from pathlib import Path

from rtfield._io.output import replaceable, replacing, writing
from rtfield.array import Grid
from rtfield.array.responses.plain_data import array_of
from rtfield.flow import Image, Sources, setting
from rtfield.viewer.pictures.camera import USUAL_FOV_DEG, Camera, Pose

from ._file_sink import FileSink
from ._growing_npy import GrowingNpy
from .exposure import USUAL_RANGE_DB, Exposure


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
    range_db: float = setting(
        USUAL_RANGE_DB, "the most that the scale reaches below the peak", above=0
    )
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
        self._exposure = Exposure()

    def prepare(self, image: Image, sources: Sources) -> None:
        """Aim the camera, so that a grid which it cannot see is refused before the run."""
        if self._photo is not None:
            grid = Grid.parse(image.grid)
            self._pose = Pose(grid, array_of(sources), sources.facing, image.seen_from)

    def process(self, image: Image, sources: Sources) -> None:
        """Add to the mean."""
        self._exposure.add(image, sources)

    def finish(self) -> None:
        """Draw the picture and save it."""
        if not self._exposure:
            self.warn(f"no image came, so {self.path} was not written")
        else:
            camera = Camera(self.photo, self.fov_deg, self.shift, self.mirror)
            over = None if self._photo is None else (self._pose, self._photo, camera)
            figure = self._exposure.figure(self.title, self.range_db, over)
            with writing(self.path), replacing(self._path) as draft:
                figure.savefig(draft, format="png")
