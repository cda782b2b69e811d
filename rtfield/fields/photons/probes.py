"""The diffuse field's uncertainty, from random draws out of the posterior."""

import math
import time
from collections import deque

import numpy as np

from rtfield._types import Array

from .posterior import Posterior
from .spectrum import Spectrum

COUNT = 16

# Each pixel's variance should average this many independent draws. Fewer are pooled in space.
_POOLED_DRAWS = 150


class Probes:
    """The latest `count` draws δ = D b of the posterior covariance D, for b of covariance D⁻¹."""

    def __init__(self, count: int = COUNT) -> None:
        self._rng = np.random.default_rng(0)
        self._squares: deque[Array] = deque(maxlen=count)
        self._ratios: deque[Array] = deque(maxlen=count)
        self._variance: Array | None = None
        self._length = 0.0

    def __len__(self) -> int:
        return len(self._squares)

    def draw(self, posterior: Posterior, spectrum: Spectrum, deadline: float = math.inf) -> None:
        """Add a draw in place of the oldest, unless the deadline passes first."""
        model, (white, right) = posterior.model, posterior.noise(self._rng)
        start = posterior.precondition(right)
        rest = posterior.solve(right - posterior.curvature(start), 0.03, deadline)
        if time.monotonic() > deadline:
            return
        error = (start + rest)[: len(white)]
        self._squares.append(model.space.synthesise(error * model.amplitudes) ** 2)
        # Each band's power in the part of the prior draw that counts recover, and in the error.
        shown, missed = spectrum.sums((white - error) ** 2), spectrum.sums(error**2)
        known = spectrum.known(posterior.information)[0]
        self._ratios.append(np.array([shown, missed]) / [known, spectrum.modes - known + 1e-9])
        self._variance = None
        left = spectrum.power * (spectrum.modes - known) + 1e-300
        self._length = 1 / (2 * np.pi * np.average(spectrum.wavenumbers, weights=left))

    def known(self, guess: Array, modes: Array) -> Array:
        """Correct a `guess` at ϱ - tr[D S_k] e^-τ, by the draws' measured over predicted power."""
        if not self._ratios:
            return guess
        shown, missed = np.mean(self._ratios, axis=0) * [guess, modes - guess]
        return np.asarray(np.maximum(modes * shown / (shown + missed + 1e-300), 1e-30))

    def variance(self, posterior: Posterior, spectrum: Spectrum) -> Array:
        """The variance of s in each pixel, D's diagonal. Before any draw it is a uniform sky's.

        A few draws are too noisy alone, so their ratio to an approximate variance is averaged over
        a neighbourhood, separately for exposed and unexposed pixels.
        """
        space = posterior.model.space
        if not self._squares:
            left = spectrum.modes * (1 - spectrum.known(posterior.information)[1])
            return np.full(space.size, spectrum.power @ left / space.size, space.dtype)
        if self._variance is None:
            self._variance = mean = np.asarray(sum(self._squares) / len(self))
            if len(self) < _POOLED_DRAWS:
                sigma = max(self._length, 0.5) * (_POOLED_DRAWS / len(self)) ** (
                    1 / space.dimensions
                )
                seen = posterior.model.exposure > 0
                guess = spectrum.local_variance(
                    space.smooth(posterior.information, max(self._length, 0.5))
                )
                for part in (seen, ~seen):
                    total, share = (space.smooth(x, sigma) for x in (mean / guess * part, part))
                    pooled = (guess * total)[part] / np.maximum(share[part], 1e-6)
                    mean[part] = np.where(pooled > 0, pooled, mean[part])
        return self._variance
