"""The numeric variables of a MATLAB file."""

import contextlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from rtfield._extras import need
from rtfield._io.text import check_unpacked
from rtfield._types import Array
from rtfield.errors import InputError

MAX_MATRIX_BYTES = 2 << 30

_SIZES = {"double": 8, "single": 4} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}


class MatlabFile:
    """`shapes` has each numeric variable's, as MATLAB shows it. Version 7.3 is HDF5."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            self._hdf5 = file.read(520)[512:516] == b"\x89HDF"
        with self._reading() as file:
            if self._hdf5:
                found = [
                    (name, each.shape[::-1], bytes(each.attrs.get("MATLAB_class", b"")).decode())
                    for name, each in file.items()
                    if hasattr(each, "shape")
                ]
            else:
                import scipy.io

                found = scipy.io.whosmat(file)
        self._item_sizes = {name: _SIZES[kind] for name, _, kind in found if kind in _SIZES}
        self.shapes: dict[str, tuple[int, ...]] = {
            name: shape for name, shape, _ in found if name in self._item_sizes
        }

    def load(self, name: str) -> Array:
        """One variable."""
        if name not in self.shapes:
            raise InputError(f"{self._path.name} has no matrix {name!r}, only {self.listing}")
        size = math.prod(self.shapes[name]) * self._item_sizes[name]
        check_unpacked(self._path, size, MAX_MATRIX_BYTES)
        with self._reading() as file:
            if not self._hdf5:
                import scipy.io

                return np.asarray(scipy.io.loadmat(file, variable_names=[name])[name])
            values = file[name][()].T
            return np.asarray(
                values["real"] + 1j * values["imag"] if values.dtype.names else values
            )

    def scalar(self, *names: str) -> float | None:
        """The first of these that is one number. Letter case and underscores do not count."""
        known = {n.lower().replace("_", ""): n for n, s in self.shapes.items() if math.prod(s) == 1}
        return next((float(self.load(known[n]).real.flat[0]) for n in names if n in known), None)

    @property
    def listing(self) -> str:
        """Its variables, for a message."""
        each = [f"{name} ({' × '.join(map(str, shape))})" for name, shape in self.shapes.items()]
        return ", ".join(each[:9]) or "no numbers outside structs and cells"

    @contextlib.contextmanager
    def _reading(self) -> Any:
        opener = need("h5py", "hdf5", "a MATLAB file of version 7.3").File if self._hdf5 else open
        try:
            with opener(self._path, "r" if self._hdf5 else "rb") as file:
                yield file
        except Exception as error:  # SciPy's reader raises many kinds for a damaged file
            raise InputError(
                f"{self._path.name} is cut off, damaged, or no MATLAB file: {error}"
            ) from None
