"""Where sound is sought, and to which pixel and region a place belongs."""

from dataclasses import dataclass, replace

import numpy as np

from rtfield._types import Array
from rtfield.array.model.domain import Domain
from rtfield.array.model.geometry import Layout
from rtfield.array.model.grids import Grid
from rtfield.errors import InputError

_WIDEST_TANGENT = 1.7
"""A plane is searched to 60° off the array's axis, whose tangent this is."""
_MOST_BEAMS = 80
"""That search is at most this many beams across, since its cost grows with their square."""
_MARGIN = 0.15
"""A near grid is searched this share of its size past each edge, at least."""
_OUT_OF_FOCUS = 2.0
"""A source counts for a plane or a box until it is this many times nearer or farther."""
_DEEPEST = 3.0
"""A box is searched to so many times nearer and farther."""


def surroundings(grid: Grid, layout: Layout, wavelength: float) -> Grid:
    """A grid that also covers what lies around `grid`, whose side lobes would else fall into it."""
    if not grid.near:
        return Grid.parse("sphere") if grid.kind == "hemisphere" and layout.rank == 3 else grid
    if grid.kind == "box":
        return _around_box(grid, layout, wavelength)
    own = Domain.of(layout, grid, wavelength)
    reach = _WIDEST_TANGENT * abs(grid.z - layout.centre[2])
    reach = min(reach, _MOST_BEAMS / 2 * wavelength / layout.aperture * reach / _WIDEST_TANGENT)
    columns, rows = (
        np.array([min(axis[0] - margin, at - reach), max(axis[-1] + margin, at + reach)])
        if reach
        else np.array([axis[0] - margin, axis[-1] + margin])
        for axis, at in zip((grid.columns, grid.rows), layout.centre, strict=False)
        for margin in [_MARGIN * np.ptp(axis)]
    )
    # Reaching across a line of sensors would move the sources to their mirror images.
    mirrored = own.mirror is not None
    for wider in (
        replace(grid, rows=rows, columns=columns),
        replace(grid, columns=columns),
        replace(grid, rows=rows),
    ):
        if mirrored or Domain.of(layout, wider, wavelength).mirror is None:
            return wider
    return grid


def _around_box(grid: Grid, layout: Layout, wavelength: float) -> Grid:
    """As for a plane, and also before and behind the box."""
    ends = grid.corners - layout.centre
    gaps = np.maximum(ends[0], -ends[1])
    # A flat array's depth is along its normal, even if the box stands farther off to one side.
    ahead = int(np.abs(layout.axes[2]).argmax() if layout.rank == 2 else gaps.argmax())
    tangent = min(_WIDEST_TANGENT, _MOST_BEAMS / 2 * wavelength / layout.aperture)
    reach, margins = tangent * np.abs(ends[:, ahead]).max(), _MARGIN * (ends[1] - ends[0])
    wider = np.array([np.minimum(ends[0] - margins, -reach), np.maximum(ends[1] + margins, reach)])
    depths = np.outer(ends[:, ahead], [1 / _DEEPEST, _DEEPEST])
    wider[:, ahead] = depths.min(), depths.max()
    x, y, z = (wider + layout.centre).T
    return replace(grid, columns=x, rows=y, layers=tuple(z.tolist()))


def in_focus(grid: Grid, centre: Array, points: Array) -> Array:
    """A mask (P,) of the points whose z is near enough to a plane's or a box's to count for it."""
    heights = points[:, 2] - centre[2]
    ends = grid.corners[:, 2] - centre[2]
    if not grid.near or not ends.any():
        return np.ones(len(points), bool)
    if ends.prod() > 0:
        ends = np.outer(ends, [1 / _OUT_OF_FOCUS, _OUT_OF_FOCUS])
    return np.asarray((heights >= ends.min() - 1e-9) & (heights <= ends.max() + 1e-9))


def draped(points: Array, places: Array) -> Array:
    """`points` (P, 3) moved along z onto a surface through `places`, by Shepard's interpolation."""
    weights = (((points[:, None, :2] - places[:, :2]) ** 2).sum(axis=2) + 1e-12) ** -2
    return np.column_stack([points[:, :2], weights @ places[:, 2] / weights.sum(axis=1)])


def coordinates(grid: Grid, points: Array) -> Array:
    """The `points` (P, 3) on the grid's axes, (P, 2): x and y, or azimuth and elevation."""
    if grid.near:
        return points[:, :2]
    x, y, z = points.T
    angles = np.column_stack([np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))])
    return np.asarray(np.degrees(angles))


def pixels_of(grid: Grid, points: Array) -> Array:
    """The index (P,) in a flattened image of each point's pixel, or -1 if it lies outside."""
    across, down = coordinates(grid, points).T
    column = np.rint((across - grid.columns[0]) / (grid.columns[1] - grid.columns[0])).astype(int)
    column = column if grid.near else column % len(grid.columns)
    if grid.kind == "circle":
        return np.asarray(column)
    row = np.rint((down - grid.rows[0]) / (grid.rows[1] - grid.rows[0])).astype(int)
    inside = (column >= 0) & (column < len(grid.columns)) & (row >= 0) & (row < len(grid.rows))
    return np.where(inside, row * len(grid.columns) + column, -1)


@dataclass(frozen=True)
class Region:
    """A rectangle on a grid's axes: metres if it is near, else degrees of azimuth and elevation."""

    grid: Grid
    name: str
    box: tuple[float, float, float, float]

    def __post_init__(self) -> None:
        (x0, x1, y0, y1), grid = self.box, self.grid
        if y0 >= y1 or x0 == x1 or (grid.near and x0 > x1):
            raise InputError(f"the region {self.name!r} needs X0 < X1 and Y0 < Y1")
        beside = grid.near and (x1 < grid.columns[0] or x0 > grid.columns[-1])
        if beside or y1 < grid.rows[0] or y0 > grid.rows[-1]:
            units = "metres" if grid.near else "degrees of azimuth and elevation"
            raise InputError(
                f"the region {self.name!r} lies outside the grid {grid}; give it in {units}"
            )

    def depths(self, points: Array) -> Array:
        """How far (P,) each point lies within the nearest edge, in metres or radians."""
        (x0, x1, y0, y1), (x, y) = self.box, coordinates(self.grid, points).T
        if self.grid.near:
            return np.asarray(np.min([x - x0, x1 - x, y - y0, y1 - y], axis=0))
        half = (x1 - x0) % 360 / 2 or 360.0  # a whole turn has no edge
        across = (half - np.abs((x - x0 - half + 180) % 360 - 180)) * np.cos(np.radians(y))
        edges = [across] if half < 360 else [np.full(len(x), 180.0)]
        if self.grid.kind != "circle":  # the grid's own ends are no edges
            edges += [y - y0] * int(y0 > self.grid.rows[0]) + [y1 - y] * int(y1 < 90)
        return np.asarray(np.radians(np.min(edges, axis=0)))
