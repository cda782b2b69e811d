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
"""A steering, and the points that it is to take for those of the domain."""

_SCALE_STEP = 1.03
_SCALE_STEPS = 12
_STEPS_TO_WATER = 56
"""Down to a fifth of the size, which is how an array in water seems at the speed in air."""
_STRIDE = 4
"""The whole lattice is searched under one in this many hypotheses."""
_SURE = 4.0
"""Standard errors by which a hypothesis must fit better; neighbouring wavefronts are alike."""
_WORTHWHILE = 0.05
"""The least share that it must add to the votes. A diffracting housing alone gives about that."""
_AMPLE = 0.15
"""A share that echoes alone do not add. To a smaller array, with its wider beam, they add 0.05."""
_FEWEST_FOR_SIGNS, _MOST_FOR_SIGNS = 4, 64
"""Sensors. Fewer fit anything with free signs, and among more a reversed one does little harm."""
_WORK = 2e7
"""Products of a sensor, a wavefront and a point of the lattice: a few milliseconds."""


@dataclass(frozen=True)
class Diagnosis:
    """What fits better: the array's size over that assumed, a distance, or each sensor's sign."""

    scale: float = 1.0
    distance_m: float | None = None
    signs: Array | None = None


class _Trial:
    """Wavefronts, whose strongest peak of votes is to be found under several hypotheses."""

    def __init__(self, domain: Domain, heard: Sequence[Wavefronts]) -> None:
        bands, weights, fronts = map(np.concatenate, zip(*heard, strict=True))
        sensors = fronts.shape[1]
        most = int(np.clip(_WORK / sensors / len(domain.points), 200, 1000))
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
        """Each wavefront's weighted vote for the peak, and that (1, 3): the highest, or nearest."""
        if peak is None:
            tally = self._weights.astype(np.float32) @ self._votes(hypothesis, self._domain.points)
            peak = self._domain.points[[tally.argmax()]]
        peak = self._domain.climb(
            lambda points: (self._weights @ self._votes(hypothesis, points))[None], peak, steps=2
        )
        return self._weights * self._votes(hypothesis, peak)[:, 0], peak

    def best(
        self, stated: Steering, plain: Array, series: Sequence[Hypothesis]
    ) -> tuple[int, float]:
        """Which of a series fits best, and by what share more; none, if that may be chance."""
        starts = range(_STRIDE // 2, len(series), _STRIDE)
        fits = {index: self.fit(series[index]) for index in starts}
        index = max(fits, key=lambda index: fits[index][0].sum())
        if (top := fits[index][0].sum()) < plain.sum():
            return 0, 0.0
        for step in (1, -1):
            while 0 <= (other := index + step) < len(series):
                fits[other] = self.fit(series[other], fits[index][1])
                top = max(top, fits[other][0].sum())
                # A flat array fits any larger size too, with its sources raised: take the least.
                if fits[other][0].sum() < top - (step < 0) * 0.05 * (top - plain.sum()):
                    break
                index = other
        votes, peak = fits[index]
        share = float(votes.sum() / (plain.sum() + 1e-30)) - 1
        if share > _AMPLE:  # it may be another talker's peak, and only like is compared
            scale = stated.wavelengths[0] / series[index][0].wavelengths[0]
            same_delays = self._domain.project(scale * self._domain.flatten(peak))
            plain, _ = self.fit((stated, _same), same_delays)
        return index, min(share, _improvement(votes, plain))

    def signs(self, steering: Steering, plain: Array) -> tuple[Array, float]:
        """The sensors' signs that suit any one place best, and the share of votes that they add.

        At each place, they are those of the first eigenvector of the pairs' correlations.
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
        return signs, _improvement(votes, plain)


def _improvement(votes: Array, plain: Array) -> float:
    """The share that a hypothesis adds to the votes; none, if that may be chance."""
    gains = votes - plain
    share = float(gains.sum() / (plain.sum() + 1e-30))
    sure = gains.sum() > _SURE * gains.std() * math.sqrt(len(gains))
    return share if sure and share > _WORTHWHILE else 0.0


def diagnose(
    steering: Steering, domain: Domain, heard: Sequence[Wavefronts], amiss: bool
) -> Diagnosis:
    """What these wavefronts fit best. Only the size is tried, unless much is `amiss`."""
    trial = _Trial(domain, heard)
    plain, _ = trial.fit((steering, _same))
    options = [(0.0, Diagnosis())]
    # On a plane a wrong size and a wrong distance look alike, and the distance is likelier. A
    # flat array that is smaller than it is said to be only raises its sources.
    steps = [] if domain.near else [_SCALE_STEP, 1 / _SCALE_STEP][: 1 + (domain.mirror is None)]
    for step in steps:
        count = _STEPS_TO_WATER if amiss and step < 1 else _SCALE_STEPS
        scales = step ** np.arange(1, count + 1)
        index, share = trial.best(steering, plain, [(resized(steering, s), _same) for s in scales])
        share *= step > 1 or share > _AMPLE
        options.append((share, Diagnosis(scale=float(scales[index]))))
    for series in _distances(domain) if amiss else ():
        near = dataclasses.replace(steering, near=True)
        index, share = trial.best(steering, plain, [(near, _at(domain, each)) for each in series])
        options.append((share, Diagnosis(distance_m=float(series[index]))))
    if amiss and _FEWEST_FOR_SIGNS <= len(steering.layout.offsets) <= _MOST_FOR_SIGNS:
        signs, share = trial.signs(steering, plain)
        options.append((share * (share > 0.5 and signs.min() < 0), Diagnosis(signs=signs)))
    return max(options, key=lambda option: option[0])[1]


def resized(steering: Steering, scale: float) -> Steering:
    """That of an array `scale` times as large, as far sources see it."""
    return dataclasses.replace(steering, wavelengths=steering.wavelengths / scale)


def _same(points: Array) -> Array:
    return points


def _distances(domain: Domain) -> list[Array]:
    """Series of ever nearer ranges; or, from a plane, of nearer and of farther planes."""
    layout = domain.layout
    if not domain.near:
        return [layout.aperture / np.geomspace(0.1, 4, 17)]
    height = domain.points[0, 2] - layout.centre[2]
    return [height * step ** np.arange(1, 17) for step in (1.1, 1 / 1.1)] * bool(height)


def _at(domain: Domain, distance: float) -> Callable[[Array], Array]:
    """From the domain's points to those in the same directions, at this range or height."""
    centre = domain.layout.centre
    if not domain.near:
        return lambda points: np.asarray(centre + distance * points)
    stretch = distance / (domain.points[0, 2] - centre[2])
    return lambda points: np.asarray(centre + stretch * (points - centre))
