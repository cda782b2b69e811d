"""The decomposition's outer loop: from a first guess to convergence, and on with new counts."""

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
from .catalogue import Catalogue, build_catalogue
from .inference import Inference
from .posterior import Priors
from .space import Space

Method = Literal["mixed", "map", "gibbs"]

_MOST_ROUNDS = 14  # Limit before the probes are drawn, and again after them.
# Sources up to this many standard deviations below the catalogue's threshold are fitted, but not
# listed.
_UNLISTED_SIGMAS = 0.9
# The fit restarts from nothing when the counts change by this fraction of their total.
_RESTART_CHANGE = 1.0


@dataclass(frozen=True)
class Estimate:
    """A decomposition. Images have the counts' shape, and are in counts per unit of exposure.

    Attributes:
        diffuse: The diffuse flux, deconvolved from the PSF.
        diffuse_sigma: The standard deviation of `diffuse`.
        points: An image with each listed source's flux in its nearest pixel.
        catalogue: The point sources.
        wavenumbers: (B,) centres of the spectrum's bands, in cycles a pixel.
        power: (B,) variance of one mode of ln `diffuse` in each band.
        settled: False if the time budget ran out before the fit ended.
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

    Args:
        space: The pixels and the PSF: a `Flat` or a `Sphere`.
        method: "mixed" gives the most probable fields, and a spectrum that allows for their
            uncertainty. With "gibbs" the fluxes allow for it too. "map" gives the most probable
            spectrum as well as the most probable fields.
        significance: The threshold for listing a source, in standard deviations.
        priors: The priors on the spectrum and on the sources' fluxes; by default `Priors()`.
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
        self._unit = self._probes_due = self._result_s = 0.0
        self._settled = True

    def update(
        self, counts: ArrayLike, exposure: ArrayLike = 1.0, budget_s: float = math.inf
    ) -> Estimate:
        """Fit the counts and return the decomposition.

        Args:
            counts: All the photons so far, not only the new ones, in the shape `space.shape`.
            exposure: A number or an image of that shape, in any unit. Pixels where it is 0 are
                ignored.
            budget_s: A time limit in seconds, after which the best fit so far is returned with
                `settled` false.
        """
        for _ in self.steps(counts, exposure, budget_s):
            pass
        return self.result()

    def steps(
        self, counts: ArrayLike, exposure: ArrayLike = 1.0, budget_s: float = math.inf
    ) -> Iterator[float]:
        """Do the work of `update`, with the same arguments, yielding its progress from 0 to 1.

        `result` gives the decomposition, at the end or between steps.
        """
        deadline, space = time.monotonic() + budget_s - self._result_s, self.space
        counts, exposure = observations.checked(counts, exposure, space.shape)
        total = float(exposure.sum())
        self._unit = (float(counts.sum()) or 1.0) / total if total else 0.0
        if not counts.any():
            self._inference, self._settled = None, True
            return
        counts, exposure = space.embed(counts), space.embed(exposure * self._unit)
        relative_change = self._inference.relative_change(counts) if self._inference else math.inf
        if self._inference and relative_change < _RESTART_CHANGE:
            self._inference.take(counts, exposure)
        else:
            kept = max(self._significance - _UNLISTED_SIGMAS, 2)
            self._inference = Inference(space, counts, exposure, self._priors, kept)
        self._inference.deadline, self._settled = deadline, False
        self._probes_due = min(self._probes_due + 2 * relative_change * probes.COUNT, probes.COUNT)
        yield from self._work(self._inference)

    def _work(self, inference: Inference) -> Iterator[float]:
        inference.seed()
        yield from self._settle(inference, 0.0, 0.4)
        draws = int(self._probes_due)
        for number in range(draws):
            if inference.late:
                return
            inference.probes.draw(inference.posterior, inference.spectrum, inference.deadline)
            self._probes_due -= not inference.late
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
            steady, changes = inference.revise()
            count = len(inference.posterior.sky.fluxes)
            if steady and (changes > 1.3 * self._significance**2).sum() <= count // 300:
                return
            yield last - (last - first) * 0.75**number
        inference.fit()

    def result(self) -> Estimate:
        """The decomposition at the current state of the fit. Before any counts its fluxes are 0."""
        space, inference, began = self.space, self._inference, time.monotonic()
        if inference is None:
            nothing, none = np.zeros(space.shape), np.zeros(0)
            catalogue = Catalogue(space.positions(np.zeros(0, int)), none, none, none, none, none)
            return Estimate(nothing, nothing + self._unit, nothing, catalogue, none, none, True)
        variance = space.crop(inference.probes.variance(inference.posterior, inference.spectrum))
        posterior = inference.photometry()
        tests = search.assess(posterior, inference.spectrum)
        needed = self._significance**2 - inference.prior_evidence
        catalogue = build_catalogue(posterior, tests, self._unit, needed)
        self._result_s = time.monotonic() - began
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
            inference.spectrum.in_view(np.log(fitted.diffuse), fitted.information),
            self._settled,
        )
