"""How much of the coherent energy a list of sources leaves."""

from dataclasses import dataclass

import numpy as np

from rtfield._types import Array

from .likelihood.background import noise_edge
from .likelihood.source_selection import Selection

MUCH_UNEXPLAINED = 0.4
"""The share that draws a warning. Noises in a live room leave up to about a third."""
MUCH_ON_AIR = 0.12
"""The same for a radio. Phase errors of 20° rms leave about this; but five antennas fit three
quarters of any wavefront with some bearing."""
SOME_UNEXPLAINED = 0.25
"""The share whose cause is looked for. Talkers in a live room leave up to this."""


@dataclass(frozen=True)
class Balance:
    """The `coherent` power at a sensor, and what of it the sources have `left`."""

    coherent: float = 0.0
    left: float = 0.0

    def __add__(self, other: "Balance") -> "Balance":
        return Balance(self.coherent + other.coherent, self.left + other.left)

    def __mul__(self, factor: float) -> "Balance":
        return Balance(self.coherent * factor, self.left * factor)

    @property
    def unexplained(self) -> float:
        """The share left, from 0 to 1."""
        return min(max(self.left / self.coherent, 0.0), 1.0) if self.coherent > 0 else 0.0


def fit_balance(verdict: Selection, vectors: Array) -> tuple[Array, Array, Array]:
    """Each band's coherent power (B,), its part outside the sources' span, and a front (B, L).

    Coherent are the levels, given by their `vectors` α (B, K, L), that stand out from the fitted
    noise.
    """
    model, snapshots = verdict.model, np.maximum(verdict.snapshots, 1)[:, None]
    rough, sensors = model.seen.rough, model.sensors
    vectors = (vectors / (np.abs(vectors).max(axis=2, keepdims=True) + 1e-30)).astype(rough.dtype)
    fronts = vectors @ rough.mT
    values = np.vecdot(vectors, fronts).real + 1e-30
    noise = model.noise.apply(vectors)
    ratios = values / (np.vecdot(vectors, noise).real + 1e-30)
    standing = (ratios > noise_edge(sensors, snapshots)) & (verdict.snapshots > 0)[:, None]
    ratios = np.maximum(ratios, 2)
    # Less the noise's own share of Σ α, which a dead sensor's is all of.
    fronts = fronts - noise
    sizes = np.vecdot(fronts, fronts).real + 1e-30
    energies = standing * sizes / (values * (1 - 1 / ratios)) * model.seen.scale[:, None] / sensors
    present = model.vectors * (model.powers > 0)[..., None]
    overlaps = present.conj() @ present.mT + 1e-6 * sensors * np.eye(len(model.points))
    heard = present.conj() @ fronts.mT
    matches = (heard.conj() * np.linalg.solve(overlaps, heard)).sum(axis=1).real / sizes
    blur = sensors / snapshots * ratios / (ratios - 1) ** 2  # of a level, by noise
    left = energies * np.maximum(1 - matches - blur, 0)
    return energies.sum(axis=1), left.sum(axis=1), fronts[:, 0]
