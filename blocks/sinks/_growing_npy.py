"""An .npy file that is whole after every row."""

import contextlib
import os
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rtfield._io.output import replacing, writing
from rtfield._types import Array


class GrowingNpy:
    """Rows of one `shape`, stored as `dtype`. Any old file stays until the first is written."""

    def __init__(self, path: Path, dtype: str) -> None:
        self._path, self._dtype, self._count = path, dtype, 0
        self._file: BinaryIO | None = None
        self.shape: tuple[int, ...] | None = None

    def append(self, row: Array) -> None:
        """Add a row, and then count it in the header."""
        with writing(self._path), contextlib.ExitStack() as first:
            if self._file is None:
                self._file = first.enter_context(replacing(self._path)).open("wb")
                self.shape = row.shape
                self._write_header(self._file, row.shape)
            self._file.write(row.astype(self._dtype).tobytes())
            self._count += 1
            self._write_header(self._file, row.shape)

    def _write_header(self, file: BinaryIO, shape: tuple[int, ...]) -> None:
        file.seek(0)
        header = {"descr": self._dtype, "fortran_order": False, "shape": (self._count, *shape)}
        np.lib.format.write_array_header_1_0(file, header)  # NumPy pads it so that it can grow
        file.seek(0, os.SEEK_END)

    def close(self) -> None:
        """Close the file. Errors are ignored, since `append` has already reported them."""
        if self._file is not None:
            with contextlib.suppress(OSError):
                self._file.close()
