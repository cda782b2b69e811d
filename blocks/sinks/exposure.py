"""What a picture shows of a run: the mean image, the tracks and a radio's waterfall."""

from typing import TYPE_CHECKING

import numpy as np
from msgspec import structs

from rtfield._types import Array
from rtfield.array import Grid, direction
from rtfield.array.sky.sky_map import SkyMap
from rtfield.flow import Image, Source, Sources
from rtfield.viewer.pictures.camera import Camera, Pose
from rtfield.viewer.pictures.captions import is_sky
from rtfield.viewer.pictures.waterfall import Waterfall

from ..array._world import in_world, observatory_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_RANGE_DB = 20.0

_MOST_MARKS = 20_000
"""The most track positions kept for the picture. Past that, every other frame is dropped."""


class Exposure:
    """Sums a run's images in bounded memory. It is true once it has one."""

    def __init__(self) -> None:
        self._latest: tuple[Image, Sources] | None = None
        self._history: list[Sources] = []
        self._every, self._seen, self._heard = 1, 0, False
        self._waterfall = Waterfall()

    def __bool__(self) -> bool:
        return self._latest is not None

    def add(self, image: Image, sources: Sources) -> None:
        """Add to the mean, which starts again if the grid changes."""
        last = self._latest[0] if self._latest else None
        wider = len(image.frequencies_hz) - len(last.frequencies_hz) if last else 0
        if last is None or last.grid != image.grid or (last.degraded and wider > 0):
            self._total: Array = np.zeros(image.data.shape)
            self._count = 0
            observatory = observatory_of(image) if is_sky(image, sources) else None
            self._stars = observatory and SkyMap(observatory, Grid.parse(image.grid))
        elif image.degraded and wider < 0:  # it lacks bands, and would dim the mean
            image = last
        if image.grid.startswith("slowness"):  # brief arrivals would drown in an hour's noise
            heard = any(source.active for source in sources.sources)
            if heard and not self._heard:
                self._total, self._count, self._heard = np.zeros(image.data.shape), 0, True
            image = last if last and self._count and self._heard and not heard else image
        if image is not last:
            self._total += image.data
            self._count += 1
            if self._stars:
                self._stars.add(image.data[None], image.time)
        self._latest = image, sources
        self._waterfall.add(sources)
        if self._seen % self._every == 0:
            self._history.append(
                Sources.following(sources, seen=(), spectra=None, band_powers=None)
            )
            if len(self._history) * max(len(sources.sources), 4) > _MOST_MARKS:
                self._history, self._every = self._history[::2], 2 * self._every
        self._seen += 1

    def result(self, seen: tuple[Source, ...] | None = None) -> tuple[Image, tuple[Source, ...]]:
        """The mean image, and the sources to mark on it: those `seen`, or else the last frame's."""
        assert self._latest is not None
        image, sources = self._latest
        seen = sources.seen if seen is None else seen
        if self._stars and self._count > 1:
            return _as_the_sky_stands(self._stars, image, seen)
        return Image.following(image, data=self._total / self._count), seen

    def figure(
        self,
        title: str = "",
        range_db: float = USUAL_RANGE_DB,
        over: tuple[Pose, Array, Camera] | None = None,
        sources: tuple[Source, ...] | None = None,
    ) -> "Figure":
        """Draw the `result` for these `sources`. The other arguments are those of `draw`."""
        from rtfield.viewer.pictures.picture import draw

        assert self._latest is not None
        sky = is_sky(*self._latest)
        figure = draw(*self.result(sources), self._history, title, range_db, over, sky)
        self._waterfall.draw_under(figure)
        return figure


def _as_the_sky_stands(
    stars: SkyMap, last: Image, sources: tuple[Source, ...]
) -> tuple[Image, tuple[Source, ...]]:
    """The mean image and the sources that are up, turned to the time of the `last` image."""
    observatory, grid = stars.observatory, Grid.parse(last.grid)
    data = stars.at(observatory.to_icrs(grid.points, last.time)).reshape(grid.shape)
    turned = []
    for source in sources:
        if source.ra_deg is not None and source.dec_deg is not None:
            now = observatory.from_icrs(direction(source.ra_deg, source.dec_deg), last.time)
            source = structs.replace(source, direction=tuple(now.tolist()))
        turned += [source] * (source.elevation_deg > -1)
    return Image.following(last, data=data), in_world(tuple(turned), last)
