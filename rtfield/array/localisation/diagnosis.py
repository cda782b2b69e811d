"""Why wavefronts do not fit: an array of another size, reversed sensors, or another distance."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rtfield._types import Array

from ..imaging.synthesis import Beams
from ..model.domain import Domain
from ..model.geometry import Steering

Wavefronts = tuple[Array, Array, Array]
"""Bands (V,), weights (V,) and the wavefronts heard in them (V, L)."""
Hypothesis = tuple[Steering, Callable[[Array], Array]]
"""A steering, and a map from the domain's points to the points at which to evaluate it."""

_SCALE_STEP = 1.03
_SCALE_STEPS = 12
_STEPS_TO_WATER = 56
"""Scale steps down to a fifth of the size: how an array in water seems at the speed in air."""
_STRIDE = 4
"""The whole lattice is searched under one in this many hypotheses."""
_MIN_STANDARD_ERRORS = 4.0
"""The standard errors by which a hypothesis must fit better. It is high because neighbouring
wavefronts are correlated."""
_MIN_GAIN = 0.05
"""The least share that a hypothesis must add to the votes. Diffraction by a housing alone gives
about this much."""
_GAIN_BEYOND_ECHOES = 0.15
"""A gain in votes that echoes cannot explain. They alone add 0.05 under the hypothesis of a smaller
array, whose beam is wider."""
_FEWEST_FOR_SIGNS, _MOST_FOR_SIGNS = 4, 64
"""The numbers of sensors for which polarity is checked. Fewer fit anything if their signs are free,
and among more a reversed one does little harm."""
_MAX_PRODUCTS = 2e7
"""The budget for one lattice search, in sensors × wavefronts × points: a few milliseconds."""


@dataclass(frozen=True)
class Diagnosis:
    """What fits better: the array's size over that assumed, a distance, or each sensor's sign."""

    scale: float = 1.0
    distance_m: float | None = None
    signs: Array | None = None


class _Trial:
    """A sample of wavefronts, on which hypotheses are compared by their highest peak of votes."""

    def __init__(self, domain: Domain, heard: Sequence[Wavefronts]) -> None:
        bands, weights, fronts = map(np.concatenate, zip(*heard, strict=True))
        sensors = fronts.shape[1]
        most = int(np.clip(_MAX_PRODUCTS / sensors / len(domain.points), 200, 1000))
        order = np.linspace(0, len(bands) - 1, min(most, len(bands))).astype(int)
        order = np.argsort(bands, kind="stable")[order]
        self._bands, self._weights, self._domain = bands[order], weights[order], domain
        sizes = np.abs(fronts[order])
        sizes += 1e-3 * sizes.mean(axis=1, keepdims=True) + 1e-30
        self._fronts = fronts[order] / sizes / sensors

    def _votes(self, hypothesis: Hypothesis, points: Array) -> Array:
        steering, place = hypothesis
        every = np.arange(len(self._bands))
        beams = Beams(steering, place(points.reshape(-1, 3)), spreading=False)
        matches = beams(self._fronts, self._bands, every, len(every))
        return np.asarray(matches * matches * matches)

    def fit(self, hypothesis: Hypothesis, peak: Array | None = None) -> tuple[Array, Array]:
        """Return each wavefront's weighted vote for the peak, and the peak's place (1, 3).

        The peak is the highest on the lattice or, if `peak` is given, the nearest to that.
        """
        if peak is None:
            tally = self._weights.astype(np.float32) @ self._votes(hypothesis, self._domain.points)
            peak = self._domain.points[[tally.argmax()]]
        peak = self._domain.climb(
            lambda points: (self._weights @ self._votes(hypothesis, points))[None], peak, steps=2
        )
        return self._weights * self._votes(hypothesis, peak)[:, 0], peak

    def best(
        self, stated: Steering, baseline: Array, series: Sequence[Hypothesis]
    ) -> tuple[int, float]:
        """Return the index of the best hypothesis in `series`, and the share of votes it adds.

        `baseline` is the votes under the `stated` steering. The share is 0 if it may be chance.
        """
        starts = range(_STRIDE // 2, len(series), _STRIDE)
        fits = {index: self.fit(series[index]) for index in starts}
        index = max(fits, key=lambda index: fits[index][0].sum())
        if (top := fits[index][0].sum()) < baseline.sum():
            return 0, 0.0
        for step in (1, -1):
            while 0 <= (other := index + step) < len(series):
                fits[other] = self.fit(series[other], fits[index][1])
                top = max(top, fits[other][0].sum())
                # A flat array also fits any larger size, with its sources at higher elevations, so
                # prefer the smallest step that fits.
                if fits[other][0].sum() < top - (step < 0) * 0.05 * (top - baseline.sum()):
                    break
                index = other
        votes, peak = fits[index]
        share = float(votes.sum() / (baseline.sum() + 1e-30)) - 1
        # The peak may be another talker's, so compare with the stated array's peak at the same
        # delays.
        if share > _GAIN_BEYOND_ECHOES:
            scale = stated.wavelengths[0] / series[index][0].wavelengths[0]
            same_delays = self._domain.project(scale * self._domain.flatten(peak))
            baseline, _ = self.fit((stated, _same), same_delays)
        return index, min(share, _improvement(votes, baseline))

    def signs(self, steering: Steering, baseline: Array) -> tuple[Array, float]:
        """Return the sensors' signs (L,) that best fit one place, and the share of votes added.

        At each place, the signs are those of the first eigenvector of the pairs' correlations.
        """
        sensors, fronts = self._fronts.shape[1], self._fronts
        points = self._domain.points[:: 1 + len(self._domain.points) * sensors**2 // (1 << 22)]
        step = self._domain.wavelength / 12
        reach = math.ceil(steering.layout.aperture / step)
        turns = np.exp(1j * np.outer(np.arange(-reach, reach + 1) * step, steering.wavenumbers))
        products = self._weights[:, None, None] * fronts[..., None] * fronts[:, None].conj()
        lagged = (turns[:, self._bands] @ products.reshape(len(fronts), -1)).real.astype("f4")
        paths = steering.layout.paths(points, steering.near) / step
        lags = np.rint(paths[..., None] - paths[:, None]).astype(int) + reach
        matrices = lagged[lags, np.arange(sensors**2).reshape(sensors, sensors)]
        vectors = matrices[:, :, :1]
        for _ in range(8):
            vectors = matrices @ (vectors / (np.abs(vectors).max(axis=1, keepdims=True) + 1e-30))
        signs = np.where(vectors < 0, -1, 1).astype("f4")
        cell = int((signs * (matrices @ signs)).sum(axis=(1, 2)).argmax())
        signs = signs[cell, :, 0] * (1 if signs[cell].sum() >= 0 else -1)
        self._fronts = fronts * signs
        votes, _ = self.fit((steering, _same), points[[cell]])
        self._fronts = fronts
        return signs, _improvement(votes, baseline)


def _improvement(votes: Array, baseline: Array) -> float:
    """The share by which `votes` exceed `baseline`, or 0 if that is small or may be chance."""
    gains = votes - baseline
    share = float(gains.sum() / (baseline.sum() + 1e-30))
    sure = gains.sum() > _MIN_STANDARD_ERRORS * gains.std() * math.sqrt(len(gains))
    return share if sure and share > _MIN_GAIN else 0.0


def diagnose(
    steering: Steering, domain: Domain, heard: Sequence[Wavefronts], poor_fit: bool
) -> Diagnosis:
    """Return the correction that best fits the wavefronts `heard`.

    Only the array's size is tried, unless `poor_fit` says that much energy is unexplained.
    """
    trial = _Trial(domain, heard)
    baseline, _ = trial.fit((steering, _same))
    if domain.slowness:
        return _among_slownesses(trial, steering, baseline)
    options = [(0.0, Diagnosis())]
    # On a plane a wrong size and a wrong distance look alike, and the distance is likelier. A
    # flat array that is smaller than stated only makes its sources seem higher.
    steps = [] if domain.near else [_SCALE_STEP, 1 / _SCALE_STEP][: 1 + (domain.mirror is None)]
    for step in steps:
        count = _STEPS_TO_WATER if poor_fit and step < 1 else _SCALE_STEPS
        scales = step ** np.arange(1, count + 1)
        index, share = trial.best(
            steering, baseline, [(resized(steering, s), _same) for s in scales]
        )
        share *= step > 1 or share > _GAIN_BEYOND_ECHOES
        options.append((share, Diagnosis(scale=float(scales[index]))))
    for series in _distances(domain) if poor_fit else ():
        near = dataclasses.replace(steering, near=True)
        index, share = trial.best(
            steering, baseline, [(near, _at(domain, each)) for each in series]
        )
        options.append((share, Diagnosis(distance_m=float(series[index]))))
    if poor_fit and _FEWEST_FOR_SIGNS <= len(steering.layout.offsets) <= _MOST_FOR_SIGNS:
        signs, share = trial.signs(steering, baseline)
        options.append((share * (share > 0.5 and signs.min() < 0), Diagnosis(signs=signs)))
    return max(options, key=lambda option: option[0])[1]


def _among_slownesses(trial: _Trial, steering: Steering, baseline: Array) -> Diagnosis:
    """Only signs can be told: every size fits some speed, and curvature tells no distance.

    A reversed sensor moves a source without fitting poorly, so signs are always tried. They can
    also imitate a wave beyond the grid's rim, so they must be few, and fit better than that.
    """
    sensors = len(steering.layout.offsets)
    if not _FEWEST_FOR_SIGNS <= sensors <= _MOST_FOR_SIGNS:
        return Diagnosis()
    signs, share = trial.signs(steering, baseline)
    if share <= 0.5 or not 0 < (signs < 0).sum() <= sensors / 3:
        return Diagnosis()
    slower = [(resized(steering, scale), _same) for scale in np.geomspace(1.05, 4, 32)]
    return Diagnosis(signs=signs if share > trial.best(steering, baseline, slower)[1] else None)


def resized(steering: Steering, scale: float) -> Steering:
    """The steering of an array `scale` times as large, for far sources."""
    return dataclasses.replace(steering, wavelengths=steering.wavelengths / scale)


def _same(points: Array) -> Array:
    return points


def _distances(domain: Domain) -> list[Array]:
    """The distances to try, in metres: ever nearer ranges; or nearer and farther planes."""
    layout = domain.layout
    if not domain.near:
        return [layout.aperture / np.geomspace(0.1, 4, 17)]
    height = 0 if domain._box else domain.points[0, 2] - layout.centre[2]
    return [height * step ** np.arange(1, 17) for step in (1.1, 1 / 1.1)] * bool(height)


def _at(domain: Domain, distance: float) -> Callable[[Array], Array]:
    """From the domain's points to those in the same directions, at this range or height."""
    centre = domain.layout.centre
    if not domain.near:
        return lambda points: np.asarray(centre + distance * points)
    stretch = distance / (domain.points[0, 2] - centre[2])
    return lambda points: np.asarray(centre + stretch * (points - centre))
