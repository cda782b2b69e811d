"""What the blocks that map readings have in common."""

from typing import Any

import numpy as np

from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.fields.region import Box, Cells
from rtfield.flow import Block, Field, Readings, setting


class Mapping(Block):
    """Maps readings on a grid, and at chosen points."""

    grid: str = setting("", "NX,NY or X0,X1,Y0,Y1[,NX,NY] or none; 100 by 100 round the readings")
    at: list[tuple[float, float]] = setting([], "points at which to give values too")
    at_degrees: bool = setting(False, "whether those are known to be longitudes and latitudes")

    _last_outlier = None

    def _cells(self, box: Box | None) -> Cells:
        return Cells.parse("" if self.grid == "none" else self.grid, box)

    @property
    def _has_edges(self) -> bool:
        """Whether the grid states its own edges."""
        return self.grid.count(",") > 1

    def _warn_of_outlier(self, values: Array) -> None:
        """Warn of an outlier: a reading further from all the others than ten times their range."""
        ranked = np.sort(values) if len(values) >= 8 else np.zeros(2)
        for outlier, rest in ((ranked[0], ranked[1:]), (ranked[-1], ranked[:-1])):
            if (
                np.abs(rest - outlier).min() > 10 * np.ptp(rest) > 0
                and outlier != self._last_outlier
            ):
                self._last_outlier = outlier
                self.warn(
                    f"a reading of {outlier:g} is far from all the others, and sways the map; "
                    f"if it stands for none, pass --set 'input.missing=[{outlier:g}]'"
                )

    def _points(self, readings: Readings) -> Array:
        """`at`, with longitudes on the readings' side of the date line."""
        points = np.reshape(np.array(self.at, dtype=float), (-1, 2))
        if self.at_degrees and not readings.geographic:
            raise InputError("the points of --at are in degrees, but the readings have x and y")
        if readings.geographic and (np.abs(points) > [360, 90]).any():
            raise InputError("the readings are in degrees, so --at needs columns lon and lat")
        if readings.geographic and len(readings.points):
            points[:, 0] -= 360 * np.round((points[:, 0] - readings.points[0, 0]) / 360)
        return points

    def _field(
        self, readings: Readings, cells: Cells, maps: tuple[Array, Array] | None, **rest: Any
    ) -> Field:
        mean, variance = (part.reshape(cells.shape) for part in maps) if maps else (None, None)
        rest["points_at"] = self._points(readings) if self.at else None
        return Field.following(readings, mean=mean, variance=variance, box=cells.box, **rest)


def finite(readings: Readings) -> Array:
    """Whether each reading's time, position and value are all finite."""
    return np.asarray(np.isfinite(readings.times + readings.values + readings.points.sum(axis=1)))
