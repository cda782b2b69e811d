"""A sink that saves maps of a field."""

import contextlib
import shutil
import tempfile
import time
import zipfile

import numpy as np

from rtfield._io.output import replacing, writable, writing
from rtfield.errors import InputError
from rtfield.flow import Field, setting

from ._file_sink import FileSink
from ._growing_npy import GrowingNpy

_SAVING_SHARE = 0.05
"""The largest fraction of a run's time that is spent on saving the archive as it grows."""


class FieldWriter(FileSink):
    """Save the last map and its error as .png; or every map, time first, as .npz or .npy.

    An .npz holds `time`, `x`, `y`, `mean` and `variance`, and an .npy the means alone.
    """

    title: str = setting("", "the picture's heading")

    restartable = False

    def start(self) -> None:
        """Check the path. An archive's maps wait in temporary files beside it."""
        self._open = contextlib.ExitStack()
        self._path = writable(self.path)
        self._kind = self._path.suffix.lower()
        if self._kind not in (".png", ".npz", ".npy"):
            raise InputError(f"maps go to a .png, .npz or .npy file, not {self._path.name}")
        self._means = self._open.enter_context(contextlib.closing(GrowingNpy(self._path, "<f8")))
        with writing(self.path):
            self._spools = {
                name: self._open.enter_context(tempfile.TemporaryFile(dir=self._path.parent))  # noqa: SIM115
                for name in ("mean", "variance") * (self._kind == ".npz")
            }
        self._last: Field | None = None
        self._boxes: list[tuple[float, ...]] = []
        self._times: list[float] = []
        self._next_save = 0.0

    def process(self, field: Field) -> None:
        """Keep a map. An archive is saved now and then, in case the run is killed."""
        if field.mean is None:
            raise InputError("the maps have no grid to save")
        last = self._last.mean if self._last else None
        if self._kind != ".png" and last is not None and last.shape != field.mean.shape:
            self.warn_of_loss(f"{self.path} holds maps of one shape, so the new ones are left out")
            return
        self._last = field
        if self._kind == ".npy":
            self._means.append(field.mean)
        elif self._kind == ".npz":
            self._times.append(field.moment)
            self._boxes.append(field.box)
            with writing(self.path):
                for name, spool in self._spools.items():
                    spool.write(getattr(field, name).astype("<f8").tobytes())
            if (now := time.monotonic()) >= self._next_save:
                self._archive(field.box, field.mean.shape)
                self._next_save = now + max((time.monotonic() - now) / _SAVING_SHARE, 1.0)

    def finish(self) -> None:
        """Write the picture, or the whole archive."""
        if self._last is None or self._last.mean is None:
            self.warn(f"no map came, so {self.path} was not written")
        elif self._kind == ".npz":
            self._archive(self._last.box, self._last.mean.shape)
        elif self._kind == ".png":
            from rtfield.viewer.pictures import figure, panels

            with writing(self.path), replacing(self._path) as draft:
                figure.save(panels.of_field(self._last), draft, self.title)

    def _archive(self, box: tuple[float, ...], shape: tuple[int, ...]) -> None:
        """Write the .npz.

        `x` and `y` are the last map's; `box` has each map's, as they may grow.
        """
        x, y = np.linspace(box[0], box[1], shape[1]), np.linspace(box[2], box[3], shape[0])
        header = {"descr": "<f8", "fortran_order": False, "shape": (len(self._times), *shape)}
        with writing(self.path), replacing(self._path) as draft:
            with draft.open("wb") as file:
                np.savez(file, time=self._times, box=self._boxes, x=x, y=y)
            with zipfile.ZipFile(draft, "a") as archive:
                for name, spool in self._spools.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array_header_1_0(member, header)
                        spool.seek(0)
                        shutil.copyfileobj(spool, member)

    def close(self) -> None:
        """Remove the temporary files."""
        with contextlib.suppress(OSError):
            self._open.close()
