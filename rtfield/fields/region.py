"""The rectangle of cells that a map covers."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._types import Array
from ..errors import InputError

MAX_CELLS = 1 << 22

_EARTH_RADIUS_KM = 6371.0088

Box = tuple[float, float, float, float]
"""x0, x1, y0, y1."""


@dataclass(frozen=True)
class Cells:
    """A regular grid of cells in a plane.

    Args:
        box: (x0, x1, y0, y1), the coordinates of the outermost cells' centres, in any unit.
        shape: (NY, NX), the numbers of rows and columns; at least 2 each.
    """

    box: Box = (0, 99, 0, 99)
    shape: tuple[int, int] = (100, 100)

    def __post_init__(self) -> None:
        x0, x1, y0, y1 = self.box
        if not (-1e30 < x0 < x1 < 1e30 and -1e30 < y0 < y1 < 1e30):
            raise InputError(f"a grid needs X0 < X1 and Y0 < Y1, not {self.box}")
        if min(self.shape) < 2 or math.prod(self.shape) > MAX_CELLS:
            raise InputError(f"a grid has at least 2 cells a side, and at most {MAX_CELLS:,}")

    @classmethod
    def parse(cls, text: str, box: Box | None = None) -> Self:
        """The grid that `text` describes: `NX,NY`, `X0,X1,Y0,Y1` or `X0,X1,Y0,Y1,NX,NY`.

        The counts default to 100 by 100, and the edges to `box` or else (0, 99, 0, 99).
        """
        try:
            numbers = [float(part) for part in text.removeprefix("plane:").split(",") if text]
            if len(numbers) == 7:  # an acoustic image's grid, which also gives a height
                del numbers[4]
            edges, counts = (numbers[:4], numbers[4:]) if len(numbers) > 2 else (None, numbers)
            nx, ny = counts or (100.0, 100.0)
            x0, x1, y0, y1 = edges or box or cls.box
            if nx % 1 or ny % 1:
                raise ValueError
        except ValueError:
            raise InputError(
                f"cannot read the grid {text!r}; write NX,NY or X0,X1,Y0,Y1 or X0,X1,Y0,Y1,NX,NY"
            ) from None
        return cls((x0, x1, y0, y1), (int(ny), int(nx)))

    @property
    def steps(self) -> Array:
        """The spacing (2,) of the cells in x and in y, in the unit of `box`."""
        return np.asarray(np.diff(self.box)[::2] / (np.array(self.shape[::-1]) - 1))

    @property
    def points(self) -> Array:
        """The centres (NY · NX, 2), with x running fastest."""
        x = np.linspace(*self.box[:2], self.shape[1])
        y = np.linspace(*self.box[2:], self.shape[0])
        return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)

    def index(self, points: Array) -> Array:
        """The fractional column and row (n, 2) of points (n, 2); whole at a cell's centre."""
        return np.asarray((points - self.box[::2]) / self.steps)

    def holds(self, points: Array) -> Array:
        """Whether each of the points (n, 2) is in a cell, up to half a step beyond `box`: (n,)."""
        half = np.array(self.shape[::-1]) / 2
        return np.asarray((np.abs(self.index(points) + 0.5 - half) <= half).all(axis=1))


def box_around(points: Array, margin: float = 0.05) -> Box:
    """The bounding box of points (n, 2), widened at each end by `margin` of its size.

    Neither side is under a quarter of the points' longer extent, so the box always has an area.
    """
    low, high = points.min(axis=0), points.max(axis=0)
    longest = (high - low).max() or max(2.0, 1e-6 * np.abs(low).max())
    reach = np.maximum((high - low) * (0.5 + margin), longest / 8)
    (x0, y0), (x1, y1) = ((low + high) / 2 + [-reach, reach]).tolist()
    return x0, x1, y0, y1


def kilometres(degrees: Array, origin: Array) -> Array:
    """Project longitudes and latitudes (n, 2) to km east and north (n, 2) of `origin`.

    The projection is azimuthal equidistant.
    """
    turn, latitude = np.radians(degrees - [origin[0], 0]).T
    sin, cos = math.sin(math.radians(origin[1])), math.cos(math.radians(origin[1]))
    east, level = np.cos(latitude) * np.sin(turn), np.cos(latitude) * np.cos(turn)
    north, up = cos * np.sin(latitude) - sin * level, sin * np.sin(latitude) + cos * level
    aside = np.maximum(np.hypot(east, north), 1e-300)
    return np.asarray(
        np.column_stack([east, north]) * (_EARTH_RADIUS_KM * np.arctan2(aside, up) / aside)[:, None]
    )
