"""A sink that saves the sky as a FITS image."""

import math
from typing import Any

import numpy as np

from rtfield._io.output import replaceable, replacing, writing
from rtfield._io.utc import iso
from rtfield.array import Grid, Layout
from rtfield.array.sky.sky_map import SkyMap
from rtfield.errors import InputError
from rtfield.flow import Image, setting
from rtfield.flow.frames.sky import lacking_for_sky

from ..array._world import observatory_of
from ._file_sink import FileSink

_PIXELS_PER_STEP = 4
"""FITS pixels to one of the image's at the zenith, or 16 to a beam. The projection stretches them
towards the horizon, and the brightest should still be near its source."""
_RADII = (512, 2048)
"""The fewest and the most pixels from the zenith to the horizon."""
_MOST_PIXELS = 1 << 27
"""In all the levels together: 512 MB."""
_POSIX_ZERO_MJD = 40587.0


class FitsWriter(FileSink):
    """Write the run's mean image, fixed to the sky, as a FITS file in the SIN projection."""

    levels: bool = setting(True, "whether energy levels are kept too, if the image has them")

    restartable = False

    _first: Image
    _kind: tuple[Any, ...]

    def start(self) -> None:
        """Check the path."""
        self._path = replaceable(self.path, ".fits")
        self._map: SkyMap | None = None
        self._count = 0

    def prepare(self, image: Image) -> None:
        """Refuse an image that has no place on the sky."""
        if lacking := lacking_for_sky(image):
            raise InputError(f"a FITS image of the sky needs {' and '.join(lacking)}")

    def process(self, image: Image) -> None:
        """Add to the mean, which starts again if the grid, the levels, band or pose change."""
        levels = image.levels if self.levels else None
        images = image.data[None] if levels is None else levels
        observatory = observatory_of(image)
        assert observatory is not None
        kind = image.grid, images.shape, observatory.site, observatory.heading_deg
        if self._map is None or kind != self._kind or _retuned(self._first, image):
            if self._map is not None:
                self.warn_of_loss(f"the images changed, so {self.path} has only the later ones")
            self._map, self._kind = SkyMap(observatory, Grid.parse(image.grid)), kind
            self._first, self._count, self._split = image, 0, levels is not None
            self._check_pixels(image, self._map.step_deg)
        self._last_s = observatory.epoch_s + image.time
        self._map.add(images, self._last_s - self._map.observatory.epoch_s)
        self._count += 1

    def _check_pixels(self, image: Image, step_deg: float) -> None:
        wavelength = (image.speed or 0) / image.frequencies_hz.max()
        beam_deg = math.degrees(wavelength / (Layout(image.positions).aperture or wavelength))
        grid = Grid.parse(image.grid)
        if max(step_deg, np.diff(grid.rows)[0], np.diff(grid.columns)[0]) > beam_deg / 2:
            self.warn(
                f"the grid {image.grid} is too coarse for a beam of {beam_deg:.2g}°, so peaks in "
                f"{self.path} may be misplaced or missing; give --grid more pixels"
            )

    def finish(self) -> None:
        """Project the mean and save it."""
        if self._map is None:
            self.warn(f"no image came, so {self.path} was not written")
            return
        from astropy.io import fits

        wanted = np.clip(_PIXELS_PER_STEP / math.radians(self._map.step_deg), *_RADII)
        radius = int(min(wanted, math.sqrt(_MOST_PIXELS / self._kind[1][0]) / 2))
        planes, centre = self._map.sin_projection(2 * radius + 1)
        cards = [*_projection(centre, radius), *self._observation(self._map)]
        units = [fits.PrimaryHDU(planes.sum(axis=0), fits.Header(cards))]
        if self._split:
            axis = [("CTYPE3", "LEVEL"), ("CRPIX3", 1.0), ("CRVAL3", 1.0), ("CDELT3", 1.0)]
            units.append(fits.ImageHDU(planes, fits.Header([*cards, *axis]), "LEVELS"))
        with writing(self.path), replacing(self._path) as draft, draft.open("wb") as file:
            fits.HDUList(units).writeto(file)

    def _observation(self, sky: SkyMap) -> list[tuple[Any, ...]]:
        """The cards that say when, where and how it was observed."""
        first, (latitude, longitude) = self._first, sky.observatory.site
        times = {
            "OBS": (sky.observatory.epoch_s + first.time, "the middle of the first image"),
            "AVG": (sky.observatory.epoch_s + sky.middle, "when CRVAL was the zenith"),
            "END": (self._last_s, "the middle of the last image"),
        }
        low, high = float(first.frequencies_hz.min()), float(first.frequencies_hz.max())
        return [
            ("TIMESYS", "UTC"),
            *((f"DATE-{key}", iso(time)[:-1], note) for key, (time, note) in times.items()),
            *((f"MJD-{key}", _POSIX_ZERO_MJD + time / 86_400) for key, (time, _) in times.items()),
            ("RESTFRQ", (low + high) / 2, "[Hz] the middle of the band"),
            ("FREQ", (low + high) / 2, "[Hz] the same"),
            ("SITELAT", latitude, "[deg] north"),
            ("SITELONG", longitude, "[deg] east"),
            ("NCOMBINE", self._count, "images in the mean"),
            ("METHOD", first.method.encode("ascii", "replace").decode(), "not calibrated in flux"),
            ("ORIGIN", "rtfield"),
        ]


def _retuned(first: Image, image: Image) -> bool:
    """Whether the band has changed. A degraded image may lack the upper part of it."""
    whole = not (first.degraded or image.degraded)
    return whole and not np.array_equal(first.frequencies_hz, image.frequencies_hz)


def _projection(centre: tuple[float, float], radius: int) -> list[tuple[Any, ...]]:
    """The WCS cards of `SkyMap.sin_projection`."""
    step_deg = math.degrees(1 / radius)
    cards: list[tuple[Any, ...]] = []
    for axis, name, step in ((1, "RA---SIN", -step_deg), (2, "DEC--SIN", step_deg)):
        values = {"CTYPE": name, "CRVAL": centre[axis - 1], "CRPIX": radius + 1.0}
        values |= {"CDELT": step, "CUNIT": "deg"}
        cards += [(f"{key}{axis}", value) for key, value in values.items()]
    return [*cards, ("LONPOLE", 180.0), ("RADESYS", "ICRS")]
