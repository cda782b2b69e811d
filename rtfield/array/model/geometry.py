"""Where the sensors are, and what a source looks like to them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rtfield._types import Array
from rtfield.errors import InputError

SPEED_OF_SOUND = 343.0
SPEED_OF_LIGHT = 299_792_458.0
MAX_SENSORS = 4096
MIN_SPEED, MAX_SPEED = 1e-3, 1e9
MIN_HZ, MAX_HZ = 1e-9, 1e15
"""Limits on settings: wider than any real array needs, and far from numerical overflow."""

_FLAT = 0.02  # an axis thinner than this share of the longest does not count


class Layout:
    """The geometry of an array.

    Args:
        positions: Sensor positions (L, 3), in metres.
        facing: The direction (3,) that the sensors face. For a line or a flat array it chooses the
            side on which sources are reported; the default is in docs/conventions.md.

    Attributes:
        centre: The mean position (3,), in metres.
        offsets: The positions (L, 3) relative to the centre.
        rank: 1 for a line, 2 for a flat array, and otherwise 3.
        axes: The principal axes (3, 3) as rows, longest first. The first `rank` span the array, and
            the next points to the side that is reported.
    """

    def __init__(self, positions: ArrayLike, facing: ArrayLike | None = None) -> None:
        self.facing = np.zeros(3) if facing is None else np.array(facing, dtype=float)
        self.positions = np.array(positions, dtype=float)
        if self.positions.ndim != 2 or self.positions.shape[1] != 3:
            raise InputError(f"positions must have shape (sensors, 3), not {self.positions.shape}")
        if not 2 <= len(self.positions) <= MAX_SENSORS:
            raise InputError(f"an array has 2 to {MAX_SENSORS} sensors, not {len(self.positions)}")
        if not (np.abs(self.positions) < 1e12).all():
            raise InputError("a sensor's position is not a finite number, below 1e12 m")
        self.centre: Array = self.positions.mean(axis=0)
        self.offsets: Array = self.positions - self.centre
        spread, axes = np.linalg.eigh(self.offsets.T @ self.offsets)
        if not np.ptp(self.positions, axis=0).any():
            raise InputError("all sensors are at the same position")
        self.rank = int((spread > _FLAT**2 * spread[-1]).sum())
        self.axes: Array = axes.T[::-1].copy()
        if self.rank < 3:
            side = _reported_side(self.axes[: self.rank])
            self.axes[self.rank] = -side + 0.0 if self.facing @ side < -_FLAT else side
            self.axes[2] = self.axes[2] if self.rank == 2 else np.cross(*self.axes[:2])

    @cached_property
    def distances(self) -> Array:
        """The distance between each pair of sensors, (L, L), in metres."""
        return np.asarray(np.linalg.norm(self.offsets[:, None] - self.offsets, axis=-1))

    @cached_property
    def aperture(self) -> float:
        """The largest distance between two sensors, in metres."""
        return float(self.distances.max())

    @cached_property
    def spacing(self) -> float:
        """The median distance to the nearest neighbour, in metres, ignoring coincident ones."""
        apart = np.where(self.distances > 1e-3 * self.aperture, self.distances, np.inf)
        return float(np.median(apart.min(axis=1)))

    def paths(self, points: Array, near: bool) -> Array:
        """Return how much farther a wave travels to each sensor than to the centre.

        `points` (..., 3) are unit directions or, if `near`, positions in metres. The result is
        (..., L), in metres.
        """
        if not near:
            return np.asarray(-points @ self.offsets.T)
        ranges, to_centre = self._ranges(points)
        return np.asarray(ranges - to_centre)

    def spreading(self, points: Array) -> Array:
        """Return a near source's amplitude at each sensor over that at the centre, (..., L).

        `points` (..., 3) are the source's positions, in metres.
        """
        ranges, to_centre = self._ranges(points)
        closest = self.spacing / 2  # a grid may pass through a sensor
        return np.asarray(np.maximum(to_centre, closest) / np.maximum(ranges, closest))

    def _ranges(self, points: Array) -> tuple[Array, Array]:
        points = points - self.centre
        squared = (points**2).sum(axis=-1, keepdims=True)
        ranges = squared - 2 * points @ self.offsets.T + (self.offsets**2).sum(axis=1)
        return np.sqrt(np.maximum(ranges, 0)), np.sqrt(squared)


def _reported_side(span: Array) -> Array:
    """The unit vector across `span` nearest to +z for a plane and +y for a line, else +y or +x."""
    across = np.eye(3) - span.T @ span
    order = (2, 1, 0) if len(span) == 2 else (1, 0, 2)
    side = next(across[axis] for axis in order if across[axis, axis] > 0.1)
    return np.asarray(side / np.linalg.norm(side))


@dataclass(frozen=True, eq=False)
class Steering:
    """An array's response in each band. Call it with points to get their steering vectors.

    Far, with x the unit vector towards the source: a_i = exp(+j 2π ⟨x, p_i⟩ / λ).
    Near, with x a point at range r_i from sensor i: a_i = (r_0 / r_i) exp(-j 2π (r_i - r_0) / λ).
    Phases refer to the array's centre.

    Attributes:
        layout: The array's geometry.
        wavelengths: Each band's wavelength (B,), in metres.
        near: Whether points are positions in metres, and not unit directions.
        weights: W (L, M), if the channels are M beams formed from L elements. The response is then
            Wᴴ a, and M replaces L in the shapes of steering vectors and covariances.
    """

    layout: Layout
    wavelengths: Array
    near: bool = False
    weights: Array | None = None

    @classmethod
    def of(
        cls,
        positions: ArrayLike,
        frequencies_hz: ArrayLike,
        speed: float = SPEED_OF_SOUND,
        *,
        near: bool = False,
        weights: Array | None = None,
        facing: ArrayLike | None = None,
    ) -> "Steering":
        """Return the steering of sensors at `positions` (L, 3), in metres.

        `frequencies_hz` is one frequency or (B,), and `speed` is that of propagation, in m/s.
        `near` and `weights` are as in the class, and `facing` is as in `Layout`.
        """
        frequencies = np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
        if not (np.isfinite(frequencies) & (frequencies > 0)).all() or not speed > 0:
            raise InputError("frequencies and the speed of propagation must be positive")
        return cls(Layout(positions, facing), speed / frequencies, near, weights)

    @cached_property
    def evenly_spaced(self) -> bool:
        """Whether the bands are evenly spaced in frequency, as an FFT's are."""
        steps = np.diff(self.wavenumbers)
        return bool(len(steps) < 2 or np.ptp(steps) <= 1e-6 * abs(steps[0]))

    @cached_property
    def wavenumbers(self) -> Array:
        """2π / λ in each band, (B,), in radians per metre."""
        return 2 * np.pi / self.wavelengths

    def __call__(self, points: Array, bands: slice = slice(None), single: bool = False) -> Array:
        """Return the steering vectors (B, P, L) of `points` (P, 3), in the chosen `bands`.

        With `single` they are complex64, which is ten times quicker.
        """
        paths = self.layout.paths(points, self.near)
        phases = -self.wavenumbers[bands, None, None] * paths
        phases = phases.astype(np.float32) if single else phases
        vectors = np.empty(phases.shape, np.complex64 if single else np.complex128)
        vectors.real, vectors.imag = np.cos(phases), np.sin(phases)
        if self.near:
            vectors *= self.layout.spreading(points)
        return np.asarray(vectors if self.weights is None else vectors @ self.weights.conj())

    def coherence(self) -> Array:
        """Return the covariance (B, L, L) of spherically isotropic noise of unit power."""
        matrices = np.sinc(2 * self.layout.distances / self.wavelengths[:, None, None])
        weights = self.weights
        return np.asarray(matrices if weights is None else weights.conj().T @ matrices @ weights)

    def to_elements(self, vectors: Array) -> Array:
        """Convert row vectors α (..., M) over the beams to W α (..., L) over the elements.

        Then (Wᴴ a)ᴴ α = aᴴ (W α) needs only the elements' steering a. Without `weights`, the
        vectors are returned as they are.
        """
        return vectors if self.weights is None else vectors @ self.weights.T


def direction(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Array:
    """Return unit vectors (..., 3) for angles in degrees, which are broadcast together.

    Azimuth runs counter-clockwise from +x, and elevation up from the xy plane.
    """
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    flat = np.cos(elevation)
    return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=-1)
