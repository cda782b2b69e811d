"""Non-directional noise as a few independent spatial modes, after V. Barroso and J. Moura."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtfield._types import Array
from rtfield.errors import InputError

from ..model.geometry import Layout

SpatialCovariance = Callable[[Array], Array]
"""The covariance of the noise at two points, as a function of their distance in metres."""

MAX_ORDER = 512


def spherical_noise(wavelength: float) -> SpatialCovariance:
    """Return the covariance sin(kr) / kr of unit-power noise from all directions in space.

    The result is a function of the distance r in metres, with k = 2π / `wavelength` in metres.
    """
    return lambda distances: np.sinc(2 * distances / wavelength)


def cylindrical_noise(wavelength: float) -> SpatialCovariance:
    """Return the covariance J0(kr) of unit-power noise from all directions in the array's plane.

    The result is a function of the distance r in metres, with k = 2π / `wavelength` in metres.
    """
    from scipy.special import j0

    return lambda distances: j0(2 * np.pi * distances / wavelength)


@dataclass(frozen=True, eq=False)
class NoiseModes:
    """Non-directional noise as M spatial modes: y(t, p) ≈ Σ_m Φ_m(p) c_m(t).

    Each c_m is an independent copy of one temporal model. Make the modes with `eigen` or `fourier`.

    Attributes:
        shapes: Maps points (P, 3), in metres, to Φ (P, M).
        power: The noise's variance at a point.
    """

    shapes: Callable[[Array], Array]
    power: float

    def left_out(self, points: Array) -> Array:
        """Return the variance (P,) that the modes miss at `points` (P, 3), in metres."""
        return np.asarray(np.maximum(self.power - (self.shapes(points) ** 2).sum(axis=1), 0))

    @classmethod
    def eigen(
        cls, positions: ArrayLike, covariance: SpatialCovariance, tolerance: float = 1e-4
    ) -> "NoiseModes":
        """Return the eigenmodes of the noise at the sensors, for any geometry.

        Between the sensors, a mode is the conditional mean given its values at the sensors.

        Args:
            positions: Sensor positions (L, 3), in metres.
            covariance: The noise's covariance as a function of distance, as from `spherical_noise`.
            tolerance: The share of the noise's power at the sensors that may be left out.
        """
        layout = Layout(positions)
        values, vectors = _modes(covariance(layout.distances), tolerance)

        def shapes(points: Array) -> Array:
            distances = np.linalg.norm(points[:, None] - layout.positions, axis=-1)
            return np.asarray(covariance(distances) @ vectors / np.sqrt(values))

        return cls(shapes, _power(covariance))

    @classmethod
    def fourier(
        cls,
        positions: ArrayLike,
        covariance: SpatialCovariance,
        tolerance: float = 1e-3,
        *,
        order: int | None = None,
        period: float | None = None,
    ) -> "NoiseModes":
        """Return the modes of a Fourier series along a line, with its full coefficient covariance.

        Args:
            positions: Sensor positions (L, 3) on a line, in metres.
            covariance: The noise's covariance as a function of distance, as from `spherical_noise`.
            tolerance: The error allowed in any two sensors' covariance, as a share of the power.
            order: The series is cut at ±`order`. By default it grows until `tolerance` is met.
            period: The series' period, in metres; by default twice the aperture. It must exceed the
                aperture, or the two end sensors would get the same noise.
        """
        layout, power = Layout(positions), _power(covariance)
        if layout.rank != 1:
            raise InputError("Fourier modes need a line of sensors; use NoiseModes.eigen")
        length = period or 2 * layout.aperture
        if not length > layout.aperture:
            raise InputError(f"the period must exceed the aperture of {layout.aperture:g} m")
        along = layout.positions @ layout.axes[0]
        middle = (along.min() + along.max()) / 2

        def series(count: int) -> "NoiseModes":
            # The same series in cosines and sines, which serve real and complex signals alike.
            eye, flipped = np.eye(2 * count + 1), np.eye(2 * count + 1)[::-1]
            to_real = ((1 + 1j) * eye + (1 - 1j) * flipped) / 2
            full = coefficient_covariance(covariance, length, count)
            values, vectors = _modes((to_real.conj().T @ full @ to_real).real, 1e-9)

            def shapes(points: Array) -> Array:
                turns = np.outer(points @ layout.axes[0] - middle, np.arange(-count, count + 1))
                waves = (np.exp(-2j * np.pi * turns / length) @ to_real).real
                return np.asarray(waves @ vectors * np.sqrt(values))

            return cls(shapes, power)

        if order is not None:
            return series(order)
        count, wanted = 1, covariance(layout.distances)
        while count <= MAX_ORDER:
            at_sensors = (modes := series(count)).shapes(layout.positions)
            if np.abs(at_sensors @ at_sensors.T - wanted).max() <= tolerance * power:
                return modes
            count = math.ceil(1.1 * count)
        raise InputError(f"{MAX_ORDER} harmonics miss the tolerance; raise it, or use eigenmodes")


def coefficient_covariance(covariance: SpatialCovariance, period: float, order: int) -> Array:
    """C_mn = ∬ Ks(l - l') exp(j 2π (m l - n l') / D) dl dl' / D², for m and n in ±order.

    The series leaves out Ks(0) - tr C on average. Since Ks is even, the double integral comes
    down to two single ones over the lag, and C is real.
    """
    if not 0 <= order <= MAX_ORDER:
        raise InputError(f"the order must be 0 to {MAX_ORDER}, not {order}")
    panels = 8 * order + 512
    nodes, weights = np.polynomial.legendre.leggauss(6)
    lags = ((np.arange(panels)[:, None] + (nodes + 1) / 2) / panels).ravel()
    weighted = covariance(lags * period) * np.tile(weights, panels) / (2 * panels)
    m = np.arange(-order, order + 1)
    angles = 2 * np.pi * np.outer(m, lags)
    sines, apart = np.sin(angles) @ weighted, np.subtract.outer(m, m)
    matrix = (-1.0) ** apart * (sines - sines[:, None]) / (np.pi * np.where(apart, apart, 1))
    np.fill_diagonal(matrix, 2 * np.cos(angles) @ (weighted * (1 - lags)))
    return np.asarray(matrix)


def _power(covariance: SpatialCovariance) -> float:
    power = float(covariance(np.zeros(1))[0])
    if not 0 < power < math.inf:
        raise InputError(f"the noise's covariance at no distance must be positive, not {power}")
    return power


def _modes(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """Eigenvalues and columns, without the smallest that add up to `tolerance` of the trace."""
    if not np.isfinite(matrix).all():
        raise InputError("the noise's covariance is not finite at some distance")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-6 * values[-1]:
        raise InputError("the noise's function is no covariance: it is not positive definite")
    kept = np.cumsum(np.maximum(values, 0)) > max(tolerance, 1e-12) * values.sum()
    return values[kept], vectors[:, kept]
