"""The diffuse field's power in bands of wavenumber, and how it is learned."""

import numpy as np

from rtfield._types import Array

from .posterior import Posterior, Priors
from .space import Space

_MIN_RELATIVE_WIDTH = 0.08  # A band's least width, as a fraction of its wavenumber.
_LEVEL_VARIANCE = 25.0  # The prior variance of the mean of s. It is fixed, not learned.
_LOW_BANDS = 4  # The number of lowest bands that are reported from the image's own modes.
_MAX_LOG_STEP = 2.0  # The largest change of ln power in one update.


class Spectrum:
    """`power` is the variance of each mode in a band, so white noise of variance 1 has 1.

    The bands are one fundamental wide until that is 8 % of their wavenumber.
    """

    def __init__(self, space: Space, priors: Priors) -> None:
        self._space, self._priors = space, priors
        edges = [0.5]
        while edges[-1] * space.fundamental < space.wavenumbers.max():
            edges.append(edges[-1] + max(1, round(_MIN_RELATIVE_WIDTH * edges[-1])))
        ranks = np.searchsorted(np.r_[1e-6, edges[1:]] * space.fundamental, space.wavenumbers)
        self._bands = (np.cumsum(np.bincount(ranks) > 0) - 1)[ranks]
        self.modes = self.sums(space.modes)
        self.wavenumbers = self.sums(space.modes * space.wavenumbers) / self.modes
        self._transfer = self._effective_transfer = (
            self.sums(space.modes * space.transfer) / self.modes
        )
        self._noise = np.random.default_rng(0).standard_normal(space.size, np.float32)
        shape = (1 + (self.wavenumbers / space.fundamental / 3) ** 2) ** (-1 - space.dimensions / 2)
        self.power = shape * space.size / (shape @ self.modes)
        self._step = np.zeros(len(self.modes))
        steps = np.diff(np.log(self.wavenumbers))
        self._slopes = np.diff(np.eye(len(self.modes)), axis=0) / steps[:, None]
        spans = (steps[1:] + steps[:-1]) / 2
        bends = np.diff(self._slopes, axis=0) / np.sqrt(spans)[:, None] / priors.spectrum_curvature
        self._roughness, self._steps = bends.T @ bends, steps

    def local_variance(self, information: Array) -> Array:
        """The posterior variance of s in each pixel, if the whole sky had that `information`."""
        steps = information.max() * np.r_[0, np.geomspace(1e-6, 1, 40)]
        gains = 1 / (1 + np.outer(steps, self.power * self._transfer))
        return np.interp(information, steps, gains @ (self.power * self.modes) / self._space.size)

    def sums(self, values: Array) -> Array:
        """Sum the coefficients' `values` over each band, leaving out the mean."""
        return np.bincount(self._bands, values)[1:]

    def spread(self, values: Array, level: float) -> Array:
        """Expand a value for each band to one for each coefficient, with `level` for the mean."""
        return np.asarray(np.r_[level, values].astype(self._space.dtype)[self._bands])

    @property
    def amplitudes(self) -> Array:
        """Each coefficient's standard deviation."""
        return self.spread(np.sqrt(self.power), (_LEVEL_VARIANCE * self._space.size) ** 0.5)

    def _gains(self, information: Array) -> Array:
        """Each band's Wiener gain (columns), in a uniform sky of each `information` (rows)."""
        ratios = np.outer(information, self.power * self._effective_transfer)
        return np.asarray(ratios / (1 + ratios))

    def update_transfer(self, posterior: Posterior) -> None:
        """Measure the PSF's effective transfer in each band, for the current sky.

        Fine structure in s is modulated by e^s into lower wavenumbers, and so passes a PSF that
        would otherwise remove it.
        """
        space, noise = self._space, self._noise * np.sqrt(posterior.weights)
        beating = posterior.diffuse * space.blur(noise, adjoint=True)
        plain = space.analyse(noise * posterior.blurred)
        self._effective_transfer = self.sums(space.analyse(beating) ** 2) / (
            self.sums(plain**2) + 1e-300
        )

    def known(self, information: Array) -> tuple[Array, Array]:
        """Each band's approximate number of modes that the counts determine, and typical gain."""
        seen = information[information > 0]
        ranks = (2 * (np.log(seen) - np.log(seen.min()))).astype(int)
        counts = np.bincount(ranks)
        gains = self._gains(np.bincount(ranks, seen) / np.maximum(counts, 1)) + 1e-30
        return self.modes * (counts @ gains) / len(information), counts @ gains**2 / (
            counts @ gains
        )

    def in_view(self, s: Array, information: Array) -> Array:
        """The spectrum to report: `power`, but with the image's own power in the lowest bands.

        Those bands have too few modes for the two to agree.
        """
        power, own = self.power.copy(), self._space.band_powers(self._space.crop(s), _LOW_BANDS)
        count = min(len(own), len(power))
        power[:count] = own[:count] + (power * (1 - self.known(information)[1]))[:count]
        return power

    def unexplained(self, information: Array) -> Array:
        """The fraction of a point source's evidence that diffuse flux could not explain."""
        levels = 2.0 ** np.arange(-30, 50)
        light = self.modes * self._transfer
        shares = (1 - self._gains(levels)) @ light / (light.sum() + 1)
        return np.asarray(np.interp(information, levels, np.maximum(shares, 1e-6)))

    def learn(self, squares: Array, known: Array, gain: Array) -> tuple[Array, float]:
        """Move towards e^τ = (q + ½ tr[(s sᵀ + D) S_k]) / (α - 1 + ϱ/2 + T τ).

        `squares` are each band's sums of s². `known` is ϱ - tr[D S_k] e^-τ, and `gain` is g, so a
        band has modes = known / g observed modes. Iterating the equation is slow where the noise
        is strong, so this function with the same stationary point is minimised instead. In it, t
        is the change of τ, and v = 1 - g + g eᵗ:

            Σ modes / 2 · (ln v + squares / (known e^τ v)) + (α - 1) Σ τ + q Σ e^-τ + ½ τᵀ T τ

        Where the counts hardly constrain the spectrum, it must fall as k^-(d + 1) or faster, since
        flat power there is the light of faint sources.

        Returns each band's factor for the coefficients, and the size of that change as a drop in H.
        """
        priors, start = self._priors, np.log(self.power)
        modes, excess = known / gain, squares / self.power / known
        penalties, fall = 100 * self._steps * (1 - gain[1:]) ** 4, self._space.dimensions + 1
        doubt = 0.02 + np.abs(1 - self._transfer / self._effective_transfer) / 2
        modes = modes / (1 + modes * (doubt * (1 - gain)) ** 2 / 2)
        tau = start.copy()
        for _ in range(40):
            signal = gain * np.exp(tau - start)
            total, floor = 1 - gain + signal, priors.q * np.exp(-tau)
            rises = np.maximum(self._slopes @ tau + fall, 0)
            stiff = self._roughness + self._slopes.T * (penalties * (rises > 0)) @ self._slopes
            pull = self._roughness @ tau + (penalties * rises) @ self._slopes
            slope = modes / 2 * signal / total * (1 - excess / total) + priors.alpha - 1 - floor
            bend = modes / 2 * (signal / total) ** 2 * np.maximum(excess / total, 1) + floor
            damping = np.abs(slope) / 2 + 1e-3
            step = np.linalg.solve(stiff + np.diag(bend + damping), -slope - pull)
            tau += step / max(np.abs(step).max(), 1)
            if np.abs(step).max() < 0.01:
                break
        step = np.clip(tau - start, -_MAX_LOG_STEP, _MAX_LOG_STEP)
        self._step = step = np.where(step * self._step < 0, step / 2, step)  # damps oscillation
        change = np.exp(step)
        self.power = np.maximum(self.power * change, 1e-20)
        factors = change / (1 - gain + gain * change)
        effect = known * (factors - 1) ** 2 / np.maximum(1 - gain, 1e-9) / np.sqrt(factors)
        return factors, float(effect.sum() / 2)
