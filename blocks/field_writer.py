"""A sink that saves maps of a field."""

import contextlib
import shutil
import tempfile
import zipfile
from typing import IO

import numpy as np

from rtfield._output import writable, writing
from rtfield.errors import InputError
from rtfield.flow import REQUIRED, Block, Field, setting


class FieldWriter(Block):
    """Save the last map and its error as .png; or every map, time first, as .npz or .npy.

    An .npz holds `time`, `x`, `y`, `mean` and `variance`, and an .npy the means alone.
    """

    path: str = setting(REQUIRED, "the file, which is overwritten", file=True)
    title: str = setting("", "the picture's heading")
    queue_ms: float = 10_000.0

    restartable = False
    fixed_settings = ("path",)

    def start(self) -> None:
        """Check the path. The maps wait in temporary files beside it."""
        self._open = contextlib.ExitStack()
        self._path = writable(self.path)
        self._kind = self._path.suffix.lower()
        if self._kind not in (".png", ".npz", ".npy"):
            raise InputError(f"maps go to a .png, .npz or .npy file, not {self._path.name}")
        names = {".png": [], ".npy": ["mean"], ".npz": ["mean", "variance"]}[self._kind]
        self._spools = {
            name: self._open.enter_context(tempfile.TemporaryFile(dir=self._path.parent))  # noqa: SIM115
            for name in names
        }
        self._last: Field | None = None
        self._boxes: list[tuple[float, ...]] = []
        self._times: list[float] = []

    def process(self, field: Field) -> None:
        """Keep a map."""
        if field.mean is None:
            raise InputError("the maps have no grid to save")
        last = self._last.mean if self._last else None
        if self._spools and last is not None and last.shape != field.mean.shape:
            self.warn(f"{self.path} holds maps of one shape, so those of the new grid are left out")
            return
        self._last = field
        if self._spools:
            self._times.append(field.moment)
            self._boxes.append(field.box)
        with writing(self.path):
            for name, spool in self._spools.items():
                spool.write(getattr(field, name).astype("<f8").tobytes())

    def finish(self) -> None:
        """Write the file."""
        if self._last is None or self._last.mean is None:
            self.warn(f"no map came, so {self.path} was not written")
            return
        with writing(self.path):
            if self._kind == ".png":
                from rtfield.viewer import panels, plates  # matplotlib takes half a second

                plates.save(panels.of_field(self._last), self._path, self.title)
            elif self._kind == ".npy":
                with self._path.open("wb") as file:
                    self._copy("mean", file, self._last.mean.shape)
            else:
                self._archive(self._last.box, self._last.mean.shape)

    def _archive(self, box: tuple[float, ...], shape: tuple[int, ...]) -> None:
        """`x` and `y` are the last map's; `box` has each one's edges, as a stream's may grow."""
        x, y = np.linspace(box[0], box[1], shape[1]), np.linspace(box[2], box[3], shape[0])
        with self._path.open("wb") as file:
            np.savez(file, time=self._times, box=self._boxes, x=x, y=y)
        with zipfile.ZipFile(self._path, "a") as archive:
            for name in self._spools:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    self._copy(name, member, shape)

    def _copy(self, name: str, file: IO[bytes], shape: tuple[int, ...]) -> None:
        header = {"descr": "<f8", "fortran_order": False, "shape": (len(self._times), *shape)}
        np.lib.format.write_array_header_1_0(file, header)
        self._spools[name].seek(0)
        shutil.copyfileobj(self._spools[name], file)

    def close(self) -> None:
        """Remove the temporary files."""
        with contextlib.suppress(OSError):
            self._open.close()
