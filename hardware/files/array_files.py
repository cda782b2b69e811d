"""Samples kept as one array: in NumPy's .npy, Acoular's HDF5, a MATLAB file or a table."""

import contextlib
import math
import re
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
from .mat_samples import load_samples, sample_names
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
        self._values, self._transposed = values, shape[0] < shape[1] and shape[1] not in widths
        self._count, channels = shape[::-1] if self._transposed else shape
        self._tune(name, channels, values.dtype.kind == "c", rate_hz, carrier_hz)
        self._lasts(self._count / self._blank.rate_hz)

    def process(self) -> Iterator[Samples | None]:
        """Yield the samples from the offset on."""
        return self._play()

    def _read(self) -> Iterator[Samples]:
        for start in range(int(self.offset_s * self._blank.rate_hz), self._count, self._chunk):
            part = slice(start, start + self._chunk)
            data = self._slice((slice(None), part) if self._transposed else (part, slice(None)))
            yield self._frame(data.T if self._transposed else data, start)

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

    variable: str | None = setting(
        None, "the matrix of samples, or vectors with commas between; by far the largest"
    )

    def start(self) -> None:
        """Load the matrix."""
        file = MatlabFile(path := existing(self.path), nested=True)
        names = re.findall(r"[^,\s]+", self.variable or "") or sample_names(file)
        values = load_samples(file, names)
        if len(names) > 1 and not self.variable:
            self.warn(f"the channels of {path.name} are taken to be {names[0]} to {names[-1]}")
        rates = "fs", "sr", "rate", "samplerate", "samplingrate", "samplefreq", "fshz", "ratehz"
        carriers = "fc", "carrier", "centerfrequency", "centrefrequency"
        rate_hz, carrier_hz = (file.scalar(*each, beside=names[0]) for each in (rates, carriers))
        self._adopt(path.name, values, rate_hz, carrier_hz)


class CsvFile(_ArrayFile):
    """Read samples from a table, with a column for each channel. One of times gives the rate."""

    def start(self) -> None:
        """Read the table."""
        text = read_text(path := existing(self.path), MAX_JSON_DATA_BYTES)
        try:
            table = read_samples(text)
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from None
        if table.doubt and not self.rate_hz:
            if not table.rate_hz:
                raise InputError(f"{path.name}: {table.doubt}")
            self.warn(f"{path.name}: {table.doubt}")
        for remark in table.remarks:
            self.warn(f"{path.name}: {remark}")
        for loss in table.losses:
            self.warn_of_loss(f"{path.name}: {loss}")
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
