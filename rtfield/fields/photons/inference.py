"""The state of one fit, and the steps that improve it."""

import copy
import math
import time
from dataclasses import replace

import numpy as np

from rtfield._types import Array

from . import search
from .posterior import Model, Posterior, Priors, Sky
from .probes import Probes
from .source_selection import SourceSelection
from .space import Space
from .spectrum import Spectrum

_PSF_ERROR = 0.12  # The fraction of a source's light that the PSF may put in the wrong pixels.
# The first and the final cap on a pixel's diffuse counts. A brighter pixel is weighted down to it.
_COUNT_CAPS = 100.0, 1e5
# The tolerance in H for each unknown. It equals a shift of a thirtieth of a standard error.
_TOLERANCE_PER_UNKNOWN = 0.0005


class Inference:
    """A fit that starts from a smooth sky with no sources. Fluxes are in units of the mean rate.

    A source is kept while it is significant at `significance` standard deviations.
    """

    def __init__(
        self, space: Space, counts: Array, exposure: Array, priors: Priors, significance: float
    ) -> None:
        self._space, self._counts, self._exposure = space, counts, exposure
        beta, eta = (
            space.embed(np.broadcast_to(v, space.shape)) for v in (priors.beta, priors.eta)
        )
        self.prior_evidence = (
            2 * (beta - 1) * np.log(np.maximum(eta / np.median(priors.eta), 1e-30))
        )
        """The evidence that the priors give a source in each pixel, relative to the median η."""
        self._selection = SourceSelection(
            space, np.maximum(significance**2 - self.prior_evidence, 1)
        )
        self.spectrum, self.probes = Spectrum(space, priors), Probes()
        self.deadline, self._tolerance, self._rounds = math.inf, 1.0, 0
        s = np.log(search.background(space, counts, exposure))
        self._level = float(s[exposure > 0].mean())
        model = Model(space, counts, exposure, self.spectrum.amplitudes, self._level, beta, eta)
        sky = Sky(space.analyse(s - self._level), space.positions(np.zeros(0, int)), np.zeros(0))
        self._count_cap = _COUNT_CAPS[0]
        self._adopt(model, sky)

    @property
    def late(self) -> bool:
        """Whether the time is up."""
        return time.monotonic() > self.deadline

    def relative_change(self, counts: Array) -> float:
        """The summed absolute change from the current counts, over the smaller of the totals."""
        return float(np.abs(counts - self._counts).sum() / min(counts.sum(), self._counts.sum()))

    def take(self, counts: Array, exposure: Array) -> None:
        """Replace the counts and exposure, keeping the fitted sky as the starting point."""
        self._selection.forget(min(self.relative_change(counts), 1))
        self._counts, self._exposure = counts, exposure
        self._adopt(self.posterior.model, self.posterior.sky)

    def _adopt(self, model: Model, sky: Sky) -> None:
        """Set the posterior, with less weight on pixels where PSF error would outweigh the noise.

        Otherwise the diffuse field would be distorted to fit the brightest sources. Pixels with
        many counts also get their weight by degrees, since the first Newton steps would overshoot
        on them.
        """
        plain = Posterior(replace(model, counts=self._counts, exposure=self._exposure), sky)
        source_light = np.maximum(self._space.blur(plain.points) - plain.blurred, 0)
        excess = self._excess(plain)
        self._capped = self._count_cap < _COUNT_CAPS[1] and excess.max() > 1
        self.posterior = plain.tempered(
            1 / (excess + (_PSF_ERROR * source_light) ** 2 * plain.weights)
        )

    def _excess(self, posterior: Posterior) -> Array:
        return np.asarray(np.maximum(posterior.blurred * self._exposure / self._count_cap, 1))

    def seed(self) -> None:
        """Add the obvious sources, before the diffuse field can take their light."""
        for _ in range(4):
            if not (sky := self._selection.seeded(self.posterior)):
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
        """Update the spectrum, and add and remove sources.

        Returns whether the spectrum has converged, and the evidence behind each birth and death.
        """
        posterior, spectrum, early = self.posterior, self.spectrum, self._rounds < 2
        capped, self._count_cap = self._capped, min(3 * self._count_cap, _COUNT_CAPS[1])
        spectrum.update_transfer(posterior)
        sky, changes = self._selection.revised(posterior, spectrum, eager=not early)
        guess, gain = spectrum.known(posterior.information)
        known = self.probes.known(guess, spectrum.modes)
        self._tolerance = _TOLERANCE_PER_UNKNOWN * (known.sum() + 3 * len(sky.fluxes) + 10)
        self._rounds += 1
        return self._learn(sky, known, gain) and not (early or capped), changes

    def _learn(self, sky: Sky, known: Array, gain: Array) -> bool:
        spectrum = self.spectrum
        factors, effect = spectrum.learn(spectrum.sums(sky.coefficients**2), known, gain)
        # Only shrink s here, and leave growth to the fit: e^s would blow up at a sharp peak.
        sky = replace(
            sky, coefficients=sky.coefficients * spectrum.spread(np.minimum(factors, 1), 1)
        )
        self._adopt(replace(self.posterior.model, amplitudes=spectrum.amplitudes), sky)
        return effect < 10 * self._tolerance

    def average(self) -> None:
        """Replace e^s by its posterior mean e^(s + D/2) from now on, as in the Gibbs variant."""
        offset = (
            self._level + np.minimum(self.probes.variance(self.posterior, self.spectrum), 4) / 2
        )
        self._adopt(replace(self.posterior.model, offset=offset), self.posterior.sky)

    def most_probable(self) -> "Inference":
        """A copy in which the spectrum minimises H too. Its weak bands are lost."""
        other = copy.copy(self)
        other.spectrum = copy.copy(self.spectrum)
        guess, gain = self.spectrum.known(self.posterior.information)
        for _ in range(10):
            settled = other._learn(other.posterior.sky, guess / gain, np.ones(len(gain)))
            other.fit()
            if settled or self.late:
                break
        return other

    def photometry(self) -> Posterior:
        """The posterior with the sources refitted, without the weighting for PSF error."""
        model = replace(self.posterior.model, counts=self._counts, exposure=self._exposure)
        posterior = self.posterior.under(model)
        posterior = posterior.tempered(1 / self._excess(posterior))
        for _ in range(3):
            before, posterior = posterior, posterior.improved(sources_only=True)
            if before.cost - posterior.cost < len(posterior.sky.fluxes) or self.late:
                break
        return posterior
