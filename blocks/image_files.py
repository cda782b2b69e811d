"""Sinks that save images."""

import contextlib
import os
from typing import BinaryIO

import numpy as np

from rtfield._output import writable, writing
from rtfield._types import Array
from rtfield.flow import REQUIRED, Block, Image, Sources, setting

_MOST_MARKS = 20_000  # of the tracks' history; past that, every other one is dropped


class ImageWriter(Block):
    """Write every image to an .npy file, time first."""

    path: str = setting(REQUIRED, "the file, which is overwritten", file=True)
    queue_ms: float = 10_000.0

    restartable = False
    fixed_settings = ("path",)

    def start(self) -> None:
        """Check the path."""
        self._file: BinaryIO | None = None
        self._shape: tuple[int, ...] = ()
        self._path, self._count = writable(self.path), 0

    def process(self, image: Image) -> None:
        """Append a map, and count it in the header, so that the file is whole at every moment."""
        if self._file is not None and image.data.shape != self._shape:
            self.warn(f"{self.path} holds maps of one shape, so those of the new grid are left out")
            return
        with writing(self.path):
            if self._file is None:
                self._file, self._shape = self._path.open("wb"), image.data.shape
                self._write_header(self._file)
            self._file.write(image.data.astype("<f4").tobytes())
            self._count += 1
            self._write_header(self._file)

    def _write_header(self, file: BinaryIO) -> None:
        file.seek(0)
        header = {"descr": "<f4", "fortran_order": False, "shape": (self._count, *self._shape)}
        np.lib.format.write_array_header_1_0(file, header)  # NumPy pads it so that it can grow
        file.seek(0, os.SEEK_END)

    def finish(self) -> None:
        """Say so if there was nothing to write."""
        if self._file is None:
            self.warn(f"no image came, so {self.path} was not written")

    def close(self) -> None:
        """Close the file, whose failure to take its last bytes has already been reported."""
        if self._file is not None:
            with contextlib.suppress(OSError):
                self._file.close()


class Picture(Block):
    """Draw the run's mean image, with its sources marked, to a PNG file."""

    path: str = setting(REQUIRED, "the file, which is overwritten", file=True)
    title: str = setting("", "the picture's heading")
    range_db: float = setting(20.0, "the most that the scale reaches below the peak", above=0)
    queue_ms: float = 10_000.0

    fixed_settings = ("path",)

    def start(self) -> None:
        """Check the path."""
        self._path = writable(self.path)
        self._latest: tuple[Image, Sources] | None = None
        self._history: list[Sources] = []
        self._every, self._seen = 1, 0

    def process(self, image: Image, sources: Sources) -> None:
        """Add to the mean, which starts again if the grid changes."""
        if self._latest is None or self._latest[0].grid != image.grid:
            self._total: Array = np.zeros(image.data.shape)
            self._count = 0
        self._total += image.data
        self._count += 1
        self._latest = image, sources
        if self._seen % self._every == 0:
            self._history.append(Sources.following(sources, seen=()))
            if len(self._history) * max(len(sources.sources), 4) > _MOST_MARKS:
                self._history, self._every = self._history[::2], 2 * self._every
        self._seen += 1

    def finish(self) -> None:
        """Draw."""
        if self._latest is None:
            self.warn(f"no image came, so {self.path} was not written")
        else:
            from rtfield.viewer.picture import draw  # matplotlib takes half a second to import

            image, sources = self._latest
            mean = Image.following(image, data=self._total / self._count)
            figure = draw(mean, sources.seen, self._history, self.title, self.range_db)
            with writing(self.path):
                figure.savefig(self._path, format="png")
