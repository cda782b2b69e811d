"""The pixels of an image: directions for far sources, a focus plane or box for near ones."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtfield._types import Array
from rtfield.errors import InputError

from .geometry import Layout, direction

MAX_PIXELS = 1 << 22

_FARTHEST_M = 1e12
_FORMS = (
    "circle[:N], hemisphere[:NAZ,NEL], sphere[:NAZ,NEL], slowness:MAX[,N], "
    "plane:X0,X1,Y0,Y1,Z,NX,NY or box:X0,X1,Y0,Y1,Z0,Z1[,NX,NY,NZ]"
)
_BOX_PIXELS, _BOX_LAYERS, _MOST_LAYERS = 61, 9, 256
_ARGUMENTS = {"circle": (0, 1), "hemisphere": (0, 2), "sphere": (0, 2), "plane": (7,)}
_ARGUMENTS |= {"slowness": (1, 2)}


@dataclass(frozen=True, eq=False)
class Grid:
    """The pixels of an image, as the product of two axes. Make one with `parse` or `suiting`.

    Attributes:
        kind: "circle", "hemisphere", "sphere", "plane", "box" or "slowness". The last has the y and
            x of the horizontal slowness towards the source, in s/km, as its rows and columns.
        rows: Elevations in degrees or, on a plane, y in metres.
        columns: Azimuths in degrees or, on a plane, x in metres.
        z: A plane's height, in metres. A box has the pixels of the plane through its middle.
        layers: The heights at which a box is imaged, from its Z0 to its Z1.
    """

    kind: str
    rows: Array
    columns: Array
    z: float = 0.0
    layers: tuple[float, ...] = ()

    @classmethod
    def parse(cls, text: str, step_deg: float = 2.0) -> "Grid":
        """Return the grid that `text` describes, or raise `InputError`.

        The forms are `circle[:N]`, `hemisphere[:NAZ,NEL]`, `sphere[:NAZ,NEL]`,
        `slowness:MAX[,N]` in s/km, and `plane:X0,X1,Y0,Y1,Z,NX,NY` and
        `box:X0,X1,Y0,Y1,Z0,Z1[,NX,NY,NZ]` in metres. Where the numbers of pixels are left out,
        directions are at most `step_deg` apart.
        """
        kind, _, rest = (part.strip() for part in text.lower().partition(":"))
        try:
            numbers = [float(word) for word in rest.split(",")] if rest else []
        except ValueError:
            numbers = [math.nan]
        if kind == "box" and len(numbers) in (6, 9) and np.isfinite(numbers).all():
            return cls._box(text, numbers)
        if len(numbers) not in _ARGUMENTS.get(kind, ()) or not np.isfinite(numbers).all():
            raise InputError(f"cannot read the grid {text!r}; write {_FORMS}")
        counts = numbers[1:] * 2 if kind == "slowness" else numbers[-2:]
        if any(n < 2 or n % 1 for n in counts) or math.prod(counts) > MAX_PIXELS:
            raise InputError(
                f"the grid {text!r} needs a whole number of pixels on each axis: "
                f"at least 2, and at most {MAX_PIXELS:,} in all"
            )
        if kind == "slowness":
            if not 1e-6 <= numbers[0] <= 1e6:
                raise InputError(f"the grid {text!r} needs a MAX from 1e-6 to 1e6 s/km")
            count = int(counts[0]) if counts else 2 * math.ceil(1 / math.radians(step_deg)) + 1
            axis = np.linspace(-numbers[0], numbers[0], count)
            return cls(kind, axis, axis)
        if kind == "plane":
            x0, x1, y0, y1, z, nx, ny = numbers
            if x0 >= x1 or y0 >= y1:
                raise InputError(f"the grid {text!r} needs X0 < X1 and Y0 < Y1")
            if max(map(abs, numbers)) > _FARTHEST_M or min(x1 - x0, y1 - y0) < 1 / _FARTHEST_M:
                raise InputError(f"the grid {text!r} must lie within 1e12 m, and be 1e-12 m across")
            return cls(kind, np.linspace(y0, y1, int(ny)), np.linspace(x0, x1, int(nx)), z)
        quarter = math.ceil(90 / step_deg)
        azimuths = np.linspace(0, 360, int(counts[0]) if counts else 4 * quarter, endpoint=False)
        if kind == "circle":
            return cls(kind, np.zeros(1), azimuths)
        lowest, rows = (0, quarter + 1) if kind == "hemisphere" else (-90, 2 * quarter + 1)
        return cls(kind, np.linspace(lowest, 90, int(counts[1]) if counts else rows), azimuths)

    @classmethod
    def _box(cls, text: str, numbers: list[float]) -> "Grid":
        ends = np.reshape(numbers[:6], (3, 2))
        sizes = ends[:, 1] - ends[:, 0]
        if sizes.min() < 1 / _FARTHEST_M or np.abs(ends).max() > _FARTHEST_M:
            raise InputError(f"the grid {text!r} needs X0 < X1, Y0 < Y1 and Z0 < Z1, within 1e12 m")
        square = np.ceil(sizes[:2] / sizes[:2].max() * (_BOX_PIXELS - 1) - 1e-9) + 1
        counts = numbers[6:] or [*np.maximum(square, 2), _BOX_LAYERS]
        if (
            any(n < 2 or n % 1 for n in counts)
            or math.prod(counts) > MAX_PIXELS
            or counts[2] > _MOST_LAYERS
        ):
            raise InputError(
                f"the grid {text!r} needs a whole number of pixels on each axis: at least 2, at "
                f"most {_MOST_LAYERS} along z, and at most {MAX_PIXELS:,} in all"
            )
        x, y, z = (np.linspace(end[0], end[1], int(n)) for end, n in zip(ends, counts, strict=True))
        return cls("box", y, x, float(ends[2].mean()), tuple(z.tolist()))

    @property
    def corners(self) -> Array:
        """A plane's or a box's lowest and highest corner, (2, 3)."""
        heights = np.array(self.layers or [self.z])
        return np.column_stack([axis[[0, -1]] for axis in (self.columns, self.rows, heights)])

    def layer(self, z: float | None = None) -> "Grid":
        """A box's pixels as a plane at the height `z`, or its middle. Other grids stay the same."""
        if self.kind != "box":
            return self
        return replace(self, kind="plane", z=self.z if z is None else z, layers=())

    @classmethod
    def suiting(cls, layout: Layout, wavelength: float, text: str | None = None) -> "Grid":
        """Return a grid with about four pixels to a beamwidth at `wavelength`, in metres.

        `text` is as in `parse`, and any numbers of pixels in it are kept. Without it, a level line
        gets a circle, a level flat array a hemisphere, and any other `layout` a sphere.
        """
        if text is None:
            on_horizon = layout.model is not None and layout.model._on_horizon
            if on_horizon or (layout.rank == 1 and abs(layout.axes[0, 2]) < 0.1):
                text = "circle"
            else:
                level = layout.rank == 2 and layout.axes[2, 2] > 0.9
                text = "hemisphere" if level else "sphere"
        step_deg = math.degrees(wavelength / layout._aperture_at(wavelength)) / 4
        finest, coarsest = (0.02, 1.0) if text.strip().lower() == "circle" else (0.25, 3.0)
        return cls.parse(text, min(max(step_deg, finest), coarsest))

    def __str__(self) -> str:
        """The text that `parse` turns into this grid."""
        if self.slowness:
            return f"slowness:{self.slowness},{len(self.rows)}"
        counts = list(self.shape[::-1])
        box = [*self.columns[[0, -1]].tolist(), *self.rows[[0, -1]].tolist(), self.z]
        if self.kind == "box":
            box, counts = self.corners.T.ravel().tolist(), [*counts, len(self.layers)]
        return f"{self.kind}:" + ",".join(map(str, box + counts if self.near else counts))

    @property
    def near(self) -> bool:
        """Whether the pixels are points in metres, not directions."""
        return self.kind in ("plane", "box")

    @property
    def slowness(self) -> float:
        """The MAX of a slowness grid, in s/km; 0 for any other.

        Its points are (x, y, 0) / MAX, which steer a level array at the speed 1 / MAX.
        """
        return float(self.columns[-1]) if self.kind == "slowness" else 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        """An image's shape: (azimuths,), (elevations, azimuths) or (NY, NX)."""
        return (len(self.rows), len(self.columns))[self.kind == "circle" :]

    @cached_property
    def points(self) -> Array:
        """Each pixel's unit direction, or position in metres, row after row, (P, 3)."""
        return self.at(self.rows, self.columns)

    @property
    def areas(self) -> Array:
        """Each pixel's quadrature weight (P,): radians on a circle, else steradians or m²."""
        if self.kind == "circle":
            return np.full(len(self.columns), 2 * np.pi / len(self.columns))
        edges = np.r_[self.rows[0], (self.rows[1:] + self.rows[:-1]) / 2, self.rows[-1]]
        if self.near or self.slowness:
            widths = np.gradient(self.columns)
            widths[[0, -1]] /= 2
            return np.outer(np.diff(edges), widths).ravel()
        rings = np.diff(np.sin(np.radians(edges))) * 2 * np.pi
        return np.repeat(rings / len(self.columns), len(self.columns))

    def at(self, rows: Array, columns: Array) -> Array:
        """Return the points (len(rows) * len(columns), 3) at other values of the two axes.

        The values are in degrees or, on a plane, in metres.
        """
        across, down = (axis.ravel() for axis in np.meshgrid(columns, rows))
        if self.slowness:
            return np.column_stack([across / self.slowness, down / self.slowness, 0 * down])
        if self.near:
            return np.column_stack([across, down, np.full(len(down), self.z)])
        return direction(across, down)

    def swings(self, layout: Layout) -> tuple[float, float]:
        """Return how fast path differences change down the rows and across the columns.

        Each figure is the steepest slope for any pair of the `layout`'s sensors, times half the
        axis's length, in metres. Multiplied by the wavenumber, it is the degree of the polynomial
        that an image needs along that axis.
        """
        rows, columns = (np.linspace(axis[0], axis[-1], 33) for axis in (self.rows, self.columns))
        paths = layout.paths(self.at(rows, columns), self.near).reshape(33, 33, -1)
        down, across = (16 * np.ptp(np.diff(paths, axis=axis), axis=2).max() for axis in (0, 1))
        return float(down), float(across)
