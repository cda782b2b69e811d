"""Samples kept as one array: in NumPy's .npy, Acoular's HDF5, a MATLAB file or a table."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtfield._extras import need
from rtfield._io.text import MAX_JSON_DATA_BYTES, check_unpacked, read_text
from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.flow import Samples, setting

from ..matlab import MatlabFile
from ..paths import existing, mapped_npy
from ..pcm import as_floats
from ..playback import Playback
from ..samples import BareSource
from .sample_table import read_samples


class _ArrayFile(BareSource, Playback[Samples]):
    """Reads an array of (time, channel), or of (channel, time), a slice at a time."""

    def _adopt(
        self, name: str, values: Any, rate_hz: float | None = None, carrier_hz: float | None = None
    ) -> None:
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
        self._tune(name, channels, values.dtype.kind == "c", rate_hz, carrier_hz)
        self._lasts(self._count / self._blank.rate_hz)

    def process(self) -> Iterator[Samples | None]:
        """Every sample."""
        return self._play()

    def _read(self) -> Iterator[Samples]:
        for start in range(int(self.offset_s * self._blank.rate_hz), self._count, self._chunk):
            part = slice(start, start + self._chunk)
            data = self._slice((slice(None), part) if self._across else (part, slice(None)))
            yield self._frame(data.T if self._across else data, start)

    def _slice(self, index: tuple[slice, slice]) -> Array:
        return as_floats(self._values[index])


class NumpyFile(_ArrayFile):
    """Read an .npy file of real or complex samples. Its longer axis is time."""

    def start(self) -> None:
        """Map the file."""
        path = existing(self.path)
        self._adopt(path.name, mapped_npy(path))


class MatFile(_ArrayFile):
    """Read real or complex samples from a MATLAB file. Its fs and fc give rate and carrier."""

    variable: str | None = setting(None, "the matrix of samples; by far the largest")

    def start(self) -> None:
        """Load the matrix."""
        file = MatlabFile(path := existing(self.path))
        sizes = {n: math.prod(s) for n, s in file.shapes.items() if len(s) == 2 and min(s) > 1}
        large = [name for name, size in sizes.items() if 10 * size > max(sizes.values())]
        if self.variable is None and len(large) != 1:
            raise InputError(
                f"it is unclear which matrix of {path.name} has the samples, as (time, channel); "
                f"it holds {file.listing}. Name one with --set input.variable=NAME"
            )
        rate_hz = file.scalar("fs", "sr", "rate", "samplerate", "samplingrate", "samplefreq")
        carrier_hz = file.scalar("fc", "carrier", "centerfrequency", "centrefrequency")
        self._adopt(path.name, file.load(self.variable or large[0]), rate_hz, carrier_hz)


class CsvFile(_ArrayFile):
    """Read samples from a table, with a column for each channel. One of times gives the rate."""

    def start(self) -> None:
        """Read the table."""
        text = read_text(path := existing(self.path), MAX_JSON_DATA_BYTES)
        try:
            table = read_samples(text)
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from None
        if self.rate_hz and table.rate_hz and not 0.99 < self.rate_hz / table.rate_hz < 1.01:
            self.warn(
                f"the times in {path.name} suggest {table.rate_hz:g} Hz, not {self.rate_hz:g}"
            )
        self._adopt(path.name, table.values, table.rate_hz)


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
            check_unpacked(path, math.prod(values.chunks or ()) * values.dtype.itemsize)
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
