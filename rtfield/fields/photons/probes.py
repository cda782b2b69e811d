"""The diffuse field's uncertainty, from random draws out of the posterior."""

import math
import time
from collections import deque

import numpy as np

from rtfield._types import Array

from .posterior import Posterior
from .spectrum import Spectrum

COUNT = 16

_DRAWS = 150  # independent ones that each pixel's variance should rest on


class Probes:
    """Holds the latest `count` draws δ = D b, in which b has the covariance D⁻¹."""

    def __init__(self, count: int = COUNT) -> None:
        self._rng = np.random.default_rng(0)
        self._squares: deque[Array] = deque(maxlen=count)
        self._ratios: deque[Array] = deque(maxlen=count)
        self._variance: Array | None = None
        self._length = 0.0

    def __len__(self) -> int:
        return len(self._squares)

    def draw(self, posterior: Posterior, spectrum: Spectrum, deadline: float = math.inf) -> None:
        """One more, if there is time; the oldest makes way."""
        model, (white, right) = posterior.model, posterior.noise(self._rng)
        start = posterior.precondition(right)
        rest = posterior.solve(right - posterior.curvature(start), 0.03, deadline)
        if time.monotonic() > deadline:
            return
        error = (start + rest)[: len(white)]
        self._squares.append(model.space.synthesise(error * model.amplitudes) ** 2)
        # What the counts would have shown of the draw, and what they would have missed.
        shown, missed = spectrum.sums((white - error) ** 2), spectrum.sums(error**2)
        known = spectrum.known(posterior.sharpness)[0]
        self._ratios.append(np.array([shown, missed]) / [known, spectrum.modes - known + 1e-9])
        self._variance = None
        left = spectrum.power * (spectrum.modes - known) + 1e-300
        self._length = 1 / (2 * np.pi * np.average(spectrum.wavenumbers, weights=left))

    def known(self, guess: Array, modes: Array) -> Array:
        """Correct a guess at ϱ - tr[D S_k] e^-τ, by how the draws differed from theirs."""
        if not self._ratios:
            return guess
        shown, missed = np.mean(self._ratios, axis=0) * [guess, modes - guess]
        return np.asarray(np.maximum(modes * shown / (shown + missed + 1e-300), 1e-30))

    def variance(self, posterior: Posterior, spectrum: Spectrum) -> Array:
        """D's diagonal; before any draw, that of an even sky.

        Few draws only correct that guess: they are pooled over a neighbourhood, the seen pixels
        apart from the unseen.
        """
        space = posterior.model.space
        if not self._squares:
            left = spectrum.modes * (1 - spectrum.known(posterior.sharpness)[1])
            return np.full(space.size, spectrum.power @ left / space.size, space.dtype)
        if self._variance is None:
            self._variance = mean = np.asarray(sum(self._squares) / len(self))
            if len(self) < _DRAWS:
                sigma = max(self._length, 0.5) * (_DRAWS / len(self)) ** (1 / space.dimensions)
                seen = posterior.model.exposure > 0
                guess = spectrum.left(space.smooth(posterior.sharpness, max(self._length, 0.5)))
                for part in (seen, ~seen):
                    total, share = (space.smooth(x, sigma) for x in (mean / guess * part, part))
                    pooled = (guess * total)[part] / np.maximum(share[part], 1e-6)
                    mean[part] = np.where(pooled > 0, pooled, mean[part])
        return self._variance
