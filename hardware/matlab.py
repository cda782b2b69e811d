"""The numeric variables of a MATLAB file."""

import contextlib
import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtfield._extras import need
from rtfield._io.text import check_unpacked
from rtfield._types import Array
from rtfield.errors import InputError

MAX_MATRIX_BYTES = 2 << 30

_MOST_MEMBERS = 20_000
"""The most arrays taken from structs and cells; far more than a recording has channels."""
_MAX_NESTING = 8
_COMPRESSED = 15  # miCOMPRESSED, the format's code for a zlib-compressed element

_SIZES = {"double": 8, "single": 4} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}


class MatlabFile:
    """A .mat file of any version, whose numeric variables are loaded on demand.

    `shapes` maps each one's name to its shape in MATLAB. With `nested`, it also has those in
    structs and cells, named like `rec.x` and `mics{2}`.
    """

    def __init__(self, path: Path, nested: bool = False) -> None:
        self._path, self.name = path, path.name
        self._members: dict[str, Array] = {}
        with path.open("rb") as file:
            self._hdf5 = file.read(520)[512:516] == b"\x89HDF"
        with self._reading() as file:
            if self._hdf5:
                found = [
                    (name, each.shape[::-1], bytes(each.attrs.get("MATLAB_class", b"")).decode())
                    for name, each in islice(_datasets(file, _MAX_NESTING * nested), _MOST_MEMBERS)
                ]
            else:
                import scipy.io

                found = scipy.io.whosmat(file)
        self._item_sizes = {name: _SIZES[kind] for name, _, kind in found if kind in _SIZES}
        self.shapes: dict[str, tuple[int, ...]] = {
            name: shape for name, shape, _ in found if name in self._item_sizes
        }
        self._unopened = ""
        if nested and not self._hdf5:
            self._open_members([name for name, _, kind in found if kind in ("struct", "cell")])

    def _open_members(self, names: list[str]) -> None:
        """SciPy shows what a struct holds only by loading all of it."""
        import scipy.io

        try:
            with self._reading() as file:
                order = [name for name, *_ in scipy.io.whosmat(file)] if names else []
                sizes = dict(zip(order, _unpacked_sizes(file), strict=False))
            check_unpacked(self._path, sum(sizes.get(name, 0) for name in names), MAX_MATRIX_BYTES)
            with self._reading() as file:
                loaded = scipy.io.loadmat(file, variable_names=names) if names else {}
                members = (each for name in names for each in _members(name, loaded[name]))
                self._members = dict(islice(members, _MOST_MEMBERS))
        except InputError as error:  # the samples may well lie outside them
            self._unopened = f" (its structs and cells are not read: {error})"
        self.shapes |= {name: values.shape for name, values in self._members.items()}

    def check_size(self, *names: str) -> None:
        """Refuse variables that are not there, or are together too large to load."""
        for name in names:
            if name not in self.shapes:
                raise InputError(f"{self.name} has no matrix {name!r}, only {self.listing}")
        size = sum(math.prod(self.shapes[n]) * self._item_sizes.get(n, 0) for n in names)
        check_unpacked(self._path, size, MAX_MATRIX_BYTES)

    def load(self, name: str) -> Array:
        """The values of the variable `name`, in MATLAB's shape."""
        if name in self._members:
            return self._members[name]
        self.check_size(name)
        with self._reading() as file:
            if not self._hdf5:
                import scipy.io

                return np.asarray(scipy.io.loadmat(file, variable_names=[name])[name])
            values = file[name.replace(".", "/")][()].T
            return np.asarray(
                values["real"] + 1j * values["imag"] if values.dtype.names else values
            )

    def scalar(self, *names: str, beside: str = "") -> float | None:
        """The value of the first of `names` that is a scalar, ignoring case and underscores.

        It is sought in the struct of the variable `beside`, then in the enclosing ones. Scalars in
        other structs count only if they all agree.
        """
        scalars = [name for name, shape in self.shapes.items() if math.prod(shape) == 1]
        known = {
            (n.rpartition(".")[0], n.rpartition(".")[2].lower().replace("_", "")): n
            for n in scalars
        }
        scopes = beside.split(".")
        for depth in reversed(range(len(scopes))):
            for name in names:
                if found := known.get((".".join(scopes[:depth]), name)):
                    return float(self.load(found).real.flat[0])
        others = {float(self.load(n).real.flat[0]) for key, n in known.items() if key[1] in names}
        return others.pop() if len(others) == 1 else None

    @property
    def listing(self) -> str:
        """Its variables, for a message."""
        each = [f"{name} ({' × '.join(map(str, shape))})" for name, shape in self.shapes.items()]
        return (", ".join(each[:9]) or "no matrix that can be read") + self._unopened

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


def _datasets(group: Any, depth: int, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The arrays of an HDF5 group, and those of its structs to that depth."""
    for name, each in group.items():
        if hasattr(each, "shape"):
            yield prefix + name, each
        elif depth and hasattr(each, "items") and not name.startswith("#"):  # MATLAB's own
            yield from _datasets(each, depth - 1, f"{prefix}{name}.")


def _members(name: str, value: Any, depth: int = _MAX_NESTING) -> Iterator[tuple[str, Array]]:
    """The numeric arrays in what SciPy has loaded, by their names in MATLAB."""
    if not isinstance(value, np.ndarray) or not depth:
        return
    if value.dtype.kind in "iufc":
        yield name, value
    elif value.dtype.kind in "OV":
        for number, item in enumerate(value.ravel("F"), 1):
            if value.dtype.kind == "O":
                yield from _members(f"{name}{{{number}}}", item, depth - 1)
            own = name if value.size == 1 else f"{name}({number})"
            for field in value.dtype.names or ():
                yield from _members(f"{own}.{field}", item[field], depth - 1)


def _unpacked_sizes(file: BinaryIO) -> Iterator[int]:
    """The bytes of each variable in a file of version 5 to 7."""
    file.seek(126)
    tag, at = struct.Struct("<II" if file.read(2) == b"IM" else ">II"), 128
    while file.seek(at) and len(head := file.read(tag.size)) == tag.size:
        kind, size = tag.unpack(head)
        at += tag.size + size
        if kind == _COMPRESSED:
            _, size = tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))
        yield size
