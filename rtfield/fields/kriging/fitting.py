"""Fitting a covariance's parameters to the readings, by marginal likelihood."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rtfield._types import Array
from rtfield.errors import InputError

from ..kernels import Kernel, Kind, as_points

# The most readings in one joint likelihood. Larger snapshots are split by neighbourhood.
_MAX_GROUP_READINGS = 200
_MAX_COVARIANCES = 250_000  # The most covariances in one evaluation of the likelihood.
_SMOOTHNESSES = (0.5, 1.5, 2.5)
# The gain in log likelihood needed to accept two radii. Chance gives it one time in twenty.
_MIN_ANISOTROPY_GAIN = 3.0

Snapshot = tuple[ArrayLike, ArrayLike]
"""Points (n, d) and their values (n,)."""


def fit_kernel(
    snapshots: Sequence[Snapshot],
    kind: Kind = "matern",
    *,
    radius: float | tuple[float, float] | None = None,
    variance: float | None = None,
    noise: float | None = None,
    angle_deg: float | None = None,
    smoothness: float | None = None,
    duration: float | None = None,
    timed: bool = False,
    mean: float | None = None,
) -> Kernel:
    """Fit the kernel parameters that are not given, by marginal likelihood with a weak prior.

    Snapshots share the covariance's shape, but each has its own mean and scale unless those are
    given. The work is bounded, so the oldest snapshots, or parts of a large one, may go unused.

    Args:
        snapshots: Pairs of points (n, d) and values (n,), oldest first. Values that are not finite
            are left out.
        kind: The form of the covariance; see `Kernel`.
        radius: The range, or two ranges, in the unit of the points.
        variance: The field's variance, in the squared unit of the values.
        noise: The variance of a reading's error, in the same unit.
        angle_deg: The direction of the first radius, counter-clockwise from +x.
        smoothness: Matérn's ν. If not given, the best of 0.5, 1.5 and 2.5.
        duration: The correlation time, in the unit of the last coordinate. It implies `timed`.
        timed: Whether the points' last coordinate is time, so that the kernel has a duration.
        mean: The field's mean. If it is not given, the likelihood is the restricted one (REML).

    Returns:
        The kernel, with the scale of the last snapshot.
    """
    timed = timed or duration is not None
    groups = _groups(snapshots, mean, timed)
    if not groups:
        raise InputError("there is no reading to fit a covariance to")
    latest = groups[0]
    extent = max(group.extent for group in groups) or 1.0
    span = max(float(np.ptp(group.points[:, -1])) for group in groups) or 1.0
    planar = latest.points.shape[1] - timed == 2

    def model(theta: Array, order: float) -> Kernel:
        """θ holds ln radius, ln (noise / variance), ln duration and two anisotropy terms."""
        size, stretch = extent * math.exp(theta[0]), math.exp(math.hypot(*theta[3:]))
        turn = math.degrees(math.atan2(theta[4], theta[3])) / 2
        if angle_deg is not None and theta[3] < 0:
            stretch = 1 / stretch
        share = math.exp(theta[1])
        scale = variance or (noise / share if noise else 1.0)
        return Kernel(
            kind,
            radius or (size if stretch == 1 else (size * stretch, size / stretch)),
            scale,
            scale * share if noise is None else noise,
            turn if angle_deg is None else angle_deg,
            order,
            duration or (span * math.exp(theta[2]) if timed else None),
        )

    scaled = not (variance or noise)
    usual, spread = np.array([-1.0, -3.5, -1.0, 0, 0]), np.array([1.5, 4.0, 2.0, 0.5, 0.5])
    bounds = np.array([(-7, 3), (-20, 5), (-8, 5), (-1.5, 1.5), (-1.5, 1.5)])

    def search(start: Array, free: Array, order: float) -> tuple[float, Array, float]:
        def cost(values: Array) -> float:
            (theta := start.copy())[free] = values
            kernel = model(theta, order)
            # The weak prior settles what a handful of readings cannot.
            prior = 0.5 * float((((theta - usual) / spread) ** 2).sum())
            return prior + sum(group.cost(kernel, scaled) for group in groups)

        if not free.any():
            return cost(start[free]), start, order
        options = {"eps": 1e-4, "ftol": 1e-6, "maxfun": 30 * free.sum()}
        found = scipy.optimize.minimize(
            cost, start[free], method="L-BFGS-B", bounds=bounds[free], options=options
        )
        (theta := start.copy())[free] = found.x
        return found.fun, theta, order

    shared = noise is None or (noise > 0 and variance is None)
    free = np.array([radius is None, shared, timed and duration is None, False, False])
    orders = _SMOOTHNESSES if kind == "matern" and smoothness is None else [smoothness or 1.5]
    best = min((search(usual, free, order) for order in orders), key=lambda found: found[0])
    if radius is None and planar:
        free[3:] = True, angle_deg is None and kind != "separable"
        if (stretched := search(best[1], free, best[2]))[0] < best[0] - _MIN_ANISOTROPY_GAIN:
            best = stretched
    kernel = model(*best[1:])
    if not scaled:
        return kernel
    misfits, freedoms = np.sum(
        [g.misfit(kernel)[:2] for g in groups if g.age == latest.age], axis=0
    )
    scale = float(misfits / freedoms) if misfits > 0 else 1.0
    return replace(kernel, variance=scale, noise=scale * kernel.noise)


@dataclass(frozen=True)
class _Group:
    """Readings with their level subtracted. `age` counts snapshots back from the latest."""

    points: Array
    values: Array
    centred: bool
    age: int
    extent: float

    def misfit(self, kernel: Kernel) -> tuple[float, int, float]:
        """rᵀ A⁻¹ r, its degrees of freedom, and ln det A (plus ln 1ᵀ A⁻¹ 1 for REML)."""
        matrix = kernel(self.points, self.points)
        matrix.flat[:: len(matrix) + 1] += max(kernel.noise, 1e-10 * kernel.variance)
        lower = scipy.linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        both = np.array([self.values, np.ones(len(matrix))]).T
        white, ones = scipy.linalg.solve_triangular(lower, both, lower=True, check_finite=False).T
        log_determinant = 2 * np.log(lower.diagonal()).sum()
        if self.centred:
            white = white - ones * (ones @ white) / (ones @ ones)
            log_determinant += math.log(ones @ ones)
        return white @ white, len(white) - self.centred, log_determinant

    def cost(self, kernel: Kernel, scaled: bool) -> float:
        """The negative log likelihood; if `scaled`, at the scale that suits this group best."""
        misfit, freedom, log_determinant = self.misfit(kernel)
        if not scaled:
            return (misfit + log_determinant) / 2
        size = self.values @ self.values  # so that the search is the same in any unit
        return (freedom * math.log(misfit / size) + log_determinant) / 2 if size and misfit else 0.0


def _groups(snapshots: Sequence[Snapshot], mean: float | None, timed: bool) -> list[_Group]:
    """Split the snapshots into groups, latest first, until `_MAX_COVARIANCES` is reached."""
    groups: list[_Group] = []
    work = 0
    for age, snapshot in enumerate(reversed(snapshots)):
        points, values = as_points(snapshot[0]), np.asarray(snapshot[1], dtype=float)
        points, values = points[np.isfinite(values)], values[np.isfinite(values)]
        if not len(values):
            continue
        space = points[:, :-1] if timed else points
        extent = float(np.linalg.norm(np.ptp(space, axis=0)))
        for rows in _split(space):
            work += len(rows) ** 2 + 3000
            if work > _MAX_COVARIANCES:
                return groups
            level = np.median(values[rows]) if mean is None else mean
            groups.append(_Group(points[rows], values[rows] - level, mean is None, age, extent))
    return groups


def _split(space: Array) -> list[Array]:
    """Row indices of each group: a random sample for the long ranges, then neighbourhoods."""
    if len(space) <= _MAX_GROUP_READINGS:
        return [np.arange(len(space))]
    rng = np.random.default_rng(0)
    sample, rest = np.split(rng.permutation(len(space)), [_MAX_GROUP_READINGS])
    parts = [rest]
    while len(parts[0]) > _MAX_GROUP_READINGS:
        axes = (np.ptp(space[rows], axis=0).argmax() for rows in parts)
        ordered = [
            rows[space[rows, axis].argsort()] for rows, axis in zip(parts, axes, strict=True)
        ]
        parts = [half for rows in ordered for half in np.array_split(rows, 2)]
    return [sample, *(parts[n] for n in rng.permutation(len(parts)))]
