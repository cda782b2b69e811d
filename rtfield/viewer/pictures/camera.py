"""A pinhole camera at the array's centre: where it looks, and which pixel of a grid it sees."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtfield._types import Array
from rtfield.array import ArrayModel, Grid, Layout
from rtfield.errors import InputError

USUAL_FOV_DEG = 65.0
"""About that of a webcam, or of a phone held on its side."""

_GRAZING = 0.02  # radians: a plane that is seen at less than this angle is only a line
_STEEP = math.sqrt(0.5)  # past this sine of its elevation, a camera has +y up in place of +z
_ROUND_M = 0.01 * np.r_[np.eye(3), -np.eye(3)]


@dataclass(frozen=True)
class Camera:
    """A photograph taken from the array's centre, and how maps line up with it.

    Attributes:
        photo: Its file. The live page can do without, and use the browser's camera.
        fov_deg: The angle from its left edge to its right; 65 is assumed if it is not given.
        shift: How far maps are moved to the right and up, in widths of the photograph.
        mirror: Whether maps have left and right swapped.
    """

    photo: str | Path | None = None
    fov_deg: float | None = None
    shift: tuple[float, float] = (0.0, 0.0)
    mirror: bool = False

    def __post_init__(self) -> None:
        if self.fov_deg is not None and not 1 <= self.fov_deg <= 170:
            raise InputError(
                f"a field of view is 1 to 170 degrees, from the left edge of the photograph to its "
                f"right, not {self.fov_deg:g}"
            )
        if not all(abs(part) <= 1 for part in self.shift):
            raise InputError("a shift is in widths of the photograph, from -1 to 1")


class Pose:
    """Where a camera at the centre of the sensors at `positions` (L, 3) looks, to see `grid`.

    `positions` may be an array's model. `facing` and `seen_from` are as in `Samples`.
    A plane that it sees edge-on is an `InputError`.

    Attributes:
        centre: The camera's position (3,), in metres.
        axes: The unit vectors to its right, up and ahead, as rows (3, 3).
        line: On a circle, a line array's axis (3,) and its reported side (3,); otherwise None.
    """

    def __init__(
        self,
        grid: Grid,
        positions: Array | ArrayModel,
        facing: tuple[float, ...] | None = None,
        seen_from: str = "",
    ) -> None:
        if grid.slowness:
            raise InputError("a photograph shows no slownesses; leave it out, or use another grid")
        if not (isinstance(positions, ArrayModel) or np.ptp(positions, axis=0).any()):
            positions = positions[0] + _ROUND_M  # as in Ambisonics, which hears all round one point
        layout = Layout(positions, facing)
        self.grid, self.centre = grid, layout.centre
        ahead = _ahead(grid, layout)
        steep = abs(ahead[2]) > _STEEP
        right = _unit(np.cross(ahead, np.eye(3)[1 if steep else 2]))
        up = np.cross(right, ahead)
        # A flat array hears both sides alike, so its file may be drawn from either. If it says
        # from which, that decides, whatever the sign of z.
        if steep and seen_from.startswith(("behind", "the front")):
            right *= np.sign(right[0]) * (1 if seen_from.startswith("behind") else -1)
        self.axes = np.array([right, up, ahead])
        on_cones = grid.kind == "circle" and layout.rank == 1
        self.line = layout.axes[:2] if on_cones else None

    @property
    def caption(self) -> str:
        """Which way it looks, and what is on its right."""
        right, up, ahead = (_name(axis) for axis in self.axes)
        return f"looking along {ahead}, with {right} to the right and {up} up"

    def project(self, points: Array, camera: Camera) -> Array:
        """Where `points` (P, 3) of the grid's kind appear, (P, 2); NaN if behind the camera.

        The result is to the right and up from the photograph's middle, in its widths.
        """
        seen = (points - self.centre * self.grid.near) @ self.axes.T
        depth = np.where(seen[:, 2:] > 0, seen[:, 2:], np.nan)
        return np.asarray(seen[:, :2] / depth * _focal_lengths(camera) + camera.shift)

    def cells(self, spots: Array, camera: Camera) -> Array:
        """The grid's fractional row and column (2, ...) that is seen at `spots` (..., 2).

        This inverts `project`. Both are NaN where the grid is not seen.
        """
        grid = self.grid
        rays = ((spots - camera.shift) / _focal_lengths(camera)) @ self.axes[:2] + self.axes[2]
        rays = _unit(rays)
        if self.line is not None:  # a line hears all of a cone about its axis alike
            along = rays @ self.line[0, :, None]
            rays = along * self.line[0] + np.sqrt(np.maximum(1 - along**2, 0)) * self.line[1]
        x, y, z = np.moveaxis(rays, -1, 0)
        if grid.near:
            height = grid.z - self.centre[2]
            reach = height / np.where(z * height > 0, z, np.nan)
            column = _index(self.centre[0] + reach * x, grid.columns)
            row = _index(self.centre[1] + reach * y, grid.rows)
        else:
            column = np.arctan2(y, x) / (2 * np.pi) % 1 * len(grid.columns)
            elevation = np.degrees(np.arctan2(z, np.hypot(x, y)))
            row = np.zeros_like(z) if grid.kind == "circle" else _index(elevation, grid.rows)
        return np.where(np.isnan(row + column), np.nan, [row, column])


def _ahead(grid: Grid, layout: Layout) -> Array:
    """The way that a flat array faces; for others, square on to a plane, or to their front."""
    if grid.near:
        height = grid.z - layout.centre[2]
        middle = np.array([grid.columns.mean(), grid.rows.mean(), grid.z]) - layout.centre
        if abs(height) <= _GRAZING * max(float(np.linalg.norm(middle)), layout.aperture):
            raise InputError(
                f"the plane at z = {grid.z:g} m passes through the array, whose camera would see "
                "it edge-on; for an overlay, use a plane in front of the array, or directions"
            )
        towards = middle @ layout.axes[2] if layout.rank == 2 else 0
        if abs(towards) > _GRAZING * np.linalg.norm(middle):
            return np.asarray(np.sign(towards) * layout.axes[2])
        return np.asarray(np.sign(height) * np.eye(3)[2])
    keep = [1, 1, grid.kind != "circle"]
    sides = [*layout.axes[layout.rank : layout.rank + 1], layout.facing, np.eye(3)[0]]
    ahead = _unit(next(side * keep for side in sides if np.linalg.norm(side * keep) > 0.1))
    return -ahead if grid.kind == "hemisphere" and ahead[2] < -_STEEP else ahead


def _focal_lengths(camera: Camera) -> Array:
    """Across and up, in widths of the photograph. A mirror makes the first negative."""
    length = 0.5 / math.tan(math.radians(camera.fov_deg or USUAL_FOV_DEG) / 2)
    return np.array([-length if camera.mirror else length, length])


def _index(values: Array, axis: Array) -> Array:
    return np.asarray(np.interp(values, axis, np.arange(len(axis)), left=np.nan, right=np.nan))


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _name(vector: Array) -> str:
    axis = int(np.abs(vector).argmax())
    if abs(vector[axis]) > 0.995:
        return "-+"[int(vector[axis] > 0)] + "xyz"[axis]
    return "({:.2g}, {:.2g}, {:.2g})".format(*vector.round(2) + 0.0)
