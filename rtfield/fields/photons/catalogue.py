"""The catalogue of detected point sources."""

from dataclasses import dataclass

import numpy as np
import scipy

from rtfield._types import Array

from .posterior import Posterior
from .search import SourceTests

_MERGE_WIDTHS = 0.6  # Sources closer than this many PSF widths are listed as one.
_MIN_PHOTONS = 2.0
"""A listed source needs more photons than this. Its position is fitted to them, so where counts
are very sparse a single photon or a chance pair would pass the significance test."""


@dataclass(frozen=True)
class Catalogue:
    """The n detected point sources, in order of falling counts.

    Attributes:
        positions: In the coordinates of the `Space`: (n, d) pixel indices in the order of the axes
            for `Flat`, and (n, 3) vectors for `Sphere`.
        position_sigmas: (n,) standard errors along one axis, in pixels.
        counts: (n,) fitted numbers of photons recorded from each source.
        counts_sigmas: (n,) standard errors of `counts`.
        fluxes: (n,) counts per unit of exposure.
        significances: (n,) in standard deviations.
    """

    positions: Array
    position_sigmas: Array
    counts: Array
    counts_sigmas: Array
    fluxes: Array
    significances: Array

    def __len__(self) -> int:
        return len(self.counts)


def build_catalogue(
    posterior: Posterior, tests: SourceTests, unit: float, needed: Array
) -> Catalogue:
    """Catalogue the sources whose evidence reaches `needed` in their pixel.

    Sources too close to tell from a single, slightly extended one are merged. `unit` converts the
    posterior's fluxes to counts per unit of exposure.
    """
    model, sky, stamps = posterior.model, posterior.sky, posterior.stamps
    space, count = model.space, len(sky.fluxes)
    pairs = scipy.spatial.KDTree(sky.positions).query_pairs(
        _MERGE_WIDTHS * space.width, output_type="ndarray"
    )
    links = scipy.sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    groups = scipy.sparse.csgraph.connected_components(links, directed=False)[1]

    def total(values: Array) -> Array:
        return np.bincount(groups, values).astype(float)

    fluxes, merged = total(sky.fluxes), np.bincount(groups)[groups] > 1
    counts = sky.fluxes * (stamps.values * model.exposure[stamps.pixels]).sum(axis=1)
    positions = np.column_stack([total(sky.fluxes * axis) / fluxes for axis in sky.positions.T])
    positions = space.move(positions, np.zeros((len(positions), space.dimensions)))
    scatter = total(sky.fluxes**2 * tests.variances[:, 1:].mean(axis=1)) / fluxes**2
    variances = counts**2 * np.where(merged, tests.alone, tests.variances[:, 0])
    evidence = np.where(merged, 1 / tests.alone, np.maximum(tests.evidence, 0))
    columns = (
        positions,
        np.sqrt(scatter),
        total(counts),
        np.sqrt(total(variances)),
        fluxes * unit,
        np.sqrt(total(evidence)),
    )
    accepted = columns[5] ** 2 >= needed[space.pixels(positions)]
    shares = stamps.values * sky.fluxes[:, None] / posterior.flux[stamps.pixels]
    accepted &= total((shares * model.counts[stamps.pixels]).sum(axis=1)) > _MIN_PHOTONS
    order = np.flatnonzero(accepted & space.holds(positions))
    order = order[np.argsort(-columns[2][order], kind="stable")]
    return Catalogue(*(column[order] for column in columns))
