"""Neighbouring radio bands as one, where the array cannot tell them apart."""

import math

import numpy as np

from rtfield._types import Array
from rtfield.array.model.geometry import Steering
from rtfield.array.spectral.fpca import Eigenlevels

_MOST_GROUPS = 32
"""A fit to this many bands costs little more than a fit to one."""
_MOST_PHASE_RAD = 0.02
"""How far a wave's phase across the array may differ within a group: less than any calibration."""


def group_width(steering: Steering, bands: int) -> int:
    """How many neighbours to join, in a search of this many of the steering's bands."""
    if bands <= _MOST_GROUPS or steering.layout.model is not None:
        return 1
    turn = np.abs(np.diff(steering.wavenumbers)).max() * steering.layout.aperture
    return max(min(math.ceil(bands / _MOST_GROUPS), int(_MOST_PHASE_RAD / turn)), 1)


class BandGroups:
    """The rising indices `bands`, cut into groups at every multiple of `width`.

    `leakage` is `Stft.leakage`. The groups count as independent of each other.
    """

    def __init__(self, bands: Array, width: int, leakage: float) -> None:
        self._bands, self._leakage = bands, leakage
        _, self._starts, self._owners, self._sizes = np.unique(
            bands // width, return_index=True, return_inverse=True, return_counts=True
        )

    def _sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts)

    def wavelengths(self, steering: Steering) -> Array:
        """Each group's mean wavelength, (G,)."""
        return np.asarray(self._sums(steering.wavelengths[self._bands]) / self._sizes)

    def joined(
        self, matrices: Array, snapshots: float, levels: Eigenlevels
    ) -> tuple[Array, Array, Eigenlevels]:
        """From all bands' data, the groups' matrices (G, L, L), snapshots (G,) and levels.

        A group's levels are those of its strongest band.
        """
        own = matrices[self._bands]
        own[~np.isfinite(own).all(axis=(1, 2))] = 0
        powers = np.einsum("bii->b", own).real.astype(float)
        # A band that outweighs the others leaves a group with little more than its own snapshots.
        count = np.maximum(self._sums(powers) ** 2 / (self._sums(powers**2) + 1e-300), 1)
        independent = count / (1 + (self._leakage - 1) * (1 - 1 / count))
        best = self._bands[np.lexsort((-powers, self._owners))[self._starts]]
        strongest = Eigenlevels(levels.values[best], levels.vectors[best], levels.counts[best])
        return self._sums(own), snapshots * independent, strongest

    def spread(self, spectra: Array, vectors: Array, matrices: Array) -> Array:
        """Share out the groups' `spectra` (Q, G) among their bands, as beams hear them there.

        `vectors` (G, Q, L) steer the beams, and `matrices` are all bands'.
        """
        own, aims = np.nan_to_num(matrices[self._bands], posinf=0, neginf=0), vectors[self._owners]
        shared = own * (1 - np.eye(own.shape[1]))  # without the sensors' own noise
        heard = np.maximum(np.vecdot(aims, aims @ shared.mT).real, 1e-300)
        return np.asarray(spectra[:, self._owners] * (heard / self._sums(heard)[self._owners]).T)
