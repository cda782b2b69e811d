"""Images of the sky in FITS and .npy files."""

import bz2
import contextlib
import gzip
import lzma
import math
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtfield._io import fits_cards
from rtfield._io.text import check_unpacked
from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.fields.photons.space import MAX_PIXELS
from rtfield.flow.frames.photons import Healpix

from ..paths import existing, mapped_npy

MAX_EXTENSIONS = 100

_FITS_BLOCK_BYTES = 2880
_MAX_HEADER_BYTES = 400 * _FITS_BLOCK_BYTES
_END_CARD = re.compile(rb"\A(.{80})*?END {77}", re.DOTALL)
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_UNSEEN = -1e30  # HEALPix marks a pixel with -1.6375e30


@dataclass(frozen=True)
class SkyImage:
    """The `data` of the file `name`, without axes of length 1, and its coordinate `header`."""

    name: str
    data: Array
    header: str = ""
    healpix: Healpix = ""
    pixel_deg: float | None = None

    @property
    def unseen(self) -> Array:
        """Whether each pixel has HEALPix's UNSEEN value."""
        return np.asarray((self.data < _UNSEEN) & bool(self.healpix))


def split_name(name: str) -> tuple[Path, str]:
    """The file and the extension in `sky.fits[COUNTS]`."""
    if name.endswith("]") and "[" in name and not Path(name).exists():
        file, _, extension = name[:-1].rpartition("[")
        return existing(file), extension.strip().upper()
    return existing(name), ""


def is_npy(path: Path) -> bool:
    """Whether the file starts with NumPy's magic bytes."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(6) == b"\x93NUMPY"
    return False


@contextlib.contextmanager
def extensions(name: str) -> Iterator[list[Any]]:
    """Yield a FITS file's HDUs, or the named one. Any error in their use becomes an InputError."""
    from astropy.io import fits

    path, chosen = split_name(name)
    try:
        _check_packing(path)
        with path.open("rb") as file, fits.open(file, memmap=False) as opened:
            parts = [part for part, _ in zip(opened, range(MAX_EXTENSIONS), strict=False)]
            found = [p for n, p in enumerate(parts) if chosen in ("", str(n), p.name.upper())]
            if not found:
                names = ", ".join(part.name for part in parts)
                raise InputError(f"{path.name} has no extension {chosen}, only {names}")
            yield found
    except InputError:
        raise
    except Exception as error:
        cause = str(error).strip().split(". ")[0].partition(", this")[0][:200]
        raise InputError(f"{path.name} is damaged, or neither FITS nor .npy: {cause}") from None


def _check_packing(path: Path) -> None:
    """Refuse a compressed file that would unpack to too much.

    Astropy unpacks a whole file just to list it, so the sizes are read from its headers here.
    """
    from astropy.io import fits

    with path.open("rb") as file:
        start = file.read(2)
    if start == b"PK":
        with zipfile.ZipFile(path) as archive:
            check_unpacked(path, sum(info.file_size for info in archive.infolist()))
    elif opener := _UNPACKERS.get(start):
        with opener(path) as stream:
            for _ in range(MAX_EXTENSIONS):
                cards = b""
                while not _END_CARD.search(cards[-_FITS_BLOCK_BYTES:]):
                    if len(block := stream.read(_FITS_BLOCK_BYTES)) < _FITS_BLOCK_BYTES:
                        return
                    if len(cards := cards + block) > _MAX_HEADER_BYTES:
                        raise InputError(f"{path.name} is damaged: a header has no end")
                header = fits.Header.fromstring(cards)
                axes = [header[f"NAXIS{n + 1}"] for n in range(min(header["NAXIS"], 999))]
                count = math.prod(axes) * bool(axes) + header.get("PCOUNT", 0)
                size = count * abs(header["BITPIX"]) // 8
                check_unpacked(path, end := stream.tell() + size + -size % _FITS_BLOCK_BYTES)
                stream.seek(end)


def read_image(name: str, role: str) -> SkyImage:
    """Read an .npy file, or the FITS extension named `role`, or else the first image."""
    path, _ = split_name(name)
    if is_npy(path):
        return SkyImage(path.name, _numbers(path.name, mapped_npy(path)))
    with extensions(name) as parts:
        images = [part for part in parts if _is_healpix(part) or (part.is_image and part.shape)]
        if not images:
            raise InputError(f"{path.name} holds no image of the {role}")
        part = next((part for part in images if part.name.upper() == role.upper()), images[0])
        return _healpix(path.name, part) if _is_healpix(part) else _image(path.name, part)


def _numbers(name: str, values: Any) -> Array:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {values.dtype}, not real numbers")
    _check_size(name, values.size)
    with np.errstate(invalid="ignore"):
        return np.atleast_1d(np.array(values, dtype=float).squeeze())


def _check_size(name: str, size: int) -> None:
    if not 0 < size <= MAX_PIXELS:
        raise InputError(f"{name} has {size:,} pixels; 1 to {MAX_PIXELS:,} can be taken")


def _image(name: str, part: Any) -> SkyImage:
    from astropy.wcs import WCS, utils

    _check_size(name, math.prod(part.shape))
    data, header, pixel_deg = _numbers(name, part.data), "", None
    axes = [axis for axis, size in enumerate(part.shape[::-1], 1) if size > 1]
    if axes and any(key in part.header for key in ("CTYPE1", "CDELT1", "CD1_1")):
        whole = WCS(part.header)
        kept = whole if len(axes) == whole.naxis else whole.sub(axes)
        header = kept.to_header(relax=True).tostring()
        if sky := fits_cards.celestial(header):
            pixel_deg = float(utils.proj_plane_pixel_area(sky)) ** 0.5
    return SkyImage(name, data, header, "", pixel_deg)


def _is_healpix(part: Any) -> bool:
    return not part.is_image and str(part.header.get("PIXTYPE")).strip().upper() == "HEALPIX"


def _healpix(name: str, part: Any) -> SkyImage:
    from astropy.io import fits

    order = str(part.header.get("ORDERING")).strip().upper()[:4]
    if order not in ("RING", "NEST"):
        raise InputError(f"{name} does not say whether its ORDERING is RING or NESTED")
    _check_size(name, part.header["NAXIS2"])
    _check_size(name, size := 12 * int(part.header["NSIDE"]) ** 2)
    partial = str(part.header.get("INDXSCHM")).strip().upper() == "EXPLICIT"
    values = _numbers(name, part.data.field(int(partial))).ravel()
    if partial:
        listed, values = values, np.full(size, -np.inf)
        values[part.data.field(0).ravel()] = listed
    if len(values) != size:
        raise InputError(f"{name} has {len(values):,} pixels, but its NSIDE calls for {size:,}")
    header = fits.Header([(key, part.header[key]) for key in ["COORDSYS"] if key in part.header])
    return SkyImage(name, values, header.tostring(), "ring" if order == "RING" else "nested")
