"""A sink that saves the last decomposition."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from rtfield._io import fits_cards
from rtfield._io.output import replacing, writable, writing
from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.flow import Decomposition, PointSource, setting

from ._file_sink import FileSink

_IMAGES = ("diffuse", "points", "diffuse_sigma")


class DecompositionWriter(FileSink):
    """Save the last result as .fits or .npz; its sources as .csv; or its picture as .png."""

    title: str = setting("", "the picture's heading")

    restartable = False

    def start(self) -> None:
        """Check the path."""
        self._path = writable(self.path)
        writers = {".fits": _fits, ".fits.gz": _fits, ".npz": _npz, ".csv": _csv, ".png": self._png}
        fitting = [w for end, w in writers.items() if self._path.name.lower().endswith(end)]
        if not fitting:
            raise InputError(
                f"results go to a .fits, .npz, .csv or .png file, not {self._path.name}"
            )
        self._write = fitting[0]
        self._last: Decomposition | None = None

    def process(self, result: Decomposition) -> None:
        """Keep the latest result, to be written at the end."""
        self._last = result

    def finish(self) -> None:
        """Write the file."""
        if self._last is None:
            self.warn(f"no result came, so {self.path} was not written")
            return
        with writing(self.path), replacing(self._path) as draft:
            self._write(self._last, draft)

    def _png(self, result: Decomposition, path: Path) -> None:
        from rtfield.viewer.pictures import figure, skies

        figure.save(skies.of_decomposition(result), path, self.title)


def _table(result: Decomposition) -> Array:
    names = PointSource.__struct_fields__
    rows = [tuple(getattr(source, name) for name in names) for source in result.sources]
    return np.array(rows, dtype=[(name, float) for name in names])


def _npz(result: Decomposition, path: Path) -> None:
    arrays = {name: getattr(result, name) for name in (*_IMAGES, "wavenumbers", "power")}
    with path.open("wb") as file:
        np.savez(file, sources=_table(result), **arrays)


def _csv(result: Decomposition, path: Path) -> None:
    with path.open("w", newline="") as file:
        table = _table(result)
        csv.writer(file).writerows([PointSource.__struct_fields__, *table.tolist()])


def _fits(result: Decomposition, path: Path) -> None:
    from astropy.io import fits

    def table(name: str, header: Any = None, **columns: Array) -> Any:
        parts = [fits.Column(key.upper(), "D", array=values) for key, values in columns.items()]
        return fits.BinTableHDU.from_columns(parts, header, name=name)

    header, images = (
        fits_cards.cards(result.header),
        {name: getattr(result, name) for name in _IMAGES},
    )
    if result.healpix:
        nside, order = round((result.diffuse.size / 12) ** 0.5), result.healpix.upper()
        header.update(PIXTYPE="HEALPIX", ORDERING=order, NSIDE=nside, INDXSCHM="IMPLICIT")
        parts = [fits.PrimaryHDU(), table("SKYMAP", header, **images)]
    else:
        parts = [fits.PrimaryHDU(images.pop("diffuse"), header)]
        parts[0].name = "DIFFUSE"
        parts += [fits.ImageHDU(data, header, name.upper()) for name, data in images.items()]
    sources = _table(result)
    parts.append(
        table("SOURCES", **{name: sources[name] for name in PointSource.__struct_fields__})
    )
    parts.append(table("SPECTRUM", wavenumber=result.wavenumbers, power=result.power))
    fits.HDUList(parts).writeto(path, overwrite=True, output_verify="silentfix")
