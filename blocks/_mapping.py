"""What the blocks that map readings have in common."""

from typing import Any

import numpy as np

from rtfield._types import Array
from rtfield.fields.region import Box, Cells
from rtfield.flow import Block, Field, Readings, setting


class Mapping(Block):
    """Maps readings on a grid, and at chosen points."""

    grid: str = setting("", "NX,NY or X0,X1,Y0,Y1[,NX,NY] or none; 100 by 100 round the readings")
    at: list[tuple[float, float]] = setting([], "points at which to give values too")

    def _cells(self, box: Box | None) -> Cells:
        return Cells.parse("" if self.grid == "none" else self.grid, box)

    @property
    def _framed(self) -> bool:
        """Whether the grid states its own edges."""
        return self.grid.count(",") > 1

    def _points(self, readings: Readings) -> Array:
        """`at`, with longitudes on the readings' side of the date line."""
        points = np.reshape(np.array(self.at, dtype=float), (-1, 2))
        if readings.geographic and len(readings.points):
            points[:, 0] -= 360 * np.round((points[:, 0] - readings.points[0, 0]) / 360)
        return points

    def _field(
        self, readings: Readings, cells: Cells, maps: tuple[Array, Array] | None, **rest: Any
    ) -> Field:
        mean, variance = (part.reshape(cells.shape) for part in maps) if maps else (None, None)
        return Field.following(readings, mean=mean, variance=variance, box=cells.box, **rest)


def sound(readings: Readings) -> Array:
    """Which of them are finite throughout."""
    return np.asarray(np.isfinite(readings.times + readings.values + readings.points.sum(axis=1)))
