"""Source powers and their intervals, with the positions held fixed."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from .._types import Array


@dataclass(frozen=True, eq=False)
class Powers:
    """Estimates (Q,) summed over the bands, and their variances."""

    values: Array
    variances: Array

    def intervals(self, level: float = 0.95, simultaneous: bool = False) -> Array:
        """Lower and upper ends (Q, 2); if `simultaneous`, for all at once, by Bonferroni."""
        risk = (1 - level) / (max(len(self.values), 1) if simultaneous else 1)
        reach = NormalDist().inv_cdf(1 - risk / 2) * np.sqrt(self.variances)
        return np.column_stack([np.maximum(self.values - reach, 0), self.values + reach])


@dataclass(frozen=True, eq=False)
class PowerFit:
    """The model R = Σ_q σ_q² a_q a_qᴴ + diag(noise) + diffuse · C in each band.

    `powers` (B, Q) may dip below zero, though not in `model` (B, L, L). `spread` is their
    variance from one snapshot.
    """

    powers: Array
    spread: Array
    noise: Array
    model: Array

    def total(self, snapshots: float) -> Powers:
        """The powers over all bands, each of which had this many independent snapshots."""
        return Powers(self.powers.sum(axis=0), self.spread.sum(axis=0) / snapshots)


def fit_powers(
    matrices: Array,
    vectors: Array,
    coherence: Array | None = None,
    start: Array | None = None,
    rounds: int = 4,
) -> PowerFit:
    """Weighted least squares for sources with steering `vectors` (B, Q, L) in `matrices` (B, L, L).

    Each sensor has its own noise power, and diffuse noise has the given `coherence`. Over the
    model's terms M: F_pq = tr(R⁻¹ M_p R⁻¹ M_q), b_q = tr(R⁻¹ M_q R⁻¹ Σ̂), σ̂ = F⁻¹ b and
    cov σ̂ = F⁻¹ / N. Weighting by R = Σ̂ biases σ̂ low, so each round rebuilds R from the last.
    """
    bands, count, sensors = vectors.shape
    eye = np.eye(sensors)
    terms = np.concatenate([vectors, np.broadcast_to(eye, (bands, sensors, sensors))], axis=1)
    diagonal = np.einsum("bii->bi", matrices).real
    floor = 1e-7 * diagonal.mean(axis=1, keepdims=True) + 1e-100
    model = np.maximum(diagonal, floor)[..., None] * eye if start is None else start
    for _ in range(rounds):
        inverse = np.linalg.inv(model)
        weighted = terms @ inverse.mT
        fisher = np.abs(terms.conj() @ weighted.mT) ** 2
        data = _forms(weighted, matrices)
        if coherence is not None:
            both = inverse @ coherence @ inverse
            column = np.c_[
                _forms(weighted, coherence), np.einsum("bij,bji->b", both, coherence).real
            ]
            fisher = np.pad(fisher, ((0, 0), (0, 1), (0, 1)))
            fisher[:, -1] = fisher[:, :, -1] = column
            data = np.c_[data, np.einsum("bij,bji->b", both, matrices).real]
        estimate, spread = _solve_noise_positive(fisher, data, count)
        noise = np.maximum(estimate[:, count : count + sensors], floor)
        levels = np.c_[np.maximum(estimate[:, :count], 0), noise]
        model = (terms.mT * levels[:, None]) @ terms.conj()
        if coherence is not None:
            model += np.maximum(estimate[:, -1], 0)[:, None, None] * coherence
        # Where the model is wrong a noise power can collapse, and take the next weights with it.
        model += (
            np.maximum(0.02 * np.median(noise, axis=1, keepdims=True) - noise, 0)[..., None] * eye
        )
    return PowerFit(estimate[:, :count], spread[:, :count], noise, model)


def _forms(rows: Array, matrices: Array) -> Array:
    """vᴴ M v for each row."""
    return np.asarray(((rows.conj() @ matrices) * rows).sum(axis=-1).real)


def _solve_noise_positive(fisher: Array, data: Array, sources: int) -> tuple[Array, Array]:
    """F⁻¹ b and diag F⁻¹, solved again without any noise term that came out negative."""
    scale = 1 / np.sqrt(np.einsum("bii->bi", fisher) + 1e-300)
    for _ in range(3):
        scaled = fisher * scale[:, None] * scale[..., None] + 1e-9 * np.eye(scale.shape[1])
        inverse = np.linalg.inv(scaled)
        estimate = scale * (inverse @ (scale * data)[..., None])[..., 0]
        spread = scale**2 * np.einsum("bii->bi", inverse)
        if not (estimate[:, sources:] < 0).any():
            break
        scale[:, sources:] *= estimate[:, sources:] >= 0
    return estimate, spread
