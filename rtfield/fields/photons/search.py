"""Which point sources there are: their births and deaths, by a likelihood test.

Each pixel's u has a local minimum near ln 2η, which no descent leaves. So only the pixels that have
been lifted out of it are kept, as sources that are free to move between pixels.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from rtfield._types import Array

from .posterior import Posterior
from .space import Space
from .spectrum import Spectrum

_NEIGHBOURS = 4  # that may take over a source's light
_STAMP_BUDGET = 1 << 24  # pixels of all the sources' stamps


def most_sources(space: Space) -> int:
    """As many as fit."""
    return min(_STAMP_BUDGET // space.stamps(space.positions(np.zeros(1, int))).values.size, 50_000)


@dataclass(frozen=True)
class Candidates:
    """Possible sources, with twice the logarithm of each one's likelihood ratio."""

    positions: Array
    fluxes: Array
    evidence: Array

    def __getitem__(self, chosen: Array) -> "Candidates":
        return Candidates(self.positions[chosen], self.fluxes[chosen], self.evidence[chosen])


def background(space: Space, counts: Array, exposure: Array) -> Array:
    """A smooth flux from which whatever stands out has been cut, again and again."""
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


def candidates(posterior: Posterior, spared: Array | float, least: float) -> Candidates:
    """The peaks of a matched filter, over a flux that is held fixed.

    Their evidence is divided by the share `spared` of it that fitting that flux has left.
    """
    model, flux = posterior.model, posterior.flux
    space, counts, exposure = model.space, model.counts, model.exposure
    information = space.blur(posterior.weights, adjoint=True, squared=True)
    information = np.maximum(information, 1e-5 * information.max())
    scores = space.blur(counts / flux - exposure, adjoint=True) / np.sqrt(information * spared)
    peaks = space.peaks(scores, least**0.5)
    peaks = peaks[np.argsort(-scores[peaks])[: most_sources(space)]]
    stamps = space.stamps(positions := space.positions(peaks))
    seen, ratios = counts[stamps.pixels], stamps.values / flux[stamps.pixels].astype(float)
    reach = np.maximum((stamps.values * exposure[stamps.pixels]).sum(axis=1), 1e-30)
    fluxes = np.zeros(len(peaks))
    for _ in range(8):  # Newton's method on the reciprocal of the score, which is nearly straight
        shares = ratios / (1 + fluxes[:, None] * ratios)
        score, bend = (seen * shares).sum(axis=1), (seen * shares**2).sum(axis=1) + 1e-300
        fluxes = np.maximum(fluxes + score * (score / reach - 1) / bend, 0)
    gains = (seen * np.log1p(fluxes[:, None] * ratios)).sum(axis=1) - fluxes * reach
    evidence = 2 * gains / np.broadcast_to(spared, flux.shape)[peaks]
    found = Candidates(positions, fluxes, evidence)[evidence > least]
    return found[foremost(found.positions, found.evidence, 1.5 * space.width)]


def contrasts(posterior: Posterior, positions: Array) -> Array:
    """The height of a PSF over a level, when the two are fitted to its core and close around."""
    model, stamps = posterior.model, posterior.model.space.stamps(positions)
    shapes = stamps.values / stamps.values.max(axis=1, keepdims=True)
    exposure = model.exposure[stamps.pixels].astype(float)
    # A PSF with a hard edge has no skirt, so its whole stamp is taken.
    skirted = ((shapes > 0.005) & (shapes < 0.1)).any(axis=1, keepdims=True)
    weights = exposure * ((shapes > 0.005) | ~skirted) + 1e-30
    weights /= weights.sum(axis=1, keepdims=True)
    known = posterior.points[stamps.pixels]
    rates = model.counts[stamps.pixels] / (exposure + 1e-30) - known
    mean = (weights * shapes).sum(axis=1)
    offsets = shapes - mean[:, None]
    heights = (weights * offsets * rates).sum(axis=1) / ((weights * offsets**2).sum(axis=1) + 1e-9)
    levels = (weights * rates).sum(axis=1) - heights * mean
    return np.asarray(heights / np.maximum(levels, posterior.flux[model.space.pixels(positions)]))


def foremost(positions: Array, merits: Array, radius: float) -> Array:
    """Whether each has the most merit of those within a radius."""
    pairs = scipy.spatial.KDTree(positions).query_pairs(radius, output_type="ndarray")
    best = np.ones(len(positions), dtype=bool)
    best[np.where(merits[pairs[:, 0]] < merits[pairs[:, 1]], *pairs.T)] = False
    return best


@dataclass(frozen=True)
class Verdict:
    """Each source's evidence, and the variances (n, 1 + d) of its u and shifts."""

    evidence: Array
    variances: Array
    alone: Array
    """The variance of u, were its neighbours known."""


def judge(posterior: Posterior, spectrum: Spectrum) -> Verdict:
    """What taking each source away would cost, if the diffuse flux and its neighbours moved in."""
    model, sky, stamps = posterior.model, posterior.sky, posterior.stamps
    count, each = len(sky.fluxes), 1 + model.space.dimensions
    if not count:
        return Verdict(np.empty(0), np.empty((0, each)), np.empty(0))
    light, flux = stamps.values * sky.fluxes[:, None], posterior.flux[stamps.pixels]
    diffuse = posterior.blurred[stamps.pixels]
    without, exposure = (
        np.maximum(flux - light, diffuse + 1e-6 * flux),
        model.exposure[stamps.pixels],
    )
    gains = (model.counts[stamps.pixels] * np.log1p(light / without) - light * exposure).sum(axis=1)
    shares = stamps.values / (stamps.values * (exposure > 0) + 1e-30).sum(axis=1, keepdims=True)
    spared, sure = (
        spectrum.spared((shares * exposure * diffuse**2 / level).sum(axis=1))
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
    return Verdict(2 * gains * spared * own, variances, 1 / (blocks[:, 0, 0] * sure))
