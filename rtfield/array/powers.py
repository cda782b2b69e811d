"""Source powers and their intervals, with the positions held fixed."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from .._jit import kernel
from .._types import Array
from .covariance import Covariance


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


def short_look_powers(covariance: Covariance, vectors: Array, leakage: float = 1.0) -> Powers:
    """Powers from too few snapshots to weight by: least squares with white noise, band by band.

    `vectors` (B, Q, L) are the steering vectors, and `leakage` is `Stft.leakage`. What a band
    cannot divide between two sources, it shares.
    """
    diagonal = np.nan_to_num(covariance.diagonal, posinf=0)
    live = diagonal.any(axis=0)
    vectors = vectors.astype(np.complex64) * live
    beams = (vectors.conj() * covariance.apply(vectors)).sum(axis=-1).real
    values, spread = _share_out(
        (vectors.conj() @ vectors.mT).astype(np.complex128),
        np.nan_to_num(beams.astype(float), posinf=0, neginf=0),
        diagonal.sum(axis=1, dtype=float),
        max(int(live.sum()), 1),
    )
    return Powers(values, spread * min(leakage, len(vectors)) / covariance.snapshots)


@kernel
def _share_out(products: Array, beams: Array, traces: Array, sensors: int) -> tuple[Array, Array]:
    bands, count = beams.shape
    values, spread = np.zeros(count), np.zeros(count)
    fisher, powers = np.empty((count, count)), np.empty(count)
    for b in range(bands):
        # Eliminating the noise power leaves these normal equations for the sources.
        for p in range(count):
            for q in range(count):
                overlap = products[b, p, q].real ** 2 + products[b, p, q].imag ** 2
                fisher[p, q] = overlap - products[b, p, p].real * products[b, q, q].real / sensors
            powers[p] = 0
        for sweep in range(24):
            for p in range(count):
                rest = beams[b, p] - products[b, p, p].real * traces[b] / sensors
                for q in range(count):
                    rest -= fisher[p, q] * powers[q]
                # Gentle first sweeps keep the first source from taking all of a shared band.
                pace = min(1.0, (sweep + 1) / 8)
                powers[p] += pace * rest / (fisher[p, p] + 1e-300)
                powers[p] = max(powers[p], 0) if count > 1 else powers[p]
        for p in range(count):
            values[p] += powers[p]
            noise = traces[b]
            for q in range(count):
                noise -= max(powers[q], 0) * products[b, q, q].real
            gain = products[b, p, p].real
            heard = max(noise, 0) / sensors * gain
            for q in range(count):
                heard += (
                    max(powers[q], 0)
                    * math.hypot(products[b, p, q].real, products[b, p, q].imag) ** 2
                )
            spread[p] += (heard / gain**2) ** 2
    return np.maximum(values, 0), spread
