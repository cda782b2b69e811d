"""Likelihood ratio tests for adding and removing point sources.

In each pixel, H has a local minimum at a log flux u near ln 2η, which descent never leaves. So
sources are kept as a list of those that pass a test, and are free to move between pixels.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from rtfield._types import Array

from .posterior import Posterior
from .space import Space
from .spectrum import Spectrum

_NEIGHBOURS = 4  # The nearest sources, counting itself, whose fits are coupled in a source's test.
_MAX_STAMP_PIXELS = 1 << 24  # Limit on the pixels in all the sources' stamps together.


def most_sources(space: Space) -> int:
    """The largest number of sources whose stamps fit in the budget; 50,000 at most."""
    return min(
        _MAX_STAMP_PIXELS // space.stamps(space.positions(np.zeros(1, int))).values.size, 50_000
    )


@dataclass(frozen=True)
class Candidates:
    """Possible sources, with twice the logarithm of each one's likelihood ratio."""

    positions: Array
    fluxes: Array
    evidence: Array

    def __getitem__(self, chosen: Array) -> "Candidates":
        return Candidates(self.positions[chosen], self.fluxes[chosen], self.evidence[chosen])


def background(space: Space, counts: Array, exposure: Array) -> Array:
    """A first guess at the diffuse flux: smoothed counts, with peaks clipped iteratively."""
    rate = counts.sum(dtype=float) / np.count_nonzero(exposure)
    sigma = max(2 * space.width, float(20 / rate) ** (1 / space.dimensions) / 3.5)
    cover, kept = np.maximum(space.smooth(exposure, sigma), 0), counts
    weight = 1e-3 * exposure.max()
    for _ in range(10):
        mean = float(kept.sum(dtype=float) / exposure.sum(dtype=float))
        flux = (np.maximum(space.smooth(kept, sigma), 0) + weight * mean) / (cover + weight)
        expected = flux * exposure
        kept = np.minimum(counts, 1.3 * expected + 2 * np.sqrt(expected) + 1)
    return np.asarray(np.maximum(flux, 0.02 * mean))


def candidates(posterior: Posterior, unexplained: Array | float, least: float) -> Candidates:
    """Matched-filter peaks with evidence above `least`, with the current flux held fixed.

    The diffuse fit has already absorbed part of a source. So the evidence is divided by
    `unexplained`, the fraction of it that is left.
    """
    model, flux = posterior.model, posterior.flux
    space, counts, exposure = model.space, model.counts, model.exposure
    information = space.blur(posterior.weights, adjoint=True, squared=True)
    information = np.maximum(information, 1e-5 * information.max())
    scores = space.blur(counts / flux - exposure, adjoint=True) / np.sqrt(information * unexplained)
    peaks = space.peaks(scores, least**0.5)
    peaks = peaks[np.argsort(-scores[peaks])[: most_sources(space)]]
    stamps = space.stamps(positions := space.positions(peaks))
    seen, ratios = counts[stamps.pixels], stamps.values / flux[stamps.pixels].astype(float)
    reach = np.maximum((stamps.values * exposure[stamps.pixels]).sum(axis=1), 1e-30)
    fluxes = np.zeros(len(peaks))
    for _ in range(8):  # Newton's method on the reciprocal of the score, which is nearly linear
        shares = ratios / (1 + fluxes[:, None] * ratios)
        score, bend = (seen * shares).sum(axis=1), (seen * shares**2).sum(axis=1) + 1e-300
        fluxes = np.maximum(fluxes + score * (score / reach - 1) / bend, 0)
    gains = (seen * np.log1p(fluxes[:, None] * ratios)).sum(axis=1) - fluxes * reach
    evidence = 2 * gains / np.broadcast_to(unexplained, flux.shape)[peaks]
    found = Candidates(positions, fluxes, evidence)[evidence > least]
    return found[locally_best(found.positions, found.evidence, 1.5 * space.width)]


def contrasts(posterior: Posterior, positions: Array) -> Array:
    """Each position's peak height over its background, from a fit of the PSF plus a constant."""
    model, stamps = posterior.model, posterior.model.space.stamps(positions)
    shapes = stamps.values / stamps.values.max(axis=1, keepdims=True)
    exposure = model.exposure[stamps.pixels].astype(float)
    # A PSF with a hard edge has no wings to show the background, so its whole stamp is used.
    has_wings = ((shapes > 0.005) & (shapes < 0.1)).any(axis=1, keepdims=True)
    weights = exposure * ((shapes > 0.005) | ~has_wings) + 1e-30
    weights /= weights.sum(axis=1, keepdims=True)
    known = posterior.points[stamps.pixels]
    rates = model.counts[stamps.pixels] / (exposure + 1e-30) - known
    mean = (weights * shapes).sum(axis=1)
    offsets = shapes - mean[:, None]
    heights = (weights * offsets * rates).sum(axis=1) / ((weights * offsets**2).sum(axis=1) + 1e-9)
    levels = (weights * rates).sum(axis=1) - heights * mean
    return np.asarray(heights / np.maximum(levels, posterior.flux[model.space.pixels(positions)]))


def locally_best(positions: Array, merits: Array, radius: float) -> Array:
    """Whether each position has the highest merit of all within `radius` of it."""
    pairs = scipy.spatial.KDTree(positions).query_pairs(radius, output_type="ndarray")
    best = np.ones(len(positions), dtype=bool)
    best[np.where(merits[pairs[:, 0]] < merits[pairs[:, 1]], *pairs.T)] = False
    return best


@dataclass(frozen=True)
class SourceTests:
    """Each source's evidence, and the variances (n, 1 + d) of its u and shifts."""

    evidence: Array
    variances: Array
    alone: Array
    """The variance of u with the source's position and its neighbours held fixed."""


def assess(posterior: Posterior, spectrum: Spectrum) -> SourceTests:
    """Test each source: the likelihood lost if diffuse flux and its neighbours replaced it."""
    model, sky, stamps = posterior.model, posterior.sky, posterior.stamps
    count, each = len(sky.fluxes), 1 + model.space.dimensions
    if not count:
        return SourceTests(np.empty(0), np.empty((0, each)), np.empty(0))
    light, flux = stamps.values * sky.fluxes[:, None], posterior.flux[stamps.pixels]
    diffuse = posterior.blurred[stamps.pixels]
    without, exposure = (
        np.maximum(flux - light, diffuse + 1e-6 * flux),
        model.exposure[stamps.pixels],
    )
    gains = (model.counts[stamps.pixels] * np.log1p(light / without) - light * exposure).sum(axis=1)
    shares = stamps.values / (stamps.values * (exposure > 0) + 1e-30).sum(axis=1, keepdims=True)
    unexplained, sure = (
        spectrum.unexplained((shares * exposure * diffuse**2 / level).sum(axis=1))
        for level in (without, flux)
    )
    near = scipy.spatial.KDTree(sky.positions).query(
        sky.positions, range(1, min(_NEIGHBOURS, count) + 1)
    )[1]
    rows = (near[:, :, None] * each + np.arange(each)).reshape(count, -1)
    across, down = np.broadcast_arrays(rows[:, None], rows[:, :, None])
    blocks = posterior.among_sources[down.ravel(), across.ravel()].reshape(down.shape)
    covariances = np.linalg.inv(blocks)[:, :each, :each]
    own = np.linalg.inv(covariances)[:, 0, 0] / blocks[:, 0, 0]
    variances = np.diagonal(covariances, axis1=1, axis2=2) / sure[:, None]
    return SourceTests(2 * gains * unexplained * own, variances, 1 / (blocks[:, 0, 0] * sure))
