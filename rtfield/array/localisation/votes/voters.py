"""The eigenlevels of a short look that stand out, and so vote for the places that they match."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rtfield._types import Array
from rtfield.array.imaging.synthesis import Beams
from rtfield.array.model.geometry import Steering
from rtfield.array.spectral.covariance import Covariance
from rtfield.array.spectral.fpca import Eigenlevels

from ..diagnosis import Wavefronts
from ..likelihood.background import Background, level_fronts
from . import peak_picking

_ONSET_S = 0.07
"""The time constant of the mean against which onsets are measured: about that of early echoes."""
_WAVE_SPREAD = 0.55
"""A wave's energy is spread over at least this share of the sensors, if their gains differ by a few
decibels. A gust's is not."""


@dataclass(eq=False, slots=True)
class Voters:
    """One look's V voters, with the whitened ones last.

    `columns` index the table of noise's mean matches. `live` is the share of sensors alive.
    Under an array model, `present` (L,) says which they are.
    """

    bands: Array
    columns: Array
    weights: Array
    multiplicity: Array
    ratios: Array
    energies: Array
    fronts: Array
    live: float
    present: Array
    background: Background | None = None
    whitened: Array | None = None
    """For each whitened voter, its index into the background's bands."""
    sizes: Array | None = None
    """The plain voters' amplitudes (V, L), if `fronts` have lost those and a model has shadows."""

    def by_level(self) -> "Voters":
        """The voters with each sensor weighted by its power, for placing a peak precisely.

        In a shadow the sound is faint, and its phase is at the mercy of any echo.
        """
        if self.sizes is None:
            return self
        powers = (self.sizes / (self.sizes.max(axis=1, keepdims=True) + 1e-30)) ** 2
        fronts, count = self.fronts.copy(), len(powers)
        fronts[:count] *= powers * self.present.sum() / (powers.sum(axis=1, keepdims=True) + 1e-30)
        return replace(self, fronts=fronts)

    @property
    def plain_count(self) -> int:
        """How many are not whitened."""
        return len(self.bands) - (0 if self.whitened is None else len(self.whitened))

    @property
    def common(self) -> Array:
        """Each one's match with a signal that all channels share."""
        return np.asarray(np.abs(self.fronts.sum(axis=1)) ** 2)

    def plain(self) -> Wavefronts:
        """The wavefronts of the voters that are not whitened."""
        count = self.plain_count
        return self.bands[:count], self.weights[:count], self.fronts[:count]

    def with_whitened(self, background: Background, indices: Array, *columns: Array) -> "Voters":
        """Append whitened voters; `columns` are their weights, multiplicity, ratios and fronts."""
        mine = self.weights, self.multiplicity, self.ratios, self.fronts
        weights, multiplicity, ratios, fronts = map(np.concatenate, zip(mine, columns, strict=True))
        return Voters(
            np.concatenate([self.bands, background.bands[indices]]),
            np.concatenate([self.columns, np.full(len(indices), -1)]),
            weights,
            multiplicity,
            ratios,
            np.concatenate([self.energies, np.zeros(len(indices))]),
            fronts,
            self.live if len(self.bands) else 1.0,
            self.present,
            background,
            indices,
            self.sizes,
        )

    def matches(self, beams: Beams, lattice: bool = False) -> Array:
        """Each voter's match, from 0 to 1, with each of the beams' points, (V, P)."""
        order = np.arange(len(self.bands))
        if self.background is None or self.whitened is None:
            return beams(self.fronts, self.bands, order, len(order))
        order = np.argsort(self.bands, kind="stable")
        matches = beams(self.fronts[order], self.bands[order], order, len(order))
        gains = self.background.lattice_gains if lattice else self.background.gains
        whitened = matches[self.plain_count :]
        np.minimum(whitened / gains(beams, self.whitened), 1, out=whitened)
        return matches


class VoterSelector:
    """Picks each look's voters. `usual` (B,) is diffuse noise's ratio of first to second level.

    If the noise is `gusty`, as wind's is, a level at a few sensors has no coherent energy.
    """

    def __init__(
        self, steering: Steering, usual: Array, stride_s: float, gusty: bool = False
    ) -> None:
        self._gusty = gusty
        self._usual, self._pace = usual, 1 - math.exp(-stride_s / _ONSET_S)
        self._levels = min(len(steering.layout.offsets) // 2, 6)
        self._past, self._whitened_past = np.zeros((2, len(usual)))
        self._layout, self._all = steering.layout, np.ones(len(steering.layout.offsets), bool)
        self.spans = steering.layout._apertures(steering.wavelengths) / steering.wavelengths
        """The aperture in each band's wavelengths."""

    def __call__(
        self, covariance: Covariance, levels: Eigenlevels, background: Background | None
    ) -> Voters:
        """Select the levels that stand out, after whitening in the `background`'s bands."""
        count = min(self._levels, max(levels.values.shape[1] - 1, 1))
        pace, values = self._pace, levels.values.astype(float)
        if background:
            solved = values[background.bands, 0] > 0  # a degraded look leaves some bands out
            values[background.bands] = 0
        bands, ranks, weights, multiplicity, ratios = peak_picking.select_voters(
            values, count, self._usual, self.spans, self._past, pace
        )
        # Σ α is the level as the sensors hear it.
        if covariance.factored:
            fronts = peak_picking.wavefronts(covariance.data, levels.vectors, bands, ranks)
        else:
            fronts = covariance.apply(levels.vectors[:, : ranks.max(initial=0) + 1])[bands, ranks]
        present, sizes = self._all, None
        if self._layout.model is not None:
            present = covariance.present | self._layout._encoded
            sizes = np.abs(fronts) if self._layout._by_phase else None
        if self._layout._by_phase:
            heard = np.abs(fronts).astype(float) ** 2 if self._gusty else None
            fronts, energies, live = peak_picking.phases(
                fronts.astype(np.complex64, copy=False), values, bands, ranks
            )
            if heard is not None:
                spread = heard.sum(axis=1) ** 2 / ((heard**2).sum(axis=1) + 1e-300)
                energies[spread < _WAVE_SPREAD * live * heard.shape[1]] = 0
        else:
            fronts, energies = _scaled(fronts, values[bands, ranks], int(present.sum()))
            live = float(present.mean())
        voters = Voters(
            bands,
            bands,
            weights,
            multiplicity,
            ratios,
            energies,
            fronts,
            live,
            present,
            sizes=sizes,
        )
        if background:
            rows = covariance.data if covariance.factored else level_fronts(covariance, levels)
            rows = rows.astype(np.complex64, copy=False)
            values, which, vectors = background.novelty(rows, covariance.snapshots, count)
            past, ones = self._whitened_past[background.bands], np.ones(len(values))
            chosen, ranks, weights, multiplicity, ratios = peak_picking.select_voters(
                values * solved[:, None], count, ones, self.spans[background.bands], past, pace
            )
            self._whitened_past[background.bands] = past
            if len(chosen):
                fronts = vectors[np.searchsorted(which, chosen), ranks]
                voters = voters.with_whitened(
                    background, chosen, weights, multiplicity, ratios, fronts
                )
        return voters


def _scaled(fronts: Array, values: Array, live: int) -> tuple[Array, Array]:
    """As `peak_picking.phases`, but keeping the levels, from which a model tells directions."""
    fronts, live = fronts.astype(complex), max(live, 1)
    squares = np.vecdot(fronts, fronts).real
    fronts /= np.sqrt(squares * live + 1e-300)[:, None]
    return fronts.astype(np.complex64), squares / (values * live)
