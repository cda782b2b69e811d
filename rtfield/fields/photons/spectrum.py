"""The diffuse field's power in bands of wavenumber, and how it is learned."""

import numpy as np

from rtfield._types import Array

from .posterior import Posterior, Priors
from .space import Space

_NARROWEST = 0.08  # a band's width, over its wavenumber
_LEVEL_VARIANCE = 25.0  # of the mean of s, which is not learned
_FEW_MODES = 4  # bands
_LONGEST_STEP = 2.0  # in ln power


class Spectrum:
    """`power` is the variance of each mode in a band, so white noise of variance 1 has 1.

    The bands are one fundamental wide until that is 8 % of their wavenumber.
    """

    def __init__(self, space: Space, priors: Priors) -> None:
        self._space, self._priors = space, priors
        edges = [0.5]
        while edges[-1] * space.fundamental < space.wavenumbers.max():
            edges.append(edges[-1] + max(1, round(_NARROWEST * edges[-1])))
        ranks = np.searchsorted(np.r_[1e-6, edges[1:]] * space.fundamental, space.wavenumbers)
        self._bands = (np.cumsum(np.bincount(ranks) > 0) - 1)[ranks]
        self.modes = self.sums(space.modes)
        self.wavenumbers = self.sums(space.modes * space.wavenumbers) / self.modes
        self._transfer = self._leaky = self.sums(space.modes * space.transfer) / self.modes
        self._noise = np.random.default_rng(0).standard_normal(space.size, np.float32)
        shape = (1 + (self.wavenumbers / space.fundamental / 3) ** 2) ** (-1 - space.dimensions / 2)
        self.power = shape * space.size / (shape @ self.modes)
        self._step = np.zeros(len(self.modes))
        steps = np.diff(np.log(self.wavenumbers))
        self._slopes = np.diff(np.eye(len(self.modes)), axis=0) / steps[:, None]
        spans = (steps[1:] + steps[:-1]) / 2
        bends = np.diff(self._slopes, axis=0) / np.sqrt(spans)[:, None] / priors.spectrum_curvature
        self._roughness, self._steps = bends.T @ bends, steps

    def left(self, sharpness: Array) -> Array:
        """The variance of s in each pixel, were the whole sky as sharply seen as that one."""
        steps = sharpness.max() * np.r_[0, np.geomspace(1e-6, 1, 40)]
        gains = 1 / (1 + np.outer(steps, self.power * self._transfer))
        return np.interp(sharpness, steps, gains @ (self.power * self.modes) / self._space.size)

    def sums(self, values: Array) -> Array:
        """Over the coefficients of each band."""
        return np.bincount(self._bands, values)[1:]

    def spread(self, values: Array, level: float) -> Array:
        """Each coefficient's band's value, and `level` for the mean."""
        return np.asarray(np.r_[level, values].astype(self._space.dtype)[self._bands])

    @property
    def amplitudes(self) -> Array:
        """Each coefficient's standard deviation."""
        return self.spread(np.sqrt(self.power), (_LEVEL_VARIANCE * self._space.size) ** 0.5)

    def _gains(self, sharpness: Array) -> Array:
        """The share of each band's power that the counts show, in even skies of each sharpness."""
        ratios = np.outer(sharpness, self.power * self._leaky)
        return np.asarray(ratios / (1 + ratios))

    def allow_for(self, posterior: Posterior) -> None:
        """Fine ripples in s beat with e^s, and so show through a PSF that alone would hide them."""
        space, noise = self._space, self._noise * np.sqrt(posterior.weights)
        beating = posterior.diffuse * space.blur(noise, adjoint=True)
        plain = space.analyse(noise * posterior.blurred)
        self._leaky = self.sums(space.analyse(beating) ** 2) / (self.sums(plain**2) + 1e-300)

    def known(self, sharpness: Array) -> tuple[Array, Array]:
        """About how many modes of each band the counts settle, and the gain of a usual one."""
        seen = sharpness[sharpness > 0]
        ranks = (2 * (np.log(seen) - np.log(seen.min()))).astype(int)
        counts = np.bincount(ranks)
        gains = self._gains(np.bincount(ranks, seen) / np.maximum(counts, 1)) + 1e-30
        return self.modes * (counts @ gains) / len(sharpness), counts @ gains**2 / (counts @ gains)

    def in_view(self, s: Array, sharpness: Array) -> Array:
        """`power`; but the first bands have so few modes that the image's own are given."""
        power, own = self.power.copy(), self._space.band_powers(self._space.crop(s), _FEW_MODES)
        count = min(len(own), len(power))
        power[:count] = own[:count] + (power * (1 - self.known(sharpness)[1]))[:count]
        return power

    def spared(self, sharpness: Array) -> Array:
        """The share of the evidence for a point source that diffuse flux could not explain."""
        levels = 2.0 ** np.arange(-30, 50)
        light = self.modes * self._transfer
        shares = (1 - self._gains(levels)) @ light / (light.sum() + 1)
        return np.asarray(np.interp(sharpness, levels, np.maximum(shares, 1e-6)))

    def learn(self, squares: Array, known: Array, gain: Array) -> tuple[Array, float]:
        """Move towards e^τ = (q + ½ tr[(s sᵀ + D) S_k]) / (α - 1 + ϱ/2 + T τ).

        `squares` are each band's sums of s². `known` is ϱ - tr[D S_k] e^-τ, of `modes` in sight.
        Iterating that equation is slow where the noise is strong. But it holds where this is
        least, in which g = known / modes, t is the change of τ and v = 1 - g + g eᵗ:

            Σ modes / 2 · (ln v + squares / (known e^τ v)) + (α - 1) Σ τ + q Σ e^-τ + ½ τᵀ T τ

        A band that the counts hardly show must fall as k^-(d + 1) or faster: what is flat
        there is the light of faint sources. Returns
        the factors for the coefficients, and the drop in H that is worth as much as that change.
        """
        priors, start = self._priors, np.log(self.power)
        modes, excess = known / gain, squares / self.power / known
        walls, fall = 100 * self._steps * (1 - gain[1:]) ** 4, self._space.dimensions + 1
        doubt = 0.02 + np.abs(1 - self._transfer / self._leaky) / 2
        modes = modes / (1 + modes * (doubt * (1 - gain)) ** 2 / 2)
        tau = start.copy()
        for _ in range(40):
            signal = gain * np.exp(tau - start)
            total, floor = 1 - gain + signal, priors.q * np.exp(-tau)
            rises = np.maximum(self._slopes @ tau + fall, 0)
            stiff = self._roughness + self._slopes.T * (walls * (rises > 0)) @ self._slopes
            pull = self._roughness @ tau + (walls * rises) @ self._slopes
            slope = modes / 2 * signal / total * (1 - excess / total) + priors.alpha - 1 - floor
            bend = modes / 2 * (signal / total) ** 2 * np.maximum(excess / total, 1) + floor
            damping = np.abs(slope) / 2 + 1e-3
            step = np.linalg.solve(stiff + np.diag(bend + damping), -slope - pull)
            tau += step / max(np.abs(step).max(), 1)
            if np.abs(step).max() < 0.01:
                break
        step = np.clip(tau - start, -_LONGEST_STEP, _LONGEST_STEP)
        self._step = step = np.where(step * self._step < 0, step / 2, step)  # or it would swing
        change = np.exp(step)
        self.power = np.maximum(self.power * change, 1e-20)
        factors = change / (1 - gain + gain * change)
        effect = known * (factors - 1) ** 2 / np.maximum(1 - gain, 1e-9) / np.sqrt(factors)
        return factors, float(effect.sum() / 2)
