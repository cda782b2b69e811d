"""The point sources, as a user wants them listed."""

from dataclasses import dataclass

import numpy as np
import scipy

from rtfield._types import Array

from .posterior import Posterior
from .search import Verdict

_UNRESOLVED = 0.6  # of the PSF's width
_FEWEST_PHOTONS = 2.0
"""A source must own more than this. Its place is fitted to its photons, so where counts are very
sparse any one of them, and a chance pair, would pass the test of significance."""


@dataclass(frozen=True)
class Catalogue:
    """Strongest first. `counts` are those recorded, and `fluxes` are counts for each exposure.

    `position_sigmas` are in pixels along each axis, and `significances` in standard deviations.
    """

    positions: Array
    position_sigmas: Array
    counts: Array
    counts_sigmas: Array
    fluxes: Array
    significances: Array

    def __len__(self) -> int:
        return len(self.counts)


def listed(posterior: Posterior, verdict: Verdict, unit: float, needed: Array) -> Catalogue:
    """Those with the evidence `needed` in their pixel.

    Sources too close to tell from one that is a little wider than the PSF are listed as one.
    """
    model, sky, stamps = posterior.model, posterior.sky, posterior.stamps
    space, count = model.space, len(sky.fluxes)
    pairs = scipy.spatial.KDTree(sky.positions).query_pairs(
        _UNRESOLVED * space.width, output_type="ndarray"
    )
    links = scipy.sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    groups = scipy.sparse.csgraph.connected_components(links, directed=False)[1]

    def total(values: Array) -> Array:
        return np.bincount(groups, values).astype(float)

    fluxes, merged = total(sky.fluxes), np.bincount(groups)[groups] > 1
    counts = sky.fluxes * (stamps.values * model.exposure[stamps.pixels]).sum(axis=1)
    positions = np.column_stack([total(sky.fluxes * axis) / fluxes for axis in sky.positions.T])
    positions = space.move(positions, np.zeros((len(positions), space.dimensions)))
    scatter = total(sky.fluxes**2 * verdict.variances[:, 1:].mean(axis=1)) / fluxes**2
    variances = counts**2 * np.where(merged, verdict.alone, verdict.variances[:, 0])
    evidence = np.where(merged, 1 / verdict.alone, np.maximum(verdict.evidence, 0))
    columns = (
        positions,
        np.sqrt(scatter),
        total(counts),
        np.sqrt(total(variances)),
        fluxes * unit,
        np.sqrt(total(evidence)),
    )
    sure = columns[5] ** 2 >= needed[space.pixels(positions)]
    shares = stamps.values * sky.fluxes[:, None] / posterior.flux[stamps.pixels]
    sure &= total((shares * model.counts[stamps.pixels]).sum(axis=1)) > _FEWEST_PHOTONS
    order = np.flatnonzero(sure & space.holds(positions))
    order = order[np.argsort(-columns[2][order], kind="stable")]
    return Catalogue(*(column[order] for column in columns))
