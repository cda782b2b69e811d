"""One sky that is being fitted, and the steps that improve it."""

import copy
import math
import time
from dataclasses import replace

import numpy as np

from rtfield._types import Array

from . import search
from .census import Census
from .posterior import Model, Posterior, Priors, Sky
from .probes import Probes
from .space import Space
from .spectrum import Spectrum

_PSF_ERROR = 0.12  # the share of a source's light that may be in the wrong pixels
_CEILINGS = 100.0, 1e5  # the diffuse counts that a pixel can be worth, at first and at last
_CLOSE_ENOUGH = 0.0005  # in H, for each unknown: a thirtieth of its error


class Inference:
    """Starts from a smooth sky with no sources. Fluxes are in units of the mean rate.

    A source needs `significance` to stay.
    """

    def __init__(
        self, space: Space, counts: Array, exposure: Array, priors: Priors, significance: float
    ) -> None:
        self._space, self._counts, self._exposure = space, counts, exposure
        beta, eta = (
            space.embed(np.broadcast_to(v, space.shape)) for v in (priors.beta, priors.eta)
        )
        self.head_start = 2 * (beta - 1) * np.log(np.maximum(eta / np.median(priors.eta), 1e-30))
        """The evidence that the priors give a source in each pixel, beyond the usual."""
        self._census = Census(space, np.maximum(significance**2 - self.head_start, 1))
        self.spectrum, self.probes = Spectrum(space, priors), Probes()
        self.deadline, self._tolerance, self._rounds = math.inf, 1.0, 0
        s = np.log(search.background(space, counts, exposure))
        self._level = float(s[exposure > 0].mean())
        model = Model(space, counts, exposure, self.spectrum.amplitudes, self._level, beta, eta)
        sky = Sky(space.analyse(s - self._level), space.positions(np.zeros(0, int)), np.zeros(0))
        self._ceiling = _CEILINGS[0]
        self._adopt(model, sky)

    @property
    def late(self) -> bool:
        """Whether the time is up."""
        return time.monotonic() > self.deadline

    def novelty(self, counts: Array) -> float:
        """The share by which these differ from the counts so far."""
        return float(np.abs(counts - self._counts).sum() / min(counts.sum(), self._counts.sum()))

    def take(self, counts: Array, exposure: Array) -> None:
        """Go on with other counts."""
        self._census.forget(min(self.novelty(counts), 1))
        self._counts, self._exposure = counts, exposure
        self._adopt(self.posterior.model, self.posterior.sky)

    def _adopt(self, model: Model, sky: Sky) -> None:
        """No PSF is exact, so pixels count for less where that error would outweigh their noise.

        Otherwise the diffuse field would be torn apart to fit the brightest sources. And
        many counts are let in by degrees, since Newton's steps would at first overshoot on them.
        """
        plain = Posterior(replace(model, counts=self._counts, exposure=self._exposure), sky)
        glare = np.maximum(self._space.blur(plain.points) - plain.blurred, 0)
        excess = self._excess(plain)
        self._capped = self._ceiling < _CEILINGS[1] and excess.max() > 1
        self.posterior = plain.trusting(1 / (excess + (_PSF_ERROR * glare) ** 2 * plain.weights))

    def _excess(self, posterior: Posterior) -> Array:
        return np.asarray(np.maximum(posterior.blurred * self._exposure / self._ceiling, 1))

    def seed(self) -> None:
        """Add the obvious sources, before the diffuse field can take their light."""
        for _ in range(4):
            if not (sky := self._census.seeded(self.posterior)):
                return
            self._adopt(self.posterior.model, sky)
            for _ in range(3):
                if self.late:
                    return
                self.posterior = self.posterior.improved(sources_only=True)

    def fit(self) -> None:
        """Newton's steps on the field and the sources together."""
        for _ in range(4):
            if self.late:
                return
            before, self.posterior = self.posterior, self.posterior.improved(self.deadline)
            if before.cost - self.posterior.cost < 10 * self._tolerance:
                return

    def revise(self) -> tuple[bool, Array]:
        """Learn the spectrum, and let sources come and go.

        Returns whether the spectrum has settled, and the evidence behind each birth and death.
        """
        posterior, spectrum, early = self.posterior, self.spectrum, self._rounds < 2
        capped, self._ceiling = self._capped, min(3 * self._ceiling, _CEILINGS[1])
        spectrum.allow_for(posterior)
        sky, stir = self._census.revised(posterior, spectrum, eager=not early)
        guess, gain = spectrum.known(posterior.sharpness)
        known = self.probes.known(guess, spectrum.modes)
        self._tolerance = _CLOSE_ENOUGH * (known.sum() + 3 * len(sky.fluxes) + 10)
        self._rounds += 1
        return self._learn(sky, known, gain) and not (early or capped), stir

    def _learn(self, sky: Sky, known: Array, gain: Array) -> bool:
        spectrum = self.spectrum
        factors, effect = spectrum.learn(spectrum.sums(sky.coefficients**2), known, gain)
        # Growth is left to the fit: a sharp peak of s would grow out of all bounds.
        sky = replace(
            sky, coefficients=sky.coefficients * spectrum.spread(np.minimum(factors, 1), 1)
        )
        self._adopt(replace(self.posterior.model, amplitudes=spectrum.amplitudes), sky)
        return effect < 10 * self._tolerance

    def average(self) -> None:
        """From now on e^s is its mean e^(s + D/2), as in the Gibbs variant."""
        offset = (
            self._level + np.minimum(self.probes.variance(self.posterior, self.spectrum), 4) / 2
        )
        self._adopt(replace(self.posterior.model, offset=offset), self.posterior.sky)

    def most_probable(self) -> "Inference":
        """A copy in which the spectrum minimises H too. Its weak bands are lost."""
        other = copy.copy(self)
        other.spectrum = copy.copy(self.spectrum)
        guess, gain = self.spectrum.known(self.posterior.sharpness)
        for _ in range(10):
            settled = other._learn(other.posterior.sky, guess / gain, np.ones(len(gain)))
            other.fit()
            if settled or self.late:
                break
        return other

    def photometry(self) -> Posterior:
        """With the sources fitted to all their counts."""
        model = replace(self.posterior.model, counts=self._counts, exposure=self._exposure)
        posterior = self.posterior.under(model)
        posterior = posterior.trusting(1 / self._excess(posterior))
        for _ in range(3):
            before, posterior = posterior, posterior.improved(sources_only=True)
            if before.cost - posterior.cost < len(posterior.sky.fluxes) or self.late:
                break
        return posterior
