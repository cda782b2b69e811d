"""Covariance matrices in a NumPy archive, read one at a time."""

import contextlib
import math
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from rtfield._io.text import check_unpacked
from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.flow import Covariances

from ..arrays.sensor_array import fields_of, load_array
from ..matrices import MatrixSource
from ..paths import existing

MAX_WHOLE_BYTES = 1 << 30
"""The most that is read at once: one time's matrices, or an array that cannot be streamed."""


class CovarianceFile(MatrixSource):
    """Read an .npz with `covariance` (time, L, L), `frequency` in Hz and `snapshots`.

    With several frequencies, `covariance` is (time, band, L, L). With `weights` (elements, L),
    the channels are beams of the array's elements.
    """

    def start(self) -> None:
        """Open the archive, and check what it holds."""
        path = existing(self.path)
        self._file, self._name, self._open = path, path.name, contextlib.ExitStack()
        with self._reading():
            self._archive = self._open.enter_context(zipfile.ZipFile(path))
            _, shape, self._dtype, self._fortran_order = self._member("covariance")
            frequencies = np.ravel(
                self.frequency_hz or self._load_member("frequency", "pass --frequency").real
            )
            snapshots = self._load_member(
                "snapshots", "add the number of snapshots in each matrix"
            ).real
            has_weights = "weights.npy" in self._archive.namelist()
            weights = self._load_member("weights") if has_weights else None
        if not 2 <= len(shape) <= 4 or shape[-1] != shape[-2] or not all(shape):
            raise InputError(
                f"covariance in {path.name} has shape {shape}; it must be (time, L, L)"
            )
        self._stored = shape
        self._shape = (
            shape[0] if len(shape) > 2 else 1,
            shape[1] if len(shape) > 3 else 1,
            *shape[-2:],
        )
        if self._shape[1] == 1 and len(frequencies) and not np.ptp(frequencies):
            frequencies = frequencies[:1]
        if (
            len(frequencies) != self._shape[1]
            or not (np.isfinite(frequencies) & (frequencies > 0)).all()
        ):
            raise InputError(f"{path.name} needs {self._shape[1]} frequency value(s) above 0 Hz")
        if (
            snapshots.size not in (1, self._shape[0])
            or not (np.isfinite(snapshots) & (snapshots >= 1)).all()
        ):
            raise InputError(
                f"snapshots in {path.name} must be at least 1: one number, or one a time"
            )
        self._snapshots = np.broadcast_to(snapshots.ravel(), self._shape[:1])
        sensors = fields_of(array := load_array(self.array))
        if weights is None:
            sensors = self._pick(path.name, shape[-1], array)
        elif weights.shape == (len(array.positions), shape[-1]) and np.isfinite(weights).all():
            self._picked, weights = list(range(shape[-1])), weights.astype(complex)
        else:
            raise InputError(
                f"weights in {path.name} must be finite, of shape {len(array.positions), shape[-1]}"
            )
        self._lasts(self._shape[0] / self.rate)
        self._describe(
            sensors,
            self._pose(array),
            frequencies.astype(float),
            weights,
            self._calibration(self._picked),
        )

    def _read(self) -> Iterator[Covariances]:
        """Each time's matrices."""
        whole = None
        with self._reading():
            stream, *_ = self._member("covariance")
        for index, snapshots in enumerate(self._snapshots):
            with self._reading():
                if self._fortran_order and whole is None:
                    whole = self._values(stream, self._stored[::-1], self._dtype).T.reshape(
                        self._shape
                    )
                matrices = (
                    self._values(stream, self._shape[1:], self._dtype)
                    if whole is None
                    else whole[index]
                )
            picked = matrices[:, self._picked][:, :, self._picked].astype(complex)
            yield self._frame(index, picked, float(snapshots))
        stream.close()

    def close(self) -> None:
        """Close the archive."""
        if hasattr(self, "_open"):
            self._open.close()

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (
            zipfile.BadZipFile,
            zlib.error,
            ValueError,
            EOFError,
            OSError,
            NotImplementedError,
        ) as error:
            raise InputError(
                f"{self._name} is cut off, damaged, or no .npz file: {error}"
            ) from None

    def _member(
        self, name: str, cure: str = ""
    ) -> tuple[IO[bytes], tuple[int, ...], np.dtype[Any], bool]:
        names = [member.removesuffix(".npy") for member in self._archive.namelist()]
        if name not in names:
            raise InputError(
                f"{self._name} has no {name!r}, only {', '.join(names[:9]) or 'nothing'}"
                + f"; {cure}" * bool(cure)
            )
        stream = self._archive.open(self._archive.namelist()[names.index(name)])
        first = np.lib.format.read_magic(stream) == (1, 0)
        header = (
            np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        )
        shape, by_columns, dtype = header(stream)
        if dtype.kind not in "iufc":
            raise InputError(f"{name} in {self._name} must hold numbers, not {dtype}")
        return stream, shape, dtype, by_columns

    def _load_member(self, name: str, cure: str = "") -> Array:
        stream, shape, dtype, by_columns = self._member(name, cure)
        return (
            self._values(stream, shape[::-1], dtype).T
            if by_columns
            else self._values(stream, shape, dtype)
        )

    def _values(self, stream: IO[bytes], shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        size = math.prod(shape) * dtype.itemsize
        if not 0 <= size <= MAX_WHOLE_BYTES:
            raise InputError(f"an array of shape {shape} in {self._name} is over the limit of 1 GB")
        check_unpacked(self._file, size)
        return np.frombuffer(stream.read(size), dtype).reshape(shape)
