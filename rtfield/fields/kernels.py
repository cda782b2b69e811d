"""Covariance functions of a field."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._types import Array
from ..errors import InputError

Kind = Literal["matern", "gaussian", "exponential", "separable", "spherical"]

# Cap on x in exp(-x). Beyond it, products of covariances would be denormal, which is slow.
_MAX_EXPONENT = 300.0


def as_points(points: ArrayLike) -> Array:
    """Convert to finite coordinates (n, d). A flat list is taken as points on a line."""
    values = np.array(points, dtype=float)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not np.isfinite(values).all():
        raise InputError(f"points are finite coordinates (n, d); these have shape {values.shape}")
    return values


@dataclass(frozen=True)
class Kernel:
    """A stationary covariance function σ² ρ(r), and the noise variance of a reading.

    With u and v the offsets along `angle_deg` and across it, each over its `radius`, r² = u² + v²:

        gaussian     exp(-r²)
        exponential  exp(-r)
        separable    exp(-|u| - |v|)
        spherical    1 - 3r/2 + r³/2, up to r = 1
        matern       2^(1-ν) / Γ(ν) · s^ν K_ν(s), for s = √(2ν) r and ν = `smoothness`

    Args:
        kind: The form of ρ, from the list above.
        radius: The range, in the unit of the coordinates. In a plane it may be a pair: along
            `angle_deg`, and across it.
        variance: σ², in the squared unit of the readings.
        noise: The variance of a reading's error, in the same unit.
        angle_deg: The direction of the first radius, counter-clockwise from +x.
        smoothness: Matérn's ν, up to 30.
        duration: If given, the last coordinate is time, in the same unit as this, and the
            covariance is multiplied by exp(-|Δt| / duration).
    """

    kind: Kind = "matern"
    radius: float | tuple[float, float] = 1.0
    variance: float = 1.0
    noise: float = 0.0
    angle_deg: float = 0.0
    smoothness: float = 1.5
    duration: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in get_args(Kind):
            raise InputError(f"{self.kind!r} is no covariance; use {', '.join(get_args(Kind))}")
        sizes = (
            *self.radii,
            self.variance,
            self.smoothness,
            self.duration is None or self.duration,
        )
        if not (all(0 < size < math.inf for size in sizes) and 0 <= self.noise < math.inf):
            raise InputError("a covariance's parameters must be above 0, and its noise at least 0")
        if self.smoothness > 30:
            raise InputError("a smoothness above 30 is as good as the Gaussian covariance")

    @property
    def radii(self) -> tuple[float, float]:
        """The radius along `angle_deg` and the radius across it."""
        along, across = np.broadcast_to(self.radius, 2).tolist()
        return along, across

    def __call__(self, a: Array, b: Array) -> Array:
        """The covariances (n, m) between points (n, d) and (m, d), without the noise."""
        metric = {"separable": "cityblock", "gaussian": "sqeuclidean"}.get(self.kind, "euclidean")
        result = self._correlation(
            scipy.spatial.distance.cdist(self._scaled(a), self._scaled(b), metric)
        )
        if self.duration is not None:
            result *= _decay(
                scipy.spatial.distance.cdist(a[:, -1:], b[:, -1:], "cityblock") / self.duration
            )
        result *= self.variance
        return result

    def variances(self, points: Array) -> Array:
        """The prior variance (n,) at points (n, d), without the noise."""
        return np.full(len(points), float(self.variance))

    def _scaled(self, points: Array) -> Array:
        space = points if self.duration is None else points[:, :-1]
        return np.asarray(space.dot(self._axes) if space.shape[1] == 2 else space / self.radii[0])

    @cached_property
    def _axes(self) -> Array:
        cos, sin = math.cos(math.radians(self.angle_deg)), math.sin(math.radians(self.angle_deg))
        return np.asarray(np.array([[cos, -sin], [sin, cos]]) / self.radii)

    def _correlation(self, r: Array) -> Array:
        """ρ(r), for r² if the kind is Gaussian. Overwrites `r`."""
        order = self.smoothness
        if self.kind == "spherical":
            np.minimum(r, 1, out=r)
            return np.asarray(1 + r * (0.5 * r * r - 1.5))
        if self.kind != "matern" or order == 0.5:
            return _decay(r)
        r *= math.sqrt(2 * order)
        if order in (1.5, 2.5):
            factor = 1 + r if order == 1.5 else 1 + r * (1 + r / 3)
            return np.asarray(np.multiply(factor, _decay(r), out=factor))
        s = np.clip(r, 1e-100 if order < 1 else 1e-8, _MAX_EXPONENT)
        scale = 2 ** (1 - order) / math.gamma(order)
        return np.where(r > 0, scale * s**order * scipy.special.kv(order, s), 1.0)


@dataclass(frozen=True)
class Process:
    """Any covariance function, stationary or not.

    Args:
        covariance: A function of two arrays of points that broadcast against each other. They have
            the coordinates on the last axis. On a line there is no such axis, so
            `Process(np.minimum)` is the Wiener process.
        noise: The variance of a reading's error, in the squared unit of the readings.
    """

    covariance: Callable[[Array, Array], Array]
    noise: float = 0.0

    def __call__(self, a: Array, b: Array) -> Array:
        """The covariances (n, m) between points (n, d) and (m, d)."""
        return self._between(a[:, None], b[None])

    def variances(self, points: Array) -> Array:
        """The prior variance (n,) at points (n, d), without the noise."""
        return self._between(points, points)

    def _between(self, a: Array, b: Array) -> Array:
        pair = (a[..., 0], b[..., 0]) if a.shape[-1] == 1 else (a, b)
        return np.array(self.covariance(*pair), dtype=float)


def _decay(r: Array) -> Array:
    """exp(-r), in place."""
    return np.exp(np.negative(np.minimum(r, _MAX_EXPONENT, out=r), out=r), out=r)
