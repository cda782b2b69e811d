"""The order of work, from the first guess to a settled sky, and on from there with new counts."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from rtfield._types import Array
from rtfield.errors import InputError

from . import observations, probes, search
from .catalogue import Catalogue, listed
from .inference import Inference
from .posterior import Priors
from .space import Space

Method = Literal["mixed", "map", "gibbs"]

_MOST_ROUNDS = 14  # before the probes, and again after them
_UNLISTED = 0.9  # standard deviations: sources so far below the catalogue's are fitted too
_FRESH_START = 1.0  # the share of the counts that must be new


@dataclass(frozen=True)
class Estimate:
    """Fluxes are counts for each unit of exposure. `points` has each source in its nearest pixel.

    `power` is the variance of a mode of ln `diffuse`, at `wavenumbers` in cycles a pixel.
    `settled` is false if the time ran out.
    """

    diffuse: Array
    diffuse_sigma: Array
    points: Array
    catalogue: Catalogue
    wavenumbers: Array
    power: Array
    settled: bool


class Decomposer:
    """Denoises, deconvolves and decomposes counts. Each update starts from the last.

    Sources are listed from `significance` standard deviations on. The methods are:

        mixed   the most probable fields, and a spectrum that allows for their uncertainty
        gibbs   the fluxes allow for it too
        map     the most probable spectrum as well
    """

    def __init__(
        self,
        space: Space,
        method: Method = "mixed",
        significance: float = 4.5,
        priors: Priors | None = None,
    ) -> None:
        if method not in get_args(Method):
            raise InputError(f"{method!r} is no method; use {', '.join(get_args(Method))}")
        self.space, self._method, self._significance = space, method, significance
        self._priors = priors or Priors()
        self._inference: Inference | None = None
        self._unit = self._owed = self._closing_s = 0.0
        self._settled = True

    def update(
        self, counts: ArrayLike, exposure: ArrayLike = 1.0, budget_s: float = math.inf
    ) -> Estimate:
        """The result for all the counts so far; after `budget_s`, the best that has been found."""
        for _ in self.steps(counts, exposure, budget_s):
            pass
        return self.result()

    def steps(
        self, counts: ArrayLike, exposure: ArrayLike = 1.0, budget_s: float = math.inf
    ) -> Iterator[float]:
        """As `update`, giving the share of the work done so far. `result` may be asked between."""
        deadline, space = time.monotonic() + budget_s - self._closing_s, self.space
        counts, exposure = observations.checked(counts, exposure, space.shape)
        total = float(exposure.sum())
        self._unit = (float(counts.sum()) or 1.0) / total if total else 0.0
        if not counts.any():
            self._inference, self._settled = None, True
            return
        counts, exposure = space.embed(counts), space.embed(exposure * self._unit)
        novelty = self._inference.novelty(counts) if self._inference else math.inf
        if self._inference and novelty < _FRESH_START:
            self._inference.take(counts, exposure)
        else:
            kept = max(self._significance - _UNLISTED, 2)
            self._inference = Inference(space, counts, exposure, self._priors, kept)
        self._inference.deadline, self._settled = deadline, False
        self._owed = min(self._owed + 2 * novelty * probes.COUNT, probes.COUNT)
        yield from self._work(self._inference)

    def _work(self, inference: Inference) -> Iterator[float]:
        inference.seed()
        yield from self._settle(inference, 0.0, 0.4)
        draws = int(self._owed)
        for number in range(draws):
            if inference.late:
                return
            inference.probes.draw(inference.posterior, inference.spectrum, inference.deadline)
            self._owed -= not inference.late
            yield 0.4 + 0.5 * (number + 1) / draws
        if draws and self._method == "gibbs":
            inference.average()
            inference.fit()
        if draws > probes.COUNT // 2:
            yield from self._settle(inference, 0.9, 0.99)
        self._settled = not inference.late

    def _settle(self, inference: Inference, first: float, last: float) -> Iterator[float]:
        for number in range(1, _MOST_ROUNDS):
            inference.fit()
            if inference.late:
                return
            steady, stir = inference.revise()
            count = len(inference.posterior.sky.fluxes)
            if steady and (stir > 1.3 * self._significance**2).sum() <= count // 300:
                return
            yield last - (last - first) * 0.75**number
        inference.fit()

    def result(self) -> Estimate:
        """The sky as it now stands."""
        space, inference, began = self.space, self._inference, time.monotonic()
        if inference is None:
            nothing, none = np.zeros(space.shape), np.zeros(0)
            catalogue = Catalogue(space.positions(np.zeros(0, int)), none, none, none, none, none)
            return Estimate(nothing, nothing + self._unit, nothing, catalogue, none, none, True)
        variance = space.crop(inference.probes.variance(inference.posterior, inference.spectrum))
        posterior = inference.photometry()
        verdict = search.judge(posterior, inference.spectrum)
        needed = self._significance**2 - inference.head_start
        catalogue = listed(posterior, verdict, self._unit, needed)
        self._closing_s = time.monotonic() - began
        if self._method == "map" and self._settled:
            inference = inference.most_probable()
        fitted = inference.posterior
        diffuse = space.crop(fitted.diffuse).astype(float) * self._unit
        points = np.bincount(space.pixels(catalogue.positions), catalogue.fluxes, space.size)
        return Estimate(
            diffuse,
            diffuse * np.sqrt(np.expm1(np.minimum(variance, 25))),
            space.crop(points).astype(float),
            catalogue,
            inference.spectrum.wavenumbers,
            inference.spectrum.in_view(np.log(fitted.diffuse), fitted.sharpness),
            self._settled,
        )
