"""How far the paths to the sensors are from the model's, which limits how well distance is known.

A misplaced sensor or an echo adds the same error in every look, so averaging does not remove it.
What no move of the source can absorb shows its size, and the rest is taken to be as large.
"""

from collections.abc import Sequence

import numpy as np

from rtfield._types import Array

from ..model.domain import ONE_BEAM, Domain, scatters
from ..model.geometry import Steering
from .detections import Detections
from .diagnosis import Wavefronts

_MATCHED = 0.5
"""A wavefront is a source's if its phases match this well, out of 1."""
_MOST_PLACES = 16
_LEAST_FREEDOM, _USUAL_ERROR_M = 2, 5e-4
"""With fewer degrees of freedom the error does not show, and is taken as that of microphones whose
phases are within 1° at 2 kHz."""


def path_sums(residuals: Array, wavenumbers: Array, weights: Array) -> Array:
    """The sums (2, L) whose ratio is each sensor's excess path, in metres.

    `residuals` (V, L) are wavefronts times the conjugate of their steering vectors.
    """
    phases = np.angle(residuals * residuals.sum(axis=1, keepdims=True).conj())
    alive = np.abs(residuals) > 0.1 * np.abs(residuals).mean(axis=1, keepdims=True)
    weights = weights * wavenumbers
    return np.array([weights @ (phases * alive), weights * wavenumbers @ alive])


def path_error(sums: Array, point: Array, positions: Array) -> float:
    """The rms of the excess paths that no move from `point` would cause, in metres."""
    heard = sums[1] > 0.1 * sums[1].max()
    towards = point - positions[heard]
    towards /= np.linalg.norm(towards, axis=1, keepdims=True) + 1e-300
    moves, paths = np.c_[towards, np.ones(len(towards))], sums[0, heard] / sums[1, heard]
    if (freedom := len(paths) - 4) < _LEAST_FREEDOM:
        return _USUAL_ERROR_M
    return float(np.linalg.norm(paths - moves @ np.linalg.lstsq(moves, paths)[0]) / freedom**0.5)


class PathErrors:
    """Pools the short looks' wavefronts for each place at which a source is heard."""

    def __init__(self, steering: Steering, domain: Domain) -> None:
        self._steering, self._domain = steering, domain
        self._places, self._sums = np.empty((0, 3)), np.empty((0, 2, len(steering.layout.offsets)))

    @property
    def rms_m(self) -> float:
        """The `path_error` at the place that has been heard most, or 0 if there is none."""
        if not len(self._places):
            return 0.0
        most = self._sums[:, 1].sum(axis=1).argmax()
        return path_error(self._sums[most], self._places[most], self._domain.layout.positions)

    def update(self, found: Detections, heard: Sequence[Wavefronts]) -> None:
        """Take the wavefronts `heard` from the clearest of the places `found` by votes."""
        if found.tested is None:
            return
        if heard and not found.tested.all():
            self._add(found.points[(found.evidence * ~found.tested).argmax()], heard)
        # Steady sources mix in every short look, and the likelihood gives their errors.
        apart = scatters(self._domain, found.points[found.tested], self._places)
        kept = (apart > ONE_BEAM).all(axis=0)
        self._places, self._sums = self._places[kept], self._sums[kept]

    def _add(self, point: Array, heard: Sequence[Wavefronts]) -> None:
        bands, weights, fronts = map(np.concatenate, zip(*heard, strict=True))
        residuals = fronts * self._steering(point[None], single=True)[bands, 0].conj()
        matches = np.abs((residuals / (np.abs(residuals) + 1e-30)).mean(axis=1)) ** 2
        weights = weights * matches**3 * (matches > _MATCHED)
        sums = path_sums(residuals, self._steering.wavenumbers[bands], weights)
        if not sums[1].any():
            return
        apart = scatters(self._domain, point[None], self._places)[0]
        others = apart > min(apart.min(initial=np.inf), ONE_BEAM)
        sums += self._sums[~others].sum(axis=0)
        self._places = np.r_[[point], self._places[others]][:_MOST_PLACES]
        self._sums = np.r_[[sums], self._sums[others]][:_MOST_PLACES]
