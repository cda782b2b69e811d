"""The negative log posterior of a sky, with its gradient and curvature."""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from rtfield._types import Array
from rtfield.errors import InputError

from .space import Space, Stamps

# Pixels under this fraction of a stamp's peak are left out of the sources' curvature block.
_CORE_FRACTION = 1e-3
# Floor on the blurred diffuse flux, over its maximum. Below it the transforms' rounding shows.
_MIN_FLUX_RATIO = 1e-7


@dataclass(frozen=True)
class Priors:
    """The hyperparameters of D³PO's priors on the spectrum and on the sources' fluxes.

    Args:
        alpha: The shape of the inverse-gamma prior on each band's power; at least 1.
        q: The scale of that prior, in the unit of `Estimate.power`.
        spectrum_curvature: σ, the expected size of the second derivative of ln power by ln k. Less
            gives a smoother spectrum.
        beta: The slope of the inverse-gamma prior on a source's flux; at least 1. A number, or an
            image of the counts' shape.
        eta: That prior's low cut-off, in mean counts a pixel. A number, or an image: where it is
            above its median, a source is accepted more readily.
    """

    alpha: float = 1.0
    q: float = 1e-12
    spectrum_curvature: float = 10.0
    beta: float | Array = 1.5
    eta: float | Array = 1e-4

    def __post_init__(self) -> None:
        least = min(self.q, self.spectrum_curvature, np.min(self.eta))
        if not (least > 0 and min(self.alpha, np.min(self.beta)) >= 1):
            raise InputError(
                "alpha and beta are at least 1; q, eta and spectrum_curvature are above 0"
            )


@dataclass(frozen=True)
class Sky:
    """The `coefficients` of the log diffuse flux s, and each source's position and flux eᵘ."""

    coefficients: Array
    positions: Array
    fluxes: Array


@dataclass(frozen=True)
class Model:
    """Counts d ~ Poisson(l), for l = `exposure` · PSF * (e^(s + `offset`) + Σ eᵘ δ).

    `amplitudes` are the prior's standard deviations of the coefficients.
    """

    space: Space
    counts: Array
    exposure: Array
    amplitudes: Array
    offset: float | Array
    beta: Array
    eta: Array


class Light(NamedTuple):
    """A sky's diffuse flux before and after the PSF, each source's image, and their sum."""

    diffuse: Array
    blurred: Array
    stamps: Stamps
    points: Array


def _diffuse(model: Model, sky: Sky) -> tuple[Array, Array]:
    diffuse = np.exp(np.clip(model.space.synthesise(sky.coefficients) + model.offset, -30, 25))
    blurred = model.space.blur(diffuse)
    return diffuse, np.maximum(blurred, _MIN_FLUX_RATIO * blurred.max())


def _points(space: Space, sky: Sky) -> tuple[Stamps, Array]:
    stamps = space.stamps(sky.positions)
    light = (stamps.values * sky.fluxes[:, None]).ravel()
    return stamps, np.bincount(stamps.pixels.ravel(), light, space.size).astype(space.dtype)


class Posterior:
    """H = Σ l - dᵀ ln l + ½ sᵀ S⁻¹ s + (β - 1) Σ u + η Σ e⁻ᵘ and its derivatives, at one sky.

    A step is one vector: the coefficients over their amplitudes, then each source's u and shifts.
    """

    def __init__(self, model: Model, sky: Sky, light: Light | None = None) -> None:
        self.model, self.sky, space = model, sky, model.space
        self._light = light or Light(*_diffuse(model, sky), *_points(space, sky))
        self.diffuse, self.blurred, self.stamps, self.points = self._light
        self.flux = self.blurred + self.points
        self.weights = model.exposure / self.flux
        """The Fisher information of each pixel's blurred flux."""
        nearest = space.pixels(sky.positions)
        self._shapes, self._pulls = model.beta[nearest] - 1, model.eta[nearest] / sky.fluxes
        self._white = sky.coefficients / model.amplitudes
        self._split = len(self._white)

    @cached_property
    def cost(self) -> float:
        """H, up to a constant."""
        flux = self.flux.astype(float)
        fit = flux @ self.model.exposure - np.log(flux) @ self.model.counts
        prior = self._shapes @ np.log(self.sky.fluxes) + self._pulls.sum()
        return float(fit + prior + np.square(self._white).sum(dtype=float) / 2)

    @cached_property
    def gradient(self) -> Array:
        """The gradient of H, laid out as a step."""
        gradient = self._pull_back(self.model.exposure - self.model.counts / self.flux)
        gradient[: self._split] += self._white
        self.of_sources(gradient)[:, 0] += self._shapes - self._pulls
        return gradient

    def curvature(self, step: Array) -> Array:
        """Multiply a step by H's Hessian, with Fisher's matrix for the likelihood's part.

        Each source's diagonal is damped a little, so that a faint one cannot take a huge step.
        """
        space, field = self.model.space, step[: self._split] * self.model.amplitudes
        change = space.blur(self.diffuse * space.synthesise(field))
        change += self._jacobian.T @ step[self._split :]
        change *= self.weights
        result = self._pull_back(change)
        result += self.stiffness * step
        return result

    def _pull_back(self, field: Array) -> Array:
        space = self.model.space
        diffuse = space.analyse(self.diffuse * space.blur(field, adjoint=True))
        return np.concatenate([diffuse * self.model.amplitudes, self._jacobian @ field])

    def of_sources(self, step: Array) -> Array:
        """A view (n, 1 + d) of the sources' part of a step: each one's u and shifts."""
        return step[self._split :].reshape(-1, 1 + self.model.space.dimensions)

    @cached_property
    def stiffness(self) -> Array:
        """The diagonal that the priors and the damping add to the curvature."""
        space = self.model.space
        result = np.ones(self._split + self._jacobian.shape[0], space.dtype)
        self.of_sources(result)[:, 0] = self._pulls + 0.1
        self.of_sources(result)[:, 1:] = (2 / space.width) ** 2
        return result

    @cached_property
    def _jacobian(self) -> Any:
        return self._rows(np.ones_like(self.stamps.values))

    def _rows(self, kept: Array) -> Any:
        """The sparse Jacobian of the pixels' flux by each source's u and shifts, where `kept`."""
        stamps, space = self.stamps, self.model.space
        rows = np.concatenate([stamps.values[:, None], stamps.slopes], axis=1)
        rows *= (kept * self.sky.fluxes[:, None].astype(space.dtype))[:, None]
        pixels = np.repeat(stamps.pixels, rows.shape[1], axis=0).ravel()
        starts = np.arange(0, rows.size + 1, rows.shape[2], dtype=pixels.dtype)
        matrix = scipy.sparse.csr_array(
            (rows.ravel(), pixels, starts), (len(starts) - 1, space.size)
        )
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def among_sources(self) -> Any:
        """The curvature's sparse block for the sources alone."""
        values = self.stamps.values
        rows = self._rows(values > _CORE_FRACTION * values.max(axis=1, keepdims=True)).astype(float)
        rows.data *= np.sqrt(self.weights[rows.indices])
        return (rows @ rows.T + scipy.sparse.diags_array(self.stiffness[self._split :])).tocsr()

    @cached_property
    def information(self) -> Array:
        """The Fisher information on s in each pixel, if there were no PSF."""
        return np.asarray(self.weights * self.blurred**2)

    @cached_property
    def _inverses(self) -> tuple[Array, Any]:
        model = self.model
        gains = 1 / (1 + model.amplitudes**2 * model.space.transfer * self.information.mean())
        return gains, scipy.sparse.linalg.splu(self.among_sources.tocsc()) if len(
            self.sky.fluxes
        ) else None

    def precondition(self, vector: Array) -> Array:
        """Apply an approximate inverse curvature: a uniform sky's for s, and the sources' block."""
        gains, factors = self._inverses
        result = np.empty_like(vector)
        np.multiply(vector[: self._split], gains, out=result[: self._split])
        if factors:
            result[self._split :] = factors.solve(vector[self._split :].astype(float))
        return result

    def solve(
        self, right: Array, tolerance: float, deadline: float = math.inf, most: int = 200
    ) -> Array:
        """Solve curvature · x = `right` by conjugate gradients, to a relative `tolerance`."""
        result, residual = np.zeros_like(right), right.copy()
        direction = self.precondition(residual)
        size = first = float(residual @ direction)
        for _ in range(most if first > 0 else 0):
            curved = self.curvature(direction)
            if not (step_curvature := float(direction @ curved)) > 0:
                break
            result += size / step_curvature * direction
            residual -= size / step_curvature * curved
            preconditioned, before = self.precondition(residual), size
            size = float(residual @ preconditioned)
            if size <= tolerance**2 * first or time.monotonic() > deadline:
                break
            direction *= size / before
            direction += preconditioned
        return result

    def noise(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw a vector whose covariance is the curvature. Returns its prior part, then itself."""
        space = self.model.space
        drawn = self._pull_back(np.sqrt(self.weights) * rng.standard_normal(space.size, np.float32))
        white, own = space.white(rng), np.sqrt(self.stiffness[self._split :])
        drawn += np.concatenate([white, own * rng.standard_normal(len(own))])
        return white, drawn

    def under(self, model: Model) -> "Posterior":
        """The same sky, for a model that differs in its counts and exposure alone."""
        return Posterior(model, self.sky, self._light)

    def tempered(self, shares: Array) -> "Posterior":
        """The posterior with each pixel's likelihood raised to its power in `shares`."""
        counts, exposure = self.model.counts * shares, self.model.exposure * shares
        return self.under(replace(self.model, counts=counts, exposure=exposure))

    def moved(self, step: Array) -> "Posterior":
        """The posterior after a step. Fluxes change by 1 + Δu, since the rate is linear in them."""
        sky, sources, space = self.sky, self.of_sources(step), self.model.space
        shifts = np.clip(sources[:, 1:], -space.width / 3, space.width / 3)
        sky = Sky(
            sky.coefficients + step[: self._split] * self.model.amplitudes,
            space.move(sky.positions, shifts),
            sky.fluxes * np.clip(1 + sources[:, 0], 0.25, 10),
        )
        if step[: self._split].any():
            return Posterior(self.model, sky)
        return Posterior(self.model, sky, Light(self.diffuse, self.blurred, *_points(space, sky)))

    def improved(self, deadline: float = math.inf, sources_only: bool = False) -> "Posterior":
        """The posterior after a Newton step, halved until H falls; unchanged if it never does."""
        if sources_only:
            step = self.precondition(-self.gradient)
            step[: self._split] = 0
        else:
            step = self.solve(-self.gradient, 0.1, deadline, most=60)
        for share in 0.5 ** np.arange(8):
            if (trial := self.moved(float(share) * step)).cost < self.cost:
                return trial
            if time.monotonic() > deadline:
                break
        return self
