"""Where the sensors are, and what a source looks like to them."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rtfield._types import Array
from rtfield.errors import InputError

from .array_model import MAX_SENSORS as MAX_SENSORS
from .array_model import ArrayModel, checked_positions
from .resolution import equivalent_aperture, symmetry

SPEED_OF_SOUND = 343.0
SPEED_OF_LIGHT = 299_792_458.0
MIN_SPEED, MAX_SPEED = 1e-3, 1e9
MIN_HZ, MAX_HZ = 1e-9, 1e15
"""Limits on settings: wider than any real array needs, and far from numerical overflow."""

_FLAT = 0.02  # an axis thinner than this share of the longest does not count
_LEAST_RESPONSE = (
    1e-5  # stands for a null of all channels at once, by which estimators would divide
)
_BATCH_ENTRIES = 1 << 21  # of steering vectors that are made at once


class Layout:
    """The geometry of an array.

    Args:
        positions: Sensor positions (L, 3), in metres, in free field; or an `ArrayModel`.
        facing: The direction (3,) that the sensors face. For a line or a flat array it chooses the
            side on which sources are reported; the default is in docs/conventions.md.

    Attributes:
        model: The `ArrayModel`, or None in free field.
        centre: The mean position (3,), in metres.
        offsets: The positions (L, 3) relative to the centre.
    """

    def __init__(self, positions: ArrayLike | ArrayModel, facing: ArrayLike | None = None) -> None:
        self.model = positions if isinstance(positions, ArrayModel) else None
        self.facing = np.zeros(3) if facing is None else np.array(facing, dtype=float)
        self.positions = checked_positions(
            positions.positions if isinstance(positions, ArrayModel) else positions
        )
        self.centre: Array = self.positions.mean(axis=0)
        self.offsets: Array = self.positions - self.centre
        spread, axes = np.linalg.eigh(self.offsets.T @ self.offsets)
        self._principal_axes: Array = axes.T[::-1].copy()
        self._span = int((spread > _FLAT**2 * spread[-1]).sum())
        if self.model is None and not np.ptp(self.positions, axis=0).any():
            raise InputError("all sensors are at the same position")
        if self.model is not None and facing is None:
            self.facing = self.model._facing()

    @property
    def rank(self) -> int:
        """1 for a line, 2 for a flat array, and otherwise 3.

        A model has the rank of the free array that has the same mirror images.
        """
        return self._orientation[0]

    @property
    def axes(self) -> Array:
        """The principal axes (3, 3) as rows, longest first.

        The first `rank` span the array, and the next points to the side that is reported.
        """
        return self._orientation[1]

    @cached_property
    def _orientation(self) -> tuple[int, Array]:
        if self.model is None:
            return self._turned(self._span, self._principal_axes)
        return self._turned(*symmetry(self.model, self._principal_axes))

    def _turned(self, rank: int, axes: Array) -> tuple[int, Array]:
        """The same, with the axis after the first `rank` turned to the side that is reported."""
        if not rank:
            raise InputError("the array's channels respond alike to all the directions searched")
        axes = axes.copy()
        if rank < 3:
            side = _reported_side(axes[:rank])
            axes[rank] = -side + 0.0 if self.facing @ side < -_FLAT else side
            axes[2] = axes[2] if rank == 2 else np.cross(*axes[:2])
        return rank, axes

    def _from_horizon(self) -> "Layout":
        """The layout whose `rank` and `axes` are those that sources on the horizon show."""
        if self.model is None:
            if np.ptp(self.offsets[:, :2], axis=0).max() < _FLAT * self.aperture:
                raise InputError("a vertical line cannot tell azimuths apart; use the grid sphere")
            return Layout(self.offsets * [1, 1, 0], self.facing)
        seen = copy.copy(self)
        seen._orientation = self._turned(*symmetry(self.model, self._principal_axes, True))
        return seen

    def _aperture_at(self, wavelength: float) -> float:
        """The size in metres of a free array whose beams at `wavelength` are as narrow."""
        return float(self._apertures(np.array([wavelength]))[0])

    def _apertures(self, wavelengths: Array) -> Array:
        """`_aperture_at` each of the `wavelengths` (B,)."""
        if self.model is None:
            return np.full(len(wavelengths), self.aperture)
        return equivalent_aperture(self.model, 2 * np.pi / wavelengths, self.aperture)

    def _nearest_known(self, points: Array) -> Array:
        """The directions nearest to `points` (..., 3) at which the response is known."""
        if self.model is None:
            return points
        return self.model._nearest_known(points.reshape(-1, 3)).reshape(points.shape)

    def _knows(self, points: Array) -> Array:
        """A mask (P,) of the `points` (P, 3) at which the response is known."""
        return np.asarray((self._nearest_known(points) == points).all(axis=1))

    @property
    def _by_phase(self) -> bool:
        """Whether phases alone tell directions, as they do in free field."""
        return self.model is None or self.model._by_phase

    @property
    def _encoded(self) -> bool:
        """Whether a silent channel is a measurement, as in Ambisonics, and no dead sensor."""
        return self.model is not None and self.model._encoded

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
        ranges = -2 * points @ self.offsets.T
        ranges += squared
        ranges += (self.offsets**2).sum(axis=1)
        return np.sqrt(np.maximum(ranges, 0, out=ranges), out=ranges), np.sqrt(squared)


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
    Phases refer to the array's centre. That is free field. If the layout has a `model`, or a
    subclass overrides `__call__`, every estimator uses that response instead.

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

    def __post_init__(self) -> None:
        model = self.layout.model
        if model is None and self._overridden:
            model = _Overridden(self)
            object.__setattr__(self, "layout", Layout(model, self.layout.facing))
        if model is not None:
            model._check_band(self.wavenumbers)
            if self.near:  # so that a model without a near field says so now
                model.near_response(self.layout.positions[:1] + 1, self.wavenumbers[:1])

    @property
    def _overridden(self) -> bool:
        return type(self).__call__ is not Steering.__call__

    @classmethod
    def of(
        cls,
        positions: ArrayLike | ArrayModel,
        frequencies_hz: ArrayLike,
        speed: float = SPEED_OF_SOUND,
        *,
        near: bool = False,
        weights: Array | None = None,
        facing: ArrayLike | None = None,
    ) -> "Steering":
        """Return the steering of sensors at `positions` (L, 3), in metres, or of a model.

        `frequencies_hz` is one frequency or (B,), and `speed` is that of propagation, in m/s.
        `near` and `weights` are as in the class, and `facing` is as in `Layout`.
        """
        frequencies = np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
        if not (np.isfinite(frequencies) & (frequencies > 0)).all() or not speed > 0:
            raise InputError("frequencies and the speed of propagation must be positive")
        return cls(layout_at(speed, positions, facing), speed / frequencies, near, weights)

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
        model = self.layout.model
        if model is not None and not isinstance(model, _Overridden):
            vectors = modelled(model, points, self.wavenumbers[bands], self.near, single)
            return vectors if self.weights is None else vectors @ self.weights.conj()
        paths = self.layout.paths(points, self.near)
        phases = -self.wavenumbers[bands, None, None] * paths
        phases = phases.astype(np.float32) if single else phases
        vectors = np.empty(phases.shape, np.complex64 if single else np.complex128)
        vectors.real, vectors.imag = np.cos(phases), np.sin(phases)
        if self.near:
            vectors *= self.layout.spreading(points).astype(vectors.dtype)
        return np.asarray(vectors if self.weights is None else vectors @ self.weights.conj())

    def coherence(self) -> Array:
        """Return the covariance (B, L, L) of spherically isotropic noise of unit power."""
        model, weights = self.layout.model, self.weights
        if model is None:
            matrices = np.sinc(2 * self.layout.distances / self.wavelengths[:, None, None])
        elif not self._overridden and (closed := model._coherence(self.wavenumbers)) is not None:
            matrices = closed
        else:
            return self._mean_over("sphere")
        return np.asarray(matrices if weights is None else weights.conj().T @ matrices @ weights)

    def _far(self) -> "Steering":
        object.__setattr__(far := copy.copy(self), "near", False)
        return far

    def _mean_over(self, kind: str) -> Array:
        """The mean (B, L, L) of a aᴴ over the "circle", the "hemisphere" or the "sphere"."""
        far = self._far()
        spans = self.wavenumbers * self.layout._apertures(self.wavelengths)
        # a aᴴ is close to a polynomial of this degree.
        points, shares = _nodes(kind, min(int(1.15 * spans.max()) + 16, 1024))
        sensors, matrices = len(self.layout.offsets), []
        count = max(_BATCH_ENTRIES // (len(points) * sensors), 1)
        for first in range(0, len(spans), count):
            total: Array | float = 0.0
            for start in range(0, len(points), step := max(_BATCH_ENTRIES // sensors, 1)):
                vectors = far(points[start : start + step], slice(first, first + count))
                total += (vectors.mT * shares[start : start + step]) @ vectors.conj()
            matrices.append(total)
        return np.concatenate(matrices)

    def to_elements(self, vectors: Array) -> Array:
        """Convert row vectors α (..., M) over the beams to W α (..., L) over the elements.

        Then (Wᴴ a)ᴴ α = aᴴ (W α) needs only the elements' steering a. Without `weights`, the
        vectors are returned as they are.
        """
        return vectors if self.weights is None else vectors @ self.weights.T

    @property
    def _beam_inputs(self) -> int:
        """The length of the vectors that `Beams` takes: L, or under a model the channels' M."""
        if self.weights is None or self.layout.model is None:
            return len(self.layout.offsets)
        return len(self.weights.T)

    def _for_beams(self, vectors: Array) -> Array:
        """Row vectors (..., M) over the channels, as `Beams` takes them."""
        return self.to_elements(vectors) if self.layout.model is None else vectors


class _Overridden(ArrayModel):
    """The response of a subclass of `Steering`, as a model, in that steering's own bands."""

    def __init__(self, steering: Steering) -> None:
        super().__init__(steering.layout.positions)
        self._steering = steering

    def response(self, directions: Array, wavenumbers: Array) -> Array:
        bands = np.abs(wavenumbers[:, None] - self._steering.wavenumbers).argmin(axis=1).tolist()
        far = self._steering._far()
        return np.concatenate([far(directions, slice(n, n + 1)) for n in bands])

    def near_response(self, points: Array, wavenumbers: Array) -> Array:
        return np.empty(0)  # the subclass has its own

    def _telling_wavenumbers(self) -> Array:
        return np.quantile(self._steering.wavenumbers, [0.5, 1.0])


def layout_at(
    speed: float, array: ArrayLike | ArrayModel, facing: ArrayLike | None = None
) -> Layout:
    """The layout of positions, or of a model, for waves of this `speed` in m/s."""
    return Layout(array._at_speed(speed) if isinstance(array, ArrayModel) else array, facing)


def modelled(
    model: ArrayModel, points: Array, wavenumbers: Array, near: bool, single: bool = False
) -> Array:
    """A model's response (B, P, L), checked, in an array of its own."""
    shape, points = (len(wavenumbers), len(points), len(model.positions)), np.asarray(points, float)
    vectors = np.empty(shape, np.complex64 if single else np.complex128)
    step = max(_BATCH_ENTRIES // max(shape[0] * shape[2], 1), 1)
    for start in range(0, len(points), step):
        part = vectors[:, start : start + step]
        respond = model.near_response if near else model.response
        given = np.asarray(respond(points[start : start + step], wavenumbers))
        if given.shape != part.shape:
            raise InputError(
                f"the model's response has the shape {given.shape}, and needs (bands, points, "
                f"sensors), {part.shape}"
            )
        part[:] = given
    sizes = np.vecdot(vectors, vectors).real
    if not np.isfinite(sizes).all():
        raise InputError("the model's response is not finite")
    vectors[sizes < _LEAST_RESPONSE**2] = _LEAST_RESPONSE
    return vectors


def _nodes(kind: str, degree: int) -> tuple[Array, Array]:
    """Directions (P, 3) and weights (P,) that average polynomials up to `degree` exactly."""
    heights, shares = np.polynomial.legendre.leggauss(1 if kind == "circle" else degree // 2 + 1)
    heights = (heights + 1) / 2 if kind == "hemisphere" else heights
    azimuths = np.linspace(0, 360, degree + 1, endpoint=False)
    points = direction(azimuths, np.degrees(np.arcsin(heights))[:, None])
    return points.reshape(-1, 3), np.repeat(shares / 2 / len(azimuths), len(azimuths))


def direction(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Array:
    """Return unit vectors (..., 3) for angles in degrees, which are broadcast together.

    Azimuth runs counter-clockwise from +x, and elevation up from the xy plane.
    """
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    flat = np.cos(elevation)
    return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=-1)
