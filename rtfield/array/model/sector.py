"""The azimuths that the user cares about, and the side on which a mirror image is reported."""

from dataclasses import dataclass

import numpy as np

from rtfield._types import Array
from rtfield.errors import InputError

from .array_model import ArrayModel
from .domain import Domain
from .geometry import Layout, Steering, direction

_ALIAS_MATCH = 0.98
"""Two places whose steering vectors match this well cannot be told apart by a real array, whose
phases are off by some 8°."""
_ALIAS_BANDS = 8  # a source's strongest, in which the match is judged
_CLIMB_STEPS = 4
_SIDE_COSINE = 0.1  # a side that is within 6° of the array's own plane chooses nothing


@dataclass(frozen=True)
class Sector:
    """The azimuths counter-clockwise from `first_deg` to `last_deg`, at every elevation."""

    first_deg: float
    last_deg: float

    def __post_init__(self) -> None:
        if self.first_deg == self.last_deg:
            raise InputError(
                f"the sector from {self.first_deg:g}° to {self.last_deg:g}° is empty; it runs "
                "counter-clockwise, as in 30 150 or 300 60"
            )

    @property
    def width_deg(self) -> float:
        """From 0 to 360."""
        return (self.last_deg - self.first_deg) % 360 or 360.0

    @property
    def middle(self) -> Array:
        """The level unit vector (3,) that halves it."""
        return direction(self.first_deg + self.width_deg / 2)

    def holds(self, domain: Domain, points: Array) -> Array:
        """A mask (Q,) of the `domain`'s `points` (Q, 3) that lie within it."""
        x, y, _ = (points - domain.layout.centre * domain.near).T
        return self.has(np.degrees(np.arctan2(y, x)))

    def has(self, azimuths_deg: Array | float) -> Array:
        """A mask of the azimuths that lie within it."""
        return np.asarray((azimuths_deg - self.first_deg + 1e-6) % 360 <= self.width_deg + 2e-6)

    def unalias(self, steering: Steering, domain: Domain, points: Array, spectra: Array) -> Array:
        """`points` (Q, 3), with those outside moved to a grating lobe inside, if they have one.

        `spectra` (Q, B) are the sources' powers in the bands of `steering`.
        """
        points, outside = points.copy(), np.flatnonzero(~self.holds(domain, points))
        lattice = domain.points[self.holds(domain, domain.points)] if len(outside) else points
        for index in outside if len(lattice) else ():
            match = _Match(steering, points[index], spectra[index])
            start = lattice[[match(lattice[None]).argmax()]]
            lobe = domain.climb(match, start, _CLIMB_STEPS)
            apart = np.linalg.norm(domain.flatten(lobe - points[index])) > domain.step
            if apart and self.holds(domain, lobe)[0] and match(lobe[None])[0, 0] > _ALIAS_MATCH:
                points[index] = lobe[0]
        return points


class _Match:
    """Scores points (1, S, 3), from 0 to 1, by how like one source's their steering is."""

    def __init__(self, steering: Steering, point: Array, spectrum: Array) -> None:
        self._steering, self._bands = steering, np.argsort(spectrum)[-_ALIAS_BANDS:]
        weights = np.maximum(spectrum[self._bands], 0) + 1e-300
        self._weights, self._own = weights / weights.sum(), self._units(point[None])

    def _units(self, points: Array) -> Array:
        vectors = np.concatenate([self._steering(points, slice(b, b + 1)) for b in self._bands])
        return np.asarray(vectors / np.linalg.norm(vectors, axis=2, keepdims=True))

    def __call__(self, points: Array) -> Array:
        matches = np.abs(np.vecdot(self._own, self._units(points[0]))) ** 2
        return np.asarray(self._weights @ matches)[None]


def facing(positions: Array | ArrayModel, side: str) -> Array:
    """The unit vector (3,) of a `side` such as "-y", if sensors at `positions` (L, 3) have it."""
    vector = np.eye(3)["xyz".index(side[1])] * (1 if side[0] == "+" else -1) + 0.0
    layout = Layout(positions)
    if layout.rank == 3:
        raise InputError("this array is neither flat nor a line, so it has no side to choose")
    if abs(vector @ (normal := layout.axes[layout.rank])) < _SIDE_COSINE:
        axis = "xyz"[np.abs(normal).argmax()]
        raise InputError(f"this array's two sides are +{axis} and -{axis}, not {side}")
    return np.asarray(vector)
