"""Where a source may be: the part of a grid that the array can tell apart, without pixels."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from rtfield._numba.jit import kernel
from rtfield._numba.memory import empty, zeros
from rtfield._types import Array
from rtfield.errors import InputError

from .ascent import STENCILS, around, ascend, steps_in_space
from .box import Box
from .geometry import Layout
from .grids import Grid

MAX_SEARCH_POINTS = 400_000
ROOM_SCATTER = 0.02
"""Radians by which echoes move a short look's estimate, however large the array."""
ONE_PLACE = 2.5
"""Estimates closer than this, in units of scatter (see `Domain.metric`), are of one source."""
ONE_BEAM = 6.0
"""Sources closer than this, in units of scatter, share a beam: a short look sees them as one."""

_ELEVATION_BLUR = 1.5
"""The error in elevation over that in azimuth, for votes near the horizon in simulated rooms."""
LEVEL_COSINE = 0.99
"""An array counts as level if it is tilted by less than 8°, whose cosine this is."""
_POINTS_PER_BEAM = 2.5  # search points to a beamwidth; `climb` does the rest
_MAX_STEP = 0.12  # the largest lattice step, in direction cosines
_SCATTER_WAVELENGTHS = 0.08
"""An estimate's typical error, as a path difference in wavelengths, rms over the sensors."""
_OPEN_SCATTER = 0.4
"""That error on a slowness grid, as a share of a room's. It parts P from S on small arrays."""
_CRUST_SCATTER_S_KM = 0.003
"""By which the rock under an array moves one arrival's estimates, however large the array."""


class Domain(ABC):
    """The curve, surface or box in which sources are sought, with a lattice of points to search.

    Make one with `Domain.of`.

    Attributes:
        layout: The array's geometry.
        wavelength: The shortest wavelength, in metres. The lattice catches every beam at it.
        near: Whether points are positions in metres, and not unit directions.
        dimensions: 1 for a curve, 2 for a surface, 3 for a box.
        step: The lattice's nominal spacing, in radians, direction cosines or, on a plane, metres.
    """

    near = False
    slowness = 0.0
    """On a slowness grid, the s/km that a direction cosine of 1 stands for."""
    dimensions: int
    step: float
    mirror: Array | None = None
    """If the array cannot tell a source from its mirror image, the unit vector (3,) towards the
    side that is reported."""
    _box: Box | None = None

    def __init__(self, layout: Layout, wavelength: float) -> None:
        self.layout, self.wavelength = layout, wavelength
        self._metrics: dict[tuple[float, ...], Array] = {}
        self._aperture = layout._aperture_at(wavelength)
        self.step = min(wavelength / self._aperture / _POINTS_PER_BEAM, _MAX_STEP)

    @staticmethod
    def of(layout: Layout, grid: Grid, wavelength: float) -> "Domain":
        """Return the domain that covers `grid`, as far as `layout` can tell its points apart.

        `wavelength` is the shortest that will be searched, in metres. The grid's number of pixels
        does not matter.
        """
        if grid.kind == "box":
            return _Volume(layout, wavelength, grid)
        if grid.near:
            return _Patch(layout, wavelength, grid)
        if grid.slowness:
            return _Slownesses(layout, wavelength, grid.slowness)
        seen = layout
        if grid.kind == "circle":
            seen = layout._from_horizon()
        if seen.rank == 1 or (seen.rank == 2 and grid.kind != "circle"):
            return _Cosines(layout, wavelength, seen, upper=grid.kind == "hemisphere")
        return _Directions(layout, wavelength, grid.kind)

    @property
    def level(self) -> bool:
        """Whether the array is flat and horizontal, so that it cannot tell above from below."""
        return self.mirror is not None and abs(self.mirror[2]) > LEVEL_COSINE

    @cached_property
    def points(self) -> Array:
        """The search lattice, (P, 3)."""
        points = self._lattice()
        return np.asarray(points[self.layout._knows(points)])

    @property
    def _known_share(self) -> float:
        """The share of the domain in which the array's response is known."""
        return 1.0 if self.layout.model is None else len(self.points) / len(self._lattice())

    @abstractmethod
    def _lattice(self) -> Array: ...

    @abstractmethod
    def _tangents(self, points: Array) -> Array:
        """Axes along the domain at each point, (Q or 1, dimensions, 3)."""

    @abstractmethod
    def project(self, points: Array) -> Array:
        """Return the point of the domain nearest to each of `points`, (..., 3)."""

    def _extend(self, points: Array) -> Array:
        """As `project`, but carrying on smoothly past the domain's edge."""
        return points

    def flatten(self, points: Array) -> Array:
        """Return `points` (..., 3) without any component that the array cannot measure.

        For far sources and a line or a flat array, that leaves the direction cosines. Flattened
        points can be averaged, and `project` turns them back into directions.
        """
        return points

    def _chart(self, points: Array) -> Array:
        """Coordinates for `points` (P, 3) in which the lattice is a `step` apart on every axis."""
        return self.flatten(points)

    def _limited(self, points: Array, moves: Array) -> Array:
        """The `moves` (Q, 3) from `points`, cut to one step."""
        lengths = np.linalg.norm(moves, axis=1, keepdims=True)
        return np.asarray(moves * (self.step / np.maximum(lengths, self.step)))

    def metric(self, point: Array, finest: float) -> Array:
        """Return M (3, 3) such that δᵀ M δ is a squared distance in units of scatter.

        Scatter is an estimate's typical error: a fixed share of the beamwidth along each axis. It
        is at least `finest` radians, and at most 0.07 (0.15 on a focus plane). δ is a small offset
        from `point` (3,).
        """
        # The metric varies slowly across a plane, so it is cached for each lattice cell.
        cell = [round(along / self.step) for along in point.tolist()[:2]] if self.near else []
        if (key := (finest, *cell)) in self._metrics:
            return self._metrics[key]
        if self.near:
            point = np.array([*np.multiply(cell, self.step), point[2]])
            towards = point - self.layout.positions
            reach = float(np.linalg.norm(towards, axis=1).mean())
            slopes = _unit(towards + 1e-12, upper=False)[:, :2] @ np.eye(3)[:2]
            slopes, widest = slopes - slopes.mean(axis=0), 0.15 * reach
        else:
            slopes, reach, widest = self.flatten(self.layout.offsets), 1.0, 0.07
            if not self.layout.aperture:
                slopes = self.flatten(np.eye(3) * self._aperture / 2)
            elif self.layout._span == 1 < self.layout.rank:  # as ears, which tell heights poorly
                widest = 0.15
        spread, axes = np.linalg.eigh(slopes.T @ slopes / len(slopes))
        scatter = _SCATTER_WAVELENGTHS * self.wavelength / np.sqrt(np.maximum(spread, 1e-30))
        axes = self.flatten(axes.T) / np.clip(scatter, finest * reach, widest)[:, None]
        self._metrics[key] = axes.T @ axes
        return self._metrics[key]

    def _count(self, wanted: float) -> int:
        if wanted > MAX_SEARCH_POINTS:
            raise InputError(
                f"the array is too many wavelengths across: searching would take {wanted:,.0f} "
                f"points, and the limit is {MAX_SEARCH_POINTS:,}. Check that its positions are in "
                "metres, and the frequency and speed; or lower the top of the band"
                + ", or the grid's MAX"
                * bool(self.slowness)
            )
        return math.ceil(wanted)

    def climb(self, score: Callable[[Array], Array], points: Array, steps: int) -> Array:
        """Refine points towards the nearest peaks of a score, by Newton's method.

        Each step fits a quadratic to a stencil, which narrows once the peak lies within it.

        Args:
            score: Maps S trial points for each start, (Q, S, 3), to their scores (Q, S).
            points: The starting points (Q, 3).
            steps: The number of steps.

        Returns:
            The refined points (Q, 3), on the domain.
        """
        stencil = STENCILS[self.dimensions]
        widths, points = np.full(len(points), self.step / 2), np.array(points, float)
        for _ in range(steps):
            tangents = self._tangents(points)
            values = score(self._extend(around(points, widths, tangents, stencil)))
            ascend(points, widths, tangents, np.ascontiguousarray(values, float))
            points = self.project(points)
        return points


def nudge(domain: Domain, points: Array, length: float) -> tuple[Array, Array]:
    """The domain's tangents (Q, D, 3) at each point, and the points moved `length` along each."""
    tangents = np.broadcast_to(domain._tangents(points), (len(points), domain.dimensions, 3))
    return tangents, domain._extend(points[:, None] + length * tangents)


def error_at(domain: Domain, point: Array, error: float) -> float:
    """Convert the rms `error` of a flattened point to radians, or on a plane to metres.

    Near a flat array's horizon a small error in direction cosines is a large one in elevation. The
    derivative diverges there, so the error is converted at two standard deviations instead.
    """
    if domain.slowness or not isinstance(domain, _Cosines):
        return error
    each = error / math.sqrt(domain.dimensions)
    radius = min(math.hypot(*point.tolist()), 1.0)
    angle = math.asin(radius)
    outer, inner = math.asin(min(radius + 2 * each, 1)), math.asin(max(radius - 2 * each, -1))
    radial = max(outer - angle, angle - inner) / 2
    return math.hypot(radial, each * (domain.dimensions - 1))


def room_metric(domain: Domain, point: Array) -> Array:
    """`Domain.metric` for votes in a room, whose floor and ceiling blur the elevation."""
    metric = domain.metric(point, ROOM_SCATTER)
    if domain.slowness:
        return metric
    if not (isinstance(domain, _Cosines) and domain.dimensions == 2 and abs(domain._side[2]) > 0.9):
        return metric
    return _stretched(metric, point, _ELEVATION_BLUR)


@kernel
def _stretched(metric: Array, point: Array, blur: float) -> Array:
    """The metric with radial distances shrunk, by up to `blur` for a `point` on the horizon."""
    along, size = zeros(3), 1e-300
    for i, j in np.ndindex(3, 3):
        along[i] += metric[i, j] * point[j]
        size += point[i] * metric[i, j] * point[j]
    squared = min(point[0] ** 2 + point[1] ** 2 + point[2] ** 2, 1.0)
    share, result = (1 - 1 / (1 + (blur**2 - 1) * squared)) / size, empty((3, 3))
    for i, j in np.ndindex(3, 3):
        result[i, j] = metric[i, j] - share * along[i] * along[j]
    return result


@kernel
def squared_distance(a: Array, b: Array, metric: Array) -> float:
    """δᵀ M δ between two points, for a `Domain.metric`."""
    total = 0.0
    for i in range(3):
        for j in range(3):
            total += (a[i] - b[i]) * metric[i, j] * (a[j] - b[j])
    return total


def scatters(domain: Domain, points: Array, others: Array, finest: float = 0.0) -> Array:
    """The distances (P, Q) from `points` (P, 3) to `others` (Q, 3), in units of scatter."""
    points, others = domain.flatten(points), domain.flatten(others)
    metrics = np.array([domain.metric(point, finest) for point in points]).reshape(-1, 3, 3)
    offsets = others - points[:, None]
    return np.asarray(np.sqrt(np.abs(((offsets @ metrics) * offsets).sum(axis=-1))))


def radian_at(domain: Domain, point: Array) -> float:
    """The length on the domain, at `point`, of one radian as the array sees it."""
    return math.dist(point, domain.layout.centre) if domain.near else 1.0


class _Cosines(Domain):
    """Directions for a linear or flat array, in direction cosines, where beamwidth is constant."""

    def __init__(self, layout: Layout, wavelength: float, seen: Layout, upper: bool) -> None:
        super().__init__(layout, wavelength)
        self.dimensions = seen.rank
        self.mirror = self._side = seen.axes[seen.rank]
        self._span = seen.axes[: seen.rank]
        self._flat = self._span.T @ self._span
        if upper and self._side[2] < -0.9:  # it faces down, but the user asks for what is above
            self.mirror = self._side = -self._side + 0.0
        self._upper = upper and self._side[2] < 0.9
        if seen.rank == 1:
            self.step /= 2

    def _lattice(self) -> Array:
        if self.dimensions == 1:
            cosines = np.linspace(-1, 1, self._count(2 / self.step) + 1)[:, None]
        else:
            count = self._count(np.pi / self.step**2)
            rim = np.linspace(0, 2 * np.pi, math.ceil(2 * np.pi / self.step), endpoint=False)
            radii = np.r_[np.sqrt((np.arange(count) + 0.5) / count), np.ones(len(rim))]
            angles = np.r_[_golden_angles(count), rim]
            cosines = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        points = self._extend(cosines @ self._span)
        return points[points[:, 2] > -1e-9] if self._upper else points

    def _tangents(self, points: Array) -> Array:
        return self._span[None]

    def flatten(self, points: Array) -> Array:
        return np.asarray(points.dot(self._flat))

    def _extend(self, points: Array) -> Array:
        _lift((lifted := np.array(points, float, order="C")).reshape(-1, 3), self._flat, self._side)
        return lifted

    def project(self, points: Array) -> Array:
        _normalise((points := self._extend(points)).reshape(-1, 3), bool(self._upper))
        return self.layout._nearest_known(points)


class _Slownesses(_Cosines):
    """A disc of horizontal slownesses: a level array's direction cosines at the least speed.

    Its rim is no horizon, and there is no room to scatter an estimate or to echo from overhead.
    """

    def __init__(self, layout: Layout, wavelength: float, slowness: float) -> None:
        super().__init__(layout, wavelength, layout, upper=True)
        self.slowness, self.mirror = slowness, None

    def metric(self, point: Array, finest: float) -> Array:
        finest = _CRUST_SCATTER_S_KM / self.slowness / _OPEN_SCATTER
        return super().metric(point, finest) / _OPEN_SCATTER**2


class _Directions(Domain):
    """The whole circle, hemisphere or sphere."""

    def __init__(self, layout: Layout, wavelength: float, kind: str) -> None:
        super().__init__(layout, wavelength)
        self._kind = kind
        self.dimensions = 1 if kind == "circle" else 2

    def _lattice(self) -> Array:
        if self._kind == "circle":
            angles = np.linspace(0, 2 * np.pi, self._count(4 * np.pi / self.step), endpoint=False)
            heights = np.zeros(len(angles))
        else:
            lowest = 0 if self._kind == "hemisphere" else -1
            count = self._count(2 * np.pi * (1 - lowest) / self.step**2)
            angles, heights = _golden_angles(count), np.linspace(lowest, 1, count)
        flat = np.sqrt(1 - heights**2)
        return np.column_stack([flat * np.cos(angles), flat * np.sin(angles), heights])

    def _tangents(self, points: Array) -> Array:
        x, y, z = points.T
        angle = np.arctan2(y, x)
        cos, sin = np.cos(angle), np.sin(angle)
        axes = np.array([[-sin, cos, 0 * z], [-z * cos, -z * sin, np.hypot(x, y)]])
        return axes[: self.dimensions].transpose(2, 0, 1).copy()

    def _extend(self, points: Array) -> Array:
        return _unit(points, upper=False)

    def project(self, points: Array) -> Array:
        return self.layout._nearest_known(_unit(points, upper=self._kind == "hemisphere"))


class _Patch(Domain):
    """A rectangle of a focus plane."""

    near = True
    dimensions = 2

    def __init__(self, layout: Layout, wavelength: float, grid: Grid) -> None:
        super().__init__(layout, wavelength)
        self._grid = grid
        self._low = np.array([grid.columns[0], grid.rows[0], grid.z])
        self._high = np.array([grid.columns[-1], grid.rows[-1], grid.z])
        self._size = (self._high - self._low)[:2]
        # A beam is as narrow as the angle that the array fills, seen from the point.
        probes = grid.at(*(np.linspace(self._low[a], self._high[a], 9) for a in (1, 0)))
        towards = _unit(probes[:, None] - layout.positions + 1e-12, upper=False)
        filled = np.median(np.ptp(towards[..., :2], axis=1).max(axis=1))
        self.step = float(
            min(wavelength / max(filled, 1e-9) / _POINTS_PER_BEAM, self._size.max() / 16)
        )
        seen = np.linalg.svd(layout.offsets[:, :2], full_matrices=False)
        if layout.rank < 3 and seen.S[0] > 0 and seen.S[1] < 1e-3 * seen.S[0]:
            side = Layout(layout.offsets * [1, 1, 0], layout.facing).axes[1]
            heights = (probes - layout.centre) @ side
            if heights.min() < -self.step and heights.max() > self.step:
                self.mirror = side

    def _lattice(self) -> Array:
        self._count(np.prod(self._size / self.step + 1))
        counts = np.ceil(self._size / self.step).astype(int) + 1
        points = self._grid.at(
            *(np.linspace(self._low[a], self._high[a], counts[a]) for a in (1, 0))
        )
        reported = np.abs(self.project(points) - points).max(axis=1) < self.step / 2
        return np.asarray(points[reported])

    def _tangents(self, points: Array) -> Array:
        return np.eye(2, 3)[None]

    def project(self, points: Array) -> Array:
        if self.mirror is not None:
            height = (points - self.layout.centre) @ self.mirror
            folded = points - 2 * np.minimum(height, 0)[..., None] * self.mirror
            inside = np.abs(np.clip(folded, self._low, self._high) - folded).max(axis=-1) < 1e-9
            points = np.where(inside[..., None], folded, points)
        return np.asarray(np.minimum(np.maximum(points, self._low), self._high))


class _Volume(Domain):
    """A box. Its `step` is in radians, and its tangents are as long as the beam is each way."""

    near = True
    _box: Box

    def __init__(self, layout: Layout, wavelength: float, grid: Grid) -> None:
        super().__init__(layout, wavelength)
        if not layout.aperture:
            raise InputError("an array with no size cannot tell distances; leave out the box")
        self._box = Box(layout, grid)
        self.dimensions = 2 if layout.rank < 2 else 3
        self.mirror = self._box.side if self._box.ambiguous else None

    def _lattice(self) -> Array:
        far = Domain.of(self.layout, Grid.parse("sphere"), self.wavelength)
        points = self._box.along(far.points, self.step * self._aperture / 4)
        self._count(len(points))
        return points

    def _tangents(self, points: Array) -> Array:
        return self._box.tangents(points, self.step)[:, : self.dimensions]

    def _chart(self, points: Array) -> Array:
        return self._box.chart(points)

    def _limited(self, points: Array, moves: Array) -> Array:
        tangents = self._tangents(points)
        steps = np.vecdot(tangents, moves[:, None]) / np.vecdot(tangents, tangents)
        moves = np.clip(steps, -self.step, self.step)[:, None] @ tangents
        return np.asarray(self._box.moved(points, moves)[:, 0] - points)

    def project(self, points: Array) -> Array:
        return self._box.nearest(points.reshape(-1, 3)).reshape(points.shape)

    def metric(self, point: Array, finest: float) -> Array:
        return self._box.metric(point, _SCATTER_WAVELENGTHS * self.wavelength, finest, 0.15)

    def climb(self, score: Callable[[Array], Array], points: Array, steps: int) -> Array:
        widths = np.full((len(points), 1, 1), self.step / 2)
        for _ in range(steps + 2):  # distances are biased until the stencil has narrowed
            tangents = widths * self._box.tangents(points, self.step)
            tangents[:, self.dimensions :] = 0
            moves = steps_in_space(score(self._box.moved(points, STENCILS[3] @ tangents)))[:, None]
            points = self.project(self._box.moved(points, moves @ tangents)[:, 0])
            widths *= np.clip(np.abs(moves).max(axis=2, keepdims=True), 0.25, 1)
        return points


def _golden_angles(count: int) -> Array:
    return np.asarray(np.arange(count) * np.pi * (3 - math.sqrt(5)))


def _unit(points: Array, upper: bool) -> Array:
    _normalise((points := np.array(points, float, order="C")).reshape(-1, 3), bool(upper))
    return points


@kernel
def _normalise(points: Array, upper: bool) -> None:
    for point in points:
        point[2] = max(point[2], 0) if upper else point[2]
        length = math.sqrt(point[0] ** 2 + point[1] ** 2 + point[2] ** 2 + 1e-300)
        for axis in range(3):
            point[axis] /= length


@kernel
def _lift(points: Array, flat: Array, side: Array) -> None:
    """Project points by `flat` (3, 3), and raise them to unit vectors on this `side`, in place."""
    for point in points:
        x, y, z = point[0], point[1], point[2]
        for axis in range(3):
            point[axis] = x * flat[0, axis] + y * flat[1, axis] + z * flat[2, axis]
        height = math.sqrt(max(1 - point[0] ** 2 - point[1] ** 2 - point[2] ** 2, 0))
        for axis in range(3):
            point[axis] += height * side[axis]
