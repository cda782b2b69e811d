"""The classical images, to compare with fPCA's."""

import numpy as np

from .._types import Array
from ..errors import InputError
from .covariance import Covariance
from .geometry import Steering
from .grids import Grid
from .synthesis import Beams


class Beamformer:
    """Delay-and-sum, MVDR (Capon) and MUSIC (Schmidt) images in the grid's shape.

    Each is summed over the bands. The first two read a lone source's power at its position.
    """

    def __init__(self, steering: Steering, grid: Grid) -> None:
        self._steering, self._shape = steering, grid.shape
        self._beams = Beams(steering, grid.points)
        bands = len(steering.wavelengths)
        size = (
            len(steering.layout.offsets) if steering.weights is None else steering.weights.shape[1]
        )
        self._norms = self._forms(np.broadcast_to(np.eye(size), (bands, size, size))) + 1e-30

    def delay_and_sum(self, covariance: Covariance) -> Array:
        """aᴴ Σ a / (aᴴ a)²."""
        if covariance.factored:
            return self._image(self._forms(covariance.data) / self._norms**2)
        values, vectors = _spectrum(covariance)
        lowest = np.minimum(values[:, :1], 0)  # a matrix without its diagonal is indefinite
        shifted = self._forms(vectors * np.sqrt(values - lowest)[..., None])
        return self._image((shifted / self._norms + lowest) / self._norms)

    def mvdr(self, covariance: Covariance, load: float = 0.01) -> Array:
        """1 / aᴴ Σ⁻¹ a, with Σ loaded by `load` times its mean diagonal."""
        values, vectors = _spectrum(covariance)
        values = np.maximum(values, 0)
        scale = values.mean(axis=1, keepdims=True)
        loaded = values / np.where(scale > 0, scale, 1) + max(load, 1e-9)
        return self._image(scale / (self._forms(vectors / np.sqrt(loaded)[..., None]) + 1e-30))

    def music(self, covariance: Covariance, sources: int) -> Array:
        """aᴴ a / ‖E_nᴴ a‖² for the noise subspace E_n, each band scaled to a peak of 1."""
        values, vectors = _spectrum(covariance)
        if not 0 < sources < values.shape[1]:
            raise InputError(
                f"MUSIC on {values.shape[1]} sensors takes 1 to {values.shape[1] - 1} sources, "
                f"not {sources}"
            )
        spectra = 1 / (self._forms(vectors[:, :-sources]) / self._norms + 1e-9)
        return self._image(spectra / spectra.max(axis=1, keepdims=True) * (values[:, -1:] > 0))

    def _forms(self, vectors: Array) -> Array:
        """Σ_k |aᴴ v_k|² for rows (B, K, L), as (B, P)."""
        bands = np.repeat(np.arange(len(vectors)), vectors.shape[1])
        rows = self._steering.to_elements(vectors).reshape(len(bands), -1)
        return self._beams(rows, bands, bands, len(vectors))

    def _image(self, per_band: Array) -> Array:
        return np.asarray(per_band.sum(axis=0), dtype=np.float32).reshape(self._shape)


def _spectrum(covariance: Covariance) -> tuple[Array, Array]:
    """Rising eigenvalues, and vectors as rows."""
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance.matrices, posinf=0, neginf=0))
    return values, vectors.mT
