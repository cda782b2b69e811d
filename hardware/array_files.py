"""Samples kept as one array: in NumPy's .npy, or in Acoular's HDF5."""

import contextlib
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtfield._extras import need
from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.flow import Samples

from .files import existing, mapped_npy
from .pcm import as_floats
from .playback import Playback
from .samples import BareSource


class _ArrayFile(BareSource, Playback[Samples]):
    """Reads an array of (time, channel), or of (channel, time), a slice at a time."""

    def _adopt(self, name: str, values: Any, rate_hz: float | None = None) -> None:
        shape: tuple[int, ...] = values.shape or ()
        if len(shape) != 2 or not all(shape) or values.dtype.kind not in "iufc":
            raise InputError(
                f"{name} holds {values.dtype} in the shape {shape}; samples are numbers, "
                "of shape (time, channel)"
            )
        array = self._sensors()
        widths = (len(array.positions), array.stream_channels) if array else ()
        self._values, self._across = values, shape[0] < shape[1] and shape[1] not in widths
        self._count, channels = shape[::-1] if self._across else shape
        self._tune(name, channels, values.dtype.kind == "c", rate_hz)
        self._lasts(self._count / self._blank.rate_hz)

    def process(self) -> Iterator[Samples | None]:
        """Every sample."""
        return self._play()

    def _read(self) -> Iterator[Samples]:
        for start in range(int(self.offset_s * self._blank.rate_hz), self._count, self._chunk):
            part = slice(start, start + self._chunk)
            data = self._slice((slice(None), part) if self._across else (part, slice(None)))
            yield self._frame(data.T if self._across else data, start)

    @abstractmethod
    def _slice(self, index: tuple[slice, slice]) -> Array: ...


class NumpyFile(_ArrayFile):
    """Read an .npy file of real or complex samples. Its longer axis is time."""

    def start(self) -> None:
        """Map the file."""
        path = existing(self.path)
        self._adopt(path.name, mapped_npy(path))

    def _slice(self, index: tuple[slice, slice]) -> Array:
        return as_floats(self._values[index])


class Hdf5File(_ArrayFile):
    """Read Acoular's HDF5 time data, in its own units."""

    def start(self) -> None:
        """Open the file."""
        self._open = contextlib.ExitStack()
        path, h5py = existing(self.path), need("h5py", "hdf5", "reading HDF5")
        with self._reading():
            file = self._open.enter_context(h5py.File(path, "r", locking=False))
            values = file.get("time_data")
            if not isinstance(values, h5py.Dataset):
                names = ", ".join(map(str, list(file)[:9])) or "nothing"
                raise InputError(f"{path.name} has no array time_data, only {names}")
            stated = values.attrs.get("sample_freq", file.attrs.get("sample_freq"))
        try:
            rate_hz = float(np.ravel(stated)[0])
        except (TypeError, ValueError, IndexError):
            rate_hz = 0.0
        self._adopt(path.name, values, rate_hz)

    def _slice(self, index: tuple[slice, slice]) -> Array:
        with self._reading():
            values = self._values[index]
        return as_floats(values if values.dtype.kind in "fc" else values.astype(float))

    def close(self) -> None:
        """Close the file."""
        self._open.close()

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(
                f"{self.path} is cut off, damaged, compressed by a plug-in, or no HDF5: {error}"
            ) from None
