"""The steady sound field, as the noise model of short looks."""

import math

import numpy as np

from rtfield._types import Array
from rtfield.array.imaging.synthesis import Beams
from rtfield.array.spectral.covariance import Covariance
from rtfield.array.spectral.eigen import eigh
from rtfield.array.spectral.fpca import Eigenlevels

from .observed import LEAST_NOISE

_NOISE_EDGE_MARGIN = 1.5
"""A level counts if it is this many times noise's largest eigenvalue (Marchenko and Pastur)."""


def noise_edge(sensors: int, snapshots: Array | float) -> Array:
    """The eigenvalue that white noise of unit power seldom passes."""
    return np.asarray(_NOISE_EDGE_MARGIN * (1 + np.sqrt(sensors / np.maximum(snapshots, 1))) ** 2)


def level_fronts(covariance: Covariance, levels: Eigenlevels) -> Array:
    """The levels as the sensors hear them, Σ α / √λ: rows f (B, K, L) with Σ ≈ Σ f fᴴ."""
    real = levels.values > 1e-7 * levels.values[:, :1]
    scales = real / np.sqrt(np.where(real, levels.values, 1))
    return np.asarray(covariance.apply(levels.vectors) * scales[..., None], np.complex64)


class Background:
    """N = σ² I + Σ_k (ν_k - σ²) u_k u_kᴴ in the chosen `bands`, from a long covariance's levels."""

    def __init__(self, covariance: Covariance, fronts: Array, bands: Array) -> None:
        self.bands = bands
        fronts, total = fronts[bands], covariance.diagonal[bands].sum(axis=1, keepdims=True)
        _, count, sensors = fronts.shape
        fronts = fronts / np.sqrt(total)[..., None].astype(np.float32)
        values, mixes = eigh(fronts.conj() @ fronts.mT)
        values, load = np.maximum(values, 1e-12), LEAST_NOISE / sensors
        self._basis = (mixes @ fronts / np.sqrt(values)[..., None]).astype(np.complex64)
        if count < sensors:  # the levels that noise alone could have made go back to the floor
            floor = np.maximum(1 - values.sum(axis=1, keepdims=True), 0) / (sensors - count)
            standing = values > floor * noise_edge(sensors, covariance.snapshots)
            rest = 1 - (values * standing).sum(axis=1, keepdims=True)
            floor = np.maximum(rest, 0) / (sensors - standing.sum(axis=1, keepdims=True))
            values = np.where(standing, values, floor)
            used = max(int(standing.sum(axis=1).max()), 1)
            values, self._basis = values[:, :used], self._basis[:, :used]
        else:
            floor = values[:, -1:]
        # Estimated from a finite window, the model whitens later data a little too weakly.
        excess = 1 / (1 - min(values.shape[1] / covariance.snapshots, 0.5))
        self._floor = ((floor + load) * total * excess)[:, 0]
        self._passed = np.minimum((floor + load) / (values + load), 1)
        self._stops = (self._basis * np.sqrt(1 - self._passed)[..., None]).astype(np.complex64)
        self._shrink = (1 - np.sqrt(self._passed)).astype(np.float32)
        self._gains: dict[int, Array] = {}

    def _whiten(self, rows: Array, which: Array) -> Array:
        """σ N^-½ v for rows v in some of the bands."""
        basis = self._basis[which]
        return np.asarray(rows - (rows @ basis.conj().mT * self._shrink[which, None]) @ basis)

    def novelty(self, rows: Array, snapshots: float, count: int) -> tuple[Array, Array, Array]:
        """The levels of a look's `rows` (B, N, L) after whitening by the background.

        Returns each band's first `count` + 1 whitened eigenvalues, floored at half of `noise_edge`;
        the indices into `bands` where any may stand out; and for those, the vectors v (indices,
        count, L) for which |aᴴ v|² / `gains` is a place's match with a level.
        """
        rows, sensors = rows[self.bands], rows.shape[2]
        edge = float(noise_edge(sensors, snapshots))
        stopped = rows @ self._stops.conj().mT
        energy = (_energies(rows) - _energies(stopped)) / self._floor
        values = np.full((len(rows), count + 1), edge / 2)
        which = np.flatnonzero((energy > sensors + edge / 2) & (energy < 1e30))
        if not len(which):
            return values, which, np.empty((0, count, sensors), np.complex64)
        white = self._whiten(rows[which], which) / np.sqrt(
            self._floor[which, None, None], dtype="f4"
        )
        found, mixes = eigh(white.conj() @ white.mT)
        found, kept = np.maximum(found, 1e-6), min(count, found.shape[1])
        values[which, : found.shape[1]] = np.maximum(found[:, : count + 1], edge / 2)
        units = mixes[:, :kept] @ white / np.sqrt(found[:, :kept, None])
        return values, which, self._whiten(units, which)

    def gains(self, beams: Beams, indices: Array) -> Array:
        """σ² aᴴ N⁻¹ a at the beams' points, for these rising indices into `bands`: (len, P)."""
        distinct, back = np.unique(indices, return_inverse=True)
        _, count, sensors = self._stops.shape
        rows = np.repeat(np.arange(len(distinct)), count)
        vectors = self._stops[distinct].reshape(-1, sensors)
        stopped = beams(vectors, self.bands[distinct][rows], rows, len(distinct))
        least = sensors * self._passed[distinct, :1].astype(np.float32)
        return np.asarray(np.maximum(sensors - stopped, least)[back])

    def lattice_gains(self, beams: Beams, indices: Array) -> Array:
        """As `gains`, but cached by band, so `beams` must be the same in every call."""
        wanted = indices.tolist()
        if missing := sorted(set(wanted) - self._gains.keys()):
            self._gains.update(zip(missing, self.gains(beams, np.array(missing)), strict=True))
        return np.array([self._gains[index] for index in wanted])


def _energies(rows: Array) -> Array:
    flat = np.ascontiguousarray(rows).reshape(len(rows), math.prod(rows.shape[1:])).view(np.float32)
    return np.asarray(np.vecdot(flat, flat))
