"""Source powers and their intervals, with the positions held fixed."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from rtfield._types import Array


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
